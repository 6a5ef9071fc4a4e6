import os
import pickle
import signal
import socket
import time

import pytest
from runs import study_for

import gridclear as gc
from gridclear.clock import TimeUp, stage
from gridclear.decompositions.hosts import on_dask as engine
from gridclear.decompositions.hosts import replay
from gridclear.decompositions.hosts.in_process import InProcess, answer

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    with engine.dask_client(2, None) as client:
        yield client


def histories(comparison):
    return {name: run.history["objective"].tolist() for name, run in comparison.runs.items()}


def test_a_cluster_gives_the_same_answers_and_is_left_clean(client):
    model = gc.models.dc_opf(gc.random_market(gc.load_case("case39"), 1, periods=2))
    algorithms = ["newton", "admm", "trading"]
    here, there = (
        gc.compare(model, algorithms, scheduler=s) for s in (None, client.scheduler.address)
    )
    assert there.succeeded
    for name, history in histories(here).items():
        assert histories(there)[name] == pytest.approx(history, rel=1e-9)
    assert set(client.run(lambda: len(engine._resident)).values()) == {0}


def test_an_agents_failure_comes_back_by_name(client, write):
    study = write(
        "s.toml", 'case = "case9"\nloads = [{ name = 5, energy = 500 }]\nmodel = "social-welfare"'
    )
    run = (
        gc.load_study(study, algorithms=["newton"], scheduler=client.scheduler.address)
        .run()
        .runs["newton"]
    )
    assert run.status == "infeasible" and "load 5" in run.message


def test_sweeps_use_the_same_engine(client):
    here, there = (
        gc.sweep(["case9", "case5"], ["newton", "subgradient"], scheduler=s).drop(
            columns=["seconds", "parallel_seconds"]
        )
        for s in (None, client.scheduler.address)
    )
    assert here.equals(there)


class Tally:
    """Its reply depends on all that it was ever told."""

    def __init__(self, brief):
        self.total, self.unsavable = 0, (k for k in ()) if brief == "unsavable" else None

    def add(self, message):
        self.total = (31 * self.total + len(message)) % 1_000_003
        return self.total

    def dawdle(self, seconds):
        time.sleep(seconds)
        self.total += 1


@pytest.fixture
def host(client):
    client.wait_for_workers(2)
    client.run(lambda path: __import__("sys").path.append(path), os.path.dirname(__file__))
    host = engine.DaskHost(client)
    yield host
    host.close()


def forget_agents(client):
    client.run(lambda: engine._resident.clear())


@pytest.mark.parametrize("kind", ["savable", "unsavable"])
def test_the_log_stays_small_and_still_brings_agents_back(host, kind, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_BYTES", 5000)
    team, twin = host.start(Tally, [kind] * 3), Tally(kind)
    for call in range(60):
        if call % 25 == 24:
            forget_agents(host.client)
        message = bytes(1000 + call)
        assert team.call("add", [message] * 3) == [twin.add(message)] * 3
    assert len(team.log) <= 5 if kind == "savable" else team.log._file._rolled


def test_a_round_schedules_no_task(host):
    team = host.start(Tally, ["savable"] * 2)
    tasks = host.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert team.call("add", ["ab", "c"]) == [2, 1]
    assert host.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == tasks


def test_workers_that_only_the_scheduler_reaches(host, monkeypatch):
    async def unreachable(*_, **__):
        raise OSError

    monkeypatch.setattr("distributed.comm.connect", unreachable)
    team = host.start(Tally, ["savable"] * 2)
    assert [team.call("add", ["ab", "c"]) for _ in range(2)] == [[2, 1], [64, 32]]
    assert set(host._calls._links.values()) == {None}


def test_an_interrupted_call_leaves_no_stale_reply(host, monkeypatch):
    team = host.start(Tally, ["savable"] * 2)
    team.call("add", ["a", "a"])
    monkeypatch.setattr("gridclear.clock.GRACE", 0.0)
    with pytest.raises(TimeUp), stage("waiting", 0.1):
        team.call("dawdle", [1.0, 0.0])
    assert team.call("add", ["a", "ab"]) == [63, 64]


@pytest.mark.parametrize("algorithm", ["newton", "admm", "peers", "barrier", "bidding", "trading"])
def test_agents_come_back_from_their_saved_states(client, algorithm, monkeypatch):
    def forget(name, record):
        if record and record.round % 6 == 0:
            forget_agents(client)

    monkeypatch.setattr(replay, "_MOST_CALLS", 4)
    study = study_for(algorithm, reference=False, scheduler=client.scheduler.address)
    assert histories(study.run(forget)) == histories(study.run())


@pytest.mark.parametrize("algorithm", ["admm", "barrier", "cast"])
def test_agents_with_factorizations_are_saved_exactly(algorithm, monkeypatch):
    class Restored(InProcess):
        def start(self, factory, briefs):
            self.agents = [factory(brief) for brief in briefs]
            return self

        def call(self, method, messages):
            self.agents = [pickle.loads(replay.saved(agent)) for agent in self.agents]
            return [answer(a, method, m) for a, m in zip(self.agents, messages, strict=True)]

    study = gc.load_study("pglib_opf_case118_ieee", algorithms=[algorithm], max_rounds=14)
    if algorithm == "cast":
        study = study_for(algorithm)
    untouched = histories(study.run())
    monkeypatch.setattr("gridclear.studies.comparison.InProcess", Restored)
    assert histories(study.run()) == untouched


@pytest.mark.parametrize("algorithm", ["admm", "barrier"])
def test_a_killed_workers_agents_are_rebuilt(client, algorithm, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_CALLS", 5)
    client.wait_for_workers(2)

    def kill(name, record):
        if record and record.round == 8:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    model = gc.models.ac_opf(gc.load_case("case30"))
    hurt = gc.compare(model, [algorithm], scheduler=client.scheduler.address, watch=kill)
    assert hurt.succeeded and histories(hurt) == histories(gc.compare(model, [algorithm]))


def test_workers_from_the_command_line(cli):
    done = cli("compare case30 --algorithm newton --workers 2 --json")
    assert done.status == 0 and done.json["runs"][0]["matches"]


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr(engine, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        done = cli(f"compare case9 --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert done.status == 2 and "cannot reach a Dask scheduler" in done.err


def test_workers_leave_the_environment_as_it_was():
    before = dict(os.environ)
    assert gc.compare(gc.models.dc_opf(gc.load_case("case9")), ["newton"], workers=1).succeeded
    assert dict(os.environ) == before
