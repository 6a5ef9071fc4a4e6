"""The table of incentives on disk, with its report."""

import json
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..verdicts.json_form import strict_json
from .figures.style import COLOURS, INK, figure_files, new_figure, short, styled
from .files import as_csv, write_files
from .page import Markup, image, page, table, tag

_MOST_BARS = 20
_MONEY = dict.fromkeys(("lmp", "pay_as_bid", "vcg", "profit", "gain", "welfare_loss"), "z,.2f")


def incentives_json(frame: pd.DataFrame) -> str:
    """JSON has null for an amount without end; `pivotal` tells it from one that is unknown."""
    return strict_json({"schema": 1, **frame.attrs, "companies": frame.to_dict("records")})


def by_gain(frame: pd.DataFrame) -> pd.DataFrame:
    order = frame.sort_values(["gain", "profit"], ascending=False, kind="stable")
    return order.drop(columns="offers")


def incentives_in_words(frame: pd.DataFrame) -> list[str]:
    found = frame.attrs
    budget = (
        f"{mark:z,.2f} under {rule}" for rule, mark in found["budget"].items() if mark == mark
    )
    words = [f"The operator keeps, in $: {'; '.join(budget)}."]
    if found["hhi_of_output"] > 0:
        words.append(
            f"HHI: {found['hhi']:,.0f} by capacity, {found['hhi_of_output']:,.0f} by output."
        )
    if found["shed_mwh"] > 1e-6:
        words.append(f"Even the truthful market sheds {found['shed_mwh']:,.4g} MWh.")
    if (frame[["vcg", "gain"]] == inf).any(axis=None):
        words.append("Without a price cap, a pivotal company can ask any price.")
    if count := int((frame["gain"].notna() & ~frame["proved"]).sum()):
        words.append(f"For {count} of {len(frame)}, the gain is the best found, and not proved.")
    return words


def save_incentives(frame: pd.DataFrame, folder: Path) -> Path:
    """Returns the report's path."""
    offers = frame["offers"].map(lambda given: json.dumps(given) if given else "")
    numbers = {"csv": as_csv(frame.assign(offers=offers)), "json": incentives_json(frame)}
    write_files({folder / f"incentives.{form}": text for form, text in numbers.items()})
    with styled():
        drawn, files = figure_files({"gains": _gains(frame)}, folder, ())
    report = page(f"{frame.attrs['case']}: incentives", _sections(frame, drawn["gains"]))
    write_files({folder / "incentives.html": report, **files})
    return folder / "incentives.html"


def _sections(frame: pd.DataFrame, svg: bytes) -> Iterator[Markup]:
    yield from (tag("p", text, css="verdict plain") for text in incentives_in_words(frame))
    yield tag("h2", title := "What lying would gain")
    yield tag("p", "Under LMP, for one company at a time, while all others are truthful.")
    yield from (image(svg, title), tag("h2", "Payments and gains, in $"))
    yield table(by_gain(frame), _MONEY)


def _gains(frame: pd.DataFrame) -> Figure:
    shown: Any = by_gain(frame).head(_MOST_BARS)
    figure, axes = new_figure(height=1.2 + 0.32 * len(shown))
    places, endless = np.arange(len(shown)), shown["gain"] == inf
    axes.barh(places - 0.2, shown["profit"], 0.4, color=INK, label="truthful profit")
    axes.barh(places + 0.2, shown["gain"].mask(endless), 0.4, color=COLOURS[1], label="gain")
    for place in places[endless]:
        axes.text(0, place + 0.2, " without end", color=COLOURS[1], va="center")
    axes.set_yticks(places, [short(name) for name in shown["company"]])
    axes.grid(axis="y", visible=False)
    axes.invert_yaxis()
    axes.set_xlabel("$")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
