"""Reading a case from any source, by the reader of its format."""

import os
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, collecting_warnings
from .case import Case
from .catalog import locate
from .formats.detection import Format, format_of
from .formats.matpower.mat_files import read_mat
from .formats.matpower.reader import read_matpower
from .formats.psse.reader import read_raw
from .formats.pypower.reader import from_pypower


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any] | Any, *, invest: bool | None = None
) -> Case:
    """Read a grid and its participants.

    Args:
        source: A name from `case_names`; a file or folder of MATPOWER, pandapower, PyPSA, PSS/E or
            tables; or a PYPOWER, pandapower or PyPSA object.
        invest: For PyPSA, whether the capacities of what is extendable are still to be chosen. By
            default they are, unless the network is solved and so has its `p_nom_opt`.

    Raises:
        InputError: It cannot be read. The message gives the file, the place and the cause.
    """
    with collecting_warnings() as found:
        case = _read(source, invest)
    return case.warned_of(found)


def _read(source: Any, invest: bool | None) -> Case:
    # The late imports keep SciPy and pydantic out of the commonest path.
    if isinstance(source, Mapping):
        if "ext_grid" not in source:
            return from_pypower(source)
        from .formats.pandapower.reader import from_pandapower

        return from_pandapower(source)
    if hasattr(source, "snapshot_weightings"):
        from .formats.pypsa.reader import from_pypsa

        return from_pypsa(source, invest=invest)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a name, a path or a network, not {type(source).__name__}")
    path = locate(source)
    match format_of(path):
        case Format.MATPOWER:
            return read_matpower(path)
        case Format.MAT:
            return read_mat(path)
        case Format.PSSE:
            return read_raw(path)
        case Format.TABLES:
            from .formats.tables.description import read_tables

            return read_tables(path)
        case Format.PANDAPOWER:
            from .formats.pandapower.reader import read_pandapower

            return read_pandapower(path)
        case Format.PGLIB_UC:
            from .formats.pglib_uc.reader import read_pglib_uc

            return read_pglib_uc(path)
        case Format.PYPSA:
            from .formats.pypsa.reader import read_pypsa

            return read_pypsa(path, invest)
