"""The sheets of an xlsx workbook, as lines of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import openpyxl

from ...errors import InputError, unknown
from .text import MAX_FILE_BYTES, read_bytes

_MOST_CELLS = 5_000_000
Lines = list[tuple[int, list[Any]]]


def sheet_names(path: Path) -> list[str]:
    return [sheet.title for sheet in _open(path, formulas=False).worksheets]


def read_sheet(path: Path, wanted: str, fits: Callable[[Lines], bool]) -> tuple[str, Lines]:
    """The title and filled lines of the sheet called `wanted`, else of the only one that `fits`."""
    values, formulas = _open(path, formulas=False), _open(path, formulas=True)
    titles = [sheet.title for sheet in values.worksheets]
    named = [title for title in titles if title.strip().lower() == wanted]
    stale = _awaits_calculation(path)
    sheets = {
        title: _lines(path, values[title], formulas[title], stale) for title in named or titles
    }
    fitting = [title for title, lines in sheets.items() if len(sheets) == 1 or fits(lines)]
    if len(fitting) != 1:
        raise InputError(f"{path}: {unknown('sheet', wanted, titles)}")
    return fitting[0], sheets[fitting[0]]


def _lines(path: Path, sheet: Any, with_formulas: Any, stale: bool) -> Lines:
    title = sheet.title
    if sheet.max_row * sheet.max_column > _MOST_CELLS:
        raise InputError(f"{path}, sheet {title}: spans more than {_MOST_CELLS:,} cells")
    rows = [list(row) for row in sheet.values]
    for area in sheet.merged_cells.ranges:  # a cell merged down holds for each of its rows
        for row in rows[area.min_row : area.max_row]:
            row[area.min_col - 1] = rows[area.min_row - 1][area.min_col - 1]
    lines = []
    for line, (values, formulas) in enumerate(zip(rows, with_formulas.rows, strict=True), 1):
        saved = (sheet[cell.coordinate] for cell in formulas if cell.data_type == "f")
        if any(_is_placeholder(cell, stale) for cell in saved):
            raise InputError(
                f"{path}, sheet {title}, line {line}: a formula has no saved value; "
                "open the workbook in a spreadsheet program and save it"
            )
        cells = ["" if v is None else v.strip() if isinstance(v, str) else v for v in values]
        if any(cell != "" for cell in cells):
            lines.append((line, cells))
    return lines


def _is_placeholder(saved: Any, stale: bool) -> bool:
    """Libraries that cannot calculate save nothing for a formula, or 0. Empty text is a value."""
    if stale:
        return not saved.value
    return saved.value is None and saved.data_type == "n"


def _awaits_calculation(path: Path) -> bool:
    """Whether the writer asked for a calculation on opening, which a spreadsheet program clears."""
    with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        return any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)


def _open(path: Path, formulas: bool) -> Any:
    return _parsed(path, read_bytes(path), formulas)


@lru_cache(maxsize=2)  # a case reads several sheets of one workbook, as values and as formulas
def _parsed(path: Path, content: bytes, formulas: bool) -> Any:
    data = io.BytesIO(content)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            return openpyxl.load_workbook(data, data_only=not formulas)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from error
