"""Writing files so that none is ever half written, and tables so that text stays text."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def require_folder(folder: str | os.PathLike[str]) -> Path:
    """Make the folder and prove it writable, before any long work."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written as a folder: {error.strerror}") from error
    return path


def write_files(contents: Mapping[Path, str | bytes | Iterator[str]]) -> None:
    """Write all beside their places first, and only then move them in."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in contents}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise InputError(f"{path}: is a folder")
            with drafts[path].open("wb") as draft:
                for piece in [content] if isinstance(content, str | bytes) else content:
                    draft.write(piece.encode() if isinstance(piece, str) else piece)
                draft.flush()
                os.fsync(draft.fileno())
        for path, draft_path in drafts.items():
            draft_path.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    finally:
        for draft_path in drafts.values():
            draft_path.unlink(missing_ok=True)


def as_csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    frame = frame.rename(columns=_as_text)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].astype(object).map(_as_text)
    return frame.to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
