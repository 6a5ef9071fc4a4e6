"""The look that all figures share."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...verdicts.records import Findings, Run

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#000000")
INK, FAINT, CONGESTED = "#1F2933", "#CBD2D9", "#C81E1E"
_NO_DATE: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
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
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "gridclear",
}


def styled() -> Any:
    return matplotlib.rc_context(_STYLE)


def rendered(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    # A viewer draws SVG text with its own fonts, so a glyph missing here does no harm there.
    with styled(), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format=form, dpi=150, metadata=_NO_DATE.get(form))
    return buffer.getvalue()


def figure_files(
    figures: Mapping[str, Figure], folder: Path, forms: Sequence[str]
) -> tuple[dict[str, bytes], dict[Path, bytes]]:
    """Each as SVG for a report, and the files in these forms: by default SVG."""
    drawn = {name: rendered(figure, "svg") for name, figure in figures.items()}
    return drawn, {
        folder / f"{name}.{form}": drawn[name] if form == "svg" else rendered(figure, form)
        for name, figure in figures.items()
        for form in forms or ["svg"]
    }


class _SelfDisplaying(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        return rendered(self, "png")


def new_figure(columns: int = 1, height: float = 3.4, **shared: Any) -> tuple[Figure, Any]:
    figure = _SelfDisplaying(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(1, columns, **shared)


def log_axis(axis: Any) -> None:
    """Plain labels, since mathematical text is off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(FuncFormatter(lambda value, _: ""))


def coloured(comparison: Findings) -> Iterator[tuple[str, Run, str]]:
    for (label, run), colour in zip(comparison.runs.items(), cycle(COLOURS), strict=False):
        yield label, run, colour


def short(name: Any, most: int = 28) -> str:
    """For a label. Matplotlib would hide one that begins with an underscore."""
    text = str(name) if len(str(name)) <= most else f"{str(name)[: most - 1]}…"
    return f" {text}" if text.startswith("_") else text
