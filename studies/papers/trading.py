"""Section VII of Qin, Rajagopal and Varaiya: two trades on two buses."""

import numpy as np
import pandas as pd

from ...decompositions.by_trades.trade_ledger import FIXED_LOADS
from ...decompositions.by_trades.trading import Trading
from ...decompositions.by_trades.trading_operator import TradingOperator
from ...reports.reproduction import INK, Chart, Claim, Line, Panel, Reproduction, Section, Table
from ...verdicts.records import Run
from ..study import load_study
from . import printed
from .bench import (
    PAPER,
    VARIANTS,
    Bench,
    Trial,
    agree,
    coefficients,
    largest_difference,
    line,
    listed,
)

_STUDY = "two-bus-wind"
_TRADERS = {"G1": "G1", "G2": "G2", "G3": "G3", FIXED_LOADS: "load"}
_SCENARIOS = ("windy", "breezy")
_EXACT = 1e-4  # MW or $


def reproduce(bench: Bench) -> Reproduction:
    trials = {
        label: bench.study(_STUDY, Trading, label, given) for label, given in VARIANTS.items()
    }
    return Reproduction(
        paper="trading",
        title="Coordinated trading, reproduced",
        introduction=[
            "Qin, Rajagopal and Varaiya, Flexible Market for Smart Grid: Coordinated Trading of "
            "Contingent Contracts, section VII.",
            "Coal (G1, fixed a day ahead) and wind (G2) are at bus 1, gas (G3) and an inelastic "
            f"load at bus 2. All data are printed, and the study {_STUDY} holds them. As in the "
            "paper, all four meet for each trade. The example has only this one size.",
        ],
        sections=[_trades(trials), _curtailment(trials), _efficiency(trials)],
    )


def _tables(run: Run) -> dict[str, np.ndarray]:
    """Our Tables I to III, by scenario and then by trader."""
    entries = run.details["trade_entries"]
    first = entries[entries["trade"] == 1]
    return {
        "I": _by_trader(first, "proposed_mw"),
        "II": _by_trader(first, "accepted_mw"),
        "III": _by_trader(entries, "accepted_mw"),
    }


def _by_trader(entries: pd.DataFrame, column: str) -> np.ndarray:
    places = pd.MultiIndex.from_product([_SCENARIOS, _TRADERS])
    totals = entries.groupby(["scenario", "name"])[column].sum()
    return totals.reindex(places, fill_value=0.0).to_numpy().reshape(len(_SCENARIOS), -1)


def _printed(table: str) -> np.ndarray:
    return np.array([printed.TRADES[table][scenario] for scenario in _SCENARIOS], dtype=float)


def _trades(trials: dict[str, Trial]) -> Section:
    ours = {label: _tables(trial.run) for label, trial in trials.items()}
    meanings = {"I": "the first proposal", "II": "the curtailed trade", "III": "the sum of trades"}
    claims, rows = [], []
    for table, meaning in meanings.items():
        sources = {"printed": _printed(table)} | {label: ours[label][table] for label in ours}
        apart = max(largest_difference(sources["printed"], found) for found in sources.values())
        measured = f"both variants are within {apart:.1g} MW of it"
        claims.append(Claim(f"Table {table}, {meaning}", apart <= _EXACT, measured))
        for k, scenario in enumerate(_SCENARIOS):
            rows += [(table, scenario, name, *mw[k].round(6) + 0) for name, mw in sources.items()]
    frame = pd.DataFrame(rows, columns=["table", "scenario", "source", *_TRADERS.values()])
    chart = Chart(
        "trades",
        "Injections after each trade of the paper variant. The paper has no such figure",
        [_progress(trials[PAPER].run, k) for k in range(len(_SCENARIOS))],
    )
    return Section("The trades", [*claims, Table("tables_1_to_3", "Injections, MW", frame), chart])


def _progress(run: Run, scenario: int) -> Panel:
    entries = run.details["trade_entries"]
    states = pd.DataFrame(
        _by_trader(entries[entries["trade"] <= trade], "accepted_mw")[scenario]
        for trade in range(run.details["trades"] + 1)
    )
    lines = [line(name, states[k], k) for k, name in enumerate(_TRADERS.values())]
    for trade, table in ((1, "II"), (2, "III")):
        mw = _printed(table)[scenario]
        lines.append(Line("Tables II and III", [trade] * len(mw), mw, INK, "circles"))
    return Panel(_SCENARIOS[scenario], "trade", "injection, MW", lines)


def _curtailment(trials: dict[str, Trial]) -> Section:
    gammas = [trial.run.details["ledger"]["gamma"].iloc[0] for trial in trials.values()]
    case = load_study(_STUDY).load_case()
    names = [*(unit.name for unit in case.generators), case.loads[0].label]
    proposal = {
        name: dict(zip(_SCENARIOS, mw.tolist(), strict=True))
        for name, mw in zip(names, _printed("I").T, strict=True)
    }
    binding = list(TradingOperator(case).submit(proposal).announcement["scenario"])
    flows = _printed("II")[:, :2].sum(axis=1)  # all that bus 1 injects
    ledger = trials[PAPER].run.details["ledger"]
    return Section(
        "The operator's curtailment",
        [
            Claim(
                f"The first trade is curtailed by γ = {printed.GAMMA}",
                agree(printed.GAMMA, gammas, 1e-6),
                f"{listed(gammas, '.6g')} in the two variants",
            ),
            Claim(
                "The line then binds in both scenarios",
                set(binding) == set(printed.BINDING_AFTER_CURTAILMENT),
                f"the operator announces it for {' and '.join(binding)}",
                f"Table II itself puts {flows[0]:g} MW on the line if it is windy and {flows[1]:g} "
                f"if it is breezy, and the limit is {case.branches[0].rating:g}.",
            ),
            "Curtailment cuts the inelastic load along with the rest, so after the first trade "
            f"{ledger['unserved_mwh'].iloc[0]:.6g} MWh are unserved. The states on the way are "
            "feasible for the network, but not for the load.",
            Table(
                "ledger",
                "The paper variant's trades",
                ledger.drop(columns=["gain", "group_size"]).round(6),
            ),
        ],
    )


def _efficiency(trials: dict[str, Trial]) -> Section:
    case, central = load_study(_STUDY).load_case(), trials[PAPER].central
    chance = {scenario.name: scenario.probability for scenario in case.scenarios}
    slopes = coefficients((unit.cost for unit in case.generators), 1)
    cost = sum(
        chance[scenario] * float(slopes @ mw[:-1])
        for scenario, mw in zip(_SCENARIOS, _printed("III"), strict=True)
    )
    results = {"centralized": central} | {label: trial.run for label, trial in trials.items()}
    prices = central.prices[["scenario", "bus"]].assign(
        balance_dual=central.prices["price"] * central.prices["scenario"].map(chance),
        **{label: result.prices["price"] for label, result in results.items()},
    )
    costs = [result.objective for result in results.values()]
    counts = [trial.run.details["trades"] for trial in trials.values()]
    return Section(
        "Efficiency and prices",
        [
            Claim(
                f"Table III, whose expected cost is {cost:g}, is the centralized optimum",
                agree(cost, costs, _EXACT),
                ", ".join(f"{label} {result.objective:.2f}" for label, result in results.items()),
            ),
            Claim(
                "The process ends after two trades",
                set(counts) == {2} and all(trial.run.succeeded for trial in trials.values()),
                f"{listed(counts)} in the two variants",
            ),
            "The paper prints no prices for its example. A price is the dual of a bus's balance, "
            "divided by the scenario's probability.",
            Table("prices", "Contingent prices, $/MWh", prices.round(6)),
        ],
    )
