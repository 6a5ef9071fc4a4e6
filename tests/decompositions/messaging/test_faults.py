import numpy as np
import pytest

import gridclear as gc

ALGORITHMS = ["newton", "subgradient", "admm", "atc", "app", "aladin", "pricing", "bidding"]


@pytest.mark.parametrize(("model", "seed"), [("dc-opf", 0), ("dc-opf", 1), ("ac-opf", 2)])
def test_admm_survives_lost_replies(model, seed):
    study = gc.load_study(
        "pglib_opf_case73_ieee_rts", model=model, algorithms=["admm"], loss=0.1, seed=seed
    )
    assert study.run().succeeded


def is_the_optimum(run):
    """By case9's own costs and MATPOWER's dispatch, not by the judge."""
    p = run.dispatch["p_mw"].to_numpy()
    cost = np.array([0.11, 0.085, 0.1225]) @ p**2 + np.array([5, 1.2, 1]) @ p + 1085
    return abs(p.sum() - 315) < 0.4 and abs(cost - 5216.026608) < 10


@pytest.mark.parametrize("faults", [{"loss": 0.2}, {"stale": 0.2}, {"noise": 1e-9}], ids=str)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("reference", [True, False])
def test_no_false_claim(algorithm, faults, reference):
    """Faults this mild let every run end, so every cell makes a claim to check."""
    study = gc.load_study("case9", algorithms=[algorithm], reference=reference, **faults)
    run = study.run().runs[algorithm]
    assert run.status == "converged" and is_the_optimum(run)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("reference", [True, False])
def test_a_fooled_coordinator_is_contradicted(algorithm, reference):
    """With so much noise and so loose a tolerance, each claims to be done too soon."""
    tol = 40 if algorithm in ("newton", "subgradient") else 2
    study = gc.load_study("case9", algorithms=[algorithm], reference=reference, noise=0.2, tol=tol)
    run = study.run().runs[algorithm]
    assert run.status == "failed" and "contradicts its claim" in run.message


def test_faults_follow_the_seed_and_cost_trading_rounds():
    def rounds(**more):
        return gc.load_study("two-bus-wind", **more).run().summary["rounds"].dropna().tolist()

    assert rounds(loss=0.5, seed=1) == rounds(loss=0.5, seed=1) != rounds(loss=0.5, seed=2)
    assert rounds(loss=0.8, algorithms=["trading"])[0] > 3
