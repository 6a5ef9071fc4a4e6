"""Conduct, by derivation, and against a separate programme's Cournot equilibria."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.grids import on_lines, one_bus, unit

import gridclear as gc
from gridclear.cases import Branch, Bus, Load, PiecewiseLinear, Polynomial, Storage


def elastic(name, top, slope, bus=1):
    return Load(name=name, bus=bus, p=top / slope, utility=Polynomial((0, top, -slope / 2)))


def declared(case, conduct, build=gc.models.social_welfare):
    gc.models.add_conduct(model := build(case), conduct)
    return model


def duopoly(**more):
    """Marginal costs are 10 + 0.1 p and 20 + 0.1 p. In truth they make 150 and 50, at 25."""
    units = [unit("a", 0, 10, 0.05, company="A", **more), unit("b", 0, 20, 0.05, company="B")]
    return one_bus(units, [Load(name="town", bus=1, p=200)])


@pytest.mark.parametrize(
    ("rating", "prices", "outputs", "welfare", "best"),
    [
        (np.inf, [23.836] * 3, [392.083, 170.208], 8029.0, 10612.2),
        (25, [22.544, 25.127, 23.836], [334.786, 227.506], 7721.7, 8630.5),
    ],
)
def test_cournot_on_a_triangle(rating, prices, outputs, welfare, best):
    """After Hobbs (2001), with its data recalled."""
    lines = [
        Branch(name=k, from_bus=start, to_bus=end, x=0.1, rating=rating if k == 0 else np.inf)
        for k, (start, end) in enumerate([(1, 2), (2, 3), (1, 3)])
    ]
    firms = [unit(k, 0, cost, bus=k, p_max=2000) for k, cost in ((1, 15), (2, 20))]
    loads = [elastic(1, 40, 0.08), elastic(2, 40, 0.08, 2), elastic(3, 32, 32 / 620, 3)]
    conduct = {f"generator {k}": {"cournot": True} for k in (1, 2)}
    model = declared(on_lines(firms, loads, lines), conduct)
    found = gc.compare(model, ["newton", "admm"], regions=2)
    assert found.succeeded
    for result in found.results.values():
        assert result.prices["price"].tolist() == pytest.approx(prices, abs=5e-3)
        assert result.dispatch["p_mw"][:2].tolist() == pytest.approx(outputs, abs=0.1)
        assert (-result.true_cost, -result.first_best) == pytest.approx((welfare, best), rel=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_no_cournot_company_gains_by_another_quantity(seed):
    random = np.random.default_rng(seed)
    costs, sizes = random.uniform(5, 40, (3, 2)), random.uniform(20, 200, (3, 2))
    units = [
        unit(f"{k}{j}", 0, costs[k, j], p_max=sizes[k, j], company=f"firm {k}")
        for k in range(3)
        for j in range(2)
    ]
    conduct = {f"firm {k}": {"cournot": True} for k in range(3)}
    result = gc.solve(declared(one_bus(units, [elastic("town", 90, 0.1)]), conduct))
    sold = result.dispatch["p_mw"][:6].to_numpy().reshape(3, 2).sum(axis=1)
    profits = result.settlement.groupby("company")["surplus"].sum()
    for k, order in enumerate(costs.argsort(axis=1)):
        mw = np.linspace(0, sizes[k].sum(), 2001)
        cost = np.interp(
            mw, [0, *sizes[k, order].cumsum()], [0, *(sizes * costs)[k, order].cumsum()]
        )
        scan = (90 - 0.1 * (sold.sum() - sold[k] + mw)) * mw - cost
        assert profits[f"firm {k}"] == pytest.approx(scan.max(), rel=1e-3, abs=1e-2)
        assert profits[f"firm {k}"] >= scan.max() - 1e-3


@pytest.mark.parametrize(
    ("conduct", "mw"),
    [
        ({"markup": 0.5}, 100),  # 15 + 0.15 p = 20 + 0.1 (200 − p)
        ({"withhold": 0.5}, 100),
        ({"offers": [[80, 5], [200, 31]]}, 90),
        ({"offers": {"a": [[70, 5]]}}, 70),
        ({"offers": {"generator a": {"cost_linear": 28}}}, 120),
        ({"offers": Polynomial((0, 20, 0.05))}, 100),
        ({"offers": {"cost_points": [[0, 0], [110, 110], [200, 9000]]}}, 110),
        ({"cournot": True, "slope": 0.1}, 100),
    ],
)
def test_the_market_clears_on_what_is_declared_and_settles_on_the_truth(conduct, mw):
    found = gc.compare(declared(duopoly(), {"A": conduct}), ["newton", "barrier"])
    price, cost = 20 + 0.1 * (200 - mw), 10 * mw + 0.05 * mw**2
    assert found.succeeded
    for result in found.results.values():
        assert result.dispatch["p_mw"][0] == pytest.approx(mw, rel=1e-4)
        assert result.settlement["surplus"][0] == pytest.approx(price * mw - cost, rel=1e-4)
        assert result.welfare_loss == pytest.approx(0.1 * (150 - mw) ** 2, rel=1e-3)
        gains = result.surpluses.groupby("company")["gain"].sum()
        assert gains["A"] == pytest.approx(price * mw - cost - 1125, abs=0.1)
        assert gains.sum() == pytest.approx(-result.welfare_loss, abs=0.1)


def test_a_true_cost_in_segments_is_read_from_left_to_right():
    curve = PiecewiseLinear(((0, 0), (50, 500), (100, 1500), (200, 4500)))
    result = gc.solve(declared(duopoly(cost=curve), {"A": {"offers": [[70, 1]]}}))
    assert result.settlement["cost"][0] == pytest.approx(900)


def test_withheld_capacity_holds_no_reserve():
    case = duopoly().replace(reserve=(101.0,))
    assert gc.solve(declared(case, {"A": {"withhold": 0.49}})).succeeded
    assert gc.solve(declared(case, {"A": {"withhold": 0.5}})).status == "infeasible"


def test_a_store_a_load_and_a_device_offer_period_by_period():
    case = one_bus([unit("g", 0, 10, 0.05)], [elastic("town", 40, 0.2)], periods=2)
    case = case.replace(storage=[Storage(name="s", bus=1, power=20, energy=80, company="S")])
    model, block = gc.models.social_welfare(case), pyo.Block(concrete=True)
    block.mw = pyo.Var([1, 2], bounds=(0, 30))
    gc.models.add_device(
        model, "chp", block, bus=1, power=block.mw, cost=3 * sum(block.mw.values())
    )
    offers = {
        "S": [[[-10, 0], [20, 99]], [[10, 0], [20, 99]]],
        "load town": [[60, 90]],
        "chp": [[5, 0]],
    }
    gc.models.add_conduct(model, {name: {"offers": each} for name, each in offers.items()})
    result = gc.solve(model)
    assert result.dispatch.query("name == 'g'")["p_mw"].tolist() == pytest.approx([65, 45], 1e-5)
    costs = result.settlement.set_index("name")["cost"]
    assert costs[["chp", "load town"]].tolist() == pytest.approx([30, -2 * (2400 - 360)], 1e-5)


def test_long_horizons_and_windows_keep_the_conduct(write):
    text = 'case = "case30"\nconduct = { "generator 1" = { withhold = 0.75 } }\n'
    one = gc.load_study(write("s.toml", text), algorithms=[]).run().centralized
    for more in ({"periods": 300}, {"periods": 3, "window": 2}):
        many = gc.load_study(write("s.toml", text), algorithms=[], **more).run().centralized
        assert many.welfare_loss == pytest.approx(more["periods"] * one.welfare_loss, rel=1e-4)
    assert one.welfare_loss > 1


@pytest.mark.parametrize("options", [{"newton": {"variant": "paper"}}, {"subgradient": {}}])
def test_a_policy_is_dispatched_as_it_answers(options):
    """It answers as if its marginal cost were 20 + 0.1 p. Periods of half an hour hide no price."""
    policy = {"A": {"policy": lambda prices: np.clip(10 * (prices - 20), 0, 200)}}
    model = declared(duopoly().replace(hours=0.5), policy)
    (run,) = gc.compare(model, list(options), options=options, tol=1e-4).runs.values()
    assert run.status == "converged" and not run.matches
    assert [run.dispatch["p_mw"][0], run.prices["price"][0]] == pytest.approx([100, 30], rel=1e-4)
    assert run.welfare_loss == pytest.approx(125, rel=1e-3)
    with pytest.raises(gc.NotApplicable, match="more than quantities"):
        gc.compare(model, ["admm"])


def test_a_policy_beyond_its_limits_fails():
    model = declared(duopoly(p_max=50), {"A": {"policy": lambda prices: 0 * prices + 80}})
    run = gc.compare(model, ["newton"], options={"newton": {"variant": "paper"}}).runs["newton"]
    assert run.status == "failed" and run.violation == pytest.approx(30)
    assert run.dispatch["p_mw"][0] == pytest.approx(80)


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (lambda prices: 1 / 0, "policy of A raised ZeroDivisionError"),
        (lambda prices: prices * np.nan, "policy of A returned .*nan"),
        (lambda prices: None, "policy of A returned None"),
        (lambda prices: [1, 2], "one quantity for each price"),
    ],
)
def test_a_broken_policy_is_named(policy, words):
    with pytest.raises(gc.InputError, match=words):
        gc.compare(declared(duopoly(), {"A": {"policy": policy}}))


@pytest.mark.parametrize(
    ("conduct", "words"),
    [
        ({"a ": {}}, "unknown company 'a '; did you mean 'A'"),
        ({"A": {"mark_up": 1}}, "conduct of A: unknown option 'mark_up'"),
        ({"A": {"withhold": 20}}, "withhold: should be less than or equal to 1"),
        ({"A": {"offers": [[50, 30], [100, 20]]}}, "offer of generator a: it is not convex"),
        ({"A": {"offers": {"cost_quadratic": -1}}}, "not convex"),
        ({"A": {"offers": {"cost_points": [[0, 0], [1, 5], [2, 6]]}}}, "not convex"),
        ({"A": {"offers": [[50, 10], [50, 20]]}}, "the MW must increase"),
        ({"A": {"offers": {"b": [[50, 10]]}}}, "unknown participant 'b'"),
        ({"A": {"offers": [10, 20]}}, "must be a list of"),
        ({"A": {"cournot": True}}, "give its slope"),
        ({"load town": {"markup": 1}}, "only inelastic loads"),
    ],
)
def test_bad_conduct_is_refused_and_leaves_the_model_as_it_was(conduct, words):
    model = gc.models.dc_opf(duopoly())
    with pytest.raises(gc.InputError, match=words):
        gc.models.add_conduct(model, {"B": {"markup": 1}} | conduct)
    assert gc.solve(model).objective == pytest.approx(3750)


def test_a_committed_unit_marks_up_its_start_too():
    cheap = unit("a", 0, 10, committable=True, start_cost=1500, company="A")
    case = duopoly().replace(generators=[cheap, replace(duopoly().generators[1], p_max=300)])
    result = gc.solve(declared(case, {"A": {"markup": 1.0}}, gc.models.unit_commitment))
    assert (result.true_cost, result.first_best) == pytest.approx((6000, 3500), rel=1e-6)


def test_loads_that_cannot_respond_do_not_flatten_the_cournot_slope():
    """Two firms at 10 $/MWh face P = 100 − Q, and each sells 30 MW."""
    idle = replace(elastic("idle", 100, 1), profile=(0.0,))
    firms = [unit(k, 0, 10) for k in (1, 2)] + [unit(3, 0, 10, bus=2)]
    case = one_bus(firms[:2], [elastic("town", 100, 1), idle])
    far = {"buses": [*case.buses, Bus(name=2)], "loads": [*case.loads, elastic("far", 100, 1, 2)]}
    conduct = {f"generator {k}": {"cournot": True} for k in (1, 2)}
    result = gc.solve(declared(case.replace(generators=firms, **far), conduct))
    assert result.dispatch["p_mw"][:2].tolist() == pytest.approx([30, 30], rel=1e-5)


def test_a_store_that_offers_pays_for_no_needless_cycling_and_slivers_do_no_harm():
    wear = Polynomial((0, 2))
    store = Storage(name=1, bus=1, power=30, energy=80, ending="free", cost=wear, company="A")
    offers = {"storage 1": [[20, 0]], "a": [[59.9999999999929, 1], [60, 90]]}
    model = declared(duopoly(p_max=60).replace(storage=[store]), {"A": {"offers": offers}})
    for result in gc.compare(model, ["newton"]).results.values():
        assert result.succeeded and result.settlement["cost"][3] == pytest.approx(40, rel=1e-4)
