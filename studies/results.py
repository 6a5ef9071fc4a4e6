"""What a comparison returns, and its JSON form."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, fields
from math import isfinite, nan
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import GridclearError
from ..solvers.base import Status

if TYPE_CHECKING:
    import os
    from pathlib import Path

    from matplotlib.figure import Figure

    from ..solvers.base import Point
    from ..solvers.compiler import Compiled

SCHEMA = 1
# What a summary or a sweep shows of a result, with the type of each column.
MEASURES = {
    **{"status": "str", "matches": "boolean"},
    **dict.fromkeys(("objective", "objective_gap", "price_error", "violation", "regret"), "float"),
    **dict.fromkeys(("iterations", "rounds", "numbers_sent"), "Int64"),
    "seconds": "float",
}


@dataclass(kw_only=True, eq=False)
class Result:
    """One solution. Where there is none, `objective` is NaN and the tables are empty."""

    status: Status
    message: str
    objective: float
    seconds: float
    prices: pd.DataFrame = field(repr=False)
    price_parts: pd.DataFrame = field(repr=False)
    dispatch: pd.DataFrame = field(repr=False)
    flows: pd.DataFrame = field(repr=False)
    settlement: pd.DataFrame = field(repr=False)
    constraints: pd.DataFrame = field(repr=False)
    _solved: tuple[Compiled, Point] | None = field(default=None, repr=False)

    @property
    def succeeded(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.CONVERGED)

    def value(self, variable: Any) -> float:
        """The value of one variable of the model."""
        compiled, point = self._solution()
        column = compiled.columns([variable])[0]
        if column < 0:
            return nan if variable.value is None else float(variable.value)
        return float(point.x[column] * compiled.program.unit[column])

    def dual(self, constraint: Any) -> float:
        """The rise in the objective per unit rise in the limit of one constraint."""
        compiled, point = self._solution()
        return float(compiled.sense * compiled.duals([constraint], point.duals)[0])

    def write_to_model(self) -> None:
        """Set the model's variables to this solution. Solving alone leaves them as they were."""
        compiled, point = self._solution()
        compiled.load(point.x)

    def to_dict(self) -> dict[str, Any]:
        public = (item.name for item in fields(self) if not item.name.startswith("_"))
        return {name: _plain(getattr(self, name)) for name in public}

    def _solution(self) -> tuple[Compiled, Point]:
        if self._solved is None:
            raise GridclearError(f"this result holds no solution of a model ({self.message})")
        return self._solved


@dataclass(kw_only=True, eq=False)
class Run(Result):
    """A decentralized result. `matches` is None, and the gaps NaN, without a reference."""

    label: str
    algorithm: str
    options: dict[str, Any]
    iterations: int
    rounds: int
    numbers_sent: int
    objective_gap: float = nan
    price_error: float = nan
    violation: float = nan
    regret: float = nan
    matches: bool | None = None
    equilibrium: dict[str, Any] = field(default_factory=dict)
    history: pd.DataFrame = field(repr=False)
    regrets: pd.DataFrame = field(repr=False)
    details: dict[str, Any] = field(repr=False)

    @property
    def succeeded(self) -> bool:
        return super().succeeded and self.matches is not False


@dataclass(kw_only=True, eq=False)
class Comparison:
    case: str
    model: str
    centralized: Result | None
    runs: dict[str, Run]
    regions: dict[int, str] = field(default_factory=dict)
    # Versions, seed and options: enough to repeat it.
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def succeeded(self) -> bool:
        """Whether all that ran succeeded, and matched the reference if there is one."""
        return all(result.succeeded for result in self.results.values())

    @property
    def results(self) -> dict[str, Result]:
        """The centralized result, if there is one, and then each run."""
        return ({"centralized": self.centralized} if self.centralized else {}) | dict(self.runs)

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each result."""
        rows = [[getattr(r, name, None) for name in MEASURES] for r in self.results.values()]
        index = pd.Index(self.results, name="method")
        return pd.DataFrame(rows, index=index, columns=list(MEASURES)).astype(MEASURES)

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "case": self.case,
            "model": self.model,
            "centralized": self.centralized.to_dict() if self.centralized else None,
            "runs": [run.to_dict() for run in self.runs.values()],
            "regions": _plain(self.regions),
            "provenance": _plain(self.provenance),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def figures(self) -> dict[str, Figure]:
        """The report's figures, as Matplotlib objects."""
        from .figures import draw_figures

        return draw_figures(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the JSON result, CSV tables, figures and HTML report. Returns the report's path."""
        from .saved import save

        return save(self, folder)

    def __repr__(self) -> str:
        return f"{self.case}, {self.model}\n{self.summary.to_string()}"


def strict_json(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, pd.DataFrame):
        columns = [map(_plain, value[name].tolist()) for name in value.columns]
        names = list(value.columns)
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if value is None or isinstance(value, int):
        return value
    return None if value is pd.NA else str(value)
