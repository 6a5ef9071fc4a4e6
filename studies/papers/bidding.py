"""Section VI of Cherukuri and Cortés: ten generators bid on five buses."""

import numpy as np
import pandas as pd

from ...decompositions.by_bids.bidding import Bidding
from ...decompositions.by_bids.bidding_theory import guaranteed_radius, step_bound
from ...reports.reproduction import INK, Chart, Claim, Panel, Reproduction, Section, Table
from ..study import load_study
from . import printed
from .bench import (
    DEFAULT,
    PAPER,
    VARIANTS,
    Bench,
    Trial,
    agree,
    coefficients,
    level,
    line,
    listed,
    outcome,
)

_PRINTED, _INTERIOR = "five-bus-bidding", "five-bus-bidding-interior"
_FOUR_DECIMALS = 1e-4


def reproduce(bench: Bench) -> Reproduction:
    case = load_study(_PRINTED).load_case()
    c, a = (coefficients((unit.cost for unit in case.generators), power) for power in (1, 2))
    load = sum(each.p for each in case.loads)
    trials = _both(bench, _PRINTED, bench.sized(300, 1000, 10_000))
    interior = _both(bench, _INTERIOR, bench.sized(300, 5000, 20_000))
    return Reproduction(
        paper="bidding",
        title="Bid adjustment, reproduced",
        introduction=[
            "Cherukuri and Cortés, Decentralized Nash equilibrium seeking by strategic generators "
            "for DC optimal power flow, section VI.",
            "Costs, loads, line limits, first bids and the step are the printed ones. We did not "
            "have the drawing of the network (Fig. 1), so we join the five buses in a ring. The "
            "paper variant takes constant steps. The default takes shrinking steps that each "
            "generator derives from its own cost.",
        ],
        sections=[
            _equilibrium(trials, a, c, load),
            _bounds(a, load),
            _convergence(trials, a.max()),
            _all_running(interior),
        ],
    )


def _both(bench: Bench, study: str, rounds: int) -> dict[str, Trial]:
    """The paper's algorithm never stops, so it runs on while its bids move at all."""
    limits: dict[str, dict[str, float]] = {PAPER: {"max_rounds": rounds, "tol": 1e-12}, DEFAULT: {}}
    return {
        label: bench.study(study, Bidding, label, options, **limits[label])
        for label, options in VARIANTS.items()
    }


def _equilibrium(trials: dict[str, Trial], a: np.ndarray, c: np.ndarray, load: float) -> Section:
    central, books = trials[PAPER].central, trials[PAPER].run.details["bids"]
    x, efficient = central.dispatch["p_mw"].to_numpy(), books["efficient_bid"].to_numpy()
    implied = 2 * a * np.array(printed.OPTIMAL_DISPATCH) + c
    consistent = int((abs(implied - printed.EFFICIENT_BIDS) <= _FOUR_DECIMALS).sum())
    frame = pd.DataFrame(
        {
            "generator": books["name"],
            "printed x*": printed.OPTIMAL_DISPATCH,
            "our x*": x,
            "printed b*": printed.EFFICIENT_BIDS,
            "(7) at printed x*": implied,
            "our b*": efficient,
            **{f"last bid, {k}": trial.run.details["bids"]["bid"] for k, trial in trials.items()},
        }
    )
    return Section(
        "The optimum and the efficient bids",
        [
            Claim(
                "The optimal dispatch x*",
                agree(printed.OPTIMAL_DISPATCH, x, _FOUR_DECIMALS),
                f"({listed(x.round(4) + 0)}), at a cost of {central.objective:.6g}",
                f"The printed x* sums to {sum(printed.OPTIMAL_DISPATCH):.4g} and the printed "
                f"loads to {load:g}, so it is feasible on no network, whatever the drawing shows.",
            ),
            Claim(
                "The efficient bids b* of (14)",
                agree(printed.EFFICIENT_BIDS, efficient, _FOUR_DECIMALS),
                f"({listed(efficient, '.4g')})",
                "By (7), b* is the marginal cost at x*, so another x* gives other bids. Even at "
                f"the printed x*, (7) gives the printed b* for only {consistent} of {len(a)} "
                "generators. From here on, b* means ours.",
            ),
            Table("equilibrium", "Dispatch in MW, and bids in $/MWh", frame.round(4) + 0),
        ],
    )


def _bounds(a: np.ndarray, load: float) -> Section:
    shape = (printed.R, a.min(), a.max(), load)
    bound, radius = step_bound(*shape), guaranteed_radius(*shape)
    rounded = printed.R * (1 + round(bound, 4) / (2 * a.max())) ** 0.5
    rows = [
        ("B(r)", printed.STEP_BOUND, bound),
        ("guaranteed radius", printed.GUARANTEED_RADIUS, radius),
    ]
    return Section(
        "The bounds of Theorem 5.2",
        [
            Claim(
                f"For r = {printed.R}, (8) allows steps up to {printed.STEP_BOUND}",
                agree(printed.STEP_BOUND, bound, _FOUR_DECIMALS / 2),
                f"{bound:.6f}",
            ),
            Claim(
                f"By (10), bids then stay within {printed.GUARANTEED_RADIUS} of b*",
                agree(printed.GUARANTEED_RADIUS, [radius, rounded], 5 * _FOUR_DECIMALS),
                f"{radius:.5f}, or {rounded:.5f} if B(r) is first rounded as printed",
            ),
            Table(
                "bounds", "Both bounds", pd.DataFrame(rows, columns=["bound", "printed", "ours"])
            ),
        ],
    )


def _bids(trial: Trial) -> pd.DataFrame:
    return trial.run.details["bid_history"].set_index("round")


def _distance(trial: Trial) -> pd.Series:
    apart = _bids(trial) - trial.run.details["bids"]["efficient_bid"].to_numpy()
    return (apart**2).sum(axis=1) ** 0.5


def _convergence(trials: dict[str, Trial], largest_a: float) -> Section:
    distance = _distance(trials[PAPER])
    # (9) holds up to and including the first round inside r, and (10) from that round on.
    entry = (distance < printed.R).idxmax()
    before, after = distance.loc[:entry], distance.loc[entry:]
    rate = (1 - printed.BID_STEP / (2 * largest_a)) ** ((before.index.to_numpy() - 1) / 2)
    late = distance[distance.index > distance.index[-1] / 2]
    premises = trials[PAPER].run.details["failed_premises"]
    radii = {
        "guaranteed radius": printed.GUARANTEED_RADIUS,
        "printed radius": printed.OBSERVED_RADIUS,
    }
    return Section(
        "Fig. 2: the bids, and their distance from b*",
        [
            Claim(
                "Bids approach b* at the linear rate (9) until they are within r",
                distance[entry] < printed.R and bool((before <= rate * before.iloc[0]).all()),
                f"from {before.iloc[0]:.3g} to {before.iloc[-1]:.3g} by round {entry}, where (9) "
                f"allows {rate[-1] * before.iloc[0]:.3g}",
            ),
            Claim(
                "Bids stay within the guaranteed radius",
                after.max() <= printed.GUARANTEED_RADIUS,
                f"at most {after.max():.3g} from round {entry} on",
            ),
            Claim(
                f"In fact bids settle within {printed.OBSERVED_RADIUS}",
                late.max() <= printed.OBSERVED_RADIUS,
                f"between {late.min():.2g} and {late.max():.2g} from round {late.index[0]:,} on",
                "How far constant steps leave the bids depends on the network, which is ours.",
            ),
            _chart("figure_2", "Fig. 2 on the printed data", trials, radii),
            f"The paper variant, run until its bids are still, {outcome(trials[PAPER].run)}. "
            f"The default {outcome(trials[DEFAULT].run)}.",
            f"Premises of Corollary 4.3 that these data fail: {premises}.",
        ],
    )


def _all_running(trials: dict[str, Trial]) -> Section:
    step = trials[PAPER].run.options["step"]
    rows = [
        (
            label,
            run.rounds,
            run.details["distance_to_efficient_bids"],
            run.details["largest_nash_gain"],
            run.details["failed_premises"],
        )
        for label, (_, run) in trials.items()
    ]
    columns = [
        "run",
        "rounds",
        "distance_from_b*",
        "largest_gain_from_another_bid",
        "failed_premises",
    ]
    radius = {"guaranteed radius": trials[PAPER].run.details["guaranteed_radius"]}
    return Section(
        "Beyond the paper: loads at which every unit runs",
        [
            "Corollary 4.3 makes the efficient equilibrium unique when every unit runs. The study "
            f"{_INTERIOR} raises the loads until they do. B(r) falls with the square of the load, "
            f"so the constant step is {step:g} here. The operator gives a bus's whole quantity to "
            "its lowest bid, so two running units keep overtaking each other, and only shrinking "
            "steps bring them to rest.",
            Table("all_running", "At the last round", pd.DataFrame(rows, columns=columns)),
            _chart("all_running", "Fig. 2 on the larger loads", trials, radius),
        ],
    )


def _chart(name: str, caption: str, trials: dict[str, Trial], radii: dict[str, float]) -> Chart:
    bids, books = _bids(trials[PAPER]), trials[PAPER].run.details["bids"]
    courses = []
    for unit, (bus, efficient) in zip(bids, books[["bus", "efficient_bid"]].values, strict=True):
        colour = int(bus) + 1  # the first two are the variants'
        courses.append(line(f"bus {bus:g}", bids[unit], colour))
        courses.append(level("", efficient, bids.index, colour))
    distances = [line(k, _distance(trial), n) for n, (k, trial) in enumerate(trials.items())]
    distances += [level(k, r, bids.index, INK - n) for n, (k, r) in enumerate(radii.items())]
    return Chart(
        name,
        caption,
        [
            Panel("(a) the paper variant's bids; b* is dashed", "round", "$/MWh", courses, "x"),
            Panel("(b) distance from b*", "round", "$/MWh", distances, "xy"),
        ],
    )
