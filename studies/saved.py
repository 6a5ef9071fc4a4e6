"""A comparison on disk: the JSON result, tidy tables, figures and the report."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from math import nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..cases.text import read_text
from ..errors import InputError
from ..models.readout import COLUMNS
from ..solvers.base import Status
from ..verdicts.records import SCHEMA, Findings, Result, Run
from .files import as_csv, require_folder, write_files
from .places import origin_of, stored_at
from .report import FIGURES, report_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FILE = "result.json"
_MANIFEST = ".tables"
_LARGEST_RESULT = 4 * 2**30
# Results of the first release lack these fields.
_ADDED_LATER = ("open_prices", "turnover", "turnover_gap")
_COLUMNS = COLUMNS | {"history": "round objective mismatch seconds", "regrets": "agent regret"}


@dataclass(kw_only=True, eq=False, repr=False)
class Comparison(Findings):
    """Findings that can be drawn and saved."""

    # The study in `provenance`, with the absolute paths that are never stored.
    _origin: dict[str, Any] = field(default_factory=dict)

    def figures(self) -> "dict[str, Figure]":
        """The report's figures, as Matplotlib objects."""
        from .figures import draw_figures

        return draw_figures(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the JSON result, CSV tables, figures and HTML report. Returns the report's path."""
        return save(self, folder)

    def _moved_to(self, folder: Path) -> "Comparison":
        return replace(self, provenance=self.provenance | stored_at(self._origin, folder))


def save(comparison: Comparison, folder: str | os.PathLike[str]) -> Path:
    """Returns the report's path. The numbers are written first, whatever becomes of the rest."""
    path, tables = require_folder(folder), tidy_tables(comparison)
    require_no_clash(path, tables)
    comparison = comparison._moved_to(path)
    earlier = _written(path)
    files = {f"{name}.csv": as_csv(frame) for name, frame in tables.items()}
    write_files(
        {
            path / RESULT_FILE: comparison.to_json(),
            path / _MANIFEST: "\n".join(files),
            **{path / name: text for name, text in files.items()},
        }
    )
    # What an earlier result left behind would pass for part of this one.
    figures = (f"{name}.{form}" for name in FIGURES for form in ("svg", "png") if earlier)
    for name in {*earlier, *figures} - files.keys():
        (path / name).unlink(missing_ok=True)
    return draw(comparison, path)


def require_no_clash(folder: Path, tables: Iterable[str] = ("summary", *COLUMNS)) -> None:
    """A table that gridclear did not write may be the user's input."""
    for name in {f"{table}.csv" for table in tables} - _written(folder):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: would be overwritten; choose another folder")


def _written(folder: Path) -> set[str]:
    listed = read_text(folder / _MANIFEST).split() if (folder / _MANIFEST).is_file() else []
    return {name for name in listed if re.fullmatch(r"\w+\.csv", name)}


def draw(comparison: Comparison, folder: str | os.PathLike[str], form: str = "svg") -> Path:
    """Write the report, and each figure as a file of its own."""
    from .figures import rendered

    path, figures = require_folder(folder), comparison.figures()
    drawn = {name: rendered(figure, "svg") for name, figure in figures.items()}
    own = drawn if form == "svg" else {name: rendered(f, form) for name, f in figures.items()}
    files = {path / f"{name}.{form}": content for name, content in own.items()}
    write_files({path / "report.html": report_html(comparison._moved_to(path), drawn), **files})
    return path / "report.html"


def tidy_tables(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """One table of each kind, with a first column that names the method."""
    parts: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for label, result in comparison.results.items():
        for name, frame in (vars(result) | getattr(result, "details", {})).items():
            if isinstance(frame, pd.DataFrame):
                parts[re.sub(r"\W", "_", name)][label] = frame
    joined = {
        name: pd.concat(
            {k: f for k, f in frames.items() if len(f)} or frames, names=["method"]
        ).reset_index("method")
        for name, frames in parts.items()
    }
    return {"summary": comparison.summary.reset_index(), **joined}


def read_saved(source: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    path = Path(source) / RESULT_FILE if os.path.isdir(source) else Path(source)
    try:
        stored = json.loads(read_text(path, limit=_LARGEST_RESULT))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(stored, dict) or "schema" not in stored:
        raise InputError(f"{path}: not a result of gridclear")
    if stored["schema"] != SCHEMA:
        raise InputError(
            f"{path}: schema is {stored['schema']!r}, and this gridclear reads {SCHEMA}"
        )
    return path, stored


def load_result(source: str | os.PathLike[str]) -> Comparison:
    """Open what `--json` printed, or `--out` wrote: the file or its folder."""
    path, stored = read_saved(source)
    try:
        central = stored["centralized"]
        runs = [_restored(Run, run) for run in stored["runs"]]
        return Comparison(
            case=stored["case"],
            model=stored["model"],
            centralized=None if central is None else _restored(Result, central),
            runs={run.label: run for run in runs},
            regions={int(bus): name for bus, name in stored["regions"].items()},
            provenance=dict(stored["provenance"]),
            _origin=origin_of(stored["provenance"], path.parent),
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: the result is damaged ({type(error).__name__}: {error})"
        ) from None


def _restored(kind: Any, stored: dict[str, Any]) -> Any:
    values: dict[str, Any] = {}
    for item in fields(kind):
        if item.name in _ADDED_LATER and item.name not in stored:
            continue
        if item.name in _COLUMNS:
            values[item.name] = _frame(stored[item.name], _COLUMNS[item.name].split())
        elif item.type == "float":
            values[item.name] = nan if stored[item.name] is None else float(stored[item.name])
        elif not item.name.startswith("_"):
            values[item.name] = stored[item.name]
    for name, found in values.get("details", {}).items():
        if isinstance(found, list) and all(isinstance(row, dict) for row in found):
            values["details"][name] = _frame(found, list(found[0]) if found else [])
    return kind(**values | {"status": Status(stored["status"])})


def _frame(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame([[row[name] for name in columns] for row in rows], columns=columns)
    empty = [
        name for name in columns if name not in ("scenario", "region") and frame[name].isna().all()
    ]
    return frame.astype(dict.fromkeys(empty, float))
