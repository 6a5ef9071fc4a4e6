import os
import signal
import socket

import pytest

import gridclear as gc
from gridclear.decompositions import cluster as engine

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
        gc.sweep(["case9", "case5"], ["newton", "subgradient"], scheduler=s).drop(columns="seconds")
        for s in (None, client.scheduler.address)
    )
    assert here.equals(there)


def test_a_killed_workers_agents_are_rebuilt(client):
    def kill(name, record):
        if record and record.round == 8:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    model = gc.models.ac_opf(gc.load_case("case30"))
    hurt = gc.compare(model, ["admm"], scheduler=client.scheduler.address, watch=kill)
    assert hurt.succeeded and histories(hurt) == histories(gc.compare(model, ["admm"]))


def test_workers_from_the_command_line(cli):
    done = cli("compare case30 --algorithm newton --workers 2 --json")
    assert done.status == 0 and done.json["runs"][0]["matches"]


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr(engine, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        done = cli(f"compare case9 --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert done.status == 2 and "cannot reach a Dask scheduler" in done.err
