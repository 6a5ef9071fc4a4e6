"""What a user's agents can ask and be told, on a grid whose answers are known."""

import numpy as np
import pytest
from support.grids import TWO_BUS

import gridclear as gc
from gridclear.decompositions import Agent, AgentMethod, PhysicalTamper


@pytest.fixture
def two_bus(write):
    """Half an hour. Marginal costs are 10 + 0.1 p and 30 + 0.1 p, and the prices 16 and 34."""
    return gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)).replace(hours=0.5))


def agents_of(model, settings=None, **attributes):
    found = {}

    class Seen(Agent):
        def act(self, inbox):
            found[self.name], self.done = self, True

    given = {"name": "seen", "summary": "", "agent": Seen, "physical_units": True} | attributes
    gc.compare(model, [type("Method", (AgentMethod,), given)], reference=False, **settings or {})
    return found


def test_a_company_answers_prices_in_mw(two_bus):
    cheap = agents_of(two_bus, among="companies")["generator 1"]
    assert cheap.names == ["balance[2,1]", "flow[1,1] least", "flow[1,1] most"]
    assert cheap.least_price.tolist() == [-np.inf, 0, 0]
    # It makes 60 MW, and bears half of the load of 100 and of the rating of 60.
    assert cheap.best_response([34, 0, 18]) == pytest.approx([10, 90, -30], abs=1e-4)
    assert cheap.cost == pytest.approx(780 / 2)


def test_fixed_copies_give_a_cut_of_either_kind(two_bus):
    cheap = agents_of(two_bus, among="companies")["generator 1"]
    cut = cheap.solve_fixed([10, np.nan, np.nan])
    assert cut.feasible and [cut.value, *cut.slopes] == pytest.approx([390, 8, 0, 0], abs=1e-4)
    assert cut.at == pytest.approx([10, 90, -30])
    cut = cheap.solve_fixed([170, np.nan, np.nan])
    assert not cut.feasible and cut.at[0] - cut.value / cut.slopes[0] == pytest.approx(150)
    with pytest.raises(gc.InputError, match="has 3 copies"):
        cheap.solve([1, 2])


@pytest.mark.parametrize(
    ("graph", "second"),
    [
        ("ring", {1, 3}),
        ("star", {1}),
        ("complete", {1, 3, 4, 5}),
        ("grid", {1, 3, 4, 5}),  # it shares bus 1, whose lines reach 4, 5, and 3 by way of 2
        ([(f"generator {k}", "generator 5") for k in range(1, 5)], {5}),
    ],
)
def test_the_user_chooses_the_graph(graph, second):
    model = gc.models.dc_opf(gc.load_case("case5"))
    found = agents_of(model, {"graph": graph}, among="companies", graph="ring")
    assert set(found["generator 2"].neighbours) == {f"generator {k}" for k in second}


def test_a_graph_must_join_all_and_others_keep_their_own(two_bus):
    for graph, cause in (
        ([], "no path leads"),
        ([("a", "b")], "unknown agent"),
        ("rung", "'ring'"),
    ):
        with pytest.raises(gc.InputError, match=cause):
            agents_of(two_bus, {"graph": graph}, among="companies", graph="ring")
    assert (
        "it keeps its own graph"
        in gc.compare(two_bus, ["newton"], graph="ring").runs["newton"].notes
    )


@pytest.mark.parametrize(("name", "content"), [("newton", "quantities"), ("admm", "copies")])
def test_a_tamper_sees_mw_and_dollars_on_request(two_bus, name, content):
    last = {}

    @PhysicalTamper
    def listen(message):
        last[message.sender, message.receiver, message.content] = message.value
        return message.value

    assert gc.compare(two_bus, [name], tamper=listen, owners={}).succeeded
    assert last["generator 1", "coordinator", content] == pytest.approx([60], abs=0.01)
    if name == "newton":
        assert last["coordinator", "generator 2", "prices"] == pytest.approx([34], abs=0.01)
    with pytest.raises(gc.NotApplicable, match="typical units only"):
        gc.compare(two_bus, ["barrier"], tamper=listen)


def test_one_link_has_its_own_faults():
    heard = []

    class Talker(Agent):
        def act(self, inbox):
            heard.extend((each.sender[-1], self.name[-1]) for each in inbox)
            for name in self.neighbours:
                self.send(name, "hello", 1.0)

    class Talk(AgentMethod):
        name, summary, agent, among = "talk", "", Talker, "companies"

    lossy, clear = (
        {"agent": "generator 1", "loss": 0.9},
        {"between": ["generator 3", "generator 1"], "loss": 0},
    )
    channels = [lossy, clear, {"agent": "nobody", "delay": 1}]
    run = gc.compare(
        gc.models.dc_opf(gc.load_case("case9")), [Talk], channels=channels, max_rounds=51
    )
    assert heard.count(("2", "3")) == heard.count(("1", "3")) > 35
    assert 0 < heard.count(("1", "2")) + heard.count(("2", "1")) < 25
    assert "channel of nobody" in run.runs["talk"].message


def test_an_agents_own_names_disturb_nothing_or_are_refused(two_bus):
    class Namer(Agent):
        def act(self, inbox):
            self.best_response([34, 0, 18])
            self.x, self.duals, self.solver, self.done = None, np.zeros(3), "mine", True

    given = {"name": "n", "summary": "", "among": "companies", "physical_units": True}
    (run,) = gc.compare(
        two_bus, [type("M", (AgentMethod,), given | {"agent": Namer})]
    ).runs.values()
    assert run.matches
    Namer.begin = lambda self: setattr(self, "turn", 0)
    with pytest.raises(gc.InputError, match=r"Namer sets self\.turn, which is taken"):
        gc.compare(two_bus, [type("M", (AgentMethod,), given | {"agent": Namer})])
