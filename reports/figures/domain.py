"""The flow-based domain of three zones, in the plane of two net positions."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...verdicts.records import Result
from .style import COLOURS, CONGESTED, FAINT, INK, new_figure, short

_MARGIN = 0.25  # around the domain, as a share of its size


def domain_figure(
    result: Result, now: Callable[[pd.DataFrame], pd.DataFrame], title: str
) -> Figure:
    """`now` picks one snapshot's rows. The third zone's position is minus the sum of the others."""
    zones, limits = now(result.zones), now(result.critical_branches)
    factors = result.zonal_ptdf
    if pd.notna(scenario := zones["scenario"].iloc[0]):
        factors = factors[factors["scenario"] == scenario]
    ptdf = factors["ptdf"].to_numpy().reshape(-1, 3)
    normals = np.vstack([ptdf[:, :2] - ptdf[:, 2:]] * 2) * np.repeat([1, -1], len(ptdf))[:, None]
    rams = np.concatenate([limits["ram"], limits["reverse_ram"]])
    pairs = limits[["branch", "outage"]].convert_dtypes().itertuples(index=False)
    names = [f"{line}" if pd.isna(lost) else f"{line} without {lost}" for line, lost in pairs] * 2
    point = zones["net_position_mw"].to_numpy()[:2]
    far = 4 * max(np.nanmedian(abs(rams) / np.hypot(*normals.T)), *abs(point), 1.0)
    corners, sides = far * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]), [-1] * 4
    for k in np.flatnonzero(np.isfinite(rams)).tolist():
        corners, sides = _cut(corners, sides, normals[k], rams[k], k)

    figure, axes = new_figure(height=5.2)
    axes.fill(*corners.T, color=COLOURS[0], alpha=0.15, linewidth=0)
    for start, end, k in zip(corners, np.roll(corners, -1, axis=0), sides, strict=True):
        if k >= 0 and not np.allclose(start, end):
            binds = normals[k] @ point >= rams[k] - 1e-6 * far
            axes.axline(start, end, color=FAINT, linewidth=0.8, zorder=1)
            axes.plot(*np.transpose([start, end]), color=CONGESTED if binds else COLOURS[0])
            axes.text(*(start + end) / 2, f" branch {short(names[k])}", fontsize=8, color=INK)
    axes.plot(*point, "o", color=INK, label="the market")
    low, high = (end(np.vstack([corners, point]), axis=0) for end in (np.min, np.max))
    xlim, ylim = np.transpose([low, high]) + np.outer(_MARGIN * (high - low) + 1, [-1, 1])
    xlabel, ylabel = (f"net position of zone {short(zone)}, MW" for zone in zones["zone"][:2])
    axes.set(xlim=xlim, ylim=ylim, xlabel=xlabel, ylabel=ylabel, title=title)
    figure.legend(loc="outside upper center")
    return figure


def _cut(
    corners: np.ndarray, sides: list[int], normal: np.ndarray, limit: float, number: int
) -> tuple[np.ndarray, list[int]]:
    """A convex polygon within a half-plane (Sutherland and Hodgman). Side k leaves corner k."""
    over, kept = corners @ normal - limit, []
    for k, (corner, side) in enumerate(zip(corners, sides, strict=True)):
        following = (k + 1) % len(corners)
        if over[k] <= 0:
            kept.append((corner, side))
        if (over[k] <= 0) != (over[following] <= 0):
            crossing = corner + (corners[following] - corner) * over[k] / (
                over[k] - over[following]
            )
            kept.append((crossing, number if over[k] <= 0 else side))
    return np.reshape([corner for corner, _ in kept], (-1, 2)), [side for _, side in kept]
