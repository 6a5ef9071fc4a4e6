"""What is not sent is not known, and what is sent is what the docs say."""

import gc as collector
import pickle
from dataclasses import replace

import numpy as np
import pytest
from grids import on_lines, unit
from runs import REVEALED, study_for

import gridclear as gc
from gridclear.cases import Branch, Load, Polynomial
from gridclear.decompositions import Session
from gridclear.decompositions.by_bids.bidders import Costs
from gridclear.decompositions.hosts.in_process import InProcess
from gridclear.decompositions.registry import algorithm_names
from gridclear.solvers.program import Program


def test_the_table_covers_every_algorithm():
    assert {run.split()[0] for run in REVEALED} == set(algorithm_names())


@pytest.mark.parametrize("run", REVEALED)
def test_agents_reveal_what_the_table_says(run):
    (result,) = study_for(run, reference=False).run().runs.values()
    sent = result.traffic.query("sender != 'coordinator'")
    assert set(sent["content"]) == REVEALED[run]
    assert result.traffic["numbers"].sum() == result.numbers_sent


@pytest.mark.parametrize("run", REVEALED)
def test_a_coordinator_needs_no_copy_of_costs_or_limits(run, monkeypatch):
    """Once the agents have their own copies, every other in this process turns to NaN."""
    (intact,) = study_for(run, reference=False).run().runs.values()
    start, destroyed = InProcess.start, []

    def private_arrays():
        for held in collector.get_objects():
            if isinstance(held, Costs):
                yield from held
            elif isinstance(held, Program) and held.has_cost.any():
                yield from (held.linear, held.quadratic.data, held.lower, held.upper, held.start)
                yield from (held.row_lower, held.row_upper, held.matrix.data)

    def start_and_destroy(host, factory, briefs):
        collector.collect()
        arrays = [(array, array.copy()) for array in private_arrays()]
        team = start(host, factory, pickle.loads(pickle.dumps(briefs)))
        for array, _ in arrays:
            array[:] = np.nan
        destroyed.extend(arrays)
        return team

    def restore_before_judging(name, record):
        if record and len(history) + 1 == len(intact.history):
            for array, before in destroyed:
                array[:] = before
        history.extend([record[:3]] if record else [])

    history = []
    monkeypatch.setattr(InProcess, "start", start_and_destroy)
    study_for(run, reference=False).run(restore_before_judging)
    assert destroyed and history == [tuple(row[:3]) for row in intact.history.values]


@pytest.mark.parametrize(
    "run",
    ["subgradient", *(f"{a} variant=paper" for a in ("newton", "pricing", "bidding", "cast"))],
)
def test_a_paper_variants_first_round_does_not_determine_the_costs(run, monkeypatch):
    """Another cost curve for one generator, and the very same first replies."""
    name = run.split()[0]
    study = gc.load_study("feeder33-low-dg") if name == "cast" else study_for(run)
    case, replies, exchange = study.load_case(), [], Session.exchange
    build = gc.models.dc_opf if name == "bidding" else gc.models.social_welfare
    first = next(g for g in case.generators if name != "cast" or g.name == "DG2")
    c0, c1, c2 = (*first.cost.coefficients, 0, 0)[:3]
    # A bidder's first bid is its marginal cost at an equal share of the load, 105 MW. So keep that.
    other = Polynomial(
        (c0, c1 - 0.02 * 105, c2 + 0.01) if name == "bidding" else (c0, 1.01 * c1, 1.5 * c2)
    )
    twin = case.replace(
        generators=[replace(g, cost=other) if g is first else g for g in case.generators]
    )

    def spy(session, *given, **more):
        found = exchange(session, *given, **more)
        replies.append(
            np.hstack([part for reply in found if reply for part in reply if part is not None])
        )
        return found

    monkeypatch.setattr(Session, "exchange", spy)
    for each in (case, twin):
        model = build(each, network={"pricing": "lossy-dc", "cast": "ac"}.get(name, "dc"))
        options = {name: {"variant": "paper"}}
        gc.compare(
            model, [name], options=options, regions=study.regions, max_rounds=1, reference=False
        )
    assert len(replies) == 2 and replies[0] == pytest.approx(replies[1], abs=1e-6)


@pytest.mark.parametrize("run", ["newton variant=paper", "subgradient", "pricing variant=paper"])
def test_the_first_probe_is_the_same_whatever_the_costs(run):
    name, probes = run.split()[0], []
    for rival in (30, 77.7):
        units = [unit("me", 0, 20, 1e-3), unit("rival", 0, rival, 1e-3, bus=2)]
        case = on_lines(
            units,
            [Load(name=1, bus=1, p=100)],
            [Branch(name=1, from_bus=1, to_bus=2, r=0.01, x=0.1)],
        )
        settings = {"options": {name: {"variant": "paper"}}, "track": "dispatch", "max_rounds": 2}
        found = gc.compare(
            gc.models.dc_opf(case, network="lossy-dc" if name == "pricing" else "dc"),
            [name],
            reference=False,
            **settings,
        ).runs[name]
        probes.append(
            found.prices["price"].tolist() if name != "pricing" else found.dispatch["p_mw"][0]
        )
    assert probes[0] == pytest.approx(probes[1])


@pytest.mark.parametrize("run", [run for run in REVEALED if "=" not in run or "paper" in run])
def test_no_run_reads_a_price_off_the_unit_of_money(run):
    """That unit comes from everyone's costs. In another, the first rounds must be the same."""
    study, histories = study_for(run), []
    for factor in (1.0, 64.0):
        model = study.build()
        model.scaling_factor[model.objective] = factor
        settings = {"options": study.options, "regions": study.regions, "max_rounds": 5}
        (found,) = gc.compare(model, study.algorithms, reference=False, **settings).runs.values()
        histories.append(found.history["objective"].tolist())
    assert histories[0] == pytest.approx(histories[1], rel=1e-4, abs=1e-3)
