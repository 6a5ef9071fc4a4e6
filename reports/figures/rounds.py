"""Runs by round: how they converge, where their prices and dispatch go, and who talks to whom."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...verdicts.records import Findings, Result, Run
from .style import COLOURS, INK, coloured, log_axis, new_figure, short

_FLOOR = 1e-12
_MOST_LINES, _MOST_PANELS, _MOST_PARTIES = 6, 4, 28
_PLACE = ["name", "period", "scenario"]
_TRACKED = {"price": ("prices_by_round", "price, $/MWh"), "dispatch": ("dispatch_by_round", "MW")}


def round_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    if any(len(run.history) > 1 for run in comparison.runs.values()):
        yield "convergence_by_round", _convergence(comparison, "round")
        yield "convergence_by_time", _convergence(comparison, "seconds")
    for quantity, (name, _) in _TRACKED.items():
        paths = {
            label: run.trajectory[run.trajectory["quantity"] == quantity]
            for label, run in comparison.runs.items()
            if len(run.trajectory)
        }
        if paths := {label: path for label, path in paths.items() if path["round"].nunique() > 1}:
            yield name, _trajectories(comparison, paths, quantity)


def traffic_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    runs = [run for run in comparison.runs.values() if len(run.traffic)][:_MOST_PANELS]
    if runs:
        figure, panels = new_figure(len(runs), height=4.6 if len(runs) < 3 else 3.4, squeeze=False)
        tables = [_who_to_whom(run) for run in runs]
        sent = np.concatenate([table.to_numpy().ravel() for table in tables])
        low, high = np.log10([np.nanmin(sent), np.nanmax(sent)])
        scale = LogNorm(10 ** np.floor(low), 10 ** (np.floor(high) + 1))
        for axes, run, table in zip(panels[0], runs, tables, strict=True):
            cells = axes.pcolormesh(
                table.to_numpy(), norm=scale, cmap="viridis_r", edgecolors="white", linewidth=0.3
            )
            names, middles = [short(name, 18) for name in table.index], np.arange(len(table)) + 0.5
            size = 8 if len(names) * len(runs) <= 20 else 6
            axes.set_xticks(middles, names, rotation=90, fontsize=size)
            axes.set_yticks(middles, names, fontsize=size)
            axes.set(title=short(run.label), xlabel="receiver", aspect="equal")
            axes.invert_yaxis()
            axes.grid(False)
        panels[0][0].set_ylabel("sender")
        log_axis(figure.colorbar(cells, ax=panels[0], label="numbers sent", shrink=0.7).ax.yaxis)
        yield "traffic", figure


def _who_to_whom(run: Run) -> pd.DataFrame:
    """The busiest parties by name, and the others as one."""
    traffic = run.traffic
    ends = pd.concat([traffic.groupby(end)["numbers"].sum() for end in ("sender", "receiver")])
    busiest = ends.groupby(level=0).sum().sort_values(ascending=False, kind="stable").index
    # Where all talk only to the coordinator, more names would show nothing new.
    star = (traffic[["sender", "receiver"]] == "coordinator").any(axis=1).all()
    most = _MOST_PARTIES // 2 if star else _MOST_PARTIES
    named = sorted(busiest[:most], key=lambda name: (name != "coordinator", *_natural(name)))
    others = f"{len(busiest) - len(named)} others"
    sender, receiver = (
        traffic[end].where(traffic[end].isin(named), others) for end in ("sender", "receiver")
    )
    order = named + [others] * (len(busiest) > len(named))
    totals = traffic["numbers"].groupby([sender, receiver]).sum()
    return totals.unstack().reindex(index=order, columns=order)


def _natural(name: str) -> tuple[str, int]:
    stem = name.rstrip("0123456789")
    return stem, len(name)


def _convergence(comparison: Findings, along: str) -> Figure:
    """One measure for all: the distance of the cost from the optimum, over the turnover."""
    central = comparison.centralized
    central = central if central and central.succeeded else None
    figure, axes = new_figure(height=3.0)
    runs = [each for each in coloured(comparison) if len(each[1].history)]
    for label, run, colour in runs:
        history = run.history
        goal = central.objective if central else history["objective"].iloc[-1]
        # Results of the first release have no turnover.
        size = next(each for each in ((central or run).turnover, abs(goal), 1.0) if each > 0)
        gap = (abs(history["objective"] - goal) / size).clip(lower=_FLOOR)
        shown = slice(None if central else -1)
        dots = "o" if len(history) < 40 else ""
        points = history[along][shown], gap[shown]
        axes.plot(*points, color=colour, label=short(label), marker=dots, markersize=3)
    goal_name = "the optimum" if central else "its own last"
    axes.set(yscale="log", xlabel=along, ylabel=f"cost from {goal_name},\nover the turnover")
    log_axis(axes.yaxis)
    if central and (tolerance := comparison.provenance.get("match_tol")):
        axes.axhline(tolerance, color=INK, linewidth=0.8, linestyle="--", label="tolerance")
    if central and along == "seconds":
        axes.axvline(central.seconds, color=INK, linestyle=":", label="centralized solve")
    ends = [run.history[along].iloc[-1] for _, run, _ in runs]
    _along_rounds(axes, logarithmic=max(ends) > 30 * min(ends), whole=along == "round")
    figure.legend(loc="outside upper center", ncols=6)
    return figure


def _along_rounds(axes: Any, *, logarithmic: bool, whole: bool = True) -> None:
    if logarithmic:
        axes.set_xscale("log")
        log_axis(axes.xaxis)
    elif whole:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _trajectories(comparison: Findings, paths: dict[str, pd.DataFrame], quantity: str) -> Figure:
    """A few places, spread from the lowest final value to the highest, in each run."""
    wide = {label: _by_place(path) for label, path in list(paths.items())[:_MOST_PANELS]}
    ranked = next(iter(wide.values())).iloc[-1].sort_values()
    chosen = ranked.index[
        np.unique(np.linspace(0, len(ranked) - 1, _MOST_LINES).round().astype(int))
    ]
    goals = _optimal(comparison.centralized, quantity)
    figure, panels = new_figure(len(wide), sharey=True, squeeze=False)
    for axes, (label, table) in zip(panels[0], wide.items(), strict=True):
        for place, colour in zip(chosen, cycle(COLOURS), strict=False):
            axes.plot(table.index, table[place], color=colour, linewidth=1.3)
            if place in goals:
                axes.axhline(goals[place], color=colour, linewidth=0.8, linestyle="--")
        axes.set(title=short(label), xlabel="round")
        _along_rounds(axes, logarithmic=table.index[-1] > 1000)
    # The first rounds may swing far. Keep the scale on where the runs end.
    values = np.concatenate([table[chosen].to_numpy().ravel() for table in wide.values()])
    low, high = np.nanquantile(values, [0.03, 0.97])
    low, high = min(low, ranked.iloc[0]), max(high, ranked.iloc[-1])
    margin = 0.25 * (high - low) + 0.01 * max(abs(low), abs(high)) or 1.0
    of_market = comparison.model != "custom"
    panels[0][0].set(
        ylim=(low - margin, high + margin), ylabel=_TRACKED[quantity][1] if of_market else quantity
    )
    several = len({place[1:] for place in ranked.index}) > 1
    stem = ("bus " if quantity == "price" else "generator ") * of_market
    names = [
        stem * name.isdigit() + short(name) + f", period {period} {scenario}".rstrip() * several
        for name, period, scenario in chosen
    ]
    legend = [
        Line2D([], [], color=colour, label=name)
        for name, colour in zip(names, COLOURS, strict=False)
    ]
    legend += [
        Line2D([], [], color=INK, linestyle="--", linewidth=0.8, label="centralized")
    ] * bool(goals)
    figure.legend(handles=legend, loc="outside upper center", ncols=4)
    return figure


def _places(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[_PLACE].astype(str).mask(frame[_PLACE].isna(), "")


def _by_place(path: pd.DataFrame) -> pd.DataFrame:
    """Every round lists the same places in the same order."""
    rounds = path["round"].unique()
    values = path["value"].to_numpy(dtype=float).reshape(len(rounds), -1)
    return pd.DataFrame(values, rounds, pd.MultiIndex.from_frame(_places(path[: values.shape[1]])))


def _optimal(central: Result | None, quantity: str) -> dict[tuple[str, ...], float]:
    if central is None:
        return {}
    frame, value = (central.prices, "price") if quantity == "price" else (central.dispatch, "p_mw")
    places = _places(frame.rename(columns={"bus": "name"}) if quantity == "price" else frame)
    return dict(zip(map(tuple, places.to_numpy()), frame[value], strict=True))
