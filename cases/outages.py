"""The branches whose loss a dispatch must survive."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown
from .case import Case, Name
from .files.rows import read_table
from .files.text import read_text


def read_outages(case: Case, source: str | os.PathLike[str] | Iterable[Any]) -> tuple[Name, ...]:
    """Those in service among "all", a list of names, or a file with one in each line.

    The file may be a table with a column `branch`.
    """
    live = {str(line.name): line.name for line in case.active.branches}
    if isinstance(source, str) and source == "all":
        return tuple(live.values())
    known = {str(line.name) for line in case.branches}
    if isinstance(source, str | os.PathLike):
        entries = _listed_in(Path(source), known)
    else:
        entries = [("outages", str(name)) for name in source]
    for place, name in entries:
        if name not in known:
            raise InputError(f"{place}: {unknown('branch', name, known)}")
    if not entries:
        raise InputError(f"{source}: it names no branch")
    return tuple(dict.fromkeys(live[name] for _, name in entries if name in live))


def _listed_in(path: Path, known: set[str]) -> list[tuple[str, str]]:
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        lines = [(k, line.strip()) for k, line in enumerate(read_text(path).splitlines(), 1)]
        filled = [(f"{path}, line {k}", line) for k, line in lines if line]
        if not filled or filled[0][1] in known or filled[0][1].isdecimal():
            return filled
    rows = read_table(path, ("branch",), optional=None, sheet="outages")
    return [(row.place, str(row.name("branch"))) for row in rows]
