"""Benders decomposition (1962): a master chooses capacities, and scenarios answer with cuts."""

import numpy as np
from scipy.optimize import linprog

import gridclear as gc
from gridclear.decompositions import Agent, AgentMethod


class Future(Agent):
    def act(self, inbox):
        point, slopes = inbox[-1].value if inbox else (self.lower, None)
        if slopes is None:
            self.send("coordinator", "cut", (self.solve_fixed(point), self.lower, self.upper))
        else:  # many duals fit a fixed optimum; the master's slopes pick the market's prices
            self.solve(-slopes - self.penalty * point, self.penalty)
            self.done = True


class Benders(AgentMethod):
    name = "benders"
    summary = "multi-cut Benders decomposition, for costs that are never negative"
    agent, among, physical_units = Future, "scenarios", True

    def begin(self):
        self.cuts = []

    def coordinate(self, inbox):
        if not inbox:
            return
        self.cuts += [(np.equal(self.agents, each.sender), each.value[0]) for each in inbox]
        bounds = [*zip(*inbox[0].value[1:], strict=True), *[(0, None)] * len(self.agents)]
        rows = np.array([[*cut.slopes, *(-1.0 * who * cut.feasible)] for who, cut in self.cuts])
        limits, size = (
            [cut.slopes @ cut.at - cut.value for _, cut in self.cuts],
            len(bounds) - len(self.agents),
        )
        best = linprog([0] * size + [1] * len(self.agents), rows, limits, bounds=bounds)
        tried = sum(each.value[0].value if each.value[0].feasible else np.inf for each in inbox)
        for k, name in enumerate(self.agents):
            weights = -best.ineqlin.marginals * [who[k] for who, _ in self.cuts]
            slopes = weights @ rows[:, :size] if tried <= best.fun * (1 + 1e-9) else None
            self.send(name, "capacities", (best.x[:size], slopes))


units = [{"name": n, "extendable": True, "capital_cost": cost} for n, cost in ((3, 4), (5, 9))]
model = gc.load_study("case5", generators=units, random_scenarios=4).build()
result = gc.compare(model, ["hedging", Benders])
print(result, gc.sweep([model], ["newton", Benders])[["algorithm", "matches", "rounds"]], sep="\n")
