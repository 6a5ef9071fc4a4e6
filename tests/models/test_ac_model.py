from dataclasses import replace

import pytest
from grids import TWO_BUS, unit

import gridclear as gc


def solve(case):
    return gc.solve(gc.models.ac_opf(case))


@pytest.mark.parametrize(
    ("name", "cost"),
    [  # MATPOWER 8.1's runopf
        ("case9Q", 5301.104805),  # reactive costs
        ("case30pwl", 5835.066584),
        ("case33bw", 78.35354253),
        ("case300", 719725.0989),  # taps and shunts
        ("pglib_opf_case89_pegase", 107285.6743),  # phase shifters
        ("pglib_opf_case118_ieee__api", 249614.5244),  # MVA limits
        ("pglib_opf_case14_ieee__sad", 2776.788146),  # angle limits
    ],
)
def test_cost_matches_matpower(name, cost):
    assert solve(gc.load_case(name)).objective == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize(("column", "demand"), [("price", "p"), ("reactive_price", "q")])
def test_prices_are_the_cost_of_more_load(column, demand):
    case = gc.load_case("case30")

    def cost(extra):
        loads = [
            replace(load, **{demand: getattr(load, demand) + extra * (load.bus == 8)})
            for load in case.loads
        ]
        return solve(case.replace(loads=loads)).objective

    price = solve(case).prices.set_index("bus")[column][8]
    assert price == pytest.approx((cost(0.001) - cost(-0.001)) / 0.002, abs=1e-3)
    assert price > 1


def test_dispatchable_load_keeps_its_power_factor(write):
    case = gc.load_case(write("two.m", TWO_BUS))
    pump = unit(3, 0, 100, bus=2, p_min=-20, p_max=0, q_min=-5)
    row = solve(case.replace(generators=[*case.generators, pump])).dispatch.iloc[2]
    assert (row["p_mw"], row["q_mvar"]) == pytest.approx((-20, -5), abs=1e-5)


def test_losses_and_payments_add_up():
    result = gc.solve(
        gc.models.social_welfare(gc.random_market(gc.load_case("case9"), 1, 2), network="ac")
    )
    assert result.dispatch["p_mw"].sum() == pytest.approx(result.flows["loss_mw"].sum())
    assert result.settlement["surplus"].sum() == pytest.approx(-result.objective)


def test_shortfall_is_reported(write):
    result = solve(gc.load_case(write("short.m", TWO_BUS.replace("1 150 0", "1 15 0"))))
    # 100 - 15 - 60 MW, and the line's loss: 0.01 * 0.6² / 1.1² per unit
    assert result.status == "infeasible" and "shortfall of 25.2975 MW" in result.message


@pytest.mark.parametrize("network", ["ac", "lossy-dc"])
def test_branch_without_impedance_is_a_closed_switch(write, network):
    case = gc.load_case(write("zero.m", TWO_BUS.replace("0.01 0.1", "0 0")))
    result = gc.solve(gc.models.ac_opf(case, network=network))
    assert result.objective == pytest.approx(2060)  # nothing is lost, so as in DC
    assert list(result.prices.price) == pytest.approx([16, 34])
