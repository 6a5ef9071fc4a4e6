import weakref
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.common.gc_manager import PauseGC

import gridclear as gc
from gridclear.cases import Bus, Case, Generator, Load, Polynomial
from gridclear.decompositions.by_barrier import barrier
from gridclear.decompositions.by_barrier import barrier_rules as safeguard
from gridclear.solvers.linalg.ldl import Factors


def run(model, **more):
    return gc.compare(model, ["barrier"], **more).runs["barrier"]


def ac(name):
    return gc.models.ac_opf(gc.load_case(name))


def pair(cost, *rows, start=(0, 0), bounds=(None, None)):
    """A model of x and y, which have different owners."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(initialize=value, bounds=bounds) for value in start)
    m.cost, m.rows = pyo.Objective(expr=cost(m.x, m.y)), pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(m.x, m.y))
    return {"model": m, "owners": {"x": "A", "y": "B"}}


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize(  # PGLib's BASELINE.md
    ("name", "regions", "optimum"),
    [("89_pegase__api", 2, 1.2957e5), ("118_ieee__sad", 5, 1.0516e5), ("300_ieee", 4, 5.6522e5)],
)
def test_reaches_pglibs_optimum(name, regions, optimum, careful, monkeypatch):
    if careful:
        monkeypatch.setattr(barrier, "Adaptive", safeguard.Monotone)
    found = run(ac(f"pglib_opf_case{name}"), regions=regions)
    assert found.succeeded and found.objective_gap < 1e-6 and found.rounds < 90
    assert found.objective == pytest.approx(optimum, rel=5e-5)


def test_the_steps_are_the_centralized_ones_however_the_grid_is_split():
    one, *others = (run(ac("case30"), regions=k).history["objective"] for k in (1, 2, 7))
    for other in others:
        assert list(other[1:]) == pytest.approx(list(one[1:]), rel=1e-6)


def test_it_is_a_default_on_ac_alone():
    assert list(gc.compare(ac("case9")).runs) == ["admm", "barrier"]
    assert "barrier" not in gc.compare(gc.models.dc_opf(gc.load_case("case9"))).runs


def test_independent_periods_send_nothing_between_them():
    def sent_at_first(periods):
        study = gc.load_study(
            "case30", periods=periods, regions=3, algorithms=["barrier"], max_rounds=2
        )
        traffic = study.run().runs["barrier"].traffic
        return traffic.query("content == 'sensitivity'")["numbers"].sum()

    assert sent_at_first(4) == 4 * sent_at_first(1) > 0


@pytest.mark.parametrize("fault", [{"loss": 0.3}, {"delay": 2}, {"noise": 0.1}, {"stale": 0.3}])
def test_faults_cost_rounds_and_change_no_step(fault):
    calm, hit = (run(ac("case9"), regions=2, **more) for more in ({}, fault))
    assert hit.succeeded and hit.history["objective"].equals(calm.history["objective"])
    assert hit.rounds > calm.rounds or "noise" in fault


@pytest.mark.parametrize("content", ["residuals", "drift", "sensitivity", "lengths", "merit"])
@pytest.mark.parametrize("factor", [0.0, -3.0, np.nan])
def test_a_liar_wins_no_false_claim(content, factor):
    def lie(message):
        if message.content == content:
            return gc.decompositions.messaging.payloads.changed(message.value, lambda x: factor * x)

    found = run(ac("case9"), regions=2, tamper=lie, max_rounds=80)
    if found.status not in ("failed", "limit"):  # MATPOWER's cost, outputs and first price
        assert found.objective == pytest.approx(5296.69, abs=0.5)
        assert found.dispatch["p_mw"].tolist() == pytest.approx([89.80, 134.32, 94.19], rel=0.01)
        assert found.prices["price"][0] == pytest.approx(24.756, rel=0.01)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        # A saddle, whose downward curve only the border sees.
        (pair(lambda x, y: x * y, start=(0.1, 0.2), bounds=(-1, 1)), -1),
        # Newton's method alone goes from x to −x³.
        (
            pair(
                lambda x, y: pyo.sqrt(1 + x**2) + pyo.sqrt(1 + y**2),
                lambda x, y: x == y,
                start=(3, 3),
            ),
            2,
        ),
        # A full step leaves the logarithm's domain.
        (pair(lambda x, y: x - pyo.log(x) + y**2, lambda x, y: x - y == 1, start=(0.01, 0)), 1),
        (pair(lambda x, y: 2 * x - pyo.log(x) - y, lambda x, y: x == y, start=(30, 30)), 1),
        # The optimum is on the edge of the cost's domain.
        (pair(lambda x, y: x**1.5 + y + 1, lambda x, y: x <= y, bounds=(0, 9)), 1),
        # Redundant rows, and limits that leave one point.
        (
            pair(
                lambda x, y: x**2 + y**2, lambda x, y: x + y == 2, lambda x, y: 2 * x + 2 * y == 4
            ),
            2,
        ),
        (pair(lambda x, y: x + 2 * y, lambda x, y: x + y >= 2, bounds=(0, 1)), 3),
        (pair(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2 + 1, start=(-1.2, 1)), 1),
        (pair(lambda x, y: x + y, lambda x, y: x**2 + y**2 == 2, start=(1, 0.5)), -2),
        (pair(lambda x, y: (x - 1) ** 2 + (y - 2) ** 2 + 5), 5),
    ],
)
def test_awkward_problems(problem, optimum):
    found = run(**problem, reference=False)
    assert found.status == "converged" and found.objective == pytest.approx(optimum, abs=1e-5)


def test_restoration_rescues_the_example_of_waechter_and_biegler(monkeypatch):
    """From this start, steps that satisfy the linearized rows jam against the bounds."""
    monkeypatch.setattr(barrier, "Adaptive", safeguard.Monotone)
    m = pyo.ConcreteModel()
    m.x, m.s = pyo.Var(initialize=-2), pyo.Var([1, 2], bounds=(0, None), initialize={1: 3, 2: 1})
    m.square = pyo.Constraint(expr=m.x**2 - m.s[1] == 1)
    m.line = pyo.Constraint(expr=m.x - m.s[2] == 0.5)
    m.cost = pyo.Objective(expr=m.x)
    found = run(m, owners={"x": "A", "s": "B"}, reference=False)
    assert found.objective == pytest.approx(1, abs=1e-5) and found.details["restorations"] > 0


def test_it_finds_out_by_itself_that_there_is_no_solution():
    short = gc.load_case("case9")
    short = short.replace(generators=short.generators[:1])  # 250 MW for a load of 315
    for model in (
        gc.models.ac_opf(short),
        gc.models.dc_opf(gc.load_case("pglib_opf_case14_ieee__sad")),
    ):
        found = run(model, regions=2, reference=False)
        assert found.status == "infeasible" and "violation of constraints" in found.message


def test_a_cost_without_a_floor_is_no_success():
    found = run(**pair(lambda x, y: -x - y, lambda x, y: x == y), reference=False)
    assert found.status == "failed" and "no floor" in found.message


def test_a_tolerance_beyond_rounding_stalls():
    found = run(ac("case9"), tol=1e-30)
    assert found.status == "failed" and "stalled" in found.message


def test_an_undefined_start_is_named():
    found = run(**pair(lambda x, y: y**2 - pyo.log(x), lambda x, y: x == y), reference=False)
    assert found.status == "failed" and "a function of A" in found.message


@pytest.mark.parametrize("rounds", [1, 2, 3, 4])
def test_every_round_is_reported_and_can_be_the_last(rounds):
    found = run(ac("case9"), max_rounds=rounds)
    assert found.status == "limit" and list(found.history["round"]) == list(range(1, rounds + 1))
    assert np.isfinite(found.objective)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 5))
def test_random_programs_with_joint_costs(seed, owners):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(8), bounds=(-3, 3)), pyo.ConstraintList()
    inside, x = random.uniform(-1, 1, 8), np.array(list(m.x.values()))
    for k in range(5):
        row = random.normal(size=8) * (random.random(8) < 0.5) + np.eye(8)[k]
        m.rows.add(row @ x == row @ inside if k < 2 else row @ x <= row @ inside + 0.1)
    m.cost = pyo.Objective(
        expr=random.normal(size=8) @ x + (x[0] - x[7]) ** 2 + pyo.exp(x[1] + x[2])
    )
    assert run(m, owners=lambda v: f"owner {'ABCDE'[v.index() % owners] * 5}").succeeded


@pytest.mark.parametrize("homes", [10, 16])
def test_a_market_whose_rows_pin_many_variables_to_their_bounds(homes):
    """At night no home can sell. Each MWh that is traded costs a fee of 1, and from the grid 30."""
    roof = {"bus": 1, "p_max": 3, "cost": Polynomial((0, 0)), "availability": (0, 1)}
    grid = Generator(name="grid", bus=1, p_max=homes**2, cost=Polynomial((0, 30)))
    case = Case(
        name="street",
        periods=2,
        buses=[Bus(name=1)],
        generators=[grid, *(Generator(name=k, company=f"home {k}", **roof) for k in range(homes))],
        loads=[Load(name=k, bus=1, p=1 + k, company=f"home {k}") for k in range(homes)],
    )
    load, spare = homes * (homes + 1) / 2, 2 + 1
    found = run(gc.models.peer_to_peer(case, fee=1), max_rounds=50)
    assert found.succeeded
    assert found.objective == pytest.approx(31 * (2 * load - 3 * homes) + spare, rel=1e-5)


def test_factorizations_are_freed_without_the_collector(monkeypatch):
    """It may run on a thread that cannot free them."""
    made, make = [], Factors.__init__

    def watched(self, *arguments):
        made.append(weakref.ref(self))
        make(self, *arguments)

    monkeypatch.setattr(Factors, "__init__", watched)
    with PauseGC():
        assert run(gc.models.ac_opf(gc.load_case("case9")), regions=2).succeeded
        assert made and not any(each() for each in made)


def test_a_stiff_branch_at_a_voltage_limit_keeps_its_law():
    """Bounds are relaxed by a hair, and the branch would magnify taking that back."""
    case = gc.load_case("case9")
    stub = replace(case.branches[0], name=10, from_bus=1, to_bus=10, x=1e-6)
    buses = [replace(bus, v_max=1.02) if bus.name == 1 else bus for bus in case.buses]
    case = case.replace(
        buses=[*buses, replace(case.buses[3], name=10)], branches=[*case.branches, stub]
    )
    run = gc.compare(gc.models.ac_opf(case), ["barrier"], reference=False).runs["barrier"]
    assert run.succeeded and run.violation < 1e-3
