"""The report of a paper's experiments, drawn from plain records."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from .figures import COLOURS, log_axis, new_figure, rendered, styled
from .files import as_csv, require_folder, write_files
from .page import Markup, image, page, table, tag
from .stored import RESULT_FILE

_FLOOR = 1e-12  # of a logarithmic axis
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.3},
    "dashed": {"linewidth": 1.0, "linestyle": "--"},
    "circles": {"linestyle": "", "marker": "o", "fillstyle": "none", "markersize": 7},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 5},
    "pluses": {"linestyle": "", "marker": "+", "markersize": 6},
}
_OPEN = "needs --full"
_LONGEST_OPEN_TABLE = 24  # rows
INK = len(COLOURS) - 1


class Claim(NamedTuple):
    """What a paper reports, and what we measured. `why` is shown unless it holds.

    `holds` is None where the run that would decide it was cut short.
    """

    statement: str
    holds: bool | None
    measured: str
    why: str = ""

    @property
    def answer(self) -> str:
        return _OPEN if self.holds is None else "yes" if self.holds else "no"


class Table(NamedTuple):
    name: str
    caption: str
    frame: pd.DataFrame
    forms: dict[str, str] | None = None


class Line(NamedTuple):
    """Lines with the same label share one entry of the legend, and an empty label has none."""

    label: str
    x: Any
    y: Any
    colour: int
    style: Literal["line", "dashed", "circles", "crosses", "pluses"] = "line"


class Panel(NamedTuple):
    """`log` names the logarithmic axes: "x", "y" or "xy". Every x is a whole number."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log: str = ""


class Chart(NamedTuple):
    name: str
    caption: str
    panels: Sequence[Panel]


class Section(NamedTuple):
    title: str
    items: Sequence[str | Claim | Table | Chart]


@dataclass(kw_only=True)
class Reproduction:
    """`missed` names the runs of a default variant that did not match their reference."""

    paper: str
    title: str
    introduction: Sequence[str]
    sections: list[Section]
    missed: list[str] = field(default_factory=list)

    def each(self, kind: type[Any]) -> list[Any]:
        return [item for part in self.sections for item in part.items if isinstance(item, kind)]

    @property
    def claims(self) -> list[Claim]:
        return self.each(Claim)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By name, after the claims as a table of their own."""
        claims = pd.DataFrame(
            [(c.statement, c.answer, c.measured, "" if c.holds else c.why) for c in self.claims],
            columns=["the_paper", "reproduces", "ours", "why"],
        )
        return {"findings": claims} | {each.name: each.frame for each in self.each(Table)}

    @property
    def headline(self) -> str:
        answers = [claim.answer for claim in self.claims]
        text = (
            f"{answers.count('yes')} of the paper's {len(answers)} findings checked here reproduce"
        )
        undecided = answers.count(_OPEN)
        return text + (f"; {undecided} cannot be decided without --full." if undecided else ".")


def require_own_folder(folder: str | os.PathLike[str]) -> Path:
    path = require_folder(folder)
    for name in (RESULT_FILE, "sweep.csv"):
        if (path / name).exists():
            raise InputError(
                f"{path}: the report of its {name} would be lost; choose another folder"
            )
    return path


def save(found: Reproduction, folder: str | os.PathLike[str]) -> Path:
    """Returns the report's path. The numbers are written first, whatever becomes of the rest."""
    path = require_own_folder(folder)
    write_files({path / f"{found.paper}-{n}.csv": as_csv(f) for n, f in found.tables.items()})
    with styled():
        figures = {chart.name: _figure(chart) for chart in found.each(Chart)}
    drawn = {(n, form): rendered(f, form) for n, f in figures.items() for form in ("svg", "pdf")}
    files = {path / f"{found.paper}-{n}.{form}": content for (n, form), content in drawn.items()}
    html = page(found.title, _body(found, {name: drawn[name, "svg"] for name in figures}))
    write_files({path / "report.html": html, **files})
    return path / "report.html"


def _body(found: Reproduction, drawn: dict[str, bytes]) -> Iterator[Markup]:
    yield from (tag("p", text) for text in found.introduction)
    if found.missed:
        missed = f"These did not match the centralized optimum: {'; '.join(found.missed)}."
        yield tag("p", missed, css="verdict bad")
    yield tag("h2", found.headline)
    yield table(found.tables["findings"].drop(columns="why"))
    for section in found.sections:
        yield tag("h2", section.title)
        for item in section.items:
            if isinstance(item, str):
                yield tag("p", item)
            elif isinstance(item, Claim):
                yield _verdict(item)
            elif isinstance(item, Table) and len(item.frame) > _LONGEST_OPEN_TABLE:
                yield tag("details", tag("summary", item.caption), table(item.frame, item.forms))
            elif isinstance(item, Table):
                yield tag("h4", item.caption)
                yield table(item.frame, item.forms)
            else:
                yield tag("h4", item.caption)
                yield image(drawn[item.name], item.caption)


def _verdict(claim: Claim) -> Markup:
    text = f" {claim.statement}. Ours: {claim.measured}."
    if claim.holds is None:
        return tag("p", tag("b", "Open at this size."), f"{text} {claim.why}", css="verdict")
    if claim.holds:
        return tag("p", tag("b", "Reproduces."), text, css="verdict good")
    return tag("p", tag("b", "Differs."), f"{text} {claim.why}", css="verdict bad")


def _figure(chart: Chart) -> Figure:
    figure, all_axes = new_figure(len(chart.panels), squeeze=False)
    legend = {}
    for axes, panel in zip(all_axes[0], chart.panels, strict=True):
        for line in panel.lines:
            y = np.maximum(line.y, _FLOOR) if "y" in panel.log else line.y
            colour = COLOURS[line.colour % len(COLOURS)]
            (legend[line.label],) = axes.plot(line.x, y, color=colour, **_STYLES[line.style])
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        for name in panel.log:
            axes.set(**{f"{name}scale": "log"})
            log_axis(axes.xaxis if name == "x" else axes.yaxis)
    legend.pop("", None)
    if legend:
        figure.legend(list(legend.values()), list(legend), loc="outside upper center", ncols=5)
    return figure
