"""Add an algorithm from outside the package: over-relaxed consensus ADMM."""

from pydantic import Field

import gridclear as gc
from gridclear.decompositions import ConsensusMethod, Options


class RelaxedOptions(Options):
    relaxation: float = Field(1.5, gt=0, lt=2, description="1 is plain ADMM")


class RelaxedAdmm(ConsensusMethod):
    name = "relaxed"
    summary = "consensus ADMM with over-relaxation"
    Options = RelaxedOptions
    typical_units = sealed = True

    def run(self):
        talks, mean = self.open(), self.sharing.mean
        targets, duals, penalty = talks.start, talks.first_duals, talks.penalty
        while True:
            answer = talks.ask(targets, duals, penalty)
            yield talks.judge(answer)
            copies = targets + self.options.relaxation * (answer.copies - targets)
            targets = mean(copies)
            duals = duals + penalty * (copies - targets)


model = gc.models.dc_opf(gc.load_case("case30"))
result = gc.compare(model, ["admm", RelaxedAdmm], options={"relaxed": {"relaxation": 1.6}})
print(result)
assert result.succeeded
