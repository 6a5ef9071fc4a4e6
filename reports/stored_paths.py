"""The files that a result names. They are stored as relative paths, never as absolute ones."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..cases.formats.tables.entries import ENTRIES

_PATH_KEYS = ("case", "regions", "zones", "gsk", "outages", "profiles", "scenarios", *ENTRIES)


def stored_at(origin: dict[str, Any], folder: Path) -> dict[str, Any]:
    """With paths that lead from `folder` in place of the absolute ones."""
    return _with_paths(origin, lambda path: _leading_to(Path(path), folder))


def origin_of(provenance: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The study and its file, with absolute paths, for a result that lies in `folder`."""
    return _with_paths(provenance, lambda path: str(_found(path, folder)))


def _with_paths(provenance: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """`paths` lists the study's keys that lead from the result. Others lead from its file."""
    study = provenance.get("study")
    if not isinstance(study, dict):
        return {}
    marked = provenance.get("paths", ())
    keys = [
        key
        for key in _PATH_KEYS
        if isinstance(study.get(key), str) and (key in marked or os.path.isabs(study[key]))
    ]
    changed: dict[str, Any] = {"study": study | {key: change(study[key]) for key in keys}}
    if provenance.get("study_file"):
        changed["study_file"] = change(provenance["study_file"])
    return changed | ({"paths": keys} if keys else {})


def _found(path: str, folder: Path) -> Path:
    """From `folder`, or else from the current one."""
    places = [Path(os.path.abspath(start / path)) for start in (folder, Path())]
    return next(filter(os.path.exists, places), places[0])


def _leading_to(path: Path, folder: Path) -> str:
    """A way that passes through the root would spell the whole path, so the name alone is kept."""
    for start in (Path(os.path.abspath(folder)), Path.cwd()):
        if len(path.parts) > 1 and path.parts[:2] == start.parts[:2]:
            return Path(os.path.relpath(path, start)).as_posix()
    return path.name
