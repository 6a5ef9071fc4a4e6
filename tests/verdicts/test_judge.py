"""A gallery of runs that are wrong on purpose. Each must be rejected, for its own reason."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, one_bus, unit

import gridclear as gc
from gridclear.cases import Load, Polynomial
from gridclear.decompositions import Algorithm, Point, Progress
from gridclear.solvers.backends.highs import Highs

REASONS = {
    "objective": "the objective differs",
    "violation": "constraints are violated",
    "prices": "its prices are no equilibrium",
    "regret": "by deviating",
    "slack": "has a price but does not bind",
}
# See TWO_BUS. The flow law's dual is zero, since the one line's limit takes the whole rent.
RIGHT = {"p[1,1]": 60, "p[2,1]": 40, "flow[1,1]": 60, "theta[2,1]": -0.06}
PRICES = {"balance[1,1]": 16, "balance[2,1]": 34}


def claiming(values, duals):
    """An algorithm that claims this point at once."""

    class Claim(Algorithm):
        name = summary = "claim"

        def run(self):
            yield Progress(0.0, 0.0, converged=True)

        def solution(self):
            compiled, program = self.problem.compiled, self.problem.compiled.program
            x = np.array([values.get(item.name, 0.0) for item in compiled.variables])
            y = np.array([duals.get(item.name, 0.0) for item in compiled.constraints])
            return Point(x / program.unit, y * program.row_unit / program.cost_unit)

    return Claim


def claim(model, values, duals, **more):
    return gc.compare(model, [claiming(values, duals)], **more).runs["claim"]


def reasons(run):
    return {name for name, text in REASONS.items() if text in run.message}


def sending(mw):
    return {"p[1,1]": mw, "p[2,1]": 100 - mw, "flow[1,1]": mw, "theta[2,1]": -mw / 1000}


@pytest.fixture(params=["plain", "fixed cost", "cost near zero", "precious load"])
def market(request, write):
    """One market in four forms, whose objectives run from -1e8 to 1e9; and its right point."""
    case = gc.load_case(write("two.m", TWO_BUS))
    if request.param == "precious load":
        loads = [replace(case.loads[0], utility=Polynomial((0, 1e6)))]
        return gc.models.social_welfare(case.replace(loads=loads)), RIGHT | {"d[2,1]": 100}
    model = gc.models.dc_opf(case)
    model.objective.expr += {"plain": 0, "fixed cost": 1e9, "cost near zero": -2060}[request.param]
    return model, RIGHT


@pytest.mark.parametrize("reference", [True, False])
def test_the_right_point_passes_even_if_a_little_off(market, reference):
    model, right = market
    run = claim(model, right | sending(59.999), PRICES, reference=reference)
    assert run.succeeded and run.in_equilibrium and not reasons(run)
    assert run.turnover == pytest.approx((16 * 60 + 34 * 40 + 34 * 100) / 2, rel=1e-4)


def test_prices_of_zero(market):
    model, right = market
    run = claim(model, right, {})
    assert reasons(run) == {"prices", "regret"} and run.matches is False
    assert run.price_error == pytest.approx(34, abs=1e-4) and run.turnover_gap < 1e-6
    regrets = dict(run.regrets.values)  # unpaid, each unit would rather save its whole cost
    assert [regrets["generator 1"], regrets["generator 2"]] == pytest.approx([780, 1280])
    assert run.equilibrium == {
        "participants_optimal": False,
        "operator_optimal": True,
        "market_clears": True,
    }


def test_a_dearer_dispatch(market):
    model, right = market
    run = claim(model, right | sending(50), PRICES)
    # 10 MW move from the unit at 16 to the one at 34, and each ends 10 MW from its best.
    assert reasons(run) == {"objective", "regret"} and run.matches is False
    assert run.turnover_gap * run.turnover == pytest.approx(18 * 10 + 2 * 0.05 * 10**2, rel=1e-5)
    assert run.regret == pytest.approx(18 * 10, rel=1e-5)


def test_a_line_left_idle_is_the_operators_loss_alone(market):
    model, right = market
    prices = {"balance[1,1]": 15, "balance[2,1]": 35}
    run = claim(model, right | sending(50), prices, reference=False)
    assert (
        run.status == "converged" and not run.succeeded and "operator would gain 200" in run.message
    )
    assert [*run.equilibrium.values()] == [True, False, True]


def test_a_breached_line(market):
    model, right = market
    run = claim(model, right | sending(100), {"balance[1,1]": 20, "balance[2,1]": 20})
    assert "violated (the limits of flow[1,1] by 40)" in run.message and run.violation == 40
    assert (run.status, run.matches, run.equilibrium["market_clears"]) == ("failed", False, False)


def twins():
    """Any split of the load costs the same, so only feasibility can tell right from wrong."""
    return gc.models.dc_opf(one_bus([unit(1, 0, 10), unit(2, 0, 10)], [Load(name=1, bus=1, p=100)]))


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_missed_constraint(size):
    model = twins()
    model.cap = pyo.Constraint(expr=size * model.p[1, 1] <= size * 30)
    run = claim(model, {"p[1,1]": 31, "p[2,1]": 69}, {"balance[1,1]": 10}, tol=1)
    assert reasons(run) == {"violation"} and "(cap by" in run.message
    assert (run.status, run.matches) == ("converged", False)
    assert claim(model, {"p[1,1]": 30, "p[2,1]": 70}, {"balance[1,1]": 10}).succeeded


def test_a_price_on_a_limit_that_does_not_bind():
    model = twins()
    model.cap = pyo.Constraint(expr=model.p[1, 1] + model.p[2, 1] <= 150)
    values, duals = {"p[1,1]": 50, "p[2,1]": 50}, {"balance[1,1]": 15, "cap": -5}
    run = claim(model, values, duals)
    assert reasons(run) == {"prices", "slack"} and run.regret < 1e-9
    assert not claim(model, values, duals, reference=False).succeeded


def test_other_valid_prices_match():
    # The cheap unit is full and the dear one idle, so any price from 10 to 30 clears.
    units = [unit(1, 0, 10, p_max=100), unit(2, 0, 30)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=100)]))
    verdicts = [claim(model, {"p[1,1]": 100}, {"balance[1,1]": p}).matches for p in (9, 12, 29, 31)]
    assert verdicts == [False, True, True, False]


def test_a_spike_in_one_period_excuses_no_other():
    units = [unit(1, 0, 10, 0.05, p_max=100), unit(2, 0, 5000, 1)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=1, profile=(110, 90, 90))], 3))
    values = {"p[1,1]": 100, "p[2,1]": 10, "p[1,2]": 90, "p[1,3]": 90}
    prices = {"balance[1,1]": 5020, "balance[1,2]": 19, "balance[1,3]": 19}
    assert claim(model, values, prices).matches
    assert not claim(model, values, prices | {"balance[1,3]": 5}).matches


def test_near_prices_match_but_are_no_equilibrium():
    # At 0.5% over their marginal cost, both would gladly make 150 MW more.
    run = claim(twins(), {"p[1,1]": 50, "p[2,1]": 50}, {"balance[1,1]": 10.05})
    assert run.matches and not run.succeeded and run.regret == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("values", "duals"), [({"p[1,1]": np.nan}, {}), ({}, {"balance[1,1]": np.nan})]
)
def test_what_is_not_a_number_never_passes(values, duals):
    run = claim(twins(), {"p[1,1]": 100} | values, {"balance[1,1]": 10} | duals, reference=False)
    assert not run.succeeded


@pytest.mark.parametrize("more", ["", "--no-reference"])
def test_a_run_outside_equilibrium_says_so_and_exits_1(cli, more):
    done = cli(f"compare case30 --algorithm bidding --tol 0.5 {more}")
    assert done.status == 1 and "converged" in done.out
    assert "would gain" in done.err and "outside equilibrium" in done.err


def test_a_sweep_does_not_count_it_as_solved(cli, tmp_path):
    command = "sweep case30 --algorithm bidding --tol 0.5 --set reference=false --out"
    assert cli(command, tmp_path).status == 1


def test_a_private_dual_with_the_wrong_sign_by_rounding_is_no_cause_to_solve_again(monkeypatch):
    """x² + (y - 4)² with x + y = 2 is least at (-1, 3), where the price is -2."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(-9, 9))
    model.share = pyo.Constraint(expr=model.x + model.y == 2)
    model.own = pyo.Constraint(expr=model.x <= 5)
    model.cost = pyo.Objective(expr=model.x**2 + (model.y - 4) ** 2)
    monkeypatch.setattr(
        "gridclear.verdicts.checks.regret.prepare", lambda _: pytest.fail("solved again")
    )
    duals = {"share": -2, "own": 1e-14}
    run = claim(model, {"x": -1, "y": 3}, duals, owners=lambda variable: variable.name)
    assert run.in_equilibrium and run.regret == pytest.approx(0, abs=1e-9)


def by_name(model):
    """The values and duals of a model's optimum."""
    best = gc.solve(model)
    values = {item.name: best.value(item) for item in model.component_data_objects(pyo.Var)}
    return values, {
        row.name: best.dual(row) for row in model.component_data_objects(pyo.Constraint)
    }


@pytest.mark.parametrize("reference", [True, False])
def test_a_price_where_only_fixed_load_is_served(reference):
    model = gc.models.dc_opf(gc.load_case("case9"))
    values, duals = by_name(model)  # no line is full, so MATPOWER has 24.044 at every bus
    run = claim(model, values, duals | {"balance[5,1]": 1e4}, reference=reference)
    assert not run.in_equilibrium and not run.succeeded
    if reference:
        (row,) = run.objections.query("what == 'price'").itertuples()
        assert (row.where, row.wanted) == ("bus 5, period 1", pytest.approx(24.044, abs=1e-3))


@pytest.mark.parametrize("reference", [True, False])
def test_one_hour_of_many_hides_nowhere(reference):
    units = [unit(k, 0, 10 + 2 * k, 0.02, p_max=100) for k in range(10)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=450)], periods=720))
    values, duals = by_name(model)
    run = claim(
        model, values, duals | {"balance[1,19]": 0.9 * duals["balance[1,19]"]}, reference=reference
    )
    assert not run.succeeded and run.regret < 1e-4 * run.turnover


def test_a_small_limit_is_its_own_scale():
    units = [unit(1, 0, 10), unit(2, 0, 5, p_max=0.01)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=100)]))
    values = {"p[1,1]": 99.9895, "p[2,1]": 0.0105}
    run = claim(model, values, {"balance[1,1]": 10}, reference=False)
    assert "the limits of p[2,1] by 0.0005" in run.message and not run.succeeded


def lumpy():
    """The last 0.9 MW need the large unit, and its start."""
    units = [
        unit("base", 0, 20, p_max=100),
        unit("big", 0, 30, p_max=1000, committable=True, start_cost=5000),
    ]
    return gc.models.unit_commitment(one_bus(units, [Load(name=1, bus=1, p=100.9)]))


@pytest.mark.parametrize("share", [9e-4, 5e-7])
def test_integers_are_whole_and_no_cost_is_under_the_bound(share):
    values = {"p[base,1]": 100, "p[big,1]": 0.9, "on[big,1]": share, "start[big,1]": share}
    run = claim(lumpy(), values, {"balance[1,1]": 35})
    assert run.matches is False and reasons(run) >= {"violation"}
    (row,) = run.objections.query("what == 'objective'").itertuples()
    assert row.wanted == pytest.approx(2000 + 27 + 5000) and "under the proven bound" in run.message


@pytest.mark.parametrize(
    ("price", "rule"), [(30, "fixed"), (35, "relaxed"), (33, None), (38.5, None)]
)
def test_prices_of_a_schedule_follow_some_rule(price, rule):
    values = {"p[base,1]": 100, "p[big,1]": 0.9, "on[big,1]": 1, "start[big,1]": 1}
    run = claim(lumpy(), values, {"balance[1,1]": price})  # the start spread over 1000 MW adds 5
    assert run.matches == bool(rule) and (not rule or f"the {rule} rule" in run.message)


@pytest.mark.parametrize("factor", [1, 0.9, 1.1])
def test_hull_prices_are_found_again_without_hull(factor, monkeypatch):
    study = gc.load_study("hua-baldick-2")
    hull = study.run().runs["hull"]
    prices = hull.prices.assign(price=np.array([60, 60, 65.6]) * [1, 1, factor])  # their Example 2
    monkeypatch.setattr("gridclear.solvers.methods.branching.WarmBranching._search", pytest.fail)
    run = gc.judge(study.build(), dispatch=hull.dispatch, prices=prices)
    assert run.matches == (factor == 1)
    assert run.objections["where"].tolist() == ["bus 1, period 3"] * (factor != 1)


def test_where_the_reference_is_too_coarse_it_says_so(monkeypatch):
    def blurred(solver, *more):
        found = solve(solver, *more)
        return replace(found, x=found.x + 3e-7 * np.sign(solver.program.linear - 1e3))

    # Within its own check, the reference runs the dear unit at 3e-5 MW, which is all that it has.
    units = [unit(1, 0, 10), unit(2, 0, 20, p_max=3e-5)]
    model, solve = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=100)])), Highs._solve
    monkeypatch.setattr(Highs, "_solve", blurred)
    run = claim(model, {"p[1,1]": 100}, {"balance[1,1]": 10})
    assert run.matches is None and "too coarse to judge the power of generator 2" in run.message


def hill():
    """t ≥ −10 a² has its worst at a = 0, where all slopes vanish. The best is −9, at a = ±1."""
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var(["a", "b"], bounds=(-1, 1)), pyo.Var(["a"], bounds=(-20, 20))
    model.own = pyo.Constraint(expr=model.t["a"] >= -10 * model.x["a"] ** 2)
    model.share = pyo.Constraint(expr=model.x["a"] + model.x["b"] == 0)
    model.cost = pyo.Objective(expr=model.t["a"] + model.x["b"] ** 2)
    return model


def by_index(variable):
    return variable.index()


@pytest.mark.parametrize("reference", [True, False])
def test_a_stationary_maximum_is_no_equilibrium(reference):
    run = claim(hill(), {}, {"own": 1}, owners=by_index, reference=reference)
    assert run.in_equilibrium is False
    assert 9 < run.regret <= 10 + 1e-6  # at a price of 0, a gains 10 by moving to ±1


@pytest.mark.parametrize("side", [1, -1])
def test_either_of_two_global_optima_passes(side):
    values = {"x[a]": side, "x[b]": -side, "t[a]": -10}
    run = claim(hill(), values, {"share": -2 * side, "own": 1}, owners=by_index)
    assert run.matches and run.objective == pytest.approx(-9)


def test_a_run_that_beats_the_reference_replaces_it_for_every_run():
    """A narrow well at x = 0.9, which no start of the reference finds."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a", "b"], bounds=(-1, 1))
    model.same = pyo.Constraint(expr=model.x["a"] == model.x["b"])
    well = -5 * pyo.exp(-1e6 * (model.x["a"] - 0.9) ** 2)
    model.cost = pyo.Objective(expr=model.x["b"] ** 2 + well)
    runs = {
        "shallow": claiming({}, {}),
        "deep": claiming({"x[a]": 0.9, "x[b]": 0.9}, {"same": -1.8}),
    }
    assert gc.solve(model).objective == pytest.approx(0, abs=1e-6)
    central, shallow, deep = gc.compare(model, runs, owners=by_index).results.values()
    assert (
        central.objective == pytest.approx(0.81 - 5, abs=1e-5) and "solved again" in central.message
    )
    assert deep.matches and "it beats the reference" in deep.message and shallow.matches is False


def test_a_flat_maximum_is_no_equilibrium():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a"], bounds=(-1, 1))
    model.cost = pyo.Objective(expr=-(model.x["a"] ** 4))
    assert claim(model, {}, {}, owners=by_index).in_equilibrium is False


@pytest.mark.parametrize(
    ("most", "price", "matches"), [(5000, 35, True), (5000, 38, False), (0, 35, None)]
)
def test_hull_prices_that_cannot_be_found_get_no_match(most, price, matches, monkeypatch):
    monkeypatch.setattr("gridclear.verdicts.integers.hull_prices._MOST_INTEGERS", most)
    run = claiming(
        {"p[base,1]": 100, "p[big,1]": 0.9, "on[big,1]": 1, "start[big,1]": 1},
        {"balance[1,1]": price},
    )
    run.pricing_rule = "hull"
    assert gc.compare(lumpy(), [run]).runs["claim"].matches is matches
