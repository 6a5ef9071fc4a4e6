"""Payments and best replies, against separate programmes (an MPEC and a scan), and by trial."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.grids import one_bus, random_grid, unit

import gridclear as gc
from gridclear.cases import Load, Storage


def dc(name):
    return gc.models.dc_opf(gc.load_case(name))


def lying(case, company, conduct, algorithms=()):
    gc.models.add_conduct(model := gc.models.dc_opf(case), {company: conduct})
    return gc.compare(model, list(algorithms)).results.values()


def gain_of(result, company):
    return result.surpluses.groupby("company")["gain"].sum()[company]


@pytest.mark.parametrize(
    ("name", "totals"),
    [("case14", [7642.59, 10105.18, 10513.36]), ("case30", [565.21, 716.92, 746.39])],
)
def test_payments(name, totals):
    found = gc.incentives(dc(name), best_replies=False)
    assert found[["pay_as_bid", "lmp", "vcg"]].sum().tolist() == pytest.approx(totals, abs=0.01)
    assert found.attrs["budget"]["vcg"] == pytest.approx(totals[1] - totals[2], abs=0.02)
    assert found["gain"].isna().all()


@pytest.mark.parametrize(
    ("name", "number", "mw", "gain", "loss"),
    [
        ("case9", 1, 65.915, 89.699, 68.30),
        ("case9", 2, 95.614, 301.894, 214.81),
        ("case30", 2, 49.506, 1.9187, 1.63),
        ("pglib_opf_case118_ieee", 40, 86.995, 2040.97, 1684.26),
    ],
)
def test_a_best_reply_earns_its_gain_as_an_offer(name, number, mw, gain, loss):
    company = f"generator {number}"
    (found,) = gc.incentives(dc(name), companies=[company]).itertuples()
    assert found.proved and not found.pivotal and found.gain == pytest.approx(gain, rel=1e-4)
    assert (found.offers[company][0][0], found.welfare_loss) == pytest.approx((mw, loss), abs=0.01)
    for result in lying(gc.load_case(name), company, {"offers": found.offers}, ["newton", "admm"]):
        assert gain_of(result, company) == pytest.approx(gain, abs=0.011 * mw)


def test_pivotal_companies_gain_without_end_or_up_to_the_cap():
    found = gc.incentives(dc("pglib_opf_case5_pjm")).query("pivotal")
    assert found["company"].tolist() == ["generator 3", "generator 5"]
    assert np.isinf(found[["vcg", "gain"]]).all(axis=None)
    found = gc.incentives(dc("pglib_opf_case118_ieee"), companies=["generator 5"])
    assert found["pivotal"][0] and found["proved"][0] and found["gain"][0] == np.inf
    case = gc.load_case("case30")
    units = [replace(each, company="both" * (each.name < 3) or None) for each in case.generators]
    found = gc.incentives(gc.models.dc_opf(case.replace(generators=units)), companies=["both"])
    assert found["pivotal"][0] and found["gain"][0] == np.inf

    # Its rival makes 100 MW at most, so it sells the other 50 at the cap.
    units = [unit(1, 0, 10), unit(2, 0, 20, p_max=100)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=150)]))
    found = gc.incentives(model, price_cap=500)
    assert found.loc[0, ["vcg", "gain", "welfare_loss"]].tolist() == pytest.approx(
        [27000, 24500, 1000]
    )
    assert found["pivotal"].tolist() == [True, False] and not model.market.devices
    assert found.attrs["hhi"] == pytest.approx(1e4 * 5 / 9)


def random_market(seed):
    """One company owns two units, and for some seeds a load, and a store over two periods."""
    case = random_grid(seed, size=4)
    units = [replace(each, company="X" if each.name < 9 else None) for each in case.generators]
    loads = [replace(load, company="X" if load.name == seed % 8 else None) for load in case.loads]
    if seed % 3:
        return case.replace(generators=units, loads=loads)
    store = Storage(
        name=1, bus=2, power=10, energy=20, efficiency=0.9, company="X" * (seed % 2) or None
    )
    loads = [replace(load, profile=(0.5, 1.0)) for load in loads]
    return case.replace(generators=units, loads=loads, storage=[store], periods=2)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_no_lie_beats_the_best_reply_nor_under_vcg_the_truth(seed):
    case, random = random_market(seed), np.random.default_rng(seed)
    (found,) = gc.incentives(gc.models.dc_opf(case), companies=["X"], margin=1e-3).itertuples()
    assert found.proved
    if found.offers:
        (best,) = lying(case, "X", {"offers": found.offers})
        assert gain_of(best, "X") == pytest.approx(found.gain, abs=0.5)
    rest = {
        name: [each for each in getattr(case, name) if each.company != "X"]
        for name in ("generators", "loads", "storage")
    }
    without = gc.solve(gc.models.dc_opf(case.replace(**rest))).objective
    for _ in range(3):
        steps = {k: np.sort(random.uniform(0, [150, 100], (2, 2)), axis=0).tolist() for k in (1, 3)}
        (lie,) = lying(case, "X", {"offers": steps})
        assert gain_of(lie, "X") <= found.gain + 1e-2
        # Under VCG its profit is the others' saving, less its own true cost.
        assert without - lie.true_cost <= found.vcg - (found.lmp - found.profit) + 1e-3
    assert found.vcg - (found.lmp - found.profit) == pytest.approx(
        without - lie.first_best, abs=1e-2
    )


def test_out_of_time_it_keeps_what_it_found():
    found = gc.incentives(dc("pglib_opf_case118_ieee"), companies=["generator 40"], time_limit=1e-3)
    assert not found["proved"][0] and 0 <= found["gain"][0] <= 2040.98


def test_outages_count():
    model = gc.models.dc_opf(gc.load_case("pglib_opf_case5_pjm"))
    gc.models.add_security(model, emergency_rating=1.5)
    assert gc.incentives(model, 1000)["pay_as_bid"].sum() == pytest.approx(19610)


def test_the_built_in_study_from_the_command_line(cli, tmp_path):
    """South makes the 80 MW that the line cannot bring. Its 33.2 can rise to the peaker's 90."""
    done = cli("incentives load-pocket --json --out", tmp_path)
    gains = {row["company"]: row["gain"] for row in done.json["companies"]}
    assert done.status == 0 and gains.pop("South") == pytest.approx(80 * (90 - 33.2), rel=1e-5)
    assert max(gains.values()) < 100
    assert "South" in (tmp_path / "incentives.html").read_text()
    assert "did you mean 'South'" in cli("incentives load-pocket --company south").err
    assert "linear networks" in cli("incentives case9 --model ac-opf").err
    assert "Who gains and who pays" in cli("compare load-pocket").out
