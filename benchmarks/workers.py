"""AC `admm` on one worker and on two, and an estimate for more.

With the argument `overhead`, only what Dask adds to a round.
"""

import sys

import numpy as np
from common import binding, ipopt_clock, run_one, table

import gridclear as gc

CASE, REGIONS = "pglib_opf_case2000_goc", 8
BYTES_PER_SECOND = 125e6  # a gigabit link into the coordinator
PROFILED_ROUNDS = 20


def estimate(model, workers: int, call_seconds: float) -> list[str]:
    """One region per worker. A round lasts as long as its slowest solve, plus its messages."""
    with ipopt_clock() as calls:
        run = run_one(
            model, "admm", regions=workers, reference=False, max_rounds=PROFILED_ROUNDS + 1
        )
    solves = np.reshape(calls[: workers * PROFILED_ROUNDS], (-1, workers))[1:]
    size = 8 * run.numbers_sent / run.rounds
    parallel = solves.max(axis=1).mean() + workers * call_seconds + size / BYTES_PER_SECOND
    serial = solves.sum(axis=1).mean()
    return [str(workers), f"{serial:.2f} s", f"{size / 1e3:.0f} kB", f"{serial / parallel:.1f}"]


def call_overhead() -> float:
    """What Dask adds for each worker, from rounds whose solves take next to nothing."""
    model = gc.models.dc_opf(gc.load_case("case9"))
    options = {"variant": "plain", "penalty": 1e-3}
    clocks = [
        run_one(model, "admm", options, workers=workers, max_rounds=200)
        .history["seconds"]
        .diff()
        .median()
        for workers in (2, None)
    ]
    return (clocks[0] - clocks[1]) / 2


def speed_up(call_seconds: float) -> None:
    model = gc.models.ac_opf(gc.load_case(CASE))
    one = run_one(model, "admm", regions=REGIONS, workers=1)
    two = run_one(model, "admm", regions=REGIONS, workers=2, reference=False)
    assert one.matches and one.history["objective"].equals(two.history["objective"]), one.message
    print(
        f"{binding(one)} binding limits, {one.rounds} rounds: "
        f"{one.seconds:.0f} s on one worker, {two.seconds:.0f} s on two, "
        f"{one.seconds / two.seconds:.2f} times as fast"
    )
    headings = [
        "Workers and regions",
        "Solves per round",
        "Messages per round",
        "Estimated speed-up",
    ]
    table(
        f"Estimate, at {1e3 * call_seconds:.1f} ms a worker",
        headings,
        (estimate(model, n, call_seconds) for n in (16, 64)),
    )


if __name__ == "__main__":
    overhead = call_overhead()
    print(f"A round through Dask costs {1e3 * overhead:.2f} ms a worker.")
    if "overhead" not in sys.argv[1:]:
        speed_up(overhead)
