import numpy as np
import pytest

import gridclear as gc
from gridclear.decompositions.faults import Channel, Delivery, Faults

FAULTS = [{"loss": 0.2}, {"stale": 0.2}, {"noise": 1e-3}]


@pytest.mark.parametrize(("model", "seed"), [("dc-opf", 0), ("dc-opf", 1), ("ac-opf", 2)])
def test_admm_survives_lost_replies(model, seed):
    study = gc.load_study(
        "pglib_opf_case73_ieee_rts", model=model, algorithms=["admm"], loss=0.1, seed=seed
    )
    assert study.run().succeeded


@pytest.mark.parametrize("faults", FAULTS, ids=str)
@pytest.mark.parametrize(
    "algorithm", ["newton", "subgradient", "admm", "atc", "app", "aladin", "pricing", "bidding"]
)
@pytest.mark.parametrize("reference", [True, False])
def test_no_false_claim(algorithm, faults, reference):
    study = gc.load_study(
        "case9", algorithms=[algorithm], max_rounds=120, reference=reference, **faults
    )
    run = study.run().runs[algorithm]
    assert run.status != "infeasible" and run.rounds <= 120
    if run.status == "converged":
        assert run.violation <= 0.1 and run.objective == pytest.approx(5216.026608, rel=1e-3)


def test_faults_follow_the_seed_and_cost_trading_rounds():
    def rounds(**more):
        return gc.load_study("two-bus-wind", **more).run().summary["rounds"].dropna().tolist()

    assert rounds(loss=0.5, seed=1) == rounds(loss=0.5, seed=1) != rounds(loss=0.5, seed=2)
    assert rounds(loss=0.8, algorithms=["trading"])[0] > 3


def test_channel_delivers_what_it_says():
    channel = Channel(Faults(loss=0.3, stale=0.2), np.random.default_rng(0))
    last, kinds = None, []
    for turn in range(2000):
        (reply,), (kind,), _ = channel.carry([np.array([float(turn)])], insist=False)
        assert reply == {Delivery.FRESH: turn, Delivery.STALE: turn - 1, Delivery.LOST: last}[kind]
        last = reply
        kinds.append(kind)
    assert kinds.count(Delivery.LOST) == pytest.approx(600, abs=60)
    assert kinds.count(Delivery.STALE) == pytest.approx(400, abs=60)
