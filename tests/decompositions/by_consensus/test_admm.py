import pyomo.environ as pyo
import pytest
from grids import random_grid
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.solvers import Status
from gridclear.solvers.backends.clarabel import Clarabel


def admm(model, **more):
    return gc.compare(model, ["admm"], **more).runs["admm"]


@pytest.mark.parametrize(
    ("build", "name", "regions", "cost", "published"),
    [  # MATPOWER's cost, and PowerModelsADA's best tuned rounds
        (gc.models.dc_opf, "14_ieee", {1: range(1, 6), 2: range(6, 15)}, 2051.526309, 15),
        (gc.models.ac_opf, "14_ieee", {1: range(1, 6), 2: range(6, 15)}, 2178.080443, 14),
        (gc.models.dc_opf, "39_epri", "area", 136816.1561, 64),
        (gc.models.ac_opf, "24_ieee_rts", "area", 63352.20255, 67),
        (gc.models.ac_opf, "73_ieee_rts", "area", 189764.0816, 58),
    ],
)
def test_defaults_beat_tuned_rounds_and_stop_by_themselves(build, name, regions, cost, published):
    run = admm(build(gc.load_case(f"pglib_opf_case{name}")), regions=regions, max_rounds=500)
    near = run.history.query("mismatch < 0.01 and abs(objective / @cost - 1) < 0.01")
    assert near["round"].min() <= published
    assert run.matches and run.objective == pytest.approx(cost, rel=1e-4)
    assert run.price_error < 0.01 * run.prices["price"].mean()


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_admm_matches_on_any_grid(seed, regions):
    assert admm(gc.models.dc_opf(random_grid(seed, 8)), regions=regions).matches


def test_plain_variant_arrives_later():
    model = gc.models.dc_opf(gc.load_case("case30"))
    options = {"plain": {"variant": "plain"}}
    runs = gc.compare(model, {"default": "admm", "plain": "admm"}, options=options).runs
    assert runs["plain"].matches and runs["plain"].rounds > 2 * runs["default"].rounds


def test_elastic_loads_over_periods_on_the_ac_network():
    case = gc.random_market(gc.load_case("case9"), 1, periods=3)
    assert admm(gc.models.social_welfare(case, network="ac")).matches


@pytest.mark.parametrize(
    ("build", "cost"), [(gc.models.dc_opf, 41487.5034), (gc.models.ac_opf, 42376.423)]
)
def test_constraint_across_regions(build, cost):
    model = build(gc.load_case("case57"))
    model.cap = pyo.Constraint(expr=model.p[5, 1] + model.p[7, 1] <= 700)
    central, run = gc.compare(model, ["admm"], regions=4).results.values()
    assert central.objective == pytest.approx(cost, abs=2e-3)  # MATPOWER
    assert run.matches and run.dual(model.cap) == pytest.approx(central.dual(model.cap), rel=0.01)


def test_any_pyomo_model_with_shared_costs_and_nonlinear_coupling():
    # The nearest point to (2, 2) on the unit circle; the cross term vanishes there.
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    model.cost = pyo.Objective(
        expr=(model.x - 2) ** 2 + (model.y - 2) ** 2 + (model.x - model.y) ** 2
    )
    run = admm(model, owners={"x": "A", "y": "B"})
    assert run.matches
    assert [run.value(model.x), run.value(model.y)] == pytest.approx([0.5**0.5] * 2, abs=1e-3)


@pytest.mark.parametrize("cold_works", [True, False])
def test_a_failed_subproblem_is_retried_cold_then_named(monkeypatch, cold_works):
    real = Clarabel._solve

    def flaky(self, linear, curvature, cold):
        if cold and cold_works:
            return real(self, linear, curvature, cold)
        return self.no_solution(Status.FAILED, "numerical trouble")

    monkeypatch.setattr(Clarabel, "_solve", flaky)
    regions = {"west": [1, 4, 5, 9], "east": [2, 3, 6, 7, 8]}
    run = admm(
        gc.models.dc_opf(gc.load_case("case9")), regions=regions, reference=False, solver="clarabel"
    )
    assert run.status == ("converged" if cold_works else "failed")
    assert cold_works or "region west failed, from a cold start too" in run.message


def test_under_auto_ipopt_steps_in_for_clarabel(monkeypatch):
    monkeypatch.setattr(Clarabel, "_solve", lambda self, *_: self.no_solution(Status.FAILED, ""))
    run = admm(gc.models.dc_opf(gc.load_case("case9")), reference=False)
    assert run.objective == pytest.approx(5216.026608, rel=1e-4)  # MATPOWER


@pytest.mark.parametrize("algorithm", ["admm", "aladin", "atc"])
@pytest.mark.parametrize("name", ["case30", "case24_ieee_rts"])
def test_without_any_cost_agreement_ends_the_run(name, algorithm):
    model = gc.models.ac_opf(gc.load_case(name))
    next(model.component_data_objects(pyo.Objective)).expr = 0
    run = gc.compare(model, [algorithm], regions=3, max_rounds=200).runs[algorithm]
    assert run.succeeded and run.matches and not run.prices["price"].any()
