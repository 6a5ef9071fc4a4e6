"""PyPSA's files, opened by PyPSA. It takes defaults for what it cannot find, so we look first."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import isnan
from pathlib import Path
from typing import Any

from ....errors import InputError, unknown, warn
from ...files.rows import heading
from ...files.text import MAX_FILE_BYTES, read_bytes
from ..detection import extra

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.ASCII | re.IGNORECASE)
_FLAGS = ("True", "False", "TRUE", "FALSE", "true", "false", "1", "0", "")


def open_network(path: Path) -> Any:
    pypsa = extra("pypsa", "pypsa", path)
    # Else PyPSA would ask the internet for its latest version.
    with pypsa.option_context("general.allow_network_requests", False), _passing_on_warnings(path):
        network = pypsa.Network()
        try:
            if path.is_dir():
                _check_folder(path, network)
                network.import_from_csv_folder(path.absolute())
            else:
                _check_netcdf(path)
                network.import_from_netcdf(path.absolute())
        except InputError:
            raise
        except Exception as error:  # PyPSA passes on whatever its parsers raise
            raise InputError(f"{path}: PyPSA cannot read it ({error!r:.300})") from error
    return network


def _check_netcdf(path: Path) -> None:
    with extra("netCDF4", "pypsa", path).Dataset(path.absolute()) as data:
        if "buses_i" not in data.variables:
            raise InputError(f"{path}: not a network as PyPSA's export_to_netcdf writes it")
        if 8 * sum(variable.size for variable in data.variables.values()) > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MB")


def _check_folder(folder: Path, empty: Any) -> None:
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() == ".csv")
    if sum(file.stat().st_size for file in files) > MAX_FILE_BYTES:
        raise InputError(f"{folder}: larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    tables = {file: _lines(file) for file in files}
    kinds = {each.list_name: each.defaults for each in empty.components.values()}
    snapshots = tables.get(folder / "snapshots.csv", [[], []])
    for file, (headings, *rows) in tables.items():
        table, _, attribute = file.stem.partition("-")
        if file.name != file.name.lower():
            raise InputError(f"{file}: PyPSA reads only files named in lower case")
        if table == "snapshots":
            _check_headings(file, headings, ["snapshot", "objective", "stores", "generators"])
            if "objective" not in headings and "weightings" not in headings and len(headings) > 2:
                raise InputError(f"{file}: it has no column objective")
        elif table in kinds and not attribute:
            _check_static(file, headings, rows, kinds[table])
        elif table in kinds:
            names = {row[0] for row in tables.get(folder / f"{table}.csv", [])}
            for name in set(headings[1:]) - names:
                raise InputError(f"{file}: {unknown('name', name, names)}")
            keys = [row[0] for row in rows]
            # PyPSA takes the rows in their order, whatever their first cells say.
            orders = [list(column) for column in zip(*snapshots[1:], strict=True)][:2]
            if keys not in (*orders, [str(number) for number in range(len(snapshots) - 1)]):
                raise InputError(f"{file}: its rows are not those of snapshots.csv, in that order")
            if attribute in kinds[table].index:
                for column in range(1, len(headings)):
                    _check_cells(file, headings[column], rows, column, kinds[table].loc[attribute])
        elif table not in ("network", "investment_periods", "scenarios"):
            cause = unknown("table", table, kinds)
            warn(f"{file}: not read: {cause}")


def _check_static(file: Path, headings: list[str], rows: list[list[str]], defaults: Any) -> None:
    _check_headings(file, headings, list(defaults.index))
    if headings[0] not in ("name", "") and headings[0] in defaults.index:
        raise InputError(f"{file}: the first column must be name, not {headings[0]}")
    for column, name in enumerate(headings):
        if name in defaults.index:
            _check_cells(file, name, rows, column, defaults.loc[name])


def _check_cells(file: Path, name: str, rows: list[list[str]], column: int, attribute: Any) -> None:
    """PyPSA would take any text for true, and a number that it cannot read for the default."""
    if not attribute["status"].startswith("Input"):
        return
    kind, default = attribute["typ"], attribute["default"]
    for cell, key in {row[column].strip(): row[0] for row in rows}.items():
        place = f"{file}, row {key}: {name}"
        if kind is bool and cell not in _FLAGS:
            raise InputError(f"{place} {cell[:40]!r} is neither True nor False")
        if kind is float and cell and not _NUMBER.fullmatch(cell):
            raise InputError(f"{place} {cell[:40]!r} is not a plain number")
        if kind is float and not cell and not isnan(default):
            warn(f"{place} is empty, so it is {default:g}")


def _check_headings(file: Path, headings: list[str], known: list[str]) -> None:
    for name in headings:
        if name not in known and heading(name) in known:
            raise InputError(f"{file}: {unknown('column', name, known)}")
        if name and headings.count(name) > 1:
            raise InputError(f"{file}: column {name!r} appears twice")


def _lines(file: Path) -> list[list[str]]:
    advice = "PyPSA reads UTF-8 with commas, one line of headings, and full rows"
    try:
        reader = csv.reader(io.StringIO(read_bytes(file).decode("utf-8-sig"), newline=None))
        lines = [(reader.line_num, cells) for cells in reader if cells]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{file}: {error}; {advice}") from None
    if not lines or any(mark in lines[0][1][0] for mark in ";\t|"):
        raise InputError(f"{file}: it has no headings; {advice}")
    for line, cells in lines:
        if len(cells) != len(lines[0][1]) or not any(cells):
            raise InputError(f"{file}, line {line}: it does not fit the headings; {advice}")
    return [cells for _, cells in lines]


@contextmanager
def _passing_on_warnings(path: Path) -> Iterator[None]:
    """What PyPSA logs about a file is a warning of ours, and its chatter is dropped."""

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if "version" not in (text := record.getMessage()):
                warn(f"{path}: {text}")

    logger, relay = logging.getLogger("pypsa"), Relay(logging.WARNING)
    logger.addHandler(relay)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.removeHandler(relay)
        logger.propagate = propagated
