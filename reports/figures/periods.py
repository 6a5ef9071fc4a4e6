"""The market over its periods: prices, dispatch, stored energy and commitments."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...verdicts.records import Findings, Result
from .style import COLOURS, FAINT, INK, coloured, new_figure, short
from .time_axis import label_periods

_MOST_LAYERS, _MOST_VECTOR_PERIODS = 7, 500
_LAYERS = {"generator": "other generators", "load": "flexible loads", "device": "devices"}


def period_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    """Of the first result that has a solution. Over scenarios, figures show the first one."""
    first = next((result for result in comparison.results.values() if len(result.prices)), None)
    if first is None or first.prices["period"].nunique() < 2:
        return
    if first.prices["price"].notna().any():
        yield "prices_over_time", _prices(comparison, first)
    if first.dispatch["p_mw"].abs().max() > 0:
        yield "dispatch_over_time", _dispatch(first)
    if len(first.storage) and first.storage["capacity_mwh"].max() > 0:
        yield "storage_over_time", _storage(first)


def by_period(frame: pd.DataFrame, name: str, value: str) -> pd.DataFrame:
    """A column for each name, in the first scenario."""
    if frame["scenario"].notna().any():
        frame = frame[frame["scenario"] == frame["scenario"].iloc[0]]
    return frame[value].groupby([frame["period"], frame[name].astype(str)]).sum().unstack()


def _over_periods(result: Result, ylabel: str) -> tuple[Figure, Any, np.ndarray]:
    """A figure, its axes, and the periods' edges."""
    figure, axes = new_figure(height=3.2)
    scenario = result.prices["scenario"].iloc[0]
    edges = np.arange(result.prices["period"].max() + 1) + 0.5
    title = "" if pd.isna(scenario) else f"scenario {scenario}"
    axes.set(ylabel=ylabel, title=title, xlim=edges[[0, -1]])
    label_periods(axes, result.prices)
    if len(edges) > _MOST_VECTOR_PERIODS:
        axes.set_rasterization_zorder(2.1)
    return figure, axes, edges


def _prices(comparison: Findings, first: Result) -> Figure:
    figure, axes, edges = _over_periods(first, "price, $/MWh")
    prices = by_period(first.prices, "bus", "price")
    low, high = prices.min(axis=1), prices.max(axis=1)
    if (high - low).max() > 1e-3 * prices.abs().max(axis=None):
        axes.stairs(
            high, edges, baseline=low, fill=True, color=FAINT, label="lowest to highest bus"
        )
    if first is comparison.centralized:
        mean = prices.mean(axis=1)
        axes.stairs(mean, edges, baseline=None, color=INK, linewidth=1.5, label="centralized, mean")
    for (label, run, colour), marker in zip(coloured(comparison), cycle("ox+1234"), strict=False):
        if len(run.prices):
            mean = by_period(run.prices, "bus", "price").mean(axis=1)
            legend = f"{short(label)}, mean"
            axes.plot(mean.index, mean, marker, color=colour, fillstyle="none", label=legend)
    axes.use_sticky_edges = False
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _dispatch(result: Result) -> Figure:
    """The largest generators by name, and the rest by their kind. Consumption hangs below zero."""
    figure, axes, edges = _over_periods(result, "MW")
    dispatch = result.dispatch
    is_unit = dispatch["kind"] == "generator"
    energy = dispatch["p_mw"].abs()[is_unit].groupby(dispatch["name"][is_unit], sort=False).sum()
    largest = energy[energy > 0].nlargest(_MOST_LAYERS - dispatch["kind"].nunique() + 1).index
    kinds = dispatch["kind"].replace(_LAYERS)
    names = dispatch["name"].map(
        lambda name: f"generator {name}" if isinstance(name, int) else name
    )
    layer = names.where(is_unit & dispatch["name"].isin(largest), kinds)
    layers = by_period(dispatch.assign(layer=layer), "layer", "p_mw").fillna(0.0)
    layers = layers.loc[:, layers.abs().max() > 1e-6 * layers.abs().max(axis=None)]
    steadiest_first = (layers.std() / layers.abs().mean()).sort_values(kind="stable").index
    above, below = np.zeros((2, len(layers)))
    for name, colour in zip(steadiest_first, cycle(COLOURS), strict=False):
        values = layers[name].to_numpy()
        start = np.where(values > 0, above, below)
        axes.stairs(
            start + values, edges, baseline=start, fill=True, color=colour, label=short(name)
        )
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    axes.axhline(0, color=INK, linewidth=0.8)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _storage(result: Result) -> Figure:
    figure, axes, edges = _over_periods(result, "state of charge, %")
    stored, room = (
        by_period(result.storage, "name", value) for value in ("stored_mwh", "capacity_mwh")
    )
    largest = room.max().nlargest(_MOST_LAYERS - 1).index
    for name, colour in zip(largest, COLOURS, strict=False):
        percent = 100 * stored[name] / room[name]
        axes.plot(edges[1:], percent, color=colour, linewidth=1.2, label=short(name))
    if stored.shape[1] > 1:
        whole = 100 * stored.sum(axis=1) / room.sum(axis=1)
        axes.plot(edges[1:], whole, color=INK, linewidth=2.2, label=f"all {stored.shape[1]}")
    axes.set_ylim(-3, 103)
    figure.legend(loc="outside upper center", ncols=4)
    return figure
