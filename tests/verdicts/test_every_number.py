"""No wrong price or injection passes, however small its owner; and every true optimum does.

Ties are told by separate solves with a little more and less load, never by the judge.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Branch, Bus, Case, Generator, Load, Polynomial, Scenario, Storage

KINDS = ("dc", "ac", "storage", "scenarios", "feeder", "peer-to-peer", "commitment")
SMALL = 1e-4


def market(kind, seed):
    """Five buses. Each large participant has a neighbour ten thousand times smaller."""
    draw = np.random.default_rng(seed).uniform
    periods = 3 if kind in ("storage", "commitment") else 1
    ends = [(1, 2), (2, 3), (3, 4), (4, 5)] + [(1, 3), (2, 4)] * (kind != "feeder")
    thin = 1e-2 if kind == "feeder" else 1.0  # bus 5 is then a feeder's, with the small ones on it

    def unit(name, bus, size, curved):
        cost = Polynomial((0, draw(10, 40), curved * draw(5, 15) / size))
        more = {
            "q_min": -size / 2,
            "q_max": size / 2,
            "day_ahead": kind == "scenarios" and bus == 1,
        }
        if kind == "commitment":
            cost = Polynomial((size * draw(1, 3), draw(10, 40)))
            more = {"committable": True, "p_min": size / 5, "start_cost": size * draw(1, 5)}
        return Generator(name=name, bus=bus, p_max=size, cost=cost, **more)

    units = [unit(f"G{bus}", bus, draw(150, 250), bus != 2) for bus in (1, 2, 4)]
    units += [unit(f"g{k}", bus, SMALL * draw(150, 250), k != 1) for k, bus in enumerate((5, 5, 3))]
    loads = [
        Load(name=bus, bus=bus, p=p, q=p / 5, profile=tuple(draw(0.5, 1.1, periods)))
        for bus, p in ((2, draw(60, 90)), (3, draw(90, 130)), (5, thin * draw(30, 60)))
    ]
    if kind != "commitment":
        size = SMALL * 100
        loads.append(
            Load(name=9, bus=5, p=size, q=size / 4, utility=Polynomial((0, 60, -30 / size)))
        )
    lines = [
        Branch(
            name=k,
            from_bus=a,
            to_bus=b,
            r=0.01 / scale,
            x=draw(0.05, 0.1) / scale,
            rating=scale * draw(90, 140),
        )
        for k, (a, b) in enumerate(ends, 1)
        for scale in [thin if b == 5 else 1.0]
    ]
    buses = [Bus(name=k, reference=k == 1, v_min=0.95, v_max=1.05) for k in range(1, 6)]
    case = Case(
        name=kind, buses=buses, branches=lines, generators=units, loads=loads, periods=periods
    )
    if kind == "storage":
        stores = [
            Storage(name=k, bus=3, power=size, energy=2 * size, efficiency=draw(0.9, 0.97))
            for k, size in enumerate((20, 20 * SMALL))
        ]
        return case.replace(storage=stores)
    if kind == "scenarios":
        futures = [
            Scenario(name=name, probability=chance, load={3: draw(0.7, 1.1)})
            for name, chance in (("a", 0.7), ("b", 0.29), ("c", 0.01))
        ]
        return case.replace(scenarios=futures)
    return case.replace(reserve=(20.0,) * periods) if kind == "commitment" else case


def build(kind, case):
    models = gc.models
    special = {"scenarios": models.stochastic_dispatch, "commitment": models.unit_commitment}
    if kind == "peer-to-peer":
        return models.peer_to_peer(case, fee=1.0)
    if kind in special:
        return special[kind](case)
    return models.social_welfare(case, network="ac" if kind in ("ac", "feeder") else "dc")


@cache
def solved(kind, seed):
    result = gc.solve(build(kind, market(kind, seed)))
    assert result.succeeded, result.message
    return result


def slopes(kind, seed, row, column):
    """The saving from a little less load at a bus, and the cost of a little more."""
    best, step, found = solved(kind, seed), 1e-3, []
    for side in (-1, 1):
        case = market(kind, seed)
        model = build(kind, case)
        for key in model.on if kind == "commitment" else ():
            for name in ("on", "start", "stop"):
                getattr(model, name)[key].fix(round(best.value(f"{name}[{key[0]},{key[1]}]")))
        balance = model.balance if column == "price" else model.reactive_balance
        held = balance[(row.bus, row.period, row.scenario)[: 2 + (kind == "scenarios")]]
        held.set_value(held.body == held.upper + side * step)
        chance = {each.name: each.probability for each in case.scenarios}.get(row.scenario, 1)
        moved = gc.solve(model).objective
        found.append(
            side * np.inf if np.isnan(moved) else (moved - best.objective) / (side * step * chance)
        )
    return found


def pick(table, columns, least, number):
    cells = [(k, name) for name in columns for k in table.index if abs(table[name][k]) > least]
    return cells[number % len(cells)]


def named(run, what, where):
    found = run.objections
    return ((found["what"] == what) & (found["where"] == where)).any()


def when(row):
    return f"period {row.period}" + (
        f", scenario {row.scenario}" if isinstance(row.scenario, str) else ""
    )


changes = {
    "seed": st.integers(0, 2),
    "number": st.integers(0, 10**6),
    "factor": st.sampled_from([0.9, 1.1]),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(**changes)
def test_any_price_changed_by_a_tenth_is_named(kind, seed, number, factor):
    best = solved(kind, seed)
    prices = best.prices.copy()
    k, column = pick(prices, ("price", "reactive_price"), 0.01, number)
    prices.loc[k, column] *= factor
    run = gc.judge(build(kind, market(kind, seed)), dispatch=best.dispatch, prices=prices)
    row = prices.iloc[k]
    if run.matches or not named(run, column.replace("_", " "), f"bus {row.bus}, {when(row)}"):
        less, more = slopes(kind, seed, row, column)
        assert less < more - 0.05 * abs(row[column]), run.message
        assert not run.matches or less - 0.01 * abs(less) <= row[column] <= more + 0.01 * abs(more)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(**changes)
def test_any_injection_changed_by_a_tenth_is_named(kind, seed, number, factor):
    best = solved(kind, seed)
    dispatch = best.dispatch.copy()
    k, column = pick(dispatch, ("p_mw", "q_mvar"), 1e-3, number)
    dispatch.loc[k, column] *= factor
    run = gc.judge(build(kind, market(kind, seed)), dispatch=dispatch, prices=best.prices)
    row = dispatch.iloc[k]
    who = f"generator {row['name']}" if row.kind == "generator" else row["name"]
    assert run.matches is False and not run.succeeded
    assert named(run, "power" if column == "p_mw" else "reactive power", f"{who}, {when(row)}")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_passes_as_printed_to_six_digits(kind, seed):
    best = solved(kind, seed)
    dispatch, prices = (
        table.map(lambda x: float(f"{x:.6g}") if isinstance(x, float) else x)
        for table in (best.dispatch, best.prices)
    )
    run = gc.judge(build(kind, market(kind, seed)), dispatch=dispatch, prices=prices)
    assert run.matches and run.succeeded and run.objections.empty, run.message
    assert run.objective == pytest.approx(best.objective, rel=1e-5)
    assert run.flows["p_mw"].tolist() == pytest.approx(best.flows["p_mw"].tolist(), abs=1e-2)


@pytest.mark.parametrize("kind", KINDS)
def test_our_own_algorithms_reach_every_number(kind):
    best = solved(kind, 0)
    algorithms = {"commitment": ["hull"], "ac": ["admm", "barrier"], "feeder": ["admm", "barrier"]}
    names = algorithms.get(kind, ["newton", "admm", "barrier"])
    for run in gc.compare(build(kind, market(kind, 0)), names, regions=2).runs.values():
        assert run.matches and run.succeeded, run.message
        assert run.dispatch["p_mw"].tolist() == pytest.approx(
            best.dispatch["p_mw"].tolist(), rel=0.01, abs=1e-4
        )


@pytest.mark.parametrize("kind", ["dc", "ac", "storage"])
def test_a_small_unit_held_back_is_named_though_all_balances(kind):
    case, best = market(kind, 1), solved(kind, 1).dispatch
    row = best[best["name"].isin(["g0", "g1", "g2"])].nlargest(1, "p_mw").iloc[0]
    model = build(kind, case)
    model.p[row["name"], row.period].setub(0.9 * row.p_mw)
    other = gc.solve(model)
    run = gc.judge(build(kind, case), dispatch=other.dispatch, prices=other.prices)
    assert run.matches is False and run.turnover_gap < 1e-6
    assert named(run, "power", f"generator {row['name']}, {when(row)}")


def test_a_small_unit_left_off_is_named():
    case, best = market("commitment", 2), solved("commitment", 2).dispatch
    row = best[best["name"].isin(["g0", "g1", "g2"])].nlargest(1, "p_mw").iloc[0]
    units = [replace(g, in_service=g.name != row["name"]) for g in case.generators]
    other = gc.solve(build("commitment", case.replace(generators=units))).dispatch
    dispatch = best.drop(columns="p_mw").merge(other[["name", "period", "p_mw"]], how="left")
    run = gc.judge(build("commitment", case), dispatch=dispatch.fillna({"p_mw": 0.0}))
    assert row.p_mw > 0 and run.matches is False and run.turnover_gap < 1e-4
    assert named(run, "power", f"generator {row['name']}, {when(row)}")
