"""Time limits and Ctrl-C reach every stage. Each stage here would never end by itself."""

import os
import signal

import pytest

import gridclear as gc
from gridclear import clock
from gridclear.cli import terminal
from gridclear.decompositions.by_consensus.admm import Admm
from gridclear.solvers.backends import clarabel, highs
from gridclear.solvers.compiler.from_pyomo import compile_model
from gridclear.solvers.registry import prepare
from gridclear.verdicts.integers import pricing_rules

STAGES = {
    "gridclear.models.assembly.Assembly.finish": "while building the model",
    "gridclear.studies.setting.compile_model": "while compiling the model",
    "gridclear.verdicts.reference.find_flaw": "while solving and checking",
    "gridclear.decompositions.by_prices.newton.ResponseModel.step": "within the time limit",
    "gridclear.verdicts.checks.equilibrium.measure_regrets": "while judging it",
}


def forever(*_, **__):
    while True:
        pass


@pytest.mark.parametrize("place", STAGES)
def test_a_time_limit_ends_every_stage_and_each_shows_progress(place, monkeypatch, cli):
    assert cli("compare case9 --algorithm newton").status == 0  # so that nothing is left to import
    monkeypatch.setattr(clock, "GRACE", 0.1)
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LOG_LINES", 0.2)
    monkeypatch.setattr(place, forever)
    done = cli("compare case9 --algorithm newton --time-limit 1 --json")
    assert done.status == 1 and STAGES[place] in done.err and " s)" in done.err
    assert "limit" in [each["status"] for each in (done.json["centralized"], *done.json["runs"])]


def test_ctrl_c_in_the_judge_keeps_the_history(monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gridclear.verdicts.checks.equilibrium.measure_regrets", press)
    (run,) = gc.compare(gc.models.dc_opf(gc.load_case("case9"))).runs.values()
    assert (run.message, run.matches, len(run.history)) == ("interrupted", False, run.rounds)


@pytest.mark.parametrize("solver", [highs, clarabel])
def test_ctrl_c_stops_a_solver_midway(solver, monkeypatch):
    asked, watch = [], clock.in_solver

    @clock.contextmanager
    def pressing():
        with watch() as should_stop:

            def ask(*_):
                os.kill(os.getpid(), signal.SIGINT)
                asked.append(should_stop())
                return asked[-1]

            yield ask

    monkeypatch.setattr(solver, "LONG_SOLVE", 0)
    monkeypatch.setattr(solver, "in_solver", pressing)
    program = compile_model(gc.models.dc_opf(gc.load_case("pglib_opf_case300_ieee"))).program
    with pytest.raises(KeyboardInterrupt):
        prepare(program, solver.__name__.rpartition(".")[2]).solve()
    assert 1 <= len(asked) <= 3 and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_slow_relaxation_costs_only_its_own_rule(monkeypatch):
    def slow(program):
        if "relaxation" in clock.current_stage().name:
            given.append(clock.seconds_left())
            forever()
        return duals_of(program)

    duals_of, given = pricing_rules.optimum_of, []
    monkeypatch.setattr(clock, "GRACE", 0.1)
    monkeypatch.setattr(pricing_rules, "optimum_of", slow)
    comparison = gc.load_study("hua-baldick-1", time_limit=6).run()
    central, run = comparison.centralized, comparison.runs["hull"]
    assert run.succeeded and run.matches and max(given) < 3.2
    assert list(central.pricing_rules["rule"]) == ["fixed"]
    assert list(run.pricing_rules["rule"]) == ["fixed", "hull"]
    assert all("no time was left for the relaxed rule" in each.message for each in (central, run))


@pytest.mark.parametrize("limit", [None, 500.0])
def test_an_algorithm_can_ask_its_session_for_the_time(limit):
    left = []

    class Asking(Admm):
        def run(self):
            left.append(self.session.seconds_left())
            yield from super().run()

    gc.compare(gc.models.dc_opf(gc.load_case("case9")), [Asking], time_limit=limit)
    assert left == [None] if limit is None else 0 < left[0] < limit
