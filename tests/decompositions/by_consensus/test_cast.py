from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gridclear as gc
from gridclear.verdicts.tables.price_parts import price_parts


def at_dgs(frame, column="price"):
    active = frame.query("product == 'active'") if "product" in frame else frame
    return active.set_index("bus")[column][[3, 15, 32]].tolist()


def explain_the_price(parts, causes):
    """All five parts sum to the price for any duals. These alone do so only for the right ones."""
    total = parts[["energy", *causes]].sum(axis=1, skipna=False)
    return len(parts) and np.allclose(total, parts["price"], rtol=0, atol=2e-3)


@pytest.fixture(scope="module")
def low():
    return gc.load_study("feeder33-low-dg").run()


def test_table_one_with_small_dgs(low):
    for result in low.results.values():
        assert at_dgs(result.prices) == pytest.approx([30.39, 30.95, 31.36], abs=0.02)
        assert explain_the_price(result.price_parts, ["loss"])
    run = low.runs["cast"]
    regional = run.details["regional_price_parts"]
    assert (
        run.matches and run.rounds <= 100 and explain_the_price(regional, ["loss", "cross_region"])
    )
    assert at_dgs(regional, "energy") == pytest.approx([30, 31.02, 31.02], abs=0.02)
    # The paper has 2.8e-3 by its approximation (26).
    assert at_dgs(regional, "cross_region")[0] == pytest.approx(2.8e-3, abs=1e-3)


def test_every_round_has_a_power_flow_and_prices(low):
    run = low.runs["cast"]
    history = run.details["region_history"]
    assert len(history) == 33 * len(run.history) and history["residual"].max() < 1e-8
    assert history["v_pu"].between(0.95 - 1e-6, 1.05 + 1e-6).all()
    assert at_dgs(history[history["round"] == run.rounds]) == pytest.approx(at_dgs(run.prices))


def test_large_dgs_set_the_price_and_voltage_matters():
    for result in gc.load_study("feeder33-high-dg").run().results.values():
        assert at_dgs(result.prices) == pytest.approx([20] * 3, abs=0.005)
        assert at_dgs(result.price_parts, "voltage")[2] < -0.01


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("feeder141", {}),
        ("feeder33-low-dg", {"variant": "paper"}),
        ("feeder33-low-dg", {"local": "ipopt", "varying_penalty": False}),
    ],
)
def test_studies_match(study, options):
    run = gc.load_study(study, options={"cast": options}).run().runs["cast"]
    assert run.matches and run.price_error < 0.02 and run.rounds <= 100


def test_prices_and_the_loss_part_against_differences(low):
    case = gc.load_study("feeder33-low-dg").load_case()

    def solved(extra):
        loads = [replace(load, p=load.p + extra * (load.bus == 18)) for load in case.loads]
        result = gc.solve(gc.models.ac_opf(case.replace(loads=loads)))
        return np.array([result.objective, *result.dispatch.iloc[0][["p_mw", "q_mvar"]]])

    cost, p, q = (solved(1e-3) - solved(-1e-3)) / 2e-3
    parts = low.centralized.price_parts.query("bus == 18 and product == 'active'").iloc[0]
    assert parts["price"] == pytest.approx(cost, abs=1e-3)
    assert parts["loss"] == pytest.approx(30 * (p - 1) + 3 * q, abs=1e-3)


@pytest.mark.parametrize("network", ["transport", "dc", "lossy-dc", "ac"])
def test_transmission_prices_split_too(network):
    case = gc.load_case("case5")
    limited = case.replace(branches=[replace(line, rating=200) for line in case.branches])
    parts = gc.solve(gc.models.dc_opf(limited, network=network)).price_parts
    causes = ["loss", "congestion"] + ["voltage"] * (network == "ac")
    assert explain_the_price(parts, causes) and parts["congestion"].abs().max() > 1
    assert (parts["loss"].abs().max() > 0.01) == (network in ("lossy-dc", "ac"))
    free = case.replace(branches=[replace(line, rating=np.inf) for line in case.branches])
    parts = gc.solve(gc.models.dc_opf(free, network=network)).price_parts
    assert parts["congestion"].abs().max() < 1e-4


def test_wrong_duals_leave_a_price_unexplained(low):
    compiled, point = low.centralized._solution()
    wrong = point._replace(duals=point.duals * np.linspace(1, 1.01, len(point.duals)))
    assert not explain_the_price(price_parts(compiled, wrong), ["loss"])


def test_the_congestion_part_against_distribution_factors():
    # In case5 only line 6 binds. Its rent per MW, times its factor at a bus, is that bus's part.
    case = gc.load_case("case5")

    def solved(more):
        lines = [replace(b, rating=b.rating + more * (b.name == 6)) for b in case.branches]
        return gc.solve(gc.models.dc_opf(case.replace(branches=lines)))

    ends = np.zeros((6, 5))
    for row, line in enumerate(case.branches):
        ends[row, [line.from_bus - 1, line.to_bus - 1]] = 1, -1
    pull = ends / np.array([[line.x] for line in case.branches])
    factors = (pull @ np.linalg.pinv(ends.T @ pull))[5]
    rent = solved(0).objective - solved(1).objective
    expected = rent * (factors - factors[3])  # bus 4 is the reference
    assert solved(0).price_parts["congestion"].tolist() == pytest.approx(expected, abs=1e-5)


def test_the_voltage_part_against_differences():
    # Extra load at a bus is served by the DGs at 20, and the rest of the price is what the power
    # flow gives with the DGs held: the supply point's extra power, at its own prices.
    study = gc.load_study("feeder33-high-dg")
    case, result = study.load_case(), gc.solve(study.build())
    parts = result.price_parts.query("bus == 32 and product == 'active'").iloc[0]
    at_supply = result.prices.iloc[0]

    def supplied(extra):
        units = [
            replace(unit, p_min=-9, p_max=9, q_min=-9, q_max=9)
            if unit.bus == 1
            else replace(unit, p_min=row.p_mw, p_max=row.p_mw, q_min=row.q_mvar, q_max=row.q_mvar)
            for unit, row in zip(case.generators, result.dispatch.itertuples(), strict=True)
        ]
        held = {"v_min": at_supply["v_pu"], "v_max": at_supply["v_pu"]}
        buses = [
            replace(b, **(held if b.name == 1 else {"v_min": 0.8, "v_max": 1.2}))
            for b in case.buses
        ]
        loads = [replace(load, p=load.p + extra * (load.bus == 32)) for load in case.loads]
        flow = gc.solve(gc.models.ac_opf(case.replace(generators=units, buses=buses, loads=loads)))
        return flow.dispatch.iloc[0][["p_mw", "q_mvar"]].to_numpy(dtype=float)

    delivered = (supplied(1e-3) - supplied(-1e-3)) / 2e-3 @ at_supply[["price", "reactive_price"]]
    assert parts["voltage"] == pytest.approx(20 - delivered, abs=2e-3)


def test_binding_line_limit_and_two_periods():
    study = gc.load_study("feeder33-high-dg", periods=2)
    case = study.load_case()
    lines = [replace(line, rating=0.3) if line.name == 14 else line for line in case.branches]
    comparison = gc.compare(
        gc.models.ac_opf(case.replace(branches=lines)), ["cast"], regions=study.regions
    )
    run = comparison.runs["cast"]
    assert run.matches and run.price_error < 0.02 and run.flows["congested"].sum() == 2
    assert run.details["regional_price_parts"]["congestion"].abs().max() > 0.01


@pytest.mark.parametrize("name", ["case22", "case69"])
def test_other_feeders(cli, name):
    assert cli(f"compare {name} --model ac-opf --algorithm cast --regions 3").status == 0


def test_refusals(cli):
    done = cli("compare case30 --model ac-opf --algorithm cast")
    assert done.status == 2 and "do not form a tree" in done.err and "admm" in done.err
    study = gc.load_study("feeder33-low-dg")
    model = study.build()
    model.cap = pyo.Constraint(expr=model.p["DG2", 1] + model.p["DG3", 1] <= 1)
    with pytest.raises(gc.NotApplicable, match="cap spans regions"):
        gc.compare(model, ["cast"], regions=study.regions)


def test_parents_pass_prices_to_their_children(low):
    passed = low.runs["cast"].traffic.query("sender != 'coordinator' and content == 'prices'")
    assert passed[["sender", "receiver", "numbers"]].values.tolist() == [
        ["region 1", "region 2", 2],
        ["region 1", "region 3", 2],
    ]
