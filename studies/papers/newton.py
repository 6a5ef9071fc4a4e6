"""Section 1.5 of Raghunathan, Curtis, Takaguchi and Hashimoto: random markets on seven grids."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...cases import Case, load_case, random_market
from ...models.problems import social_welfare
from ...reports.reproduction import Chart, Claim, Panel, Reproduction, Section, Table
from ...verdicts.records import Result, Run
from . import printed
from .bench import PAPER, VARIANTS, Bench, Trial, line, outcome, span
from .newton_periods import NEWTONS, many_periods

_PURE, _SUBGRADIENT = "no line search", "subgradient"
_WITH_PURE = NEWTONS | {_PURE: ("newton", VARIANTS[PAPER] | {"line_search": False})}
_PLOTTED = 39  # the grid whose own limits bind most
_FEW = 2 * max(iterations for iterations, _ in printed.TABLE_1_2.values())
_EASIER = (
    "Our markets keep most participants inside their limits, where their answers are linear in "
    "the price, and we start from prices found by probing. The paper's markets and first prices "
    "are unpublished."
)


def reproduce(bench: Bench) -> Reproduction:
    every = tuple(printed.TABLE_1_2)
    grids = {size: load_case(f"case{size}") for size in bench.sized((9, _PLOTTED), every, every)}
    seeds = range(bench.sized(1, 3, 10))
    periods = printed.PERIODS[: bench.sized(2, 3, 5)]
    limit = bench.sized(200, 2000, printed.SUBGRADIENT_LIMIT)
    singles = _one_period(bench, grids, seeds)
    return Reproduction(
        paper="newton",
        title="Fast market clearing, reproduced",
        introduction=[
            "Raghunathan, Curtis, Takaguchi and Hashimoto, Fast Market Clearing Algorithms (MERL "
            "TR2017-196), section 1.5.",
            "The grids, demand ranges, ramps and tolerance are the paper's. Its random costs are "
            "unpublished, so we draw our own, and counts compare in size but not digit by digit. "
            "Our rounds stand beside its function evaluations: each asks all participants once, "
            "and ours include the probes that find the first prices.",
            f"Markets for each grid: {len(seeds)} here, 10 in the paper. Periods: up to "
            f"{periods[-1]} here, {printed.PERIODS[-1]} in the paper. Limit of the subgradient "
            f"method: {limit:,} here, {printed.SUBGRADIENT_LIMIT:,} in the paper.",
        ],
        sections=[
            _sizes(grids),
            _newton(singles),
            _subgradient(bench, grids, limit),
            _line_search(singles),
            many_periods(bench, grids, periods),
        ],
    )


def congested(case: Case, optimum: Result) -> Case:
    """The busiest tenth of the lines, held to 90% of their flow at this optimum."""
    peaks = optimum.flows["p_mw"].abs().groupby(optimum.flows["name"]).max()
    limits = 0.9 * peaks.nlargest(max(len(peaks) // 10, 1))
    return case.replace(
        branches=[replace(b, rating=limits.get(b.name, b.rating)) for b in case.branches]
    )


def _sizes(grids: dict[int, Case]) -> Section:
    rows, equal = [], 0
    for size, case in grids.items():
        live = case.active
        ours = (len(live.generators), sum(load.p > 0 for load in live.loads), len(live.branches))
        # The paper has two multipliers for the balance, and two for each line.
        counts = (*ours, 2 + 2 * len(live.branches))
        theirs = (*printed.TABLE_1_1[size], printed.MULTIPLIERS[size])
        equal += counts == theirs
        pairs = np.ravel([theirs, counts], order="F")
        rows.append((f"case{size}", *pairs, case.info()["limited_branches"]))
    sides = [
        f"{name}, {k}" for name in ("GenCos", "DSOs", "lines", "m") for k in ("printed", "ours")
    ]
    frame = pd.DataFrame(rows, columns=["grid", *sides, "lines with a limit"])
    evidence = f"equal on {equal} of {len(grids)} grids"
    claim = Claim("The numbers of companies, lines and multipliers", equal == len(grids), evidence)
    return Section(
        "Tables 1.1 and 1.4: sizes",
        [
            claim,
            Table(
                "table_1_1",
                "m counts the multipliers of one period, as the paper does. Table 1.4 is m × T",
                frame,
            ),
        ],
    )


def _measures(trials: dict[str, Trial], **keys: Any) -> list[dict[str, Any]]:
    return [
        {
            **keys,
            "run": label,
            "binding": int(central.flows["congested"].sum()),
            "iterations": run.iterations,
            "rounds": run.rounds,
            "missed": int(not run.succeeded),
        }
        for label, (central, run) in trials.items()
    ]


def _one_period(bench: Bench, grids: dict[int, Case], seeds: range) -> pd.DataFrame:
    """Each market as drawn, and the first of each grid with congestion too."""
    rows = []
    limits = {
        "tol": printed.NEWTON_TOL,
        "max_rounds": 3 * printed.PURE_NEWTON_LIMIT,
    }  # three to an iteration
    for size, grid in grids.items():
        for seed in seeds:
            case, name = random_market(grid, seed), f"case{size}, seed {seed}"
            trials = bench.model(name, social_welfare(case), _WITH_PURE, **limits)
            rows += _measures(trials, buses=size, tightened=False)
            if seed == 0:
                model = social_welfare(congested(case, trials[PAPER].central))
                trials = bench.model(f"{name}, tightened", model, _WITH_PURE, **limits)
                rows += _measures(trials, buses=size, tightened=True)
    return pd.DataFrame(rows)


def _means(singles: pd.DataFrame, tightened: bool, labels: Sequence[str]) -> pd.DataFrame:
    """By grid: the mean counts of these runs, and how many of them missed the optimum."""
    chosen = singles[(singles["tightened"] == tightened) & singles["run"].isin(labels)]
    frame = chosen.groupby("buses")[["binding"]].mean().add_suffix(" limits")
    for label in labels:
        means = chosen[chosen["run"] == label].groupby("buses")[["iterations", "rounds"]].mean()
        frame = frame.join(means.add_suffix(f", {label}"))
    return frame.round(1).join(chosen.groupby("buses")["missed"].sum())


def _by_grid(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(index="case{}".format).rename_axis("grid").reset_index()


def _newton(singles: pd.DataFrame) -> Section:
    frame = _means(singles, False, list(VARIANTS))
    theirs = np.array([printed.TABLE_1_2[size] for size in frame.index])
    frame.insert(1, "iterations, printed", theirs[:, 0])
    frame.insert(2, "evaluations, printed", theirs[:, 1])
    ours, missed = frame[f"iterations, {PAPER}"], frame["missed"].sum()
    ratios = ours / theirs[:, 0]
    return Section(
        "Table 1.2: one period",
        [
            Claim(
                f"Newton's method clears every market in few iterations (we ask for {_FEW:g})",
                not missed and ours.max() <= _FEW,
                f"means of {ours.min():g} to {ours.max():g}; {missed} runs missed the optimum",
            ),
            Claim(
                f"It takes {span(theirs[:, 0], 'g')} iterations on average (we allow a factor "
                "of two)",
                bool(ratios.between(0.5, 2).all()),
                f"{ratios.min():.2g} to {ratios.max():.2g} times the printed means",
                f"{_EASIER} Where no limit is met on the way, one Newton step is exact.",
            ),
            Table("table_1_2", "Means over the markets of each grid", _by_grid(frame)),
            "A grid without line limits cannot congest, and has one price. For a harder test than "
            "the paper's, we hold the busiest tenth of the lines to 90% of their flow.",
            Table(
                "tightened",
                "Beyond the paper: the first market of each grid, with those limits",
                _by_grid(_means(singles, True, list(_WITH_PURE))),
            ),
        ],
    )


def _subgradient(bench: Bench, grids: dict[int, Case], limit: int) -> Section:
    slow: dict[str, Any] = {_SUBGRADIENT: ("subgradient", {})}
    rows, plotted = [], {}
    for size, grid in grids.items():
        name, model = f"case{size}, seed 0", social_welfare(random_market(grid, 0))
        if size == _PLOTTED:
            plotted = bench.model(name, model, NEWTONS, tol=printed.NEWTON_TOL, track=["prices"])
        track = ["prices"] if size == _PLOTTED else []
        trial = bench.model(
            name, model, slow, tol=printed.NEWTON_TOL, max_rounds=limit, track=track
        )[_SUBGRADIENT]
        if size == _PLOTTED:
            plotted[_SUBGRADIENT] = trial
        run, binding = trial.run, int(trial.central.flows["congested"].sum())
        theirs, left = printed.TABLE_1_2_SUBGRADIENT[size], run.history["mismatch"].iloc[-1]
        rows.append((f"case{size}", binding, theirs, run.iterations, str(run.status), left))
    iterations = ["iterations, printed", "iterations, ours"]
    columns = ["grid", "binding limits", *iterations, "status", "MW left"]
    frame = pd.DataFrame(rows, columns=columns)
    stuck, binds = frame["status"] != "converged", frame["binding limits"] > 0
    return Section(
        "Table 1.2 and Fig. 1.1: against the subgradient method",
        [
            Claim(
                "On most grids the subgradient method is still short of the tolerance at its limit",
                stuck.mean() > 0.5,
                f"on {stuck.sum()} of {len(frame)}, with a limit of {limit:,} rounds",
                "The paper does not give a in its step a/(k+1). We scale a to the market's "
                "response to probes, which serves well where there is one price to find. "
                f"Where lines bind, it reached its limit on {stuck[binds].sum()} of {binds.sum()}.",
            ),
            Table("subgradient", "The first market of each grid", frame, {"MW left": ".1e"}),
            *_figure(plotted),
        ],
    )


def _figure(trials: dict[str, Trial]) -> list[Claim | Chart]:
    """The paper plots ‖Φ‖ by iteration. The price error by round means the same for all three."""
    errors = {label: trial.price_errors for label, trial in trials.items()}
    paper, slow = trials[PAPER].run, trials[_SUBGRADIENT].run
    residuals = paper.history.set_index("round")["mismatch"].loc[_first_newton_round(paper) :]
    last = residuals.drop_duplicates().to_numpy()[-4:]  # its probes repeat the residual
    shrinking = last[1:] / last[:-1]
    lines = [line(label, values, k) for k, (label, values) in enumerate(errors.items())]
    behind = errors[_SUBGRADIENT].loc[: paper.rounds].iloc[-1]
    return [
        Claim(
            "In Fig. 1.1, Newton's method is far ahead of the subgradient method (we ask for five "
            "times fewer rounds)",
            paper.succeeded and slow.rounds > 5 * paper.rounds,
            f"on case{_PLOTTED} the paper variant {outcome(paper)}, when the subgradient method's "
            f"prices are still {behind:.2g} $/MWh off",
        ),
        Claim(
            "Newton's method converges superlinearly",
            bool((np.diff(shrinking) < 0).all()),
            "its last steps multiply the residual by "
            + ", then ".join(f"{ratio:.1g}" for ratio in shrinking),
            "The rate is a property of the limit, and a run this short need not show it.",
        ),
        Chart(
            "figure_1_1",
            f"Fig. 1.1 on case{_PLOTTED}, by round, so that probes and line searches count",
            [
                Panel("largest price error", "round", "$/MWh", lines, "xy"),
                Panel(
                    "the paper variant's residual",
                    "round",
                    "‖Φ‖∞",
                    [line(PAPER, residuals, 0)],
                    "y",
                ),
            ],
        ),
    ]


def _first_newton_round(run: Run) -> int:
    """Before it, the mismatch is that of the opening probes, in MW. Step 8 then repeats Φ."""
    history = run.history
    repeated = history["mismatch"].diff(-1).eq(0) & history["mismatch"].diff(-2).eq(0)
    return int(history["round"][repeated.idxmax()])


def _line_search(singles: pd.DataFrame) -> Section:
    frame = _means(singles, False, [_PURE])
    frame.insert(1, "iterations, printed", [printed.TABLE_1_3[size] for size in frame.index])
    pure = singles[singles["run"] == _PURE].groupby("tightened")["missed"].agg(["sum", "count"])
    (missed, runs), (tight_missed, tight_runs) = pure.loc[False], pure.loc[True]
    claim = Claim(
        "Without its line search, Newton's method often fails",
        missed > 0,
        f"{missed} of {runs} runs missed, and {tight_missed} of {tight_runs} on tightened lines",
        f"Full steps go astray when they carry participants across their limits. {_EASIER} We "
        "also give the balance one free multiplier, where the paper's two are not unique.",
    )
    caption = f"Means; the paper stops at {printed.PURE_NEWTON_LIMIT} iterations"
    return Section(
        "Table 1.3: full Newton steps", [claim, Table("table_1_3", caption, _by_grid(frame))]
    )
