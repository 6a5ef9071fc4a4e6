"""Reserve without integers, by derivation and against unit commitment."""

from dataclasses import replace

import pytest
from support.grids import one_bus, unit

import gridclear as gc
from gridclear.cases import Load, Scenario


def market(**more):
    """Only the cheap unit is committable, so it alone holds reserve: 30 MW, at 30 − 10 $/MW."""
    cheap = unit("cheap", 0, 10, p_max=100, committable=True, must_run=True, initially_on=True)
    case = one_bus([cheap, unit("dear", 0, 30)], [Load(name="town", bus=1, p=90)])
    return case.replace(reserve=(30.0,), **more)


@pytest.mark.filterwarnings("ignore:dc-opf keeps every unit on")
@pytest.mark.parametrize("name", ["newton", "admm", "barrier", "trading"])
def test_it_is_priced_and_paid(name):
    run = gc.compare(gc.models.dc_opf(market(hours=0.5)), [name]).runs[name]
    assert run.matches and run.objective == pytest.approx((700 + 600) / 2, rel=1e-4)
    assert run.reserves.iloc[0].tolist() == pytest.approx([1, 30, 30, 20], rel=1e-3)
    surplus = run.settlement.set_index("name")["surplus"]
    assert surplus[["cheap", "operator"]].tolist() == pytest.approx([1000, -300], rel=1e-3)


@pytest.mark.filterwarnings("ignore:dc-opf keeps every unit on")
def test_with_ramps_it_is_unit_commitment_with_all_units_on():
    grid, on = gc.load_case("case30"), {"must_run": True, "initially_on": True, "ramp": 22}
    case = grid.replace(
        periods=3,
        reserve=(100.0, 93.5, 0.0),
        loads=[replace(load, profile=(0.8, 1.0, 0.9)) for load in grid.loads],
        generators=[replace(each, committable=True, **on) for each in grid.generators],
    )
    plain, switched = (gc.solve(f(case)) for f in (gc.models.dc_opf, gc.models.unit_commitment))
    assert plain.objective == pytest.approx(switched.objective, rel=1e-6)
    assert plain.reserves["price"].tolist() == pytest.approx(
        switched.reserves["price"].tolist(), abs=1e-3
    )
    assert plain.reserves["price"].max() > 0.05


@pytest.mark.filterwarnings("ignore:stochastic-dispatch keeps every unit on")
def test_each_scenario_has_its_own_price(tmp_path):
    low = Scenario(name="low", probability=0.75, load={"town": 0.5})
    case = market(scenarios=[low, Scenario(name="high", probability=0.25)])
    found = gc.compare(gc.models.stochastic_dispatch(case), ["newton", "hedging"])
    (path := tmp_path / "result.json").write_text(found.to_json())
    prices = gc.load_result(path).runs["newton"].reserves.set_index("scenario")["price"]
    assert found.succeeded and prices.to_dict() == pytest.approx({"low": 0, "high": 20}, abs=1e-3)


def test_too_much_is_named_and_pricing_refuses():
    with pytest.raises(gc.NotApplicable, match="not reserve"):
        gc.load_study("case30", reserve=50, algorithms=["pricing"]).run()
    assert (
        "too little reserve"
        in gc.load_study("case30", reserve=150, algorithms=[]).run().centralized.message
    )
