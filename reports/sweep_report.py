"""The leaderboard and performance profiles (Dolan and Moré) of a sweep."""

from itertools import cycle

import numpy as np
import pandas as pd

from ..verdicts.summary import FORMS, MEASURES
from .figures.style import COLOURS, log_axis, new_figure, rendered, styled
from .page import image, page, table, tag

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


def sweep_html(runs: pd.DataFrame) -> str:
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
        image(_profiles(runs), "Performance profiles"),
    ]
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


def _profiles(runs: pd.DataFrame) -> bytes:
    with styled():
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
    return rendered(figure, "svg")
