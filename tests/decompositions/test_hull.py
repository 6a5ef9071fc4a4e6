"""`hull` on models that have nothing to do with power, and the verdict on it."""

from dataclasses import replace
from itertools import product
from math import ceil

import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import random_fleet
from grids import on_lines, unit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import gridclear as gc
from gridclear.cases import Branch, Bus, Case, Generator, Load, Polynomial
from gridclear.decompositions.by_schedules import restricted_master as master
from gridclear.decompositions.by_schedules.branch_and_price import Recovery
from gridclear.decompositions.by_schedules.hull import Hull
from gridclear.solvers.methods import branching

FIRMS, GOODS, RESOURCES = range(3), range(2), range(2)


def workshops(seed, money=1.0):
    """Each makes whole batches within its own hours, and all draw on two common stocks.

    Returns the model, its most profit and its hull bound, both by listing every plan.
    """
    random = np.random.default_rng(seed)
    worth, hours = random.integers(5, 40, (2, 3, 2)).tolist()
    uses, stock = random.integers(1, 9, (2, 3, 2)), random.integers(8, 30, 2)
    model = pyo.ConcreteModel()
    made = model.made = pyo.Var(FIRMS, GOODS, within=pyo.NonNegativeIntegers)
    model.hours = pyo.Constraint(
        FIRMS, rule=lambda m, f: sum(hours[f][g] * made[f, g] for g in GOODS) <= 45
    )
    model.stock = pyo.Constraint(
        RESOURCES, rule=lambda m, r: sum(int(uses[r][k]) * made[k] for k in made) <= int(stock[r])
    )
    profit = money * sum(worth[f][g] * made[f, g] for f, g in made)
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)

    every = np.array(list(product(range(10), repeat=2)))
    plans = [every[every @ hours[f] <= 45] for f in FIRMS]
    gains, needs = [plans[f] @ worth[f] for f in FIRMS], [plans[f] @ uses[:, f].T for f in FIRMS]
    fits = np.all([sum(np.ix_(*(n[:, r] for n in needs))) <= stock[r] for r in RESOURCES], axis=0)
    firm = np.repeat(FIRMS, [len(each) for each in plans])
    one_each = {"A_eq": 1.0 * (firm == np.array(FIRMS)[:, None]), "b_eq": np.ones(3)}
    blend = linprog(-np.concatenate(gains), np.vstack(needs).T, stock, **one_each)
    return model, money * sum(np.ix_(*gains))[fits].max(), money * -blend.fun


def firm_of(variable):
    return f"firm {variable.index()[0]}"


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1.0, 1e6]))
def test_workshops_against_enumeration(seed, money):
    model, optimum, hull = workshops(seed, money)
    run = gc.compare(model, owners=firm_of, options={"hull": {"effort": 900}}).runs["hull"]
    assert run.matches and run.objective == pytest.approx(optimum)
    assert [run.details["dual_bound"], run.bound] == pytest.approx([hull] * 2, rel=1e-5)
    assert run.uplift == pytest.approx(hull - optimum, abs=1e-5 * hull)
    assert run.in_equilibrium == (hull - optimum < 1e-5 * run.turnover)


def test_a_large_fleet_needs_no_dive(monkeypatch):
    """Forty units differ only in a fixed cost, so as few of the cheapest are on as can serve."""
    loads, fixed = (1040, 1245, 940), 100 + np.arange(40) / 10
    like = {"bus": 1, "p_min": 20, "p_max": 50, "committable": True}
    units = [Generator(name=k, cost=Polynomial((fixed[k], 10)), **like) for k in range(40)]
    case = Case(
        name="twins",
        buses=[Bus(name=1)],
        generators=[*units, Generator(name="river", bus=1, p_max=100, cost=Polynomial((0, 9.9)))],
        loads=[Load(name=1, bus=1, p=1, profile=loads), Load(name=2, bus=1, p=100)],
        periods=3,
    )
    model = gc.models.unit_commitment(case)
    optimum = sum(fixed[: ceil(mw / 50)].sum() + 10 * mw + 990 for mw in loads)
    visits, visit = [], Recovery._visit
    monkeypatch.setattr(Recovery, "_visit", lambda *given: visits.append(1) or visit(*given))
    run = gc.compare(model, reference=False, options={"hull": {"effort": 0}}).runs["hull"]
    assert run.objective == pytest.approx(optimum)
    assert len(visits) == 2  # the root, and the guess


def test_a_large_operators_program_is_solved_afresh_where_pivots_run_out(monkeypatch):
    monkeypatch.setattr(master, "_MANY_ROWS", 0)
    monkeypatch.setitem(master._ON_A_NETWORK[0], "simplex_iteration_limit", 1)
    run = gc.load_study("hua-baldick-2").run().runs["hull"]
    assert [run.objective, run.bound] == pytest.approx([20960, 20792])


def test_a_loose_tolerance_clears_no_market():
    run = gc.load_study("hua-baldick-2", match_tol=0.1).run().runs["hull"]
    assert run.matches and 0 < run.uplift < 0.1 * run.turnover and run.in_equilibrium is False


def test_a_long_search_is_left_to_highs(monkeypatch):
    monkeypatch.setattr(branching, "_MOST_NODES", 1)
    model, _, hull = workshops(1)
    assert gc.compare(model, owners=firm_of).runs["hull"].bound == pytest.approx(hull, rel=1e-5)


def test_an_agent_without_limits():
    """The block covers 50 at 10, and the rest comes at 30 from a seller who has no end."""
    model = pyo.ConcreteModel()
    model.block, model.rest = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, None))
    model.need = pyo.Constraint(expr=50 * model.block + model.rest == 70)
    model.cost = pyo.Objective(expr=500 * model.block + 30 * model.rest)
    run = gc.compare(model, owners=lambda variable: variable.name).runs["hull"]
    assert run.in_equilibrium and [run.objective, run.dual(model.need)] == pytest.approx([1100, 30])


def test_workers_and_lost_messages_change_nothing_but_the_rounds():
    model = gc.models.unit_commitment(random_fleet(3))
    alone, spread, lossy = (
        gc.compare(model, reference=False, options={"hull": {"effort": 0}}, **more).runs["hull"]
        for more in ({}, {"workers": 2}, {"loss": 0.2})
    )
    assert alone.succeeded and alone.rounds == spread.rounds < lossy.rounds
    for other in (spread, lossy):
        assert [other.objective, other.bound] == pytest.approx([alone.objective, alone.bound])
    with pytest.raises(gc.NotApplicable, match="noise"):
        gc.compare(model, ["hull"], noise=0.01)


def test_a_run_that_is_cut_short_claims_no_schedule():
    run = gc.load_study("hua-baldick-1", max_rounds=6).run().runs["hull"]
    assert run.status == "limit" and run.matches is False and not run.succeeded
    assert run.details["dual_bound"] <= 420 + 1e-6 and "uplift" not in run.details


def test_the_judge_notices_poor_prices_and_a_dear_schedule():
    class Mispriced(Hull):
        def solution(self):
            point = super().solution()
            return point._replace(duals=2 * point.duals)

    class Wasteful(Hull):
        def solution(self):
            point, compiled = super().solution(), self.problem.compiled
            point.x[compiled.columns([model.on[2, 1], model.start[2, 1]])] = 1
            point.x[compiled.columns([model.start[2, 2]])] = 0
            return point

    model = gc.load_study("hua-baldick-2").build()
    runs = gc.compare(model, {"prices": Mispriced, "schedule": Wasteful}).runs
    assert runs["prices"].status == "failed" and "need less uplift" in runs["prices"].message
    assert runs["schedule"].objective == pytest.approx(20960 + 600)
    assert runs["schedule"].matches is False and not runs["schedule"].succeeded


def test_a_small_search_goes_on_to_the_optimum():
    """Its first schedule takes over 200 rounds, and is 7% too dear. HiGHS finds 11,717.32."""
    ends = [(1, 2, 0.1, 80), (2, 3, 0.1, 70), (1, 3, 0.15, 90), (1, 3, 0.08, 60)]
    lines = [
        Branch(name=k, from_bus=a, to_bus=b, x=x, rating=mw) for k, (a, b, x, mw) in enumerate(ends)
    ]
    lines[-1] = replace(lines[-1], tap=1.02, shift=-3)
    fleet = [(1, 300, 40, 10, 100), (3, 100, 30, 50, 400), (2, 100, 25, 30, 900)]
    units = [
        unit(bus, 0, cost, bus=bus, p_max=high, p_min=low, start_cost=start, committable=True)
        for bus, high, low, cost, start in fleet
    ]
    case = on_lines(units, [Load(name=1, bus=3, p=1, profile=(60, 150, 110))], lines, 3)
    run = gc.compare(gc.models.unit_commitment(case)).runs["hull"]
    assert run.matches and run.objective == pytest.approx(11717.32, abs=0.01)
