"""The centralized result is checked, and each solver's answer is taken at its real meaning."""

import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, on_lines, one_bus, unit
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Branch, Bus, Load
from gridclear.solvers import Status
from gridclear.solvers.backends import through_pyomo
from gridclear.solvers.backends.clarabel import Clarabel
from gridclear.solvers.backends.highs import Highs
from gridclear.solvers.backends.ipopt import Ipopt
from gridclear.solvers.compiler.from_pyomo import compile_model
from gridclear.solvers.program import Program

LIES = {
    "it breaks": lambda solution: replace(solution, x=solution.x * 0.99),
    "optimality conditions fail": lambda solution: replace(solution, duals=solution.duals * 1.01),
    "missing": lambda solution: replace(solution, duals=solution.duals * np.nan),
    "though the problem has a solution": lambda solution: replace(
        solution, status=Status.INFEASIBLE
    ),
}


def lie(monkeypatch, solver, change):
    real = solver._solve
    monkeypatch.setattr(solver, "_solve", lambda *given: change(real(*given)))


@pytest.fixture
def two_bus(write):
    return gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)))


@pytest.mark.parametrize("cause", LIES)
def test_another_solver_replaces_one_that_is_wrong(monkeypatch, two_bus, cause):
    lie(monkeypatch, Clarabel, LIES[cause])
    comparison = gc.compare(two_bus, [])
    result = comparison.centralized
    assert result.objective == pytest.approx(2060) and "solved by highs, after" in result.message
    assert cause in comparison.caveats[0]
    assert result.prices["price"].tolist() == pytest.approx([16, 34])


def test_a_feasible_point_that_is_not_the_best_fails(monkeypatch):
    model = gc.models.dc_opf(one_bus([unit(1, 0, 10), unit(2, 0, 11)], [Load(name=1, bus=1, p=90)]))
    lie(
        monkeypatch,
        Highs,
        lambda solution: replace(solution, x=solution.x[[1, 0, 2][: len(solution.x)]]),
    )
    result = gc.solve(model)
    assert result.objective == pytest.approx(900) and "optimality conditions" in result.message


def test_a_misread_objective_fails(monkeypatch, two_bus):
    def misread(model):
        compiled = compile_model(model)
        return replace(compiled, offset=compiled.offset + 1)

    monkeypatch.setattr("gridclear.studies.setting.compile_model", misread)
    assert "the model's own objective differs by 1" in gc.solve(two_bus).message


def test_nothing_is_judged_against_a_reference_that_failed(monkeypatch, two_bus):
    for solver in (Clarabel, Highs, Ipopt):
        lie(monkeypatch, solver, LIES["optimality conditions fail"])
    comparison = gc.compare(two_bus, ["newton"])
    central, run = comparison.results.values()
    assert central.status == "failed" and central.message.count("fails the check") == 3
    assert np.isnan(central.objective) and not comparison.succeeded
    assert run.matches is None and np.isnan(run.objective_gap) and run.in_equilibrium


@pytest.mark.parametrize("solver", ["auto", "highs", "ipopt"])
@pytest.mark.parametrize("network", ["dc", "ac"])
def test_an_idle_island_has_the_price_of_one_more_mwh(write, solver, network):
    case = gc.load_case(write("two.m", TWO_BUS))
    idle = unit(9, 0, 5, 0.01, bus=9, q_min=-9, q_max=9)
    case = case.replace(buses=[*case.buses, Bus(name=9)], generators=[*case.generators, idle])
    solver = "auto" if network == "ac" else solver
    comparison = gc.compare(gc.models.dc_opf(case, network=network), [], solver=solver)
    assert comparison.centralized.prices["price"].iloc[2] == pytest.approx(5, abs=1e-4)
    assert comparison.centralized.open_prices["bus"].tolist() == [9]
    assert "not unique at bus 9" in comparison.caveats[0]


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt"])
@pytest.mark.parametrize(
    ("load", "price", "unique"),
    [(0, 10, False), (99, 10, True), (100, 30, False), (150, 30, False)],  # at 150, of one less
)
def test_prices_at_the_steps_of_the_merit_order(solver, load, price, unique):
    units = [unit(1, 0, 10, p_max=100), unit(2, 0, 30, p_max=50)]
    case = one_bus(units, []).replace(
        buses=[Bus(name=1), Bus(name=2)],
        branches=[Branch(name=1, from_bus=1, to_bus=2, x=0.1)],
        loads=[Load(name=1, bus=2, p=load)],
    )
    result = gc.solve(gc.models.dc_opf(case), solver=solver)
    assert result.prices["price"].tolist() == pytest.approx([price] * 2, abs=1e-4)
    assert result.open_prices.empty == unique


def test_twin_lines_that_both_bind_leave_prices_unique(write):
    case = gc.load_case(write("two.m", TWO_BUS))
    lines = [replace(case.branches[0], name=name, rating=30) for name in (1, 2)]
    result = gc.solve(gc.models.dc_opf(case.replace(branches=lines)))
    assert result.open_prices.empty and result.prices["price"].tolist() == pytest.approx([16, 34])


@pytest.mark.parametrize("solver", ["auto", "highs", "ipopt", "pyomo:highs"])
def test_a_crossed_range_is_infeasible(two_bus, solver):
    two_bus.floor = pyo.Param(initialize=50, mutable=True)
    two_bus.band = pyo.Constraint(expr=(two_bus.floor, two_bus.p[1, 1], 40))
    for result in gc.compare(two_bus, ["newton", "admm"], solver=solver).results.values():
        assert result.status == "infeasible" and "above the upper in band" in result.message


@pytest.mark.parametrize(
    ("domain", "least", "found"),
    [
        (pyo.Any, 0.3, 0.3),
        (pyo.RangeSet(0, 100, 50), 20, 50),
        (pyo.RangeSet(-1, 1, 0.25), 0.3, 0.5),
        (pyo.RangeSet(1, 101, 50), 20, None),
        ([1, 5, 7], 2, None),
    ],
)
def test_domains(domain, least, found):
    model = pyo.ConcreteModel()
    model.values_allowed = pyo.Set(initialize=domain if isinstance(domain, list) else [])
    model.z = pyo.Var(within=model.values_allowed if isinstance(domain, list) else domain)
    model.floor = pyo.Constraint(expr=model.z >= least)
    model.cost = pyo.Objective(expr=model.z)
    if found is None:
        with pytest.raises(gc.NotApplicable, match="z: its domain"):
            gc.solve(model)
    else:
        assert gc.solve(model).objective == pytest.approx(found)


def test_tiny_coefficients_count(two_bus):
    two_bus.cap = pyo.Constraint(expr=1e-13 * two_bus.p[1, 1] <= 50e-13)
    result = gc.solve(two_bus, solver="highs")
    assert (result.message, result.objective) == ("solved by highs", pytest.approx(2250))
    dropped = Program.of(-np.ones(2), [[1, 1e-13]], upper=np.array([1, 1e12]), row_upper=np.ones(1))
    assert "dropped a tiny coefficient" in Highs(dropped).solve().message


def test_an_error_from_highs_is_no_solution():
    broken = Program.of(np.ones(1), [[1e16]], lower=np.zeros(1), row_lower=np.ones(1))
    assert Highs(broken).solve().message == "highs: it refused the constraints"


def test_highs_on_nearly_flat_costs():
    # The twins share 100 MW at 10 $/MWh, for 1000 + 2 × 1e-7 × 50².
    units = [unit(1, 0, 10, 1e-7), unit(2, 0, 25), unit(3, 0, 10, 1e-7)]
    result = gc.solve(
        gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=100)])), solver="highs"
    )
    assert result.objective == pytest.approx(1000.0005, abs=1e-3)


def start_up(big_m=200):
    """Starting the cheap unit costs 100 and pays off: 1000 in all, at a price of 10."""
    model = gc.models.dc_opf(one_bus([unit(1, 0, 10), unit(2, 0, 30)], [Load(name=1, bus=1, p=90)]))
    model.on = pyo.Var(within=pyo.Binary)
    model.big = pyo.Constraint(expr=model.p[1, 1] <= big_m * model.on)
    model.objective.expr += 100 * model.on
    return model


def test_prices_are_found_from_no_basis_and_a_failure_there_is_not_blamed_on_a_big_m(monkeypatch):
    bases, run = [], Highs._run

    def failing_after_the_search(self, highs):
        bases.append(highs.getBasis().valid)
        if len(bases) > 1:
            return self.no_solution(Status.FAILED, "unknown")
        found = run(self, highs)
        highs.setOptionValue("solve_relaxation", True)
        highs.run()  # leaves a basis, as a search that is cut short does
        return found

    monkeypatch.setattr(Highs, "_run", failing_after_the_search)
    found = Highs(compile_model(start_up()).program).solve()
    assert found.message == "highs: unknown, with the integers fixed" and not bases[1]


def test_a_big_m_is_solved_or_refused_by_its_cause():
    assert gc.solve(start_up(1e10)).objective == pytest.approx(1000)
    with pytest.raises(gc.NotApplicable, match="big M"):
        gc.solve(start_up(1e20))


@pytest.mark.parametrize(
    "name", ["highs", "appsi_highs", "cbc", "glpk", "gurobi_persistent", "scip_direct"]
)
def test_mixed_integer_solvers_through_pyomo_give_prices(name):
    if through_pyomo.named(f"pyomo:{name}").interface() is None:
        pytest.skip(f"needs {name}")
    result = gc.solve(start_up(), solver=f"pyomo:{name}", time_limit=59.5)
    assert result.message == f"solved by pyomo:{name}"
    assert (result.objective, result.prices["price"][0]) == pytest.approx((1000, 10))


def test_relaxed_integers_are_noticed(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(through_pyomo, "_CONTINUOUS_ONLY", ())
    result = gc.solve(start_up(), solver="pyomo:pounce")
    assert result.objective == pytest.approx(1000) and "solved by highs, after" in result.message


def test_missing_duals_are_recovered(monkeypatch, two_bus):
    monkeypatch.setattr(through_pyomo.ThroughPyomo, "_duals", lambda self: None)
    result = gc.solve(two_bus, solver="pyomo:highs")
    assert result.message == "solved by pyomo:highs"
    assert result.prices["price"].tolist() == pytest.approx([16, 34], abs=1e-3)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt", "pyomo:highs"])
def test_a_time_limit_is_a_limit_and_no_other_solver_is_tried(solver):
    result = gc.solve(gc.models.dc_opf(gc.load_case("case300")), solver=solver, time_limit=1e-7)
    assert (result.status, result.message) == ("limit", f"{solver}: time limit reached")
    assert result.prices["price"].round(2).empty


def test_the_ampl_library_gets_no_named_expression(two_bus):
    model, _ = through_pyomo._as_model(compile_model(two_bus).program)
    assert not list(model.component_objects(pyo.Expression))


@pytest.mark.skipif(shutil.which("ipopt") is None, reason="needs an ipopt executable")
def test_a_real_ipopt_executable(cli):
    done = cli("compare case30 --solver idaes")
    assert done.status == 0 and "after others" not in done.out


@pytest.mark.parametrize("top", [None, 1e6, 1e12, 1e20])
def test_a_far_bound_is_reached_and_none_is_unbounded(top):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0.1, top), initialize=1)
    model.gap = pyo.Constraint(expr=model.x[1] - model.x[2] <= 3)
    model.gain = pyo.Objective(
        expr=pyo.log(model.x[1]) + 2 * pyo.log(model.x[2]), sense=pyo.maximize
    )
    result = gc.solve(model)
    if top is None:
        assert result.status == "failed" and "unbounded" in result.message
    else:
        assert result.objective == pytest.approx(3 * np.log(top), rel=1e-6)


def test_a_linear_program_reaches_a_bound_that_the_compiler_took_for_none():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1e15)), pyo.Var(bounds=(0, 1))
    model.floor = pyo.Constraint(expr=model.x + model.y >= 1)
    model.cost = pyo.Objective(expr=model.y - model.x)
    assert gc.solve(model).objective == pytest.approx(-1e15)


def test_nonconvex_constraints_make_it_local_and_convex_ones_do_not():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    model.cost = pyo.Objective(expr=model.y)
    assert gc.solve(model).message == "solved by ipopt"
    model.disc.set_value(model.y >= -(model.x**2) / 4)  # it starts on top of this hill
    result = gc.solve(model)
    assert result.objective == pytest.approx(-1) and "only local" in result.message
    assert "local" in gc.compare(gc.models.ac_opf(gc.load_case("case9")), []).caveats[0]


def test_a_saddle_of_the_network_is_left():
    """Paid to produce, it should burn power in the line. From equal voltages no slope says so."""
    units = [unit(k, 0, -10, bus=k, q_min=-99, q_max=99) for k in (1, 2)]
    line = Branch(name=1, from_bus=1, to_bus=2, r=0.1, x=0.1)
    case = on_lines(
        units, [Load(name=k, bus=k, p=50) for k in (1, 2)], [line], v_min=0.9, v_max=1.1
    )
    assert gc.solve(gc.models.ac_opf(case)).objective < -1010


def test_open_prices_have_their_ranges():
    units = [unit(1, 0, 10, p_max=100), unit(2, 0, 30, p_max=50)]
    case = one_bus(units, [Load(name=1, bus=1, p=1, profile=(0, 50, 100, 150))], 4)
    found = gc.solve(gc.models.dc_opf(case)).open_prices
    assert found["period"].tolist() == [1, 3, 4]
    assert found["lowest"].tolist() == pytest.approx([-np.inf, 10, 30])
    assert found["highest"].tolist() == pytest.approx([10, 30, np.inf])


def test_prices_that_a_day_ahead_unit_ties_over_scenarios_are_all_open_and_even():
    study = gc.load_study("ieee118-wind")
    best, model = gc.solve(study.build()), study.build()
    assert len(best.open_prices) == 40 and set(best.open_prices["bus"]) == {9, 10}
    row = model.balance[10, 1, "s6"]
    row.set_value(row.body == row.upper + 1e-3)
    one_more = (gc.solve(model).objective - best.objective) / 1e-3 * 20  # twenty equal scenarios
    listed = best.open_prices.query("bus == 10 and scenario == 's6'")
    assert listed["highest"].item() == pytest.approx(one_more, rel=1e-3)
    assert np.ptp(best.prices.query("bus == 10")["price"]) < 1e-4


@given(st.integers(0, 10**6))
def test_each_range_is_that_of_separate_solves(seed):
    """Round numbers on a ring make many solutions degenerate."""
    draw, buses = np.random.default_rng(seed), range(1, 13)
    case = on_lines(
        [
            unit(k, 0, 10 * draw.integers(1, 6), bus=k, p_max=10 * draw.integers(2, 4))
            for k in buses
        ],
        [Load(name=k, bus=k, p=10 * draw.integers(0, 3)) for k in buses],
        [Branch(name=k, from_bus=k, to_bus=k % 12 + 1, x=0.1, rating=10) for k in buses],
    )
    best, bus = gc.solve(gc.models.dc_opf(case)), int(draw.integers(1, 13))
    ends = []
    for step in (-1e-3, 1e-3):
        model = gc.models.dc_opf(case)
        model.balance[bus, 1].set_value(
            model.balance[bus, 1].body == model.balance[bus, 1].upper + step
        )
        ends.append(
            np.nan_to_num((gc.solve(model).objective - best.objective) / step, nan=step * np.inf)
        )
    listed = best.open_prices[best.open_prices["bus"] == bus][["lowest", "highest"]].values.tolist()
    assert (listed or [[best.prices["price"][bus - 1]] * 2])[0] == pytest.approx(ends, abs=1e-3)


def test_the_gap_of_a_search_counts_the_constant():
    draw, model = np.random.default_rng(1), pyo.ConcreteModel()
    weights = draw.integers(20, 100, (5, 40))
    worth = weights.mean(axis=0) + draw.integers(0, 20, 40)
    model.y, model.rows = pyo.Var(range(40), domain=pyo.Binary), pyo.ConstraintList()
    for row in weights.tolist():
        model.rows.add(pyo.sum_product(row, model.y, index=range(40)) <= sum(row) / 2)
    taken = sum(each * model.y[k] for k, each in enumerate(worth.tolist()))
    model.cost = pyo.Objective(expr=0.57 * float(worth.sum()) - taken)
    for solver in ("highs", "scip"):
        result = gc.solve(model, mip_gap=0.02, solver=solver)
        assert result.succeeded and abs(result.objective - result.bound) <= 0.02 * abs(
            result.objective
        )


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(
    ("total", "status", "says"), [(6, "infeasible", "odd by 1"), (8, "failed", "unbounded")]
)
def test_infeasible_is_told_from_unbounded(solver, total, status, says):
    model = pyo.ConcreteModel()
    model.x, model.z, model.y = pyo.Var(), pyo.Var(), pyo.Var(range(3), domain=pyo.Binary)
    model.odd = pyo.Constraint(expr=3 * model.y[0] + 5 * model.y[1] + 7 * model.y[2] == total)
    model.tie = pyo.Constraint(expr=model.x - model.z <= model.y[0])
    model.cost = pyo.Objective(expr=model.x + (model.y[1] ** 2 if solver == "scip" else 0))
    result = gc.solve(model, solver=solver)
    assert result.status == status and says in result.message


def test_a_point_of_inflection_is_no_optimum():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.x**3)
    assert gc.solve(model).reason == "unbounded"
