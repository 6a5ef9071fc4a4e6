"""What a comparison finds, as plain records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from math import isfinite, nan
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import GridclearError, some
from ..models.tables import SCHEMAS, ResultTables, RunTables
from ..solvers.base import Reason, Status
from .json_form import json_pieces, plain
from .summary import DTYPES, MEASURES

if TYPE_CHECKING:
    from ..solvers.base import Point
    from ..solvers.compiler.compiled import Compiled

SCHEMA = 1


@dataclass(kw_only=True, eq=False)
class Result(ResultTables):
    """One solution. Its tables are pandas frames, which the page on results describes.

    Without a solution, `objective` is NaN and the tables are empty.

    Attributes:
        status: How it ended; `message` says more, for people.
        reason: "time", "interrupt", "unbounded" or "overload", if that is why it ended short.
        objective: Cost less utility, in $. In your own model, the value of its objective.
        seconds: Of compiling and solving, without building the model or judging the result.
        turnover: The $ that change hands, to which the verdict's tolerances refer.
        bound: With integers, the objective that no solution can beat.
        true_cost: The $ that its dispatch costs, less utility; NaN if it has none that is feasible.
        first_best: The least that any dispatch can cost: truthful, nodal, with perfect foresight.
        redispatch_cost: In a zonal market, the $ that the operator pays to make it feasible.
        network: What the network model has to say of a relaxation, a lower bound or outages.
        notes: What a reader must know besides the status. The `message` ends with them.
        warnings: What the case's reader and the model left out of the input.
    """

    status: Status
    message: str
    objective: float
    seconds: float
    reason: Reason | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    network: dict[str, Any] = field(default_factory=dict)
    turnover: float = nan
    bound: float = nan
    true_cost: float = nan
    first_best: float = nan
    redispatch_cost: float = nan
    _solved: tuple[Compiled, Point] | None = field(default=None, repr=False)

    @property
    def cleared(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.CONVERGED)

    @property
    def succeeded(self) -> bool:
        return self.cleared and self.reason is not Reason.OVERLOAD

    @property
    def welfare_loss(self) -> float:
        """The $ by which `true_cost` exceeds the `first_best`."""
        return self.true_cost - self.first_best

    @property
    def mip_gap(self) -> float:
        """The distance from the objective to the bound, as a share of the objective."""
        return abs(self.objective - self.bound) / max(abs(self.objective), 1.0)

    def value(self, variable: Any) -> Any:
        """The value of a variable or any expression of the model, or of its name.

        An indexed component gives a dictionary by index, and a constraint its body.
        """
        from .values import value_at

        return value_at(*self._solution(), variable)

    def dual(self, constraint: Any) -> float:
        """The rise in the objective per unit rise in the limit of one constraint."""
        compiled, point = self._solution()
        return float(compiled.sense * compiled.duals([constraint], point.duals)[0])

    def write_to_model(self) -> None:
        """Set the model's variables to this solution. Solving alone leaves them as they were."""
        compiled, point = self._solution()
        compiled.load(point.x)

    def to_dict(self) -> dict[str, Any]:
        return plain(self._fields())

    def _fields(self) -> dict[str, Any]:
        public = [item.name for item in fields(self) if not item.name.startswith("_")]
        public.append("welfare_loss")
        return {name: getattr(self, name) for name in sorted(public, key=SCHEMAS.__contains__)}

    def _solution(self) -> tuple[Compiled, Point]:
        if self._solved is None:
            raise GridclearError(f"this result holds no solution of a model ({self.message})")
        return self._solved


@dataclass(kw_only=True, eq=False)
class Run(Result, RunTables):
    """A decentralized result, with its verdict. Without a reference, the gaps are NaN.

    Attributes:
        matches: Whether it reached the reference; None if there is none, or it cannot tell.
        rounds: Exchanges of messages; `iterations` are the steps that were accepted.
        numbers_sent: The numbers in all messages.
        objective_gap: Its distance from the reference's objective, as a share of that.
        turnover_gap: The same distance, as a share of the turnover.
        price_error: The largest distance from the reference's prices, in $/MWh.
        violation: The largest breach of a constraint, in that constraint's own unit.
        regret: The most $ that any agent could gain by deviating at the final prices.
        uplift: With integers, the $ that all agents together forgo by keeping to the schedule.
        parallel_seconds: Over all rounds: the slowest agent, the coordinator and the `latency`.
        memory: What a later run starts from, if this comparison is its `start`.
        details: The mechanism's own findings.
    """

    label: str
    algorithm: str
    options: dict[str, Any]
    iterations: int
    rounds: int
    numbers_sent: int
    objective_gap: float = nan
    turnover_gap: float = nan
    price_error: float = nan
    violation: float = nan
    regret: float = nan
    uplift: float = nan
    parallel_seconds: float = nan
    memory: dict[str, Any] = field(default_factory=dict, repr=False)
    matches: bool | None = None
    equilibrium: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(repr=False)

    @property
    def in_equilibrium(self) -> bool | None:
        """None if there was no solution to check."""
        return all(self.equilibrium.values()) if self.equilibrium else None

    @property
    def succeeded(self) -> bool:
        """With integers there may be no equilibrium to find, and uplift takes its place."""
        settled = self.in_equilibrium is not False or isfinite(self.uplift)
        return super().succeeded and self.matches is not False and settled


@dataclass(kw_only=True, eq=False)
class Findings:
    """The centralized result and the runs, side by side."""

    case: str
    model: str
    centralized: Result | None
    runs: dict[str, Run]
    regions: dict[int, str] = field(default_factory=dict)
    # Versions, seed and options: enough to repeat it.
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def succeeded(self) -> bool:
        """Whether all that ran succeeded, in equilibrium, and matched any reference."""
        return all(result.succeeded for result in self.results.values())

    @property
    def interrupted(self) -> bool:
        return any(result.reason is Reason.INTERRUPT for result in self.results.values())

    @property
    def results(self) -> dict[str, Result]:
        """The centralized result, if there is one, and then each run."""
        return ({"centralized": self.centralized} if self.centralized else {}) | dict(self.runs)

    @property
    def is_rolling(self) -> bool:
        return any(len(result.windows) for result in self.results.values())

    @property
    def has_first_best(self) -> bool:
        """Whether that is another market than the one that was cleared."""
        return self.is_rolling or any(len(result.surpluses) for result in self.results.values())

    @property
    def priced_schedule(self) -> str | None:
        """The result whose schedule has the most pricing rules beside it, if any has them."""
        counts = {label: len(result.pricing_rules) for label, result in self.results.items()}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    @property
    def warnings(self) -> list[str]:
        """Those of the input, which all results share."""
        return max((result.warnings for result in self.results.values()), key=len, default=[])

    @property
    def caveats(self) -> list[str]:
        """What a reader must know about a reference that was found."""
        central, notes = self.centralized, []
        if central is not None and isfinite(central.bound):
            low, high = sorted((central.bound, central.objective))
            notes.append(
                f"The optimum lies from {low:,.2f} to {high:,.2f}, a gap of {central.mip_gap:.1e}. "
                "The centralized prices are those with the integers fixed."
            )
        if central is None or not central.succeeded:
            return notes
        if len(places := central.open_prices):
            buses = [
                f"{bus:g}" if isinstance(bus, float) else bus
                for bus in places["bus"].dropna().unique()
            ]
            where = f" at bus {some(buses)}" if buses else ""
            notes.append(f"Prices are not unique{where}; see open_prices.")
        if central.notes:
            notes.append(f"centralized: {central.message}")
        return notes + _network_notes(central.network)

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each result."""
        rows = [[getattr(r, name, None) for name in MEASURES] for r in self.results.values()]
        index = pd.Index(self.results, name="method")
        return pd.DataFrame(rows, index=index, columns=list(MEASURES)).astype(DTYPES)

    def to_dict(self) -> dict[str, Any]:
        return plain(self._fields())

    def to_json(self) -> str:
        return "".join(self.json_pieces())

    def json_pieces(self) -> Iterator[str]:
        return json_pieces(self._fields())

    def _fields(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "case": self.case,
            "model": self.model,
            "centralized": self.centralized._fields() if self.centralized else None,
            "runs": [run._fields() for run in self.runs.values()],
            "regions": self.regions,
            "provenance": self.provenance,
        }

    def __repr__(self) -> str:
        return f"{self.case}, {self.model}\n{self.summary.to_string()}"


def _network_notes(found: dict[str, Any]) -> list[str]:
    notes = []
    if found.get("exact"):
        notes.append("The relaxation is exact: this is the global AC optimum.")
    elif "exact" in found:
        waste = ""
        if "wasted_mw" in found:
            waste = (
                f", which wastes {found['wasted_mw']:.2g} MW and {found['wasted_mvar']:.2g} Mvar"
            )
        notes.append(
            f"The relaxation is not exact: cones are open by up to {found['cone_gap']:.2g}{waste}, "
            f"and angles around loops miss by up to {found['loop_error_degrees']:.2g} degrees."
        )
    if "bound_failure" in found:
        notes.append(f"There is no lower bound: {found['bound_failure']}.")
    elif "lower_bound" in found:
        gap = max(found["bound_gap"], 0.0)
        notes.append(
            f"No AC dispatch costs under {found['lower_bound']:,.2f}, which is {gap:.3%} less."
        )
    if outages := found.get("islanding_outages"):
        notes.append(f"These outages would island the grid, and are left out: {some(outages)}.")
    return notes
