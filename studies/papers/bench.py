"""What the reproductions share: running an experiment, and keeping the record of every run."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ...cases.curves import Curve, Polynomial
from ...decompositions.algorithm import Algorithm
from ...decompositions.loop import Record
from ...errors import GridclearError
from ...reports.reproduction import Line, Section, Table
from ...solvers.base import Status
from ...verdicts.records import Findings, Result, Run
from ...version import __version__
from ..comparison import Watcher, compare
from ..study import load_study

Size = Literal["small", "default", "full"]  # small only shows that every step runs
Amount = TypeVar("Amount")
DEFAULT, PAPER = "default", "paper variant"
VARIANTS: dict[str, dict[str, Any]] = {PAPER: {"variant": "paper"}, DEFAULT: {}}


class Trial(NamedTuple):
    central: Result
    run: Run

    def tracked(self, quantity: str) -> pd.DataFrame:
        """A row for each round, and a column for each bus or participant."""
        rows = self.run.trajectory[self.run.trajectory["quantity"] == quantity]
        return rows.pivot(index="round", columns="name", values="value")

    @property
    def price_errors(self) -> pd.Series:
        """By round, the farthest that a price is from the centralized one, in $/MWh."""
        central = self.central.prices.set_index("bus")["price"]
        return (self.tracked("price") - central).abs().max(axis=1)


@dataclass
class Bench:
    size: Size
    watch: Callable[[str], None]
    missed: list[str] = field(default_factory=list)
    _rows: list[dict[str, Any]] = field(default_factory=list)

    def sized(self, small: Amount, default: Amount, full: Amount) -> Amount:
        return {"small": small, "default": default, "full": full}[self.size]

    def decided(self, holds: bool, run: Run) -> bool | None:
        """A run that this size cut short cannot refute the paper."""
        cut_short = self.size != "full" and run.status is Status.LIMIT
        return None if cut_short and not holds else holds

    def study(
        self,
        name: str,
        algorithm: type[Algorithm],
        label: str,
        options: Mapping[str, Any],
        **keys: Any,
    ) -> Trial:
        """One run on a built-in study. `keys` replace the study's."""
        given = {"algorithms": [algorithm.name], "options": {algorithm.name: options}}
        found = load_study(name, **given, **keys).run(
            self._watcher(name, label), algorithms=[algorithm]
        )
        return self._keep(name, found, {label: algorithm.name})[label]

    def model(
        self, name: str, model: Any, runs: Mapping[str, tuple[str, Mapping[str, Any]]], **keys: Any
    ) -> dict[str, Trial]:
        """Several runs on one model: for each label, an algorithm and its options."""
        algorithms = {label: algorithm for label, (algorithm, _) in runs.items()}
        options = {label: given for label, (_, given) in runs.items()}
        found = compare(model, algorithms, options=options, watch=self._watcher(name), **keys)
        return self._keep(name, found, {label: label for label in runs})

    def optimum(self, name: str, model: Any) -> Result:
        return _reference(name, compare(model, [], watch=self._watcher(name)))

    def record(self) -> Section:
        forms = {"rounds": ",", "objective_gap": ".1e", "price_error": ".1e", "seconds": ".2f"}
        caption = "Each run, and how it compares with the centralized optimum of the same model"
        note = (
            f"Made by gridclear {__version__} at the {self.size} size. A round is one exchange of "
            "messages. Seconds are wall-clock time on the machine that made this report."
        )
        return Section("The runs", [note, Table("runs", caption, pd.DataFrame(self._rows), forms)])

    def _watcher(self, name: str, label: str = "") -> Watcher:
        def tell(running: str, record: Record | None) -> None:
            self.watch(
                f"{name}: {label or running}" + (f", round {record.round}" if record else "")
            )

        return tell

    def _keep(self, name: str, found: Findings, labels: Mapping[str, str]) -> dict[str, Trial]:
        central = _reference(name, found)
        trials = {label: Trial(central, found.runs[key]) for label, key in labels.items()}
        for label, (_, run) in trials.items():
            if run.history.empty:
                raise GridclearError(f"{name}: {label} ended before its first round: {run.message}")
            if label == DEFAULT and not run.succeeded:
                self.missed.append(f"{name}, {label} ({run.message})")
            measures = ("matches", "rounds", "objective_gap", "price_error", "seconds")
            row = {"market": name, "run": label, "status": str(run.status)}
            self._rows.append(row | {measure: getattr(run, measure) for measure in measures})
        return trials


def _reference(name: str, found: Findings) -> Result:
    """A comparison outlives Ctrl-C, but half an experiment is no reproduction."""
    if found.interrupted:
        raise KeyboardInterrupt
    central = found.centralized
    assert central is not None
    if not central.succeeded:
        raise GridclearError(f"{name}: no centralized optimum: {central.message}")
    return central


def coefficients(curves: Iterable[Curve | None], power: int) -> np.ndarray:
    """Of that power, in each of these polynomials."""
    found = []
    for curve in curves:
        assert isinstance(curve, Polynomial)
        found.append(sum(curve.coefficients[power : power + 1]))
    return np.array(found, dtype=float)


def agree(printed: Any, ours: Any, within: float) -> bool:
    return largest_difference(printed, ours) <= within


def largest_difference(printed: Any, ours: Any) -> float:
    return float(np.max(abs(np.asarray(printed, dtype=float) - np.asarray(ours, dtype=float))))


def listed(values: Any, form: str = "g") -> str:
    return ", ".join(format(value, form) for value in values)


def span(values: Any, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


def outcome(run: Run) -> str:
    if run.succeeded:
        return f"matches in {run.rounds:,} rounds"
    return f"has no match after {run.rounds:,} rounds ({run.status})"


def line(label: str, values: pd.Series, colour: int) -> Line:
    return Line(label, values.index.to_numpy(), values.to_numpy(dtype=float), colour)


def level(label: str, value: float, along: pd.Index, colour: int) -> Line:
    """A dashed horizontal line, as wide as `along`."""
    return Line(label, [along.min(), along.max()], [value, value], colour, "dashed")
