"""The cone relaxation and LinDistFlow."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from grids import on_lines, random_grid, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Branch, Bus, Case, Load


@pytest.mark.parametrize(
    ("name", "cost", "gap"),
    [  # PGLib's BASELINE.md: the AC cost, and the SOC gap in percent
        ("3_lmbd", 5812.6, 1.32),
        ("30_ieee", 8208.5, 18.84),
        ("89_pegase", 107290, 0.75),
        ("14_ieee__sad", 2776.8, 21.53),
        ("30_as__sad", 897.35, 7.88),
    ],
)
def test_the_gap_is_pglibs(name, cost, gap):
    result = gc.solve(gc.models.ac_opf(gc.load_case(f"pglib_opf_case{name}")), lower_bound=True)
    assert result.objective == pytest.approx(cost, rel=1e-4)
    assert 100 * result.network["bound_gap"] == pytest.approx(gap, abs=0.02)


def test_it_says_whether_it_is_exact(cli):
    exact = gc.load_study("feeder33-low-dg", network="soc", algorithms=["admm"]).run()
    assert exact.succeeded and "is exact" in exact.caveats[0]
    prices = exact.centralized.prices.set_index("bus")["price"]
    assert prices[[3, 15, 32]].tolist() == pytest.approx([30.39, 30.95, 31.36], abs=0.01)  # Table I
    meshed = cli("solve pglib_opf_case5_pjm --model ac-opf --network soc --json").json[
        "centralized"
    ]
    assert not meshed["network"]["exact"] and meshed["network"]["loop_error_degrees"] > 0.1
    assert "No AC dispatch costs under" in cli("solve case9 --model ac-opf --lower-bound").out


def test_regions_agree_across_a_lossless_transformer():
    """Its active flow has a coefficient of cos(π/2), which is no scale for a residual."""
    model = gc.models.ac_opf(gc.load_case("pglib_opf_case30_ieee"), network="soc")
    assert gc.compare(model, ["admm"], max_rounds=150).succeeded


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_it_is_a_bound_with_taps_shifts_switches_and_twin_lines(seed, meshed):
    case = random_grid(seed, 5, meshed=meshed, curved=True)
    first, second, third, *rest = (
        replace(b, r=b.x / 4, angle_min=-20, angle_max=25) for b in case.branches
    )
    twin = replace(first, name="twin", from_bus=first.to_bus, to_bus=first.from_bus, x=0.4)
    case = case.replace(
        branches=[first, twin, replace(second, tap=1.03, shift=2), replace(third, r=0, x=0), *rest],
        generators=[replace(g, q_min=-60, q_max=60) for g in case.generators],
    )
    ac, soc = (gc.solve(gc.models.ac_opf(case, network=network)) for network in ("ac", "soc"))
    assert soc.objective <= ac.objective * (1 + 1e-7)
    assert not soc.network["exact"] or soc.objective == pytest.approx(ac.objective, rel=1e-5)


def test_a_bound_is_refused_where_it_would_not_hold():
    with pytest.raises(gc.NotApplicable, match="on the ac network"):
        gc.solve(gc.models.dc_opf(gc.load_case("case9")), lower_bound=True)
    model = gc.models.ac_opf(gc.load_case("case9"))
    model.objective.expr -= model.p[1, 1]
    with pytest.raises(gc.NotApplicable, match="the case's own costs"):
        gc.solve(model, lower_bound=True)


def line_with_a_dg(rating=float("inf")):
    return Case(
        name="line",
        buses=[Bus(name=1, v_min=1, v_max=1, reference=True), Bus(name=2, v_min=0.95, v_max=1.05)],
        branches=[Branch(name=1, from_bus=1, to_bus=2, r=0.1, x=0.05, rating=rating)],
        generators=[unit("grid", 0, 20, q_min=-99, q_max=99), unit("DG", 0, 30, 0.1, bus=2)],
        loads=[Load(name=2, bus=2, p=60, q=20)],
    )


def test_lindistflow_by_derivation():
    # 1 − 2 (0.1 P + 0.05 × 0.2) = 0.95², so the line brings 38.75 MW and the DG makes 21.25 at
    # 34.25. A Mvar lowers the voltage half as much as a MW, so it costs half the difference.
    comparison = gc.compare(gc.models.ac_opf(line_with_a_dg(), network="lindistflow"))
    assert comparison.succeeded and list(comparison.runs) == ["newton", "admm"]
    for result in comparison.results.values():
        assert result.dispatch["p_mw"].tolist() == pytest.approx([38.75, 21.25], abs=0.01)
        at_dg = result.prices.iloc[1]
        assert at_dg[["price", "reactive_price", "v_pu"]].tolist() == pytest.approx(
            [34.25, 7.125, 0.95], abs=0.01
        )
        parts = result.price_parts.iloc[1][["energy", "loss", "voltage", "congestion"]]
        assert parts.tolist() == pytest.approx([20, 0, 14.25, 0], abs=0.01)


def test_lindistflow_keeps_ratings_in_mva():
    result = gc.solve(gc.models.ac_opf(line_with_a_dg(rating=25), network="lindistflow"))
    assert (
        15 <= result.flows["p_mw"][0] <= (25.22**2 - 20**2) ** 0.5 and result.flows["congested"][0]
    )


def test_newton_clears_a_feeder_with_a_binding_voltage():
    tight = [{"name": bus, "v_min": 0.97} for bus in range(2, 34)]
    dg = {
        "name": "far",
        "bus": 18,
        "p_max": 3,
        "kappa": 0.1,
        "cost_linear": 40,
        "cost_quadratic": 5,
    }
    more = [dg, dg | {"name": "farther", "bus": 33}]
    study = gc.load_study(
        "case33bw", model="ac-opf", network="lindistflow", buses=tight, generators=more
    )
    run = gc.compare(study.build(), ["newton"]).runs["newton"]
    assert run.succeeded and run.prices["v_pu"].min() == pytest.approx(0.97)
    assert run.price_parts["voltage"].max() > 5


def test_a_loop_is_named():
    with pytest.raises(
        gc.InputError, match="branch 9 closes a loop through buses 9, 8, 7, 6, 5, 4"
    ):
        gc.models.dc_opf(gc.load_case("case9"), network="lindistflow")


@pytest.mark.parametrize("network", ["soc", "lindistflow"])
def test_a_constraint_on_voltage(network):
    model = gc.models.ac_opf(line_with_a_dg(), network=network)
    gc.models.add_constraint(model, "floor", "v[2] >= 0.97")
    assert gc.solve(model).value(pyo.sqrt(model.w[2, 1])) == pytest.approx(0.97)


@pytest.mark.parametrize("impedance", [3e-5, 3e-2])
def test_a_cone_that_burns_power_is_not_exact_however_stiff_its_line(impedance):
    """Paid to produce, the unit makes 2 MW for a load of 1. No line can really lose the rest."""
    units = [
        unit("grid", 0, 30, q_min=-50, q_max=50),
        unit("pv", 0, -20, bus=2, p_max=2, q_min=-5, q_max=5),
    ]
    line = Branch(name=1, from_bus=1, to_bus=2, r=impedance, x=impedance)
    case = on_lines(units, [Load(name=1, bus=1, p=1)], [line])
    found = gc.solve(gc.models.ac_opf(case, network="soc")).network
    assert not found["exact"] and found["wasted_mw"] == pytest.approx(1, abs=0.02)


def test_a_lower_bound_follows_the_users_limits():
    model = gc.models.ac_opf(gc.load_case("pglib_opf_case14_ieee"))
    model.p[3, 1].setub(100)  # it costs nothing
    found = gc.solve(model, lower_bound=True)
    assert 0.99 * found.objective < found.network["lower_bound"] <= found.objective < 1400


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.v[4, 1].setub(1.2),
        lambda model: model.flow_rating[1, 1].deactivate(),
        lambda model: model.del_component("angle_limit"),
        lambda model: model.cost[1, 1].set_value(model.p[1, 1]),
        lambda model: model.balance[3, 1].set_value(model.balance[3, 1].body == 1),
    ],
)
def test_a_lower_bound_is_refused_for_edits_that_it_cannot_follow(edit):
    model = gc.models.ac_opf(gc.load_case("pglib_opf_case14_ieee"))
    edit(model)
    with pytest.raises(gc.NotApplicable, match="a lower bound"):
        gc.solve(model, lower_bound=True)
