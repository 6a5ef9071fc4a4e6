"""Section VII of Miehling and Teneketzis: twelve companies on the 14-bus grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...decompositions.by_consensus.negotiation import Answer, Negotiation
from ...decompositions.by_consensus.pricing import Pricing
from ...reports.reproduction import INK, Chart, Claim, Line, Panel, Reproduction, Section, Table
from ..study import load_study
from . import printed
from .bench import DEFAULT, PAPER, Bench, Trial, level, line, outcome

_STUDY = "ieee14-transcos"
_BALANCED = 1e-3  # per unit; the paper leaves its ε open
_CYCLES_SHOWN = 4


class _Overheard(Pricing):
    """The same process, with a note of each round's replies for Fig. 3."""

    def meet(self, extras: Sequence[Any] = ()) -> Negotiation:
        talks, self._heard = super().meet(extras), dict[int, np.ndarray]()
        ask = talks.ask

        def ask_and_note(*offer: Any, **terms: Any) -> Answer:
            answer = ask(*offer, **terms)
            self._heard[self.session.rounds] = answer.copies
            return answer

        talks.ask = ask_and_note  # type: ignore[method-assign]
        return talks

    def details(self) -> dict[str, Any]:
        sharing, compiled = self.sharing, self.problem.compiled
        rounds, heard = list(self._heard), np.array(list(self._heard.values()))
        buses = [compiled.constraints[row].index()[0] for row in sharing.balances]
        mw = compiled.program.row_unit[sharing.balances]
        excess = pd.DataFrame([mw * sharing.excess_demand(each) for each in heard], rounds, buses)
        holders = [part.name for part in sharing.parts for _ in part.shared]
        shared = np.flatnonzero(~sharing.traded)
        places = [(compiled.variables[sharing.column[k]].index()[0], holders[k]) for k in shared]
        radians = ((heard + sharing.origin) * sharing.in_base)[:, shared]
        angles = pd.DataFrame(radians, rounds, pd.MultiIndex.from_tuples(places))
        return super().details() | {"excess_demand": excess, "angles": angles}


def reproduce(bench: Bench) -> Reproduction:
    options = {"variant": "paper", **printed.NEGOTIATION}
    rounds = bench.sized(700, 6000, 100_000)
    trials = {
        PAPER: bench.study(_STUDY, _Overheard, PAPER, options, max_rounds=rounds, track=["prices"]),
        DEFAULT: bench.study(_STUDY, _Overheard, DEFAULT, {}, track=["prices"]),
    }
    return Reproduction(
        paper="pricing",
        title="The pricing process, reproduced",
        introduction=[
            "Miehling and Teneketzis, on competitive equilibria among generation, distribution and "
            "transmission companies, section VII.",
            "The paper gives the ownership, the inelastic loads, the slack bus and the parameters "
            "of the negotiation. It prints no cost, utility, line limit, step or result, so its "
            f"findings can be checked in kind only. The study {_STUDY} has data of our choosing, "
            "and r = x/10 on the five lossless branches, since the theory needs losses everywhere. "
            "Prices rise with excess demand; as printed, (9) and (10) have the opposite sign.",
        ],
        sections=[
            _setting(trials[DEFAULT]),
            _negotiations(trials[PAPER]),
            _balance(bench, trials),
            _efficiency(trials),
        ],
    )


def _setting(trial: Trial) -> Section:
    kinds = trial.run.details["surplus"]["kind"].value_counts()
    loads = {load.bus: load.p for load in load_study(_STUDY).load_case().loads if not load.utility}
    rows = [(f"{kind}s", count, kinds[kind]) for kind, count in printed.COMPANIES.items()]
    rows += [(f"inelastic MW at bus {k}", mw, loads[k]) for k, mw in printed.INELASTIC_MW.items()]
    frame = pd.DataFrame(rows, columns=["quantity", "printed", "ours"])
    return Section("The market", [Table("setting", "What the paper gives of it", frame)])


def _ends(trial: Trial) -> np.ndarray:
    """The rounds in which a negotiation ended, and so the prices were corrected."""
    return trial.run.history["round"].to_numpy()[-trial.run.iterations :]


def _negotiations(trial: Trial) -> Section:
    angles, ends = trial.run.details["angles"], _ends(trial)
    starts = trial.run.history["round"].to_numpy()[-len(ends) - 1 : -1] + 1
    by_bus = angles.T.groupby(level=0)
    apart = (by_bus.max() - by_bus.min()).max()
    # At the first price, which is the same at every bus, there is nothing to negotiate.
    shown = angles.loc[ends[0] + 1 : ends[:_CYCLES_SHOWN][-1]]
    buses, first = list(dict.fromkeys(bus for bus, _ in shown)), shown.columns[0][1]
    courses = [
        line(f"bus {bus}", shown[bus, holder], buses.index(bus))
        if holder == first
        else Line("", shown.index, shown[bus, holder], buses.index(bus), "dashed")
        for bus, holder in shown
    ]
    gaps = [line("", apart[shown.index], INK)]
    cycles = pd.DataFrame(
        {"price_update": range(1, len(ends) + 1), "rounds": ends - starts + 1}
    ).assign(
        disagreement_rad=apart[ends].to_numpy(),
        largest_mismatch_mw=trial.run.details["excess_demand"].loc[ends].abs().max(axis=1).values,
    )
    return Section(
        "Fig. 3(a): the TransCos' negotiations",
        [
            Claim(
                "At each price, the TransCos agree on the angles that they share",
                # Two copies within the tolerance of their mean are within twice it of each other.
                apart[ends].max() <= 2 * printed.NEGOTIATION["primal_tol"],
                f"{len(ends)} negotiations ended within {apart[ends].max():.1g} rad, after "
                f"{cycles['rounds'].min():,} to {cycles['rounds'].max():,} rounds each",
            ),
            Chart(
                "figure_3a",
                "The paper variant's early negotiations. Each starts afresh",
                [
                    Panel(f"shared angles; those of {first} are solid", "round", "rad", courses),
                    Panel("largest disagreement", "round", "rad", gaps, "y"),
                ],
            ),
            Table("negotiations", "Each negotiation that ended", cycles),
        ],
    )


def _balance(bench: Bench, trials: dict[str, Trial]) -> Section:
    paper, default = trials[PAPER].run, trials[DEFAULT].run
    allowed = _BALANCED * load_study(_STUDY).load_case().base_mva
    excess = {
        PAPER: paper.details["excess_demand"].loc[_ends(trials[PAPER])],
        DEFAULT: default.details["excess_demand"],
    }
    largest = {label: frame.abs().max(axis=1) for label, frame in excess.items()}
    first, last = largest[PAPER].iloc[[0, -1]]
    panels = [
        Panel(label, "round", "excess demand, MW", [line("", frame[bus], INK - 1) for bus in frame])
        for label, frame in excess.items()
    ]
    worst = [line(label, values, k) for k, (label, values) in enumerate(largest.items())]
    worst.append(level(f"{allowed:g} MW", allowed, pd.Index([1, paper.rounds]), INK))
    errors = [line(label, trial.price_errors, k) for k, (label, trial) in enumerate(trials.items())]
    return Section(
        "Fig. 3(b): the mismatch at each bus",
        [
            Claim(
                f"The mismatch at every bus goes to zero (we ask for {allowed:g} MW)",
                bench.decided(last <= allowed, paper),
                f"the paper variant's largest went from {first:.3g} to {last:.3g} MW in "
                f"{paper.iterations} price updates, and the default's to "
                f"{largest[DEFAULT].iloc[-1]:.1g} MW in {default.rounds} rounds",
                f"The paper variant was stopped at round {paper.rounds:,}. Only small losses curb "
                "a TransCo's flows, so a small error in prices swings them from limit to limit "
                "until β/t is small, and each price update waits for a whole negotiation.",
            ),
            Chart("figure_3b", "One line for each bus, at each price update", panels),
            Chart(
                "convergence",
                "Both variants on one scale",
                [
                    Panel("largest mismatch", "round", "MW", worst, "xy"),
                    Panel("largest price error", "round", "$/MWh", errors, "xy"),
                ],
            ),
            "The default holds one round of negotiation for each price update and carries it on "
            "from there, so it does not pay for agreement at prices that are about to change.",
        ],
    )


def _efficiency(trials: dict[str, Trial]) -> Section:
    central, default = trials[DEFAULT]
    paper = trials[PAPER].run
    prices = central.prices[["bus"]].assign(
        centralized=central.prices["price"],
        **{label: trial.run.prices["price"] for label, trial in trials.items()},
    )
    welfare = -paper.history["objective"].iloc[-1]
    return Section(
        "Theorem 1: the equilibrium is the optimum",
        [
            Claim(
                "Where the prices balance every bus, the dispatch is globally optimal",
                default.succeeded
                and abs(default.details["duality_gap"]) <= 1e-4 * central.turnover,
                f"the default ends at a welfare of {-default.objective:.2f}, against the "
                f"centralized {-central.objective:.2f}, with a duality gap of "
                f"{default.details['duality_gap']:.1g}",
            ),
            f"The paper variant {outcome(paper)}. Its welfare was {welfare:.2f} at its last price "
            "update. While buses are out of balance that is no welfare that could be had: the "
            "missing or surplus power is left out of it.",
            Table("prices", "The last prices, $/MWh", prices.round(4)),
            Table("surplus", "Who gains under the default, $", default.details["surplus"].round(2)),
        ],
    )
