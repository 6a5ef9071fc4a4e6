from dataclasses import replace

import pytest
from grids import TWO_BUS, one_bus, random_grid, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Load, Storage


def town(**terms):
    sellers = [unit("A", 0, 10, 0.05), unit("B", 0, 20, 0.05)]
    return gc.models.peer_to_peer(one_bus(sellers, [Load(name="town", bus=1, p=100)]), **terms)


def deals(result):
    rows = result.contracts.query("buyer != 'operator'").itertuples()
    return {row.seller[-1]: (row.volume_mw, row.price, row.fee) for row in rows}


@pytest.mark.parametrize(
    "terms", [{"fees": {("A", "town"): 12}}, {"preferences": {("town", "A"): -12}}]
)
def test_a_fee_by_derivation(terms):
    # 10 + 0.1 a + 12 = 20 + 0.1 (100 − a), so A sells 40 MW.
    comparison = gc.compare(town(**terms), ["peers", "admm", "newton"])
    assert comparison.succeeded
    for result in comparison.results.values():
        assert result.objective == pytest.approx(2340, rel=1e-4)
        assert deals(result) == {
            "A": pytest.approx((40, 14, 12), abs=0.02),
            "B": pytest.approx((60, 26, 0), abs=0.02),
        }
        assert result.prices["price"][0] == pytest.approx(26, abs=0.01)
        books = result.settlement.groupby("company")[["payment", "cost"]].sum()
        assert books["payment"].tolist() == pytest.approx([560, 1560, -2120, 0], abs=0.5)
        assert books["cost"].sum() == pytest.approx(result.objective)


@pytest.mark.parametrize(("network", "ran"), [("dc", ["newton", "barrier"]), ("ac", ["barrier"])])
def test_the_default_algorithms_clear_it(network, ran):
    comparison = gc.compare(gc.models.peer_to_peer(gc.load_case("case9"), fee=1, network=network))
    assert comparison.succeeded and list(comparison.runs) == ran


def test_partners_and_communities_limit_who_trades():
    assert gc.solve(town(partners=[("B", "town")])).objective == pytest.approx(2500)
    apart = town(communities={"north": ["A"], "south": ["B", "town"]})
    assert deals(gc.solve(apart)) == {"B": pytest.approx((100, 30, 0), abs=1e-4)}
    assert gc.solve(town(partners=[("A", "B")])).status == "infeasible"


def test_a_prosumer_cannot_pass_power_on_to_avoid_a_fee():
    units = [unit("A", 0, 10), unit("roof", 0, 0, p_max=5, company="house")]
    loads = [Load(name="town", bus=1, p=100), Load(name="fridge", bus=1, p=5, company="house")]
    model = gc.models.peer_to_peer(one_bus(units, loads), fees={("A", "town"): 12})
    # The house sells its own 5 MW to the town and buys from A. The other 95 bear the fee.
    assert gc.solve(model).objective == pytest.approx(1000 + 12 * 95)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["dc", "transport", "lossy-dc", "ac"]))
def test_without_fees_it_is_the_pool(seed, network):
    case = gc.random_market(gc.load_case("case9"), seed, periods=2)
    case = case.replace(
        generators=[replace(g, company=f"peer {g.name % 2}") for g in case.generators],
        storage=[Storage(name=1, bus=5, power=20, energy=30, efficiency=0.9, company="peer 0")],
    )
    pool, peers = (
        gc.solve(build(case, network=network))
        for build in (gc.models.social_welfare, gc.models.peer_to_peer)
    )
    assert peers.objective == pytest.approx(pool.objective, rel=1e-6)
    assert peers.prices["price"].tolist() == pytest.approx(pool.prices["price"].tolist(), abs=1e-3)
    bought = peers.contracts.query("buyer == 'operator'")["volume_mw"].sum()
    assert bought == pytest.approx(peers.flows["loss_mw"].sum(), abs=1e-3)


def test_the_operator_is_a_peer_on_a_congested_line(write):
    model = gc.models.peer_to_peer(gc.load_case(write("two.m", TWO_BUS)), fee=1)
    run = gc.compare(model, ["peers"]).runs["peers"]
    assert run.succeeded and run.objective == pytest.approx(2060 + 100, rel=1e-4)
    assert "coordinator" not in {*run.traffic["sender"], *run.traffic["receiver"]}
    assert run.settlement["payment"].iloc[-1] == pytest.approx(60 * 18, rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"fees": {("A", "twon"): 1}}, "fees: unknown peer 'twon'; did you mean 'town'"),
        ({"fees": {"A": 1}}, "a pair of names"),
        ({"fee": float("nan")}, "a number in"),
        ({"communities": {"x": ["A"], "y": ["A"]}}, "already in 'x'"),
        ({"communities": {"A": ["B"]}}, "a name that no peer has"),
    ],
)
def test_bad_terms_are_named(terms, cause):
    with pytest.raises(gc.InputError, match=cause):
        town(**terms)


def test_the_built_in_day_is_congested_and_saved_with_its_contracts(cli, tmp_path):
    assert cli("solve prosumers --out", tmp_path).status == 0
    result = gc.load_result(tmp_path).centralized
    assert result.flows["congested"].any() and result.contracts["seller"].nunique() > 20
    assert result.settlement["cost"].sum() == pytest.approx(result.objective)
    assert "Contracts" in (tmp_path / "report.html").read_text()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0, 0.1]))
def test_peers_among_regions(seed, regions, loss):
    model = gc.models.dc_opf(random_grid(seed, 8))
    assert gc.compare(model, ["peers"], regions=regions, loss=loss, seed=seed).succeeded


def test_the_report_draws_who_trades_with_whom():
    axes = gc.compare(town(fees={("A", "town"): 12}), []).figures()["trades"].axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["generator B", "generator A"]
    assert axes.collections[0].get_array().ravel().tolist() == pytest.approx([60, 40])
