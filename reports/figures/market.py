"""The market at one moment: prices by bus, the network, what prices are made of, and who gains."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...models.tables import TIME
from ...verdicts.records import Findings, Result
from ..gains import surplus_by_company
from .domain import domain_figure
from .grid_layout import layout
from .style import COLOURS, CONGESTED, FAINT, INK, coloured, new_figure

_MOST_LABELS, _MOST_BARS, _MOST_VECTOR_POINTS = 60, 16, 1000
_PARTS = ("loss", "voltage", "congestion", "cross_region")
_VISIBLE = 1e-4  # share of the highest price


def market_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    solved = [
        result for result in comparison.results.values() if result.prices["price"].notna().any()
    ]
    if not solved:
        return
    first, shown = solved[0], _Snapshot(solved[0])
    prices = pd.concat([shown.of(result.prices)["price"] for result in solved])
    visible = _VISIBLE * prices.abs().max()
    if len(shown.of(first.prices)) > 1 and prices.max() - prices.min() > 10 * visible:
        yield "prices", _prices(comparison, shown)
    parts = shown.of(first.price_parts).query("product == 'active'")[list(_PARTS)].abs() > visible
    differ = np.ptp(shown.of(first.prices)["price"].dropna()) > visible
    if len(first.flows) and (differ or shown.of(first.flows)["congested"].any()):
        yield "network", _network(first, comparison.regions, shown)
    if len(first.zonal_ptdf) and first.zones["zone"].nunique() == 3:
        yield "domain", domain_figure(first, shown.of, shown.title)
    if parts.any(axis=None):
        present = [name for name in _PARTS if parts[name].any()]
        yield "price_parts", _price_parts(first, shown, present)
    if any(surplus_by_company(result).abs().max() > visible for result in solved):
        results = comparison.results.items()
        totals = {label: surplus_by_company(r) for label, r in results if len(r.settlement)}
        yield "surplus", _by_company(comparison, totals, "surplus, $")
    gains = {
        label: result.surpluses.groupby("company", sort=False)["gain"].sum()
        for label, result in comparison.results.items()
        if len(result.surpluses)
    }
    if gains:
        yield "gains", _by_company(comparison, gains, "gain, $")


class _Snapshot:
    """The period and scenario in which prices differ most, or lines are most overloaded."""

    def __init__(self, result: Result) -> None:
        by: Any = {"by": ["period", "scenario"], "dropna": False, "sort": False}
        groups = result.prices.groupby(**by)["price"]
        size, why = (groups.max() - groups.min()).fillna(0), "prices differ most"
        if len(result.overloads):
            size, why = result.overloads.groupby(**by)["excess_mw"].sum(), "overloads are largest"
        self.period, scenario = size.idxmax()
        self.scenario = None if pd.isna(scenario) else scenario
        when = "".join(f" ({time})" for time in self.of(result.prices).get(TIME, [])[:1])
        where = f"period {self.period}{when}" + (
            f", scenario {self.scenario}" if self.scenario else ""
        )
        self.title = f"{where}, where {why}" if len(groups) > 1 else ""

    def of(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame[frame["period"] == self.period]
        return frame if self.scenario is None else frame[frame["scenario"] == self.scenario]


def _bus_axis(axes: Any, buses: list[Any]) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(min(20, len(buses) + 1), integer=True))
    names = FuncFormatter(
        lambda at, _: str(buses[int(at)]) if 0 <= at < len(buses) and at % 1 == 0 else ""
    )
    axes.xaxis.set_major_formatter(names)
    axes.set_xlabel("bus")


def _prices(comparison: Findings, shown: _Snapshot) -> Figure:
    figure, axes = new_figure()
    central = [("centralized", comparison.centralized, INK)] if comparison.centralized else []
    for (label, result, colour), marker in zip(
        [*central, *coloured(comparison)], cycle("ox+1234"), strict=False
    ):
        prices = shown.of(result.prices)
        if len(prices):
            size = 7 if len(prices) < 150 else 3
            dense = len(prices) > _MOST_VECTOR_POINTS
            style = {"color": colour, "markersize": size, "fillstyle": "none", "rasterized": dense}
            axes.plot(prices["price"].to_numpy(), marker, label=label, **style)
            _bus_axis(axes, prices["bus"].tolist())
    low, high = axes.get_ylim()
    margin = max(0.02 * max(abs(low), abs(high)) - (high - low), 0.0) / 2  # hide rounding error
    axes.set(ylabel="price, $/MWh", title=shown.title, ylim=(low - margin, high + margin))
    figure.legend(loc="outside upper center", ncols=5)
    return figure


def _network(result: Result, regions: dict[int, str], shown: _Snapshot) -> Figure:
    prices, flows = shown.of(result.prices), shown.of(result.flows)
    buses = pd.Index(prices["bus"])
    ends = np.array([buses.get_indexer(flows[end]) for end in ("from_bus", "to_bus")])
    points, few = layout(len(buses), *ends), len(buses) <= _MOST_LABELS
    figure, axes = new_figure(height=5.6 if len(buses) > 3 else 2.6)
    dense, size = len(buses) > _MOST_VECTOR_POINTS, 260 if few else max(6, 9000 / len(buses))
    congested, full, part = flows["congested"].to_numpy(dtype=bool), "congested", "region"
    if zones := result.network.get("zone_of_bus"):
        congested = flows["name"].isin(shown.of(result.overloads)["name"]).to_numpy()
        regions, full, part = dict(zip(buses, zones, strict=True)), "overloaded", "zone"
    for chosen, colour, width in ((~congested, FAINT, 1.2), (congested, CONGESTED, 3.2)):
        lines = LineCollection(points[ends.T[chosen]], colors=colour, linewidths=width, zorder=1)
        axes.add_collection(lines).set_rasterized(dense)
    legend = [Line2D([], [], color=CONGESTED, linewidth=3.2, label=full)] * bool(congested.any())

    price = prices["price"].to_numpy()
    low, high = np.nanquantile(price, [0, 1] if few else [0.01, 0.99])
    pad = max(0.01 * max(abs(low), abs(high), 1.0) - (high - low), 0.0) / 2
    scale = matplotlib.colors.Normalize(low - pad, high + pad)
    region = np.array([regions.get(bus, "") for bus in buses])
    for name, marker in zip(
        sorted(set(region), key=lambda name: (len(name), name)), cycle("osD^vphP<>8X"), strict=False
    ):
        here = region == name
        dots = axes.scatter(
            *points[here].T,
            c=price[here],
            s=size,
            marker=marker,
            cmap="viridis",
            norm=scale,
            edgecolors="white",
            linewidths=0.5,
            zorder=2,
            rasterized=dense,
        )
        if name and len(set(region)) <= 12:
            legend.append(
                Line2D([], [], color="#7B8794", marker=marker, linestyle="", label=f"{part} {name}")
            )
    for bus, point, level in zip(buses, points, price, strict=True) if few else ():
        ink = "black" if scale(level) > 0.55 else "white"
        axes.text(*point, str(bus), ha="center", va="center", fontsize=7.5, color=ink, zorder=3)
    axes.set_title(shown.title)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    figure.colorbar(dots, label="price, $/MWh", shrink=0.7, extend="neither" if few else "both")
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=7)
    return figure


def _price_parts(result: Result, shown: _Snapshot, names: list[str]) -> Figure:
    parts = shown.of(result.price_parts).query("product == 'active'")
    figure, axes = new_figure()
    edges, (above, below) = np.arange(len(parts) + 1) - 0.5, np.zeros((2, len(parts)))
    for name in names:
        values = parts[name].fillna(0).to_numpy(dtype=float)
        start = np.where(values > 0, above, below)
        look = {"color": COLOURS[_PARTS.index(name)], "label": name.replace("_", "-")}
        axes.stairs(start + values, edges, baseline=start, fill=True, **look)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    axes.use_sticky_edges = False
    figure.legend(loc="outside upper center", ncols=4)
    axes.axhline(0, color=INK, linewidth=0.8)
    energy = " to ".join(
        dict.fromkeys(f"{value:.2f}" for value in parts["energy"].agg(["min", "max"]))
    )
    axes.set(ylabel=f"$/MWh above {energy}", title=shown.title)
    _bus_axis(axes, parts["bus"].tolist())
    return figure


def _by_company(comparison: Findings, totals: dict[str, pd.Series], what: str) -> Figure:
    table = pd.DataFrame(totals)
    order = table.iloc[:, 0].abs().sort_values(ascending=False).index
    rest, table = table.loc[order[_MOST_BARS:]], table.loc[order[:_MOST_BARS]]
    if len(rest):
        table.loc[f"{len(rest)} others"] = rest.sum()
    figure, axes = new_figure(height=1.2 + len(table) * (0.16 + 0.05 * len(totals)))
    colours = {"centralized": INK} | {label: colour for label, _, colour in coloured(comparison)}
    thickness = 0.8 / len(totals)
    for index, label in enumerate(totals):
        places = np.arange(len(table)) - 0.4 + (index + 0.5) * thickness
        axes.barh(places, table[label], thickness, color=colours[label], label=label)
    axes.set_yticks(range(len(table)), [str(name)[:40] for name in table.index])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.grid(axis="y", visible=False)
    axes.invert_yaxis()
    axes.set_xlabel(what)
    figure.legend(loc="outside upper center", ncols=5)
    return figure
