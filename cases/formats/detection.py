"""Telling a file's format by what it holds, whatever it is called."""

import json
import os
import re
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..files.text import read_bytes, read_text

_HEAD = 20_000  # characters


class Format(Enum):
    MATPOWER = "MATPOWER"
    MAT = "MAT-file"
    TABLES = "tables"
    PANDAPOWER = "pandapower"
    PYPSA = "PyPSA"
    PSSE = "PSS/E RAW"
    PGLIB_UC = "pglib-uc"


_SIGNATURES = {
    b"MATLAB ": Format.MAT,
    b"PK\x03\x04": Format.TABLES,
    b"\x89HDF": Format.PYPSA,
    b"CDF\x01": Format.PYPSA,
    b"CDF\x02": Format.PYPSA,
}
_RESAVE = "in Octave, load it and save it again with save('-v7', FILE, 'mpc')"
_REFUSED_SIGNATURES = {
    b"\x80": "a Python pickle, which could run code and is never opened; "
    "if you trust it, load it yourself and save it with pandapower.to_json",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx",
    b"SQLite format": "an SQLite database; if pandapower wrote it, use pandapower.to_json",
    b"\x1f\x8b": "compressed with gzip; unpack it first, or if Octave wrote it, save it with -v7",
    b"Octave-1-": f"in Octave's own binary format; {_RESAVE}",
}
_REFUSED_TEXTS = {
    r"(?m)^# name: \w+\n# type: ": f"in Octave's own text format; {_RESAVE}",
    r"(?im)^\s*(new\s+(object\s*=\s*)?\"?(circuit|line|load|linecode|transformer)\.|"
    r"(redirect|compile)\s+\S+\.dss)": "an OpenDSS model, which is not read; convert it to a "
    "balanced network with pandapower.converter.opendss, and save that with pandapower.to_json",
    r"(?i)<rdf:RDF": "a CIM or CGMES model; convert it with pandapower.converter.cim.from_cim "
    "and save it with pandapower.to_json",
    r"(?m)^BUS DATA FOLLOWS": "in IEEE Common Data Format; convert it with MATPOWER's cdf2mpc",
    r"(?m)^##(N|Z[A-Z]{2})\s*$": "a UCTE file; convert it with pandapower.converter.ucte.from_ucte "
    "and save it with pandapower.to_json",
    r"(?im)^\s*(DATA\s*\(\s*Bus\b|Bus\s*\(\s*Number\b)": "a PowerWorld file; save it as PSS/E RAW",
}
# Version 4 has no signature. It begins with a type, two sizes, a flag and the length of a name.
_MAT_4_HEADER = re.compile(rb"(?s).\0\0\0.{8}[\0\1]\0\0\0[\2-@]\0\0\0[A-Za-z]")
_MATLAB = re.compile(r"(?m)^\s*(function\b|%|\w+\.(version|baseMVA|bus)\s*=)")
_RAW_HEADER = re.compile(r"\s*((@!|/).*\n\s*)*[01](\s*,|[ \t])\s*[-+]?\d[\d.eE+]*\s*([,/\n]|\d)")


def format_of(path: Path) -> Format:
    """A format that is known and not read is refused by its name, with a way to convert it."""
    if os.path.isdir(path):
        is_pypsa = any((path / name).is_file() for name in ("network.csv", "snapshots.csv"))
        return Format.PYPSA if is_pypsa else Format.TABLES
    start = read_bytes(path)[:_HEAD]
    if start.startswith(b"\x89HDF") and b"# Created by Octave" in start:
        raise InputError(f"{path}: this is in Octave's own HDF5 format; {_RESAVE}")
    if _MAT_4_HEADER.match(start):
        return Format.MAT
    for signature, found in _SIGNATURES.items():
        if start.startswith(signature):
            return found
    for signature, what in _REFUSED_SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(f"{path}: this is {what}")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return Format.TABLES  # a damaged one, of which its reader says more
    text = read_text(path, only_comments=True)
    head = text[:_HEAD]
    if head.lstrip().startswith("{"):
        if "pandapowerNet" in text:
            return Format.PANDAPOWER
        if "thermal_generators" in (stored := read_json(path)):
            return Format.PGLIB_UC
        raise InputError(f"{path}: this is {_other_json(stored)}")
    if _RAW_HEADER.match(head) and path.suffix.lower() != ".csv":
        return Format.PSSE
    for pattern, what in _REFUSED_TEXTS.items():
        if not _MATLAB.search(head) and re.search(pattern, head):
            raise InputError(f"{path}: this is {what}")
    if path.suffix.lower() == ".raw" and not _MATLAB.search(head):
        return Format.PSSE  # every field of its first line may be left out
    if path.suffix.lower() == ".csv" and not _MATLAB.search(head):
        raise InputError(f"{path}: one CSV table is no case; name the folder that holds them all")
    return Format.MATPOWER


def holds_a_grid(path: Path) -> bool:
    """Whether a JSON file is a grid in some format, and so no saved result."""
    with path.open("rb") as file:
        head = file.read(_HEAD).replace(b"\0", b"")
    if b'"schema"' in head[:200]:
        return False
    return b"pandapowerNet" in head or "schema" not in read_json(path)


def read_json(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    return found if isinstance(found, dict) else {}


def extra(package: str, name: str, source: object) -> Any:
    """A library that only one format needs."""
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"{source}: this format needs the extra `{name}` (pip install {package})"
        ) from error


def _other_json(found: dict[str, Any]) -> str:
    if "schema" in found:
        return "a saved result, not a case; open it with load_result or load_study"
    if {"bus", "branch"} <= found.keys() or "multinetwork" in found:
        return (
            "PowerModels JSON, which is not read; in Julia, convert it with "
            'PowerModels.export_matpower("grid.m", PowerModels.parse_file(FILE))'
        )
    return "not a result of gridclear, nor a pandapower network"
