"""The figures of a market with integers."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from ...verdicts.records import Findings, Result
from .style import COLOURS, new_figure
from .time_axis import label_periods

_MOST_UNITS = 40
_WIDTHS = (4.5, 2.6, 1.1)  # so that rules which agree are all seen


def commitment_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    if priced := comparison.priced_schedule:
        result = comparison.results[priced]
        if len(result.prices):
            yield "pricing_rules", _pricing_rules(result)
        if len(result.commitment):
            yield "commitment", _commitment(result)


def _pricing_rules(result: Result) -> Figure:
    figure, axes = new_figure()
    energy = result.rule_prices[result.rule_prices["product"] == "energy"]
    looks = zip(cycle(COLOURS), cycle(_WIDTHS))
    for (rule, rows), (colour, width) in zip(
        energy.groupby("rule", sort=False), looks, strict=False
    ):
        means = rows.groupby("period")["price"].mean()
        edges = np.arange(len(means) + 1) + 0.5
        axes.stairs(means, edges, baseline=None, color=colour, label=rule, linewidth=width)
    axes.set_ylabel("$/MWh")
    label_periods(axes, result.prices)
    axes.legend()
    return figure


def _commitment(result: Result) -> Figure:
    on = result.commitment.astype({"name": str}).pivot(index="name", columns="period", values="on")
    on = on.loc[on.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    switching = on[on.nunique(axis=1) > 1]
    on = (switching if len(switching) else on).head(_MOST_UNITS)
    figure, axes = new_figure(height=1.2 + 0.18 * len(on))
    extent = (0.5, on.shape[1] + 0.5, len(on) - 0.5, -0.5)
    axes.imshow(
        on, cmap="Blues", vmin=0, vmax=1.3, aspect="auto", extent=extent, interpolation="none"
    )
    axes.set_yticks(range(len(on)), on.index)
    label_periods(axes, result.commitment)
    axes.grid(False)
    return figure
