"""The report of a sweep: its leaderboard, performance profiles (Dolan and Moré) and trends."""

import re
from collections.abc import Iterator
from io import StringIO
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..cases.files.text import read_text
from ..errors import InputError
from ..verdicts.summary import DTYPES, FORMS, MEASURES
from .figures.style import COLOURS, figure_files, log_axis, new_figure, short, styled
from .files import require_folder, write_files
from .page import image, page, table, tag

SWEEP_FILE = "sweep.csv"
_TRENDS = {
    "rounds": "rounds",
    "price_error": "price error, $/MWh",
    "welfare_loss": "welfare lost, $",
}
_COSTS = ("rounds", "numbers_sent", "seconds")


def leaderboard(runs: pd.DataFrame) -> pd.DataFrame:
    """For each method, how many runs succeeded, and their median costs."""
    runs = _labelled(runs)
    board = runs.groupby("method", sort=False)["solved"].agg(solved="sum", runs="size")
    medians = runs[runs["solved"]].groupby("method")[list(_COSTS)].median().astype(float)
    return (
        board.join(medians).sort_values(["solved", "rounds"], ascending=[False, True]).reset_index()
    )


def profile(runs: pd.DataFrame, cost: str) -> pd.DataFrame:
    """Each method's cost over the best on each problem; infinite where it did not succeed."""
    runs = _labelled(runs)
    runs["cost"] = runs[cost].astype(float).where(runs["solved"], np.inf).clip(lower=1e-9)
    costs = runs.pivot_table("cost", "problem", "method", "min", sort=False)
    return costs.div(costs.min(axis=1), axis=0).fillna(np.inf)


def draw_sweep(runs: pd.DataFrame, folder: Path, *forms: str) -> Path:
    """Write the report, and each figure in these forms: by default SVG."""
    with styled():
        figures = {"profiles": _profiles(runs), **dict(_trends(runs))}
    drawn, files = figure_files(figures, require_folder(folder), forms)
    write_files({folder / "report.html": _sweep_html(runs, drawn), **files})
    return folder / "report.html"


def read_sweep(path: Path) -> pd.DataFrame:
    """The table that a sweep wrote, of this release or an earlier one."""
    try:
        runs = pd.read_csv(StringIO(read_text(path)), dtype=str, keep_default_na=False)
        for name in {"case", "algorithm", "status", "message"} - set(runs):
            raise ValueError(f"column {name} is missing")
        if runs.empty:
            raise ValueError("it has no rows")
        runs = runs.replace(r"^'(?=\s*[=+@-])", "", regex=True).mask(runs == "")
        for name, kind in DTYPES.items():
            cells = runs.get(name, pd.Series(np.nan, runs.index))
            if kind == "boolean":
                cells = cells.map({"True": True, "False": False})
            runs[name] = (cells if kind in ("str", "boolean") else pd.to_numeric(cells)).astype(
                kind
            )
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: not the table of a sweep: {error}") from None
    return runs


def _sweep_html(runs: pd.DataFrame, figures: dict[str, bytes]) -> str:
    body = [
        tag(
            "p", f"{len(runs):,} runs on {runs['case'].nunique()} cases. All rows are in sweep.csv."
        ),
        tag("h2", "Leaderboard"),
        tag(
            "p",
            "Solved means matching, and in equilibrium. Costs are medians over those.",
        ),
        table(leaderboard(runs), {"seconds": ".3f"}),
        tag("h2", "Performance profiles"),
        tag("p", "The share of problems that a method solves within a factor of the best method."),
        image(figures["profiles"], "Performance profiles"),
    ]
    for name, svg in list(figures.items())[1:]:
        title = name.replace("_", " ").capitalize()
        body += [tag("h2", title), tag("p", "Medians over all runs."), image(svg, title)]
    failed = runs[~_labelled(runs)["solved"]]
    if len(failed):
        body += [tag("h2", "Not solved"), table(failed.drop(columns=list(MEASURES)[1:]))]
    listed = runs.drop(columns=["message", "regret", "iterations"])
    body += [tag("h2", "All runs"), table(listed, FORMS)]
    return page("Sweep", body)


def _labelled(runs: pd.DataFrame) -> pd.DataFrame:
    """A method is an algorithm with its options. All else that varies makes the problem."""
    options = [name for name in runs if "." in name]
    others = [name for name in runs if name not in (*MEASURES, *options, "message", "algorithm")]
    rows = runs.to_dict("records")
    return runs.assign(
        method=[
            " ".join(
                [
                    row["algorithm"],
                    *(
                        f"{o.partition('.')[2]}={row[o]}"
                        for o in options
                        if o.startswith(f"{row['algorithm']}.")
                    ),
                ]
            )
            for row in rows
        ],
        problem=[repr([row[name] for name in others]) for row in rows],
        solved=(runs["status"] == "converged")
        & runs.filter(["matches", "in_equilibrium"]).fillna(True).all(axis=1).astype(bool),
    )


def _profiles(runs: pd.DataFrame) -> Figure:
    figure, panels = new_figure(len(_COSTS), sharey=True)
    for axes, cost in zip(panels, _COSTS, strict=True):
        ratios = profile(runs, cost)
        finite = ratios.to_numpy()[np.isfinite(ratios.to_numpy())]
        widest = max(2.0, 1.3 * finite.max(initial=1.0))
        for index, (method, colour) in enumerate(zip(ratios, cycle(COLOURS), strict=False)):
            steps = np.unique(np.clip([1.0, *ratios[method], widest], 1.0, widest))
            shares = [(ratios[method] <= step).mean() for step in steps]
            dashes = ("-", "--", ":")[index // len(COLOURS) % 3]
            axes.step(steps, shares, dashes, where="post", color=colour, label=method)
        axes.set_xscale("log", base=2)
        axes.set(xlabel=f"{cost.replace('_', ' ')}, over the best", ylim=(-0.02, 1.02))
        log_axis(axes.xaxis)
    panels[0].set_ylabel("share of problems solved")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _trends(runs: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Against each key that was varied, with its values in the order given."""
    fixed = (*MEASURES, "message", "case", "algorithm", "seed")
    shown = [name for name in _TRENDS if runs[name].notna().any()]
    for key in (name for name in runs if name not in fixed and shown):
        own = _labelled(runs[runs[key].notna()].drop(columns=key)).assign(
            value=runs[key].astype(str)
        )
        if len(values := own["value"].unique()) < 2:
            continue
        figure, (panels,) = new_figure(len(shown), squeeze=False)
        for axes, name in zip(panels, shown, strict=True):
            medians = (
                own[name].astype(float).groupby([own["value"], own["method"]]).median().unstack()
            )
            for method, colour in zip(own["method"].unique(), cycle(COLOURS), strict=False):
                axes.plot(
                    medians[method][values].to_numpy(), "o-", color=colour, label=short(method)
                )
            axes.set_xticks(range(len(values)), [short(value, 12) for value in values])
            axes.set(xlabel=key, ylabel=_TRENDS[name])
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        yield "by_" + re.sub(r"\W", "_", key), figure
