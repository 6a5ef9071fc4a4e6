"""Preventive N-1 security."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from grids import on_lines, random_grid, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Branch, Load
from gridclear.solvers.backends.highs import Highs


def secured(name, factor, algorithms, **more):
    source = f"pglib_opf_case{name}"
    return gc.load_study(
        source, outages="all", emergency_rating=factor, algorithms=algorithms, **more
    ).run()


@pytest.mark.parametrize(
    ("name", "factor", "cost", "islanding"),
    [  # from a separate programme with distribution factors, solved by SciPy
        ("5_pjm", 1, 22869.596, 0),
        ("5_pjm", 1.5, 19610, 0),
        ("30_ieee", 1.5, 7870.878, 3),
        ("57_ieee", 1, 37492.6569, 1),
        ("57_ieee", 1.5, 36114.9182, 1),
        ("118_ieee", 1.5, 96160.5254, 9),
    ],
)
def test_costs(name, factor, cost, islanding):
    comparison = secured(name, factor, ["newton"])
    assert comparison.succeeded
    for result in comparison.results.values():
        assert result.objective == pytest.approx(cost, abs=2e-3) and result.constraints.empty
        assert len(result.network["islanding_outages"]) == islanding
        assert result.security["shadow_price"].max() > 0


@pytest.mark.parametrize("name", ["30_ieee", "118_ieee"])
def test_no_secure_dispatch_is_a_named_shortfall(name):
    for result in secured(name, 1, ["newton"]).results.values():
        assert result.status == "infeasible"
        assert "a shortfall of" in result.message and "after the outage of" in result.message


def flows_without(case, outage, result, period):
    """By a power flow written here, on the grid that is left."""
    lines = [line for line in case.branches if line.name != outage]
    ends, power = np.zeros((len(lines), len(case.buses))), np.zeros(len(case.buses))
    for row, line in enumerate(lines):
        ends[row, [line.from_bus - 1, line.to_bus - 1]] = 1, -1
    for row in result.dispatch.query("period == @period").itertuples():
        power[row.bus - 1] += row.p_mw
    for load in case.loads:
        power[load.bus - 1] -= load.p * load.profile[period - 1]
    pull = ends / np.array([[line.x] for line in lines])
    return dict(
        zip(
            [line.name for line in lines], pull @ np.linalg.pinv(ends.T @ pull) @ power, strict=True
        )
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["newton", "admm", "trading"]))
def test_every_outage_is_survived_and_binding_ones_are_named(seed, algorithm):
    case = random_grid(seed)
    case = case.replace(periods=2, loads=[replace(load, profile=(1, 0.6)) for load in case.loads])
    model = gc.models.dc_opf(case)
    gc.models.add_security(model, emergency_rating=1.2)
    before = len(list(model.component_data_objects(pyo.Constraint)))
    comparison = gc.compare(model, [algorithm])
    assert (
        comparison.succeeded and len(list(model.component_data_objects(pyo.Constraint))) == before
    )
    limits = {line.name: 1.2 * line.rating for line in case.branches}
    for result in comparison.results.values():
        for outage in limits.keys() - set(result.network["islanding_outages"]):
            for period in (1, 2):
                after = flows_without(case, outage, result, period)
                assert all(abs(flow) <= limits[name] + 0.05 for name, flow in after.items())
        for row in result.security.itertuples():
            after = flows_without(case, row.outage, result, row.period)[row.branch]
            assert after == pytest.approx(row.p_mw, abs=0.05)


def test_a_run_finds_its_limits_by_itself():
    alone, beside = (
        secured("57_ieee", 1, ["newton"], reference=known).runs["newton"] for known in (False, True)
    )
    assert alone.history["objective"].tolist() == beside.history["objective"].tolist()
    assert alone.succeeded and alone.history["round"].tolist() == list(range(1, alone.rounds + 1))


def test_an_insecure_run_is_rejected():
    plain = gc.load_study("pglib_opf_case5_pjm", algorithms=["newton"]).run().runs["newton"]
    run = secured("5_pjm", 1, ["newton"], max_rounds=plain.rounds, reference=False).runs["newton"]
    assert run.status == "limit" and run.violation > 10 and not run.equilibrium["market_clears"]


@pytest.mark.parametrize("text", ["1\n\n3\n", "Branch,note\n1,old\n3,\n"])
def test_a_file_of_outages(cli, write, text):
    done = cli("solve pglib_opf_case5_pjm --json --outages", write("lost.csv", text))
    assert done.status == 0 and {row["outage"] for row in done.json["centralized"]["security"]} <= {
        1,
        3,
    }
    assert done.json["centralized"]["objective"] > 17480


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--outages FILE", "lost.csv, line 2: unknown branch '77'"),
        ("--outages all --model ac-opf", "on the dc network"),
        ("--emergency-rating 1.2", "needs those"),
        ("--outages all --emergency-rating 0", "emergency_rating"),
        ("--outages all --algorithm pricing", "outages span them"),
    ],
)
def test_refusals(cli, write, options, cause):
    done = cli("compare case9 " + options.replace("FILE", str(write("lost.csv", "1\n77"))))
    assert done.status == 2 and cause in done.err


def test_the_reference_solves_each_set_of_limits_once(monkeypatch):
    sizes, solve = [], Highs._solve
    monkeypatch.setattr(
        Highs, "_solve", lambda s, *more: sizes.append(s.program.matrix.shape) or solve(s, *more)
    )
    model = gc.models.dc_opf(gc.load_case("pglib_opf_case57_ieee"))
    gc.models.add_security(model)
    assert gc.solve(model).succeeded
    passes = [shape for shape in sizes if shape[1] == sizes[0][1]]
    assert len(passes) == len(set(passes)) > 1


def test_a_limit_that_is_just_reached_after_an_outage_leaves_a_price_open():
    lines = [Branch(name=k, from_bus=1, to_bus=2, x=0.1, rating=100) for k in (1, 2)]
    units = [unit(1, 0, 10), unit(2, 0, 30, bus=2)]
    model = gc.models.dc_opf(on_lines(units, [Load(name=1, bus=2, p=100)], lines))
    gc.models.add_security(model)
    found = gc.solve(model)
    assert found.prices["price"].tolist() == pytest.approx([10, 30])
    assert found.open_prices[["bus", "lowest", "highest"]].values.tolist() == [
        pytest.approx([2, 10, 30])
    ]
