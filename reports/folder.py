"""A comparison on disk: the JSON result, tidy tables, figures and the report."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from ..cases.files.text import read_text
from ..errors import InputError
from ..models.tables import SCHEMAS, ResultTables
from ..verdicts.records import Findings
from .files import as_csv, require_folder, write_files
from .latex import summary_latex
from .report import FIGURES, report_html
from .stored import RESULT_FILE

_MANIFEST = ".tables"
_ALWAYS = ("summary", *(each.name for each in fields(ResultTables) if SCHEMAS[each.name].original))


def save(comparison: Findings, folder: str | os.PathLike[str]) -> Path:
    """Returns the report's path. The numbers are written first, whatever becomes of the rest."""
    path, tables = require_folder(folder), tidy_tables(comparison)
    require_no_clash(path, tables)
    earlier = _written(path)
    files = {f"{name}.csv": as_csv(frame) for name, frame in tables.items()}
    first: dict[Path, Any] = {path / RESULT_FILE: comparison.json_pieces()}
    first[path / _MANIFEST] = "\n".join(files)
    write_files(first | {path / name: text for name, text in files.items()})
    # What an earlier result left behind would pass for part of this one.
    figures = (f"{name}.{form}" for name in FIGURES for form in ("svg", "png", "pdf") if earlier)
    for name in {*earlier, *figures} - files.keys():
        (path / name).unlink(missing_ok=True)
    return draw(comparison, path)


def require_no_clash(folder: Path, tables: Iterable[str] = _ALWAYS) -> None:
    """A table that gridclear did not write may be the user's input."""
    for name in {f"{table}.csv" for table in tables} - _written(folder):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: would be overwritten; choose another folder")


def _written(folder: Path) -> set[str]:
    listed = read_text(folder / _MANIFEST).split() if (folder / _MANIFEST).is_file() else []
    return {name for name in listed if re.fullmatch(r"\w+\.csv", name)}


def draw(comparison: Findings, folder: str | os.PathLike[str], *forms: str) -> Path:
    """Write the report, the summary for LaTeX, and each figure in these forms: by default SVG."""
    from .figures import draw_figures
    from .figures.style import figure_files

    path = require_folder(folder)
    drawn, files = figure_files(draw_figures(comparison), path, forms)
    texts = {
        "report.html": report_html(comparison, drawn),
        "summary.tex": summary_latex(comparison),
    }
    write_files({**{path / name: text for name, text in texts.items()}, **files})
    return path / "report.html"


def tidy_tables(comparison: Findings) -> dict[str, pd.DataFrame]:
    """One table of each kind, with a first column that names the method."""
    parts: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for label, result in comparison.results.items():
        frames = {name: getattr(result, name, None) for name in SCHEMAS}
        for name, frame in (frames | getattr(result, "details", {})).items():
            always = name not in SCHEMAS or SCHEMAS[name].original
            if isinstance(frame, pd.DataFrame) and (len(frame) or always):
                parts[re.sub(r"\W", "_", name)][label] = frame
    joined = {
        name: pd.concat(
            {k: f for k, f in frames.items() if len(f)} or frames, names=["method"]
        ).reset_index("method")
        for name, frames in parts.items()
    }
    return {"summary": comparison.summary.reset_index(), **joined}
