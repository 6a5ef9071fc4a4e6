"""Runs that go on from an earlier comparison, and time as it would be in the field."""

import time
from dataclasses import replace

import numpy as np
import pytest

import gridclear as gc
from gridclear.cases.periods import in_periods
from gridclear.decompositions.hosts import in_process
from gridclear.decompositions.memory import recalled
from gridclear.solvers.compiler.from_pyomo import compile_model

CASE = gc.load_case("case30")


def market(factor=1.0, case=CASE):
    loads = [replace(load, p=factor * load.p) for load in case.loads]
    return gc.models.dc_opf(case.replace(loads=loads))


def ran(model, name, **more):
    return gc.compare(model, [name], **more).runs[name]


@pytest.mark.parametrize(
    ("name", "share"), [("newton", 0.6), ("barrier", 0.9), ("admm", 0.5), ("peers", 0.6)]
)
def test_a_saved_start_saves_rounds(name, share, write):
    path = write("result.json", gc.compare(market(1.25), [name]).to_json())
    cold, warm = (ran(market(1.256), name, start=start) for start in (None, path))
    assert warm.matches and warm.rounds <= share * cold.rounds


@pytest.mark.parametrize("name", ["newton", "barrier", "admm"])
def test_a_start_from_another_market_is_never_wrong(name):
    dear = [replace(unit, cost=unit.cost.times(1e4)) for unit in CASE.generators[:-1]]
    for other in (market(0.3, CASE.replace(generators=dear)), market(1, gc.load_case("case5"))):
        run = ran(market(1.25), name, start=gc.compare(other, ["newton"]))
        assert run.matches
    assert "another market" in run.message


@pytest.mark.parametrize("name", ["admm", "atc", "app", "aladin", "peers", "pricing"])
def test_consensus_goes_on_from_another_algorithm_while_a_unit_leaves(name):
    start = gc.compare(market(1.1), ["newton"], reference=False)
    fewer = CASE.replace(generators=CASE.generators[:-1])
    run = ran(market(1.1, fewer), name, start=start)
    assert run.matches and not run.notes


def test_admm_keeps_its_models_of_the_agents_where_periods_shift():
    shape = (0.6, 0.7, 1.0, 0.8, 0.9)
    case = CASE.replace(periods=5, loads=[replace(load, profile=shape) for load in CASE.loads])
    start = gc.compare(gc.models.dc_opf(in_periods(case, 1, 4)), ["admm"], reference=False)
    later = gc.models.dc_opf(in_periods(case, 2, 5))
    with_models = ran(later, "admm", start=start)
    del start.runs["admm"].memory["learnt"]["slopes"]
    assert with_models.matches and with_models.rounds < ran(later, "admm", start=start).rounds


def test_the_reference_is_never_a_start():
    run = ran(market(), "newton", start=gc.compare(market(), []))
    assert run.rounds == ran(market(), "newton").rounds and "began cold" in run.message


def test_periods_are_matched_where_the_loads_fit():
    shape = (0.6, 0.7, 1.0, 0.8, 0.9, 0.71)
    case = CASE.replace(periods=6, loads=[replace(load, profile=shape) for load in CASE.loads])
    before = ran(gc.models.dc_opf(in_periods(case, 1, 4)), "newton")
    compiled = compile_model(model := gc.models.dc_opf(in_periods(case, 3, 6)))
    x = recalled(before.memory, compiled, "newton").x * compiled.program.unit
    made = before.dispatch.query("name == 2").set_index("period")["p_mw"]
    assert x[compiled.columns(model.p[2, :])][[0, 1, 3]] == pytest.approx(made[[3, 4, 2]])


def test_a_damaged_memory_is_named():
    start = gc.compare(market(), ["newton"])
    start.runs["newton"].memory["value"] = [1.0]
    with pytest.raises(gc.InputError, match="memory is damaged"):
        ran(market(), "newton", start=start)


def test_parallel_seconds_count_the_slowest_agent_and_the_latency(monkeypatch):
    """On a clock that jumps by 100 s for each reply."""
    real, jumped, answer = time.perf_counter, [0.0], in_process.answer

    def slow(*call):
        jumped[0] += 100.0
        return answer(*call)

    for module in ("hosts.in_process", "messaging.session", "messaging.stopwatch"):
        clock = f"gridclear.decompositions.{module}.perf_counter"
        monkeypatch.setattr(clock, lambda: real() + jumped[0])
    monkeypatch.setattr(in_process, "answer", slow)
    run = ran(market(), "barrier", regions=3, latency=1000)
    assert np.isclose(run.parallel_seconds, 1100 * run.rounds, atol=20)
