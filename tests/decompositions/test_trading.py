from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from grids import random_grid, unit
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Branch, Bus, Case, Load
from gridclear.decompositions import TradingOperator, bilateral_trades

SEEDS = st.integers(0, 10**6)


def trading(model, **options):
    return gc.compare(model, ["trading"], options={"trading": options}).runs["trading"]


def loading(case, injections):
    """The worst flow as a share of its rating, by a power flow written here."""
    ends = np.zeros((len(case.branches), len(case.buses)))
    for row, line in enumerate(case.branches):
        ends[row, [line.from_bus - 1, line.to_bus - 1]] = 1, -1
    pull = ends / np.array([[line.x] for line in case.branches])
    power = [injections.get(bus.name, 0.0) for bus in case.buses]
    flows = pull @ np.linalg.pinv(ends.T @ pull) @ power
    return max(abs(flow) / line.rating for flow, line in zip(flows, case.branches, strict=True))


def balanced(random, buses):
    amounts = random.normal(0, 40, len(buses))
    return dict(zip(buses, (amounts - amounts.mean()).tolist(), strict=True))


def at_buses(injections):
    return {f"bus {bus}": mw for bus, mw in injections.items()}


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_tables_one_to_three(variant):
    run = trading(gc.load_study("two-bus-wind").build(), variant=variant)
    entries = run.details["trade_entries"]

    def table(trade, column):
        rows = entries[entries["trade"] == trade].pivot(
            index="scenario", columns="name", values=column
        )
        return rows.fillna(0).loc[["windy", "breezy"]].to_numpy()

    assert run.details["ledger"]["gamma"].tolist() == pytest.approx([0.8, 1])
    assert run.details["ledger"]["unserved_mwh"].tolist() == pytest.approx([30, 0])
    assert table(1, "proposed_mw") == pytest.approx(
        np.array([[50, 100, 0, -150], [50, 50, 50, -150]])
    )
    assert table(1, "accepted_mw") == pytest.approx(
        np.array([[40, 80, 0, -120], [40, 40, 40, -120]])
    )
    assert table(2, "total_mw") == pytest.approx(
        np.array([[20, 100, 30, -150], [20, 50, 80, -150]])
    )
    assert run.details["marginal_quotes"]["quote"].tolist() == pytest.approx([80, 80])


@given(
    SEEDS, st.sampled_from(["everyone", "random", "pairs"]), st.sampled_from(["default", "paper"])
)
def test_every_state_is_feasible_and_welfare_never_falls(seed, groups, variant):
    case = random_grid(seed, size=4)
    run = trading(gc.models.dc_opf(case), groups=groups, variant=variant, epsilon=0.01)
    ledger, split = run.details["ledger"], run.details["gain_split"]
    bus_of, total = {g.name: g.bus for g in case.generators}, sum(load.p for load in case.loads)
    state = {}
    for _, entries in run.details["trade_entries"].groupby("trade"):
        state |= dict(zip(entries["name"], entries["total_mw"], strict=True))
        injections = Counter(
            {load.bus: load.p / total * state["inelastic loads"] for load in case.loads}
        )
        for name in state.keys() & bus_of.keys():
            injections[bus_of[name]] += state[name]
        assert abs(sum(injections.values())) < 1e-4 and loading(case, injections) <= 1 + 1e-5
    served = run.history.query("mismatch == 0")["objective"]
    assert (served.diff().dropna() <= 1e-7).all() and ledger["unserved_mwh"].iloc[-1] == 0
    assert split["gain"].min() >= -1e-7
    assert split.groupby("trade")["payment"].sum().abs().max() < 1e-6
    assert run.matches or (groups == "pairs" and "stalled" in run.message)


@pytest.mark.parametrize("seed", range(4))
def test_pairs_reach_the_optimum_on_a_tree(seed):
    assert trading(gc.models.dc_opf(random_grid(seed, 5, meshed=False)), groups="pairs").matches


def test_pairs_stall_on_a_triangle():
    # Line 1-2 carries a third of p1 − p2, so at its limit the cheap unit can rise only together
    # with the dear one, against the middling one: 10 + 35 < 2 × 25.
    case = Case(
        name="triangle",
        buses=[Bus(name=bus) for bus in (1, 2, 3)],
        branches=[
            Branch(name=1, from_bus=1, to_bus=2, x=0.1, rating=10),
            Branch(name=2, from_bus=1, to_bus=3, x=0.1),
            Branch(name=3, from_bus=2, to_bus=3, x=0.1),
        ],
        generators=[unit(bus, 0, cost, bus=bus) for bus, cost in ((1, 10), (2, 35), (3, 25))],
        loads=[Load(name=3, bus=3, p=150)],
    )
    stuck = trading(gc.models.dc_opf(case), groups="pairs")
    assert (stuck.status, stuck.matches) == ("limit", False) and "stalled" in stuck.message
    assert trading(gc.models.dc_opf(case)).objective == pytest.approx(90 * 10 + 60 * 35)


def test_hybrid_curtailment_spares_the_uncongested_scenario():
    case = gc.load_study("two-bus-wind").load_case()
    case = case.replace(
        generators=[
            replace(g, day_ahead=False, p_max=200 if g.name == "G2" else 100)
            for g in case.generators[1:]
        ]
    )
    run = trading(gc.models.stochastic_dispatch(case), curtailment="hybrid")
    first = run.details["trade_entries"].query("trade == 1 and name == 'G2'")
    assert run.matches and first["accepted_mw"].tolist() == pytest.approx([120, 100])


def test_driving_the_operator_by_hand():
    case = gc.load_study("two-bus-wind").load_case()
    operator = TradingOperator(case)
    trade = {"G1": 50, "G2": {"windy": 100, "breezy": 50}, "G3": {"breezy": 50}, "load 2": -150}
    gamma, told = operator.submit(trade)
    assert gamma == pytest.approx(0.8)
    assert told[["branch", "scenario"]].values.tolist() == [[1, "windy"]]
    assert told[1][0] - told[2][0] == pytest.approx(1)
    before = operator.injections
    for bad, cause in [
        ({"G2": 5, "G3": -4}, "unbalanced by 1 MW in period 1 of scenario windy"),
        ({"G9": 5}, "unknown participant"),
        ({"G2": {"stormy": 5}}, "no scenario or period"),
        ({"G2": float("nan")}, "not a number"),
        ({"G1": {"windy": 5}, "G2": {"windy": -5}}, "day-ahead"),
        ([1, 2], "must map"),
    ]:
        with pytest.raises(gc.InputError, match=cause):
            operator.submit(bad)
    assert operator.injections.equals(before)
    hybrid = TradingOperator(case, hybrid=True).submit(
        {"G2": {"windy": 240}, "G3": {"windy": -240}}
    )
    assert hybrid.gamma == pytest.approx({"windy": 0.5, "breezy": 1})


@given(SEEDS)
def test_curtailment_is_safe_and_no_stronger_than_needed(seed):
    case, random = random_grid(seed), np.random.default_rng(seed)
    operator = TradingOperator(case)
    for _ in range(5):
        gamma, _ = operator.submit(at_buses(balanced(random, [1, 2, 4, 6])))
        worst = loading(case, operator.injections.set_index("bus")["p_mw"].to_dict())
        assert worst <= 1 + 1e-6 and (gamma == 1 or worst > 1 - 1e-6)


@given(SEEDS)
def test_interval_trades_are_safe_however_they_turn_out(seed):
    case, random = random_grid(seed), np.random.default_rng(seed)
    operator, outcomes = TradingOperator(case), []
    for seller, buyer in ((1, 4), (5, 2)):
        low, high = np.sort(random.uniform(-60, 120, 2)).tolist()
        gamma, _ = operator.submit_interval(
            at_buses({seller: low, buyer: -high}), at_buses({seller: high, buyer: -low})
        )
        outcomes.append([{seller: gamma * mw, buyer: -gamma * mw} for mw in (low, high)])
    worst = max(loading(case, first | second) for first, second in product(*outcomes))
    assert worst <= 1 + 1e-6 and (gamma == 1 or worst > 1 - 1e-6)


@given(SEEDS)
def test_bilateral_parts_are_feasible_in_any_order(seed):
    case, random = random_grid(seed, 8, meshed=False), np.random.default_rng(seed)
    whole = balanced(random, list(range(1, 9)))
    whole = {bus: mw / loading(case, whole) for bus, mw in whole.items()}
    parts, state = bilateral_trades(case, whole), Counter()
    for k in random.permutation(len(parts)):
        state[parts[k].seller] += parts[k].mw
        state[parts[k].buyer] -= parts[k].mw
        assert loading(case, state) <= 1 + 1e-6
    assert len(parts) < 8 and dict(state) == pytest.approx(whole)


def test_a_loop_cannot_be_split():
    with pytest.raises(gc.NotApplicable, match="has a loop"):
        bilateral_trades(gc.load_case("case9"), {1: 5, 2: -5})


@pytest.mark.parametrize("name", ["pglib_opf_case39_epri", "pglib_opf_case118_ieee", "case30pwl"])
def test_small_groups_match_without_a_meeting_of_everyone(name):
    run = trading(gc.models.dc_opf(gc.load_case(name)), groups="small")
    ledger = run.details["ledger"]
    sizes = ledger["group_size"][ledger["unserved_mwh"].shift(fill_value=1) == 0]
    assert run.succeeded and 2 <= sizes.max() <= run.flows["congested"].sum() + 3
    assert f"up to {sizes.max()} of" in run.details["pooling"]


@given(SEEDS, st.integers(1, 2))
def test_small_groups_on_any_grid(seed, periods):
    case = random_grid(seed)
    loads = [replace(load, profile=(0.4, 1)[:periods]) for load in case.loads]
    units = [replace(g, ramp=15) if g.name < 100 else g for g in case.generators]
    model = gc.models.dc_opf(case.replace(periods=periods, loads=loads, generators=units))
    assert trading(model, groups="small").succeeded


def test_pooling_is_counted_and_named():
    run = trading(gc.models.dc_opf(gc.load_case("case9")))
    pooled = run.traffic.query("content == 'costs'")  # each of the two others' a and c, once
    assert pooled["numbers"].tolist() == [2, 2] and "pooled solve" in run.details["pooling"]
