import numpy as np
import pytest
from grids import one_bus, unit

import gridclear as gc
from gridclear.cases import Load
from gridclear.decompositions import guaranteed_radius, step_bound


def bidding(study, **options):
    rounds = options.pop("max_rounds", None)
    study = gc.load_study(
        study, algorithms=["bidding"], options={"bidding": options}, max_rounds=rounds
    )
    return study.run().runs["bidding"]


def duel(*units, load=10, max_rounds=None, **options):
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=load)]))
    settings = {"options": {"bidding": options}, "max_rounds": max_rounds}
    return gc.compare(model, ["bidding"], **settings).runs["bidding"]


def test_printed_data():
    central, run = gc.load_study("five-bus-bidding").run().results.values()
    assert central.objective == pytest.approx(175.9)
    assert central.dispatch["p_mw"].tolist() == pytest.approx(
        [5, 0, 9, 0, 0, 0, 0, 4, 0, 2], abs=1e-5
    )
    assert run.matches and "all running" in run.details["failed_premises"]


def test_printed_step_bound_and_radius():
    assert step_bound(4.1, 0.07, 0.1, 20) == pytest.approx(0.0104, abs=5e-5)
    assert guaranteed_radius(4.1, 0.07, 0.1, 20) == pytest.approx(4.205, abs=5e-4)
    run = bidding("five-bus-bidding", variant="paper", radius=4.1, max_rounds=100)
    assert run.details["guaranteed_radius"] == pytest.approx(4.205, abs=5e-4)


def test_interior_bids_end_at_the_efficient_equilibrium():
    run = bidding("five-bus-bidding-interior")
    # Bus 1 makes its 30 MW and exports 2: (b − 7)/0.14 + (b − 10)/0.19 = 32.
    at_bus_1 = (32 + 7 / 0.14 + 10 / 0.19) / (1 / 0.14 + 1 / 0.19)
    assert run.details["bids"]["efficient_bid"][:2].tolist() == pytest.approx([at_bus_1] * 2)
    assert run.matches and run.details["distance_to_efficient_bids"] < 0.01
    assert run.details["failed_premises"] == "none" and run.details["largest_nash_gain"] < 0.3


def test_theorem_holds_along_a_run_of_the_paper_variant():
    r, shape = 2.0, (0.07, 0.1, 112)
    step = step_bound(r, *shape)
    study = gc.load_study(
        "five-bus-bidding-interior",
        tol=1e-12,
        max_rounds=2000,
        options={"bidding": {"variant": "paper", "step": step}},
    )
    details = study.run().runs["bidding"].details
    bids = details["bid_history"].set_index("round").to_numpy()
    distance = np.linalg.norm(bids - details["bids"]["efficient_bid"].to_numpy(), axis=1)
    inside = int(np.argmax(distance < r))
    assert inside > 10
    rate = (1 - step / (2 * 0.1)) ** (np.arange(inside + 1) / 2)
    assert np.all(distance[: inside + 1] <= rate * distance[0])  # (9)
    assert np.all(distance[inside:] <= guaranteed_radius(r, *shape))  # (10)


@pytest.mark.parametrize("name", ["case30", "case39", "pglib_opf_case5_pjm"])
def test_dc_network_with_generator_limits(name):
    assert bidding(name).matches


@pytest.mark.parametrize(
    "options",
    [
        {"steps": "diminishing"},
        {"steps": "constant", "step": {1: 1e-4, 2: 2e-4}, "first_bids": [9, 9]},
    ],
)
def test_other_steps_approach_the_price(options):
    # 2·0.1·x = 2·0.2·(10 − x), so the price is 8 + 4/3.
    run = duel(unit(1, 0, 8, 0.1), unit(2, 0, 8, 0.2), max_rounds=10_000, **options)
    assert run.details["bids"]["bid"].tolist() == pytest.approx([8 + 4 / 3] * 2, abs=0.35)


def test_nash_gain_by_hand():
    # The cheap unit could ask up to the other's 20 for its 10 MW. With too little rival
    # capacity, it could ask anything.
    gains = duel(unit(1, 0, 5), unit(2, 0, 20)).details["bids"]["nash_gain"]
    assert gains.tolist() == pytest.approx([150, 0])
    assert duel(unit(1, 0, 5), unit(2, 0, 20, p_max=4)).details["largest_nash_gain"] == np.inf


def test_a_generator_can_follow_its_own_rule():
    turns = []

    def stubborn(turn):
        turns.append(turn)
        return 30.0

    run = duel(unit(1, 0, 8, 0.1), unit(2, 0, 8, 0.2), rules={1: stubborn})
    assert run.dispatch["p_mw"].tolist() == pytest.approx([0, 10], abs=0.2)
    assert not run.matches and turns[1].bid == 30 and turns[1].requested == 0
    with pytest.raises(gc.InputError, match="generator 1 returned None"):
        duel(unit(1, 0, 8, 0.1), rules={1: lambda turn: None})


def test_elastic_demand_is_refused(cli):
    done = cli("compare case9 --model social-welfare --random-market 1 --algorithm bidding")
    assert done.status == 2 and "inelastic demand" in done.err


def test_transport_network_ignores_angles():
    # In case5 only loop flow keeps the cheapest unit from full output: 600 MW at 10, 40 at 14,
    # 170 at 15 and 190 at 30 serve the 1000 MW.
    model = gc.models.dc_opf(gc.load_case("case5"), network="transport")
    for result in gc.compare(model, ["newton", "admm", "bidding"]).results.values():
        assert result.objective == pytest.approx(14810, rel=1e-4)


@pytest.mark.parametrize("study", ["five-bus-bidding", "five-bus-bidding-interior"])
def test_the_paper_variant_does_not_stop_short_of_its_radius(study):
    run = bidding(study, variant="paper")
    assert run.details["distance_to_efficient_bids"] <= run.details["guaranteed_radius"]
    assert run.status == "limit" or run.matches


def test_a_radius_limits_a_given_step():
    details = bidding("five-bus-bidding", variant="paper", radius=1.0, max_rounds=5).details
    assert details["r"] == pytest.approx(1.0)
    assert details["step_bound"] == pytest.approx(1 / 0.2 / (1 / (2 * 0.07**2) + 16 * 20**2))  # (8)
