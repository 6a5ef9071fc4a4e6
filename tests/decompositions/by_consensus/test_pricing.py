from dataclasses import replace

import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, unit

import gridclear as gc


def pricing(model, **more):
    return gc.compare(model, ["pricing"], **more).runs["pricing"]


@pytest.fixture
def two_bus(write):
    return gc.load_case(write("two.m", TWO_BUS))


def test_lossy_flow_by_hand(two_bus):
    # B δ + G δ²/2 = 0.6 at the limit, and G δ² is lost.
    g, b = 0.01 / 0.0101, 0.1 / 0.0101
    delta = (-b + (b * b + 2 * g * 0.6) ** 0.5) / g
    model = gc.models.dc_opf(two_bus, network="lossy-dc")
    for result in gc.compare(model, ["pricing"]).results.values():
        expected = [60, 40 + 100 * g * delta**2]
        assert result.dispatch["p_mw"].tolist() == pytest.approx(expected, abs=1e-3)


def test_limit_holds_against_the_lines_direction(two_bus):
    line = replace(two_bus.branches[0], from_bus=2, to_bus=1)
    result = gc.solve(gc.models.dc_opf(two_bus.replace(branches=[line]), network="lossy-dc"))
    assert result.dispatch["p_mw"][0] == pytest.approx(60) and result.flows["congested"][0]


def test_built_in_study_reaches_the_optimum_and_accounts_for_it():
    run = gc.load_study("ieee14-transcos").run().runs["pricing"]
    assert run.matches and run.objective_gap < 1e-5 and run.price_error < 0.01
    surplus = run.details["surplus"]
    assert surplus["kind"].value_counts().to_dict() == {"DistCo": 7, "GenCo": 3, "TransCo": 2}
    assert surplus["surplus"].sum() == pytest.approx(-run.objective, abs=0.01)
    assert run.details["losses_mwh"] == pytest.approx(run.dispatch["p_mw"].sum() - 65, abs=1e-3)
    assert abs(run.details["duality_gap"]) < 0.01


@pytest.mark.parametrize(("name", "transcos"), [("case30", 3), ("case57", 4)])
def test_random_markets_need_no_tuning(name, transcos):
    model = gc.models.social_welfare(gc.random_market(gc.load_case(name), 2), network="lossy-dc")
    assert pricing(model, regions=transcos).matches


@pytest.mark.parametrize("network", ["lossy-dc", "dc", "transport"])
def test_lossless_branches_and_linear_costs(network):
    assert pricing(gc.models.dc_opf(gc.load_case("pglib_opf_case14_ieee"), network=network)).matches


def test_paper_variant_arrives_and_counts_its_negotiations(two_bus):
    lines = [replace(two_bus.branches[0], name=name, company=name, r=0.1) for name in "AB"]
    model = gc.models.dc_opf(two_bus.replace(branches=lines), network="lossy-dc")
    options = {"pricing": {"variant": "paper", "step": 0.2, "penalty": 5}}
    run = pricing(model, options=options, tol=0.02)
    assert run.status == "converged" and run.rounds > run.iterations + 2
    assert run.violation < 2.1 and run.price_error < 1


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_negative_prices_name_the_line_and_claim_nothing(two_bus, variant):
    paid_to_run = [unit(1, 0, -50, 0.01), unit(2, 0, -40, 0.01, bus=2)]
    model = gc.models.dc_opf(two_bus.replace(generators=paid_to_run), network="lossy-dc")
    run = pricing(model, options={"pricing": {"variant": variant}}, max_rounds=200)
    assert (run.status, run.matches) == ("failed", False)
    assert "Assumption 4 fails on line 1 (1-2)" in run.message


def test_refusals(two_bus):
    with pytest.raises(gc.NotApplicable, match="convex network"):
        pricing(gc.models.ac_opf(two_bus))
    model = gc.models.dc_opf(two_bus, network="lossy-dc")
    model.cap = pyo.Constraint(expr=model.p[1, 1] + 2 * model.p[2, 1] <= 500)
    with pytest.raises(gc.NotApplicable, match="cap spans companies"):
        pricing(model)
