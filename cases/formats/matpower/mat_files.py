"""MATPOWER cases saved as MATLAB's binary `.mat` files. These hold data, and nothing is run."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ...case import Case
from ...files.text import MAX_FILE_BYTES, read_bytes
from .matlab import Script
from .reader import case_from_tables

_HEADER, _COMPRESSED = 128, 15


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: a version 7.3 MAT-file; save it again with save(..., '-v7')")
    try:
        if data.startswith(b"MATLAB") and _unpacked_size(data) > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MB")
        variables = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # SciPy passes on whatever its parsers raise
        raise InputError(f"{path}: not a readable MAT-file ({error})") from error
    cases = {name: value for name, value in variables.items() if "bus" in _field_names(value)}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path}: holds several cases ({', '.join(cases)}); call one mpc")
    if cases:
        found = cases.get("mpc", next(iter(cases.values())))
        if found.size != 1:
            raise InputError(f"{path}: holds an array of {found.size} cases; save one alone")
        variables = {name: found[name].item() for name in _field_names(found)}
    else:
        variables["version"] = np.array(["1"])  # bare tables, as MATPOWER takes them
    return case_from_tables(Script(dict(_fields(variables))), name=path.stem, source=str(path))


def _field_names(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _fields(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if hasattr(value, "nnz") or _field_names(value):
            yield name, np.ones((1, 1)) if value.size else np.empty((0, 0))  # only to be warned of
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U":
            yield name, "".join(value.ravel().tolist())
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim == 2:
            yield name, value.astype(float)


def _unpacked_size(data: bytes) -> int:
    """Counted until it passes the limit."""
    order = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    place, total = _HEADER, 0
    while place < len(data) and total <= MAX_FILE_BYTES:
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if kind == _COMPRESSED:
            packed = data[place + 8 : place + 8 + size]
            total += len(zlib.decompressobj().decompress(packed, MAX_FILE_BYTES + 1))
        place += 8 + size
    return total
