"""A verdict is about the market, not its spelling."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, random_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from respelling import PLAIN_KINDS, Spelling, plain_model, respelt

import gridclear as gc
from gridclear.decompositions import PriceMethod

FACTORS = st.floats(-8, 8).map(lambda exponent: 10**exponent)
SEEDS = st.integers(0, 10**6)
SPELLINGS = st.builds(Spelling, FACTORS, FACTORS, st.sampled_from([0, -700, 1e6]), SEEDS)


def assert_alike(first, second, dispatch):
    assert list(first.results) == list(second.results) and first.succeeded and second.succeeded
    for name, ours in first.results.items():
        theirs = second.results[name]
        assert ours.status == theirs.status
        assert dispatch(theirs, 1) == pytest.approx(dispatch(ours, 0), abs=0.05)
    for name, ours in first.runs.items():
        theirs = second.runs[name]
        assert (theirs.matches, theirs.equilibrium) == (ours.matches, ours.equilibrium)
        assert theirs.rounds == pytest.approx(ours.rounds, rel=0.2)


def compare_grids(build, case, spelling, carried_by, algorithms):
    cases, units = (case, respelt(case, spelling, carried_by)), (1.0, spelling.quantity)
    first, second = (gc.compare(build(each), algorithms) for each in cases)

    def dispatch(result, which):
        rows = result.dispatch[["name", "period", "p_mw"]].values
        return {(name, period): p / units[which] for name, period, p in rows}

    assert_alike(first, second, dispatch)
    money = spelling.money
    assert second.centralized.turnover == pytest.approx(
        money * first.centralized.turnover, rel=1e-5
    )


@given(SEEDS, SPELLINGS, st.sampled_from(["base", "impedances", "angles"]))
def test_random_grids(seed, spelling, carried_by):
    compare_grids(gc.models.dc_opf, random_grid(seed), spelling, carried_by, ["newton", "admm"])


@settings(max_examples=8)
@given(SEEDS, SPELLINGS, st.sampled_from(["base", "impedances", "angles"]))
def test_elastic_markets_over_periods(seed, spelling, carried_by):
    case = gc.random_market(gc.load_case("case30"), seed, periods=2)
    compare_grids(gc.models.social_welfare, case, spelling, carried_by, ["newton", "admm"])


@settings(max_examples=5)
@given(SPELLINGS, st.sampled_from(["base", "impedances"]))
def test_the_ac_network(spelling, carried_by):
    compare_grids(gc.models.ac_opf, gc.load_case("case9"), spelling, carried_by, ["admm"])


@settings(max_examples=3)
@given(SPELLINGS)
def test_the_other_algorithms(spelling):
    others = ["atc", "app", "aladin", "pricing", "bidding", "trading"]
    compare_grids(gc.models.dc_opf, gc.load_case("case9"), spelling, "angles", others)


@pytest.mark.parametrize("kind", PLAIN_KINDS)
@settings(max_examples=4)
@given(SEEDS, SPELLINGS)
def test_plain_models(kind, seed, spelling):
    models = [plain_model(kind, seed, each) for each in (Spelling(), spelling)]
    first, second = (gc.compare(model, owners=lambda x: x.index()[0]) for model in models)

    def dispatch(result, which):
        unit = (1.0, spelling.quantity)[which]
        return {key: value / unit for key, value in result.value(models[which].x).items()}

    assert_alike(first, second, dispatch)


@pytest.mark.parametrize("solver", ["auto", "highs", "ipopt", "pyomo:highs"])
def test_a_dispatch_in_watts(solver):
    # Wood and Wollenberg's three units: equal marginal costs give 9.148 $/MWh.
    units = {1: (561, 7.92, 0.001562), 2: (310, 7.85, 0.00194), 3: (78, 7.97, 0.00482)}
    model = pyo.ConcreteModel()
    model.p = pyo.Var(list(units), bounds=(50e6, 600e6))
    model.balance = pyo.Constraint(expr=sum(model.p.values()) == 850e6)
    mw = {name: p / 1e6 for name, p in model.p.items()}
    model.cost = pyo.Objective(
        expr=sum(a + b * mw[name] + c * mw[name] ** 2 for name, (a, b, c) in units.items())
    )
    result = gc.solve(model, solver=solver)
    assert "," not in result.message and result.objective == pytest.approx(8194.36, abs=0.01)
    assert result.dual(model.balance) == pytest.approx(9.148e-6, rel=1e-4)


def test_a_variable_added_to_a_grid_finds_its_own_unit():
    # Half a tonne per MWh, counted in grams, caps unit 5 of case5 at 300 MW.
    model, capped = (gc.models.dc_opf(gc.load_case("case5")) for _ in range(2))
    capped.cap = pyo.Constraint(expr=capped.p[5, 1] <= 300)
    model.grams = pyo.Var(bounds=(0, 1.5e8))
    model.emitted = pyo.Constraint(expr=1e-9 * model.grams == 5e-4 * model.p[5, 1])
    comparison = gc.compare(model)
    assert comparison.succeeded and comparison.centralized.value(model.p[5, 1]) == pytest.approx(
        300
    )
    assert comparison.centralized.objective == pytest.approx(gc.solve(capped).objective)


def test_an_outside_algorithm_keeps_per_unit_of_the_base(write):
    class Announce(PriceMethod):
        name = summary = "announce"

        def run(self):
            yield self.open()
            # The marginal costs 10 + 0.1 p and 30 + 0.1 p meet 200 MW at 30 $/MWh on 100 MVA.
            state = self.ask(np.where(self.rows.equality, 3000.0, 0.0))
            yield state.progress(state.residual <= self.session.tol)

    text = TWO_BUS.replace("0 60 0", "0 0 0").replace("2 1 100", "2 1 200")
    case = gc.load_case(write("two.m", text))
    run = gc.compare(gc.models.dc_opf(case), [Announce]).runs["announce"]
    assert run.succeeded and run.history["objective"].iloc[-1] == pytest.approx(4000)


def pair(bounds, cost, *rows):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=bounds)
    model.cost = pyo.Objective(expr=cost(*model.x.values()))
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[k](*m.x.values()))
    return model


def test_a_narrow_range_far_from_zero():
    model = pair(
        (1e4, 1e4 + 10), lambda x, y: (x - 10003) ** 2 + (y - 10009) ** 2, lambda x, y: x == y
    )
    for result in gc.compare(model, owners=lambda x: x.index()).results.values():
        assert result.succeeded and result.value(model.x) == pytest.approx(
            {0: 10006, 1: 10006}, abs=0.02
        )


def test_limits_that_mean_nothing_or_none():
    rows = (lambda x, y: x + y <= 4, lambda x, y: (-1e-9, x - y, 1e-9))
    comparison = gc.compare(
        pair((0, 1e9), lambda x, y: -3 * x - 2 * y, *rows), owners=lambda x: x.index()
    )
    assert comparison.succeeded and comparison.centralized.objective == pytest.approx(-10)
    case = gc.load_case("case30")
    units = [replace(case.generators[0], p_min=-1e9, p_max=1e9), *case.generators[1:]]
    comparison = gc.compare(gc.models.dc_opf(case.replace(generators=units)), ["newton", "trading"])
    assert comparison.succeeded and comparison.centralized.objective == pytest.approx(565.2059664)
