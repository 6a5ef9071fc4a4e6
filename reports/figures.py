"""The figures of a comparison. They need only what a saved result holds."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .grid_layout import layout

if TYPE_CHECKING:
    from ..verdicts.records import Findings, Result

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#000000")
_INK, _FAINT, _CONGESTED = "#1F2933", "#CBD2D9", "#C81E1E"
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E9ECEF",
    "legend.frameon": False,
    "text.parse_math": False,  # names are the user's, and may hold dollar signs
    "svg.fonttype": "none",
    "svg.hashsalt": "gridclear",
}
_MOST_LABELS, _MOST_BARS, _MOST_VECTOR_POINTS = 60, 16, 3000
_PARTS = ("loss", "voltage", "congestion", "cross_region")


def styled() -> Any:
    return matplotlib.rc_context(_STYLE)


def rendered(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    # A viewer draws SVG text with its own fonts, so a glyph missing here does no harm there.
    with styled(), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(
            buffer, format=form, dpi=150, metadata={"Date": None} if form == "svg" else None
        )
    return buffer.getvalue()


def new_figure(columns: int = 1, height: float = 3.4, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(1, columns, **shared)


def log_axis(axis: Any) -> None:
    """Plain labels, since mathematical text is off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(FuncFormatter(lambda value, _: ""))


def draw_figures(comparison: Findings) -> dict[str, Figure]:
    with styled():
        return dict(_figures(comparison))


def _figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    if any(len(run.history) for run in comparison.runs.values()):
        yield "convergence_by_round", _convergence(comparison, "round")
        yield "convergence_by_time", _convergence(comparison, "seconds")
    solved = [result for result in comparison.results.values() if len(result.prices)]
    if solved:
        shown = _Snapshot(solved[0])
        yield "prices", _prices(comparison, shown)
        yield "network", _network(solved[0], comparison.regions, shown)
        yield "price_parts", _price_parts(solved[0], shown)
        yield "surplus", _surplus(comparison)


class _Snapshot:
    """The period and scenario in which prices differ most."""

    def __init__(self, result: Result) -> None:
        groups = result.prices.groupby(["period", "scenario"], dropna=False, sort=False)["price"]
        self.period, scenario = (groups.max() - groups.min()).fillna(0).idxmax()
        self.scenario = None if pd.isna(scenario) else scenario
        where = f"period {self.period}" + (f", scenario {self.scenario}" if self.scenario else "")
        self.title = f"{where}, where prices differ most" if len(groups) > 1 else ""

    def of(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame[frame["period"] == self.period]
        return frame if self.scenario is None else frame[frame["scenario"] == self.scenario]


def _coloured(comparison: Findings) -> Iterator[tuple[str, Any, str]]:
    for (label, run), colour in zip(comparison.runs.items(), cycle(COLOURS), strict=False):
        yield label, run, colour


def _convergence(comparison: Findings, along: str) -> Figure:
    central = comparison.centralized
    optimum = central.objective if central and central.succeeded else None
    figure, (left, right) = new_figure(2, sharex=True)
    runs = [each for each in _coloured(comparison) if len(each[1].history)]
    for label, run, colour in runs:
        history = run.history
        cost = history["objective"]
        gap = cost if optimum is None else abs(cost - optimum) / max(abs(optimum), 1.0)
        style = {
            "color": colour,
            "label": label,
            "marker": "o" if len(history) < 40 else "",
            "markersize": 3,
        }
        left.plot(history[along], history["mismatch"].clip(lower=1e-12), **style)
        right.plot(history[along], gap if optimum is None else gap.clip(lower=1e-12), **style)
    left.set(yscale="log", ylabel="mismatch", xlabel=along)
    right.set(xlabel=along, ylabel="objective" if optimum is None else "objective gap")
    log_axis(left.yaxis)
    if optimum is not None:
        right.set_yscale("log")
        log_axis(right.yaxis)
    if central and along == "seconds":
        for axes in (left, right):
            axes.axvline(central.seconds, color=_INK, linestyle=":", label="centralized solve")
    ends = [run.history[along].iloc[-1] for _, run, _ in runs]
    if max(ends) > 30 * min(ends):
        left.set_xscale("log")
        log_axis(left.xaxis)
    elif along == "round":
        left.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def _bus_axis(axes: Any, buses: list[Any]) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(min(20, len(buses) + 1), integer=True))
    names = FuncFormatter(
        lambda at, _: str(buses[int(at)]) if 0 <= at < len(buses) and at % 1 == 0 else ""
    )
    axes.xaxis.set_major_formatter(names)
    axes.set_xlabel("bus")


def _prices(comparison: Findings, shown: _Snapshot) -> Figure:
    figure, axes = new_figure()
    central = [("centralized", comparison.centralized, _INK)] if comparison.centralized else []
    for (label, result, colour), marker in zip(
        [*central, *_coloured(comparison)], cycle("ox+1234"), strict=False
    ):
        prices = shown.of(result.prices)
        if len(prices):
            size = 7 if len(prices) < 150 else 3
            dense = len(prices) > _MOST_VECTOR_POINTS
            axes.plot(
                prices["price"].to_numpy(),
                marker,
                color=colour,
                label=label,
                markersize=size,
                fillstyle="none",
                rasterized=dense,
            )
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
    congested = flows["congested"].to_numpy(dtype=bool)
    for chosen, colour, width in ((~congested, _FAINT, 1.2), (congested, _CONGESTED, 3.2)):
        axes.add_collection(
            LineCollection(
                points[ends.T[chosen]], colors=colour, linewidths=width, zorder=1, rasterized=dense
            )
        )
    legend = [Line2D([], [], color=_CONGESTED, linewidth=3.2, label="congested")] * bool(
        congested.any()
    )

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
                Line2D([], [], color="#7B8794", marker=marker, linestyle="", label=f"region {name}")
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


def _price_parts(result: Result, shown: _Snapshot) -> Figure:
    parts = shown.of(result.price_parts)
    parts = parts[parts["product"] == "active"]
    figure, axes = new_figure()
    edges, above, below = (
        np.arange(len(parts) + 1) - 0.5,
        np.zeros(len(parts)),
        np.zeros(len(parts)),
    )
    for name, colour in zip(_PARTS, COLOURS, strict=False):
        values = parts[name].fillna(0).to_numpy(dtype=float)
        if abs(values).max(initial=0.0) > 1e-4:
            start = np.where(values > 0, above, below)
            axes.stairs(
                start + values,
                edges,
                baseline=start,
                fill=True,
                color=colour,
                label=name.replace("_", "-"),
            )
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    if above.any() or below.any():
        axes.use_sticky_edges = False
        figure.legend(loc="outside upper center", ncols=4)
    else:
        axes.text(
            0.5, 0.6, "every price is the energy part alone", ha="center", transform=axes.transAxes
        )
        axes.set(xlim=(edges[0], edges[-1]), ylim=(-1, 1))
    axes.axhline(0, color=_INK, linewidth=0.8)
    energy = " to ".join(
        dict.fromkeys(f"{value:.2f}" for value in parts["energy"].agg(["min", "max"]))
    )
    axes.set(ylabel=f"$/MWh above {energy}", title=shown.title)
    _bus_axis(axes, parts["bus"].tolist())
    return figure


def _surplus(comparison: Findings) -> Figure:
    """An inelastic load has a bill and no surplus to speak of, so it is left out."""
    totals = {}
    for label, result in comparison.results.items():
        books = result.settlement
        if len(books):
            chooses = (books["kind"] != "load") | books["name"].isin(result.dispatch["name"])
            totals[label] = books[chooses].groupby("company", sort=False)["surplus"].sum()
    table = pd.DataFrame(totals)
    order = table.iloc[:, 0].abs().sort_values(ascending=False).index
    rest, table = table.loc[order[_MOST_BARS:]], table.loc[order[:_MOST_BARS]]
    if len(rest):
        table.loc[f"{len(rest)} others"] = rest.sum()
    figure, axes = new_figure(height=1.2 + len(table) * (0.16 + 0.05 * len(totals)))
    colours = {"centralized": _INK} | {label: colour for label, _, colour in _coloured(comparison)}
    thickness = 0.8 / len(totals)
    for index, label in enumerate(totals):
        places = np.arange(len(table)) - 0.4 + (index + 0.5) * thickness
        axes.barh(places, table[label], thickness, color=colours[label], label=label)
    axes.set_yticks(range(len(table)), [str(name)[:40] for name in table.index])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.grid(axis="y", visible=False)
    axes.invert_yaxis()
    axes.set_xlabel("surplus, $")
    figure.legend(loc="outside upper center", ncols=5)
    return figure
