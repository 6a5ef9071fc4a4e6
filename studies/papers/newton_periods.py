"""Section 1.5.2 of Raghunathan et al.: how the work grows with the number of periods."""

from collections.abc import Sequence

import pandas as pd

from ...cases import Case, random_market
from ...models.problems import social_welfare
from ...reports.reproduction import Chart, Claim, Panel, Section, Table
from . import printed
from .bench import DEFAULT, PAPER, VARIANTS, Bench, line, span

NEWTONS = {label: ("newton", options) for label, options in VARIANTS.items()}
_SOURCES = ("printed", PAPER, DEFAULT)


def many_periods(bench: Bench, grids: dict[int, Case], periods: Sequence[int]) -> Section:
    frame = pd.DataFrame(_row(bench, size, grids[size], t) for size in grids for t in periods)
    shortest, longest = (frame[frame["T"] == periods[k]].set_index("grid") for k in (0, -1))
    added = (longest - shortest)[f"iterations, {PAPER}"]
    # Step 8 probes each period's price twice.
    probes = frame[f"rounds, {PAPER}"] / (2 * frame["T"] * frame[f"iterations, {PAPER}"])
    grown = {label: (longest / shortest)[f"rounds, {label}"] for label in VARIANTS}
    last = frame.iloc[-1]
    ratio = last["seconds, printed"] / last[f"seconds, {PAPER}"]
    horizons = f"from {periods[0]} to {periods[-1]} periods"
    return Section(
        "Tables 1.5 to 1.8: many periods",
        [
            Claim(
                "The iterations do not grow with the number of periods (we allow two more)",
                added.max() <= 2 and not frame["missed"].any(),
                f"{horizons} they change by {span(added, '+g')}; "
                f"{frame['missed'].sum()} runs missed the optimum",
                "Our utilities swing over the day, so a longer horizon has higher peaks, at which "
                "more limits are met.",
            ),
            Claim(
                "The function evaluations grow in step with the periods",
                bool(probes.ge(1).all() and grown[PAPER].gt(1).all()),
                f"{horizons} the paper variant's rounds are multiplied by "
                f"{span(grown[PAPER], '.2g')}, and the default's by {span(grown[DEFAULT], '.2g')}",
                "Each iteration takes 2T probes, but a longer horizon may need fewer iterations.",
            ),
            Claim(
                f"{last['grid']} with {last['T']} periods takes {last['seconds, printed']:,g} s "
                "(we allow a factor of three)",
                1 / 3 <= ratio <= 3,
                f"{last[f'seconds, {PAPER}']:.2g} s, and the default "
                f"{last[f'seconds, {DEFAULT}']:.2g} s",
                "The machines and languages differ, and so do the iterations. The paper spends "
                "much of its time probing participants one by one, where ours answer in one batch. "
                "It also factors a dense matrix with two rows for each line and period. Slack "
                "limits get a step of exactly zero, so we leave their rows out.",
            ),
            Chart(
                "periods",
                f"The counts of Tables 1.5 and 1.6 on {last['grid']}",
                [_panel(frame[frame["grid"] == last["grid"]], k) for k in ("iterations", "rounds")],
            ),
            Table(
                "tables_1_5_to_1_7",
                "One market for each grid. The printed rounds are function evaluations",
                frame,
                {f"seconds, {label}": ".2f" for label in VARIANTS},
            ),
            "The default's participants send their sensitivities with each answer, so it needs no "
            "probes. Table 1.8 is not rerun: it is an estimate, from Table 1.7, of the gain from "
            "probing participants in parallel. Our count of rounds already assumes that.",
        ],
    )


def _row(bench: Bench, size: int, grid: Case, periods: int) -> dict[str, object]:
    model = social_welfare(random_market(grid, 0, periods))
    trials = bench.model(f"case{size}, {periods} periods", model, NEWTONS, tol=printed.NEWTON_TOL)
    place = printed.PERIODS.index(periods)
    theirs = (*printed.TABLES_1_5_AND_1_6[size][place], printed.TABLE_1_7[size][place])
    binding = int(trials[PAPER].central.flows["congested"].sum())
    row: dict[str, object] = {"grid": f"case{size}", "T": periods, "binding limits": binding}
    for measure, value in zip(("iterations", "rounds", "seconds"), theirs, strict=True):
        row[f"{measure}, printed"] = value
        row |= {f"{measure}, {k}": getattr(trial.run, measure) for k, trial in trials.items()}
    return row | {"missed": sum(not trial.run.succeeded for trial in trials.values())}


def _panel(frame: pd.DataFrame, measure: str) -> Panel:
    counts = frame.set_index("T")
    colours = {PAPER: 0, DEFAULT: 1, "printed": -1}
    lines = [line(source, counts[f"{measure}, {source}"], colours[source]) for source in _SOURCES]
    return Panel(measure, "periods", "", lines)
