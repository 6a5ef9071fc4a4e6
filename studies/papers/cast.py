"""Section V of Zhang, Hanif, Hackl and Hamacher: three scenarios on two feeders."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...cases import Case
from ...decompositions.by_consensus.cast import Cast
from ...models.problems import ac_opf
from ...reports.reproduction import Claim, Reproduction, Section, Table
from ...verdicts.records import Result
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
    largest_difference,
    listed,
    outcome,
)
from .cast_figures import FIXED, VARYING, convergence, prices_by_bus

STUDIES = {1: "feeder33-low-dg", 2: "feeder33-high-dg", 3: "feeder141"}
_SETTINGS: dict[str, dict[str, Any]] = VARIANTS | {
    VARYING: {"variant": "paper", "local": "ipopt"},
    FIXED: {"variant": "paper", "local": "ipopt", "varying_penalty": False},
}
_WHOLE_WHEN_SMALL = ((1, PAPER), (1, DEFAULT), (2, DEFAULT))
_TWO_DECIMALS = 0.01  # one unit of the last printed digit
_CLOSE_PARTS = 0.05  # $/MWh
_PARTS = ["energy", "loss", "voltage", "cross_region"]


def reproduce(bench: Bench) -> Reproduction:
    first, second, third = (_trials(bench, scenario) for scenario in STUDIES)
    return Reproduction(
        paper="cast",
        title="CAST and regional distribution prices, reproduced",
        introduction=[
            "Zhang, Hanif, Hackl and Hamacher, on the CAST algorithm and multi-regional "
            "distribution prices, section V.",
            "Scenarios 1 and 2 are case33bw with the printed total load, bids and voltage limits. "
            "We had the text without its drawings: the DGs' buses and the regions are inferred "
            "from Table I, and the DGs' sizes in scenario 1 are those of Table II, which differ "
            "from the text's. To compare penalties quickly, the paper variant also runs with Ipopt "
            "in place of its trust-region step.",
        ],
        sections=[_small_dgs(bench, first), _large_dgs(bench, second), _large_feeder(bench, third)],
    )


def _trials(bench: Bench, scenario: int) -> dict[str, Trial]:
    limits = {
        label: bench.sized(None if (scenario, label) in _WHOLE_WHEN_SMALL else 3, 450, None)
        for label in _SETTINGS
    }
    if scenario == 3:  # its trust-region steps alone would take longer than all the rest
        limits[PAPER] = bench.sized(3, 15, None)
    return {
        label: bench.study(
            STUDIES[scenario],
            Cast,
            label,
            options,
            max_rounds=limits[label],
            track=["dispatch"] if label in (PAPER, VARYING) else [],
        )
        for label, options in _SETTINGS.items()
    }


def _at_dgs(parts: pd.DataFrame) -> pd.DataFrame:
    return parts[parts["product"] == "active"].set_index("bus").loc[list(printed.DG_BUSES)]


def _regional(trial: Trial) -> pd.DataFrame:
    return _at_dgs(trial.run.details["regional_price_parts"])[["price", *_PARTS]]


def _table_one(scenario: int, trials: dict[str, Trial]) -> tuple[Claim, Table]:
    theirs = pd.DataFrame(printed.FEEDER_SCENARIOS[scenario].parts, printed.DG_BUSES, dtype=float)
    ours = {label: _regional(trials[label]) for label in VARIANTS}
    ours["centralized"] = _at_dgs(trials[PAPER].central.price_parts)[["price"]]
    frame = pd.concat({"printed": theirs} | ours, names=["source", "bus"]).round(4) + 0
    apart = max(largest_difference(theirs["price"], found["price"]) for found in ours.values())
    claim = Claim(
        f"Scenario {scenario}: prices of {listed(theirs['price'], '.2f')} at the DGs",
        apart <= _TWO_DECIMALS,
        f"{listed(ours[PAPER]['price'], '.3f')}; both variants and AC-OPF are within {apart:.1g}",
    )
    rows = frame.swaplevel().sort_index(level=0, sort_remaining=False).reset_index()
    return claim, Table(
        f"table_1_scenario_{scenario}", "Table I: prices and their parts, $/MWh", rows
    )


def _parts(scenario: int, trial: Trial, why: str) -> Claim:
    theirs = pd.DataFrame(printed.FEEDER_SCENARIOS[scenario].parts, printed.DG_BUSES, dtype=float)
    apart = (theirs - _regional(trial))[_PARTS].abs().max()
    return Claim(
        f"Scenario {scenario}: the parts of those prices (we allow {_CLOSE_PARTS} $/MWh)",
        apart.max() <= _CLOSE_PARTS,
        f"the {str(apart.idxmax()).replace('_', '-')} part differs most, by {apart.max():.2g}",
        why,
    )


def _table_two(scenario: int, results: dict[str, Result]) -> Table:
    theirs = printed.FEEDER_SCENARIOS[scenario]
    rows = [("printed", *theirs.p_mw, *theirs.q_mvar, theirs.cost)]
    for label, result in results.items():
        rows.append((label, *result.dispatch["p_mw"], *result.dispatch["q_mvar"], result.objective))
    units = [f"{power} {unit}" for power in "PQ" for unit in ("supply", "DG1", "DG2", "DG3")]
    frame = pd.DataFrame(rows, columns=["source", *units, "cost"]).set_index("source").round(3) + 0
    return Table(f"table_2_scenario_{scenario}", "Table II: MW, Mvar and $", frame.reset_index())


def _results(trials: dict[str, Trial]) -> dict[str, Result]:
    return {label: trials[label].run for label in VARIANTS} | {"centralized": trials[PAPER].central}


def _dispatch(scenario: int, central: Result, why: str) -> Claim:
    theirs = printed.FEEDER_SCENARIOS[scenario]
    p, q = central.dispatch["p_mw"], central.dispatch["q_mvar"]
    return Claim(
        f"Scenario {scenario}: the dispatch of Table II, at a cost of {theirs.cost:g}",
        agree(
            [*theirs.p_mw, *theirs.q_mvar, theirs.cost], [*p, *q, central.objective], _TWO_DECIMALS
        ),
        f"a cost of {central.objective:.2f}, with outputs up to "
        f"{largest_difference(theirs.p_mw, p):.2f} MW and "
        f"{largest_difference(theirs.q_mvar, q):.2f} Mvar away",
        why,
    )


def _bids(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Of each unit, for active and for reactive power."""
    active, reactive = zip(*((g.cost, g.reactive_cost) for g in case.generators), strict=True)
    return coefficients(active, 1), coefficients(reactive, 1)


def _load(case: Case) -> tuple[float, float]:
    return sum(load.p for load in case.loads), sum(load.q for load in case.loads)


def _method(
    bench: Bench, scenario: int, trials: dict[str, Trial], main: str = PAPER
) -> list[Claim]:
    """What the paper says of CAST in every scenario."""
    paper, varying, fixed = (trials[label].run for label in (main, VARYING, FIXED))
    step = "" if main == PAPER else ", with the Ipopt step,"
    sooner = varying.succeeded and (varying.rounds < fixed.rounds or not fixed.succeeded)
    return [
        Claim(
            f"Scenario {scenario}: CAST reaches the cost and prices of AC-OPF",
            bench.decided(paper.succeeded, paper),
            f"the paper variant{step} {outcome(paper)}. The default {outcome(trials[DEFAULT].run)}",
            "The rounds needed depend on the paper's first penalty, and on our own regions.",
        ),
        Claim(
            f"Scenario {scenario}: a varying penalty speeds it up",
            bench.decided(sooner, varying),
            f"with one it {outcome(varying)}, and without it {outcome(fixed)}",
            "How much it helps depends on the paper's first penalty, and on our own regions.",
        ),
    ]


def _small_dgs(bench: Bench, trials: dict[str, Trial]) -> Section:
    case, theirs = load_study(STUDIES[1]).load_case(), printed.FEEDER_SCENARIOS[1]
    (for_p, for_q), (p_load, q_load), central = _bids(case), _load(case), trials[PAPER].central
    prices, table = _table_one(1, trials)
    supplied = central.dispatch[["p_mw", "q_mvar"]].sum()
    unbalanced = (
        "Table II disagrees with itself: at the printed bids its dispatch costs "
        f"{for_p @ theirs.p_mw + for_q @ theirs.q_mvar:.2f}. It also supplies "
        f"{sum(theirs.p_mw) - p_load:.2f} MW and {sum(theirs.q_mvar) - q_load:.2f} Mvar beyond the "
        f"printed load, where the feeder loses {supplied['p_mw'] - p_load:.2f} and "
        f"{supplied['q_mvar'] - q_load:.2f}."
    )
    return Section(
        "Scenario 1: small DGs",
        [
            prices,
            _parts(
                1, trials[DEFAULT], "The paper approximates a sensitivity by (26); ours is exact."
            ),
            table,
            _dispatch(1, central, unbalanced),
            _table_two(1, _results(trials)),
            *_method(bench, 1, trials),
            convergence(7, trials),
            prices_by_bus(8, trials),
        ],
    )


def _large_dgs(bench: Bench, trials: dict[str, Trial]) -> Section:
    case, theirs = load_study(STUDIES[2]).load_case(), printed.FEEDER_SCENARIOS[2]
    (for_p, for_q), (p_load, q_load), central = _bids(case), _load(case), trials[PAPER].central
    prices, table = _table_one(2, trials)
    supply, *others = case.buses
    held_case = case.replace(buses=[replace(supply, v_min=supply.v_max), *others])
    held = bench.optimum(f"{STUDIES[2]}, supply voltage held", ac_opf(held_case))
    voltage = (
        "How a price splits depends on which voltage limits bind. We let the supply point choose "
        f"its voltage, and it takes {central.prices['v_pu'].iloc[0]:.4f}. Held at {supply.v_max:g} "
        f"instead, its price is {held.prices['price'].iloc[0]:.2f}, the DGs' voltage parts are "
        f"{listed(_at_dgs(held.price_parts)['voltage'], '.2f')} by the centralized split, and it "
        f"gives {held.dispatch['q_mvar'].iloc[0]:.2f} Mvar, where Table II has {theirs.q_mvar[0]}. "
        "So the paper may have held that voltage. Its voltage part of "
        f"{theirs.parts['voltage'][0]} at bus {printed.DG_BUSES[0]} we cannot explain."
    )
    too_cheap = (
        "No dispatch can cost what is printed: the load alone, at the lowest bids and with no "
        f"losses, costs {for_p.min() * p_load + for_q.min() * q_load:.2f}, and Table II's own "
        f"dispatch {for_p @ theirs.p_mw + for_q @ theirs.q_mvar:.2f}. The DGs all bid alike, so "
        "only losses and voltage limits decide their shares, and those move a long way for a small "
        "change in cost."
    )
    return Section(
        "Scenario 2: DGs so large that voltage limits bind",
        [
            prices,
            _parts(2, trials[DEFAULT], voltage),
            table,
            _dispatch(2, central, too_cheap),
            _table_two(2, _results(trials) | {"centralized, supply voltage held": held}),
            *_method(bench, 2, trials),
            convergence(9, trials),
            prices_by_bus(10, trials),
        ],
    )


def _large_feeder(bench: Bench, trials: dict[str, Trial]) -> Section:
    case, central = load_study(STUDIES[3]).load_case(), trials[PAPER].central
    prices, wholesale = central.prices["price"], _bids(case)[0][0]
    runs = {"trust region": trials[PAPER].run, "interior point": trials[VARYING].run}
    rounds = min(len(run.history) for run in runs.values())
    pace = {k: run.history["seconds"][:rounds].diff().mean() for k, run in runs.items()}
    main = PAPER if bench.size == "full" else VARYING
    times = pd.DataFrame({"printed seconds": printed.TABLE_IV, "our seconds per round": pace})
    return Section(
        "Scenario 3: a larger feeder in five regions",
        [
            "The paper's 144-bus network is not given. We use case141, whose load is "
            f"{listed(_load(case), '.2f')} (MW, Mvar) against the printed "
            f"{listed(printed.LARGE_FEEDER_LOAD)}, with the DGs of Table III at buses of our "
            "choice. So its findings can be checked in kind only. Without --full, the paper's "
            "trust-region step runs here for just long enough to time it.",
            *_method(bench, 3, trials, main),
            Claim(
                "Scenario 3: the supply point's bid dominates the prices (we allow 10%)",
                agree(prices / wholesale, 1, 0.1),
                f"{prices.min():.2f} to {prices.max():.2f} $/MWh, for a bid of {wholesale:g}",
            ),
            convergence(13, trials, main),
            prices_by_bus(12, trials, main),
            Claim(
                "Table IV: the trust-region step is slower than an interior-point step",
                pace["trust region"] > pace["interior point"],
                f"it takes {pace['trust region'] / pace['interior point']:.2g} times as long, "
                f"against the printed "
                f"{printed.TABLE_IV['trust region'] / printed.TABLE_IV['interior point']:.2g}",
                "Both the solvers and the machines differ, and a busy machine disturbs the ratio.",
            ),
            Table(
                "table_4",
                f"Table IV, with ours over the first {rounds} rounds. We run no relaxation",
                times.rename_axis("local step").reset_index(),
                {"our seconds per round": ".3f"},
            ),
        ],
    )
