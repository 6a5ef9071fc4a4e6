"""PYPOWER dictionaries, which hold MATPOWER's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....errors import InputError
from ...case import Case
from ..matpower.matlab import Script
from ..matpower.reader import case_from_tables


def from_pypower(data: Mapping[str, Any], name: str = "pypower") -> Case:
    fields: dict[str, Any] = {"version": str(data.get("version", "2"))}
    for key in ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "A", "N"):
        if key in data:
            try:
                table = data[key].toarray() if hasattr(data[key], "toarray") else data[key]
                fields[key] = np.atleast_2d(
                    np.real_if_close(np.asarray(table)).astype(float, casting="same_kind")
                )
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} case: {key} is not a table of real numbers") from error
    return case_from_tables(Script(fields), name=name, source=f"{name} case", first_bus=0)
