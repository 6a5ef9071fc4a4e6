"""Redispatch: the least cost at which the operator makes a zonal dispatch fit the grid.

Of the moves that cost that least, it takes the fewest MW.
"""

from math import degrees, inf
from typing import Any

import numpy as np
from scipy import sparse

from ..decompositions.splitting.problem import Problem
from ..errors import InputError, some, unknown
from ..models.designs.conduct import holdings, label_of
from ..models.designs.declared import name_of
from ..models.market import SECURITY, Element, Market
from ..models.networks.zonal import Zones
from ..solvers.base import Point, Status
from ..solvers.compiler.compiled import Compiled
from ..solvers.compiler.scaling import typical_slopes
from ..solvers.program import Program
from ..solvers.registry import SubproblemFailure, prepare, solve_or_retry
from .checks.readings import Place, Readings, What, quantity_readings
from .reference import Warm

_TIED = 1e-7  # of the steepest cost
_BROKEN = 1e-6  # typical units
_NAMED, _KEPT = 4, "redispatch"


class NoRedispatch(Exception):
    """The message names the lines that stay overloaded."""


def movable(market: Market, model: Any) -> set[tuple[str, Any]] | None:
    """The kinds and names, as in `dispatch`, of those who take part. None stands for all."""
    if market.zones.rules.redispatch == "none":
        return set()
    if (names := market.zones.rules.redispatch_units) is None:
        return None
    known: dict[str, set[tuple[str, Any]]] = {}
    for company, own in holdings(model).items():
        for each in own:
            ports = {(each.kind.name, port.name) for port in each.ports}
            bare = [str(each.record.name)] * (each.kind.table == Element.GENERATOR)
            for name in (company, each.record.label, label_of(each, each.ports[0]), *bare):
                known.setdefault(name, set()).update(ports)
    for name in set(map(str, names)) - known.keys():
        raise InputError(f"redispatch_units: {unknown('participant', name, known)}")
    return set().union(*(known[str(name)] for name in names))


class Redispatch:
    """`cleared` has the market's value of each of the nodal problem's `quantity_readings`.

    What is held may be off by the `band`, in MW, as a decentralized dispatch is.
    """

    def __init__(
        self, zones: Zones, units: set[tuple[str, Any]] | None, cleared: np.ndarray, band: float
    ) -> None:
        self._zones, self._units, self._cleared, self._band = zones, units, cleared, band
        self.is_none = zones.rules.redispatch == "none"

    def solve(
        self, problem: Problem, optimum: Point | None = None, warm: Warm | None = None
    ) -> tuple[np.ndarray, float]:
        """The new point, and its cost. The problem's own `optimum` serves if nothing is held."""
        readings, program = readings_of(problem), problem.compiled.program
        sums = self._held(readings)
        matrix, aims = sums @ readings.weights, sums @ (self._cleared - readings.offset)
        unit = readings.unit.max(initial=1.0)
        held = program.with_rows(
            matrix / unit, (aims - self._band) / unit, (aims + self._band) / unit
        )
        if len(aims) or optimum is None:
            warm = {} if warm is None else warm
            last = warm.get(_KEPT)
            solver = warm[_KEPT] = last.moved_to(held) if last else prepare(held)
            solver.sharp = True
            if (found := solver.solve()).status in (Status.FAILED, Status.LIMIT):
                found = solver.solve(cold=True)
            if found.status is Status.INFEASIBLE:
                del warm[_KEPT]  # the next is likely infeasible too, which presolve finds sooner
                raise NoRedispatch(_shortfall(problem, held))
            if not found.optimal:
                raise SubproblemFailure(found.message)
            optimum = Point(found.x, found.duals)
        x = self._nearest(held, optimum, readings)
        return x, program.objective(x)

    def _held(self, readings: Readings) -> sparse.csr_array:
        """Each row sums readings that must stay: one capacity or unit, or a zone's net position."""
        within, of_bus = self._zones.rules.redispatch == "within-zones", self._zones.of_bus
        ends: dict[Any, set[str]] = {}
        for at in readings.places if within else ():
            if at.kind == "link" and at.bus is not None:
                ends.setdefault(_link(at), set()).add(of_bus[at.bus])
        rows: dict[Any, list[int]] = {}
        for k, at in enumerate(readings.places):
            power = at.what == What.POWER and at.bus is not None
            stays = power and self._units is not None and (at.kind, at.name) not in self._units
            trades = at.kind == "link" and len(ends.get(_link(at), ())) > 1
            if at.what == What.CAPACITY or stays or trades:
                rows[k] = [k]
            elif power and within:
                rows.setdefault((of_bus[at.bus or 0], at.period, at.scenario), []).append(k)
        members = [k for row in rows.values() for k in row]
        starts = np.cumsum([0, *map(len, rows.values())])
        return sparse.csr_array(
            (np.ones(len(members)), members, starts), (len(rows), len(readings))
        )

    def _nearest(self, program: Program, optimum: Point, readings: Readings) -> np.ndarray:
        """Among the optima. In them, all that is curved or has a price stays as it is."""
        (x, duals), slight = optimum, _TIED * typical_slopes(program).max(initial=0.0)
        priced = abs(program.gradient(x) - duals @ program.matrix) > slight
        stays = priced | program.integer | (np.diff(program.cost_links.indptr) > 0)
        binds, activity = abs(duals) > slight, program.matrix @ x
        face = (
            program.relaxed()
            .without_objective()
            .replace(
                lower=np.where(stays, x, program.lower),
                upper=np.where(stays, x, program.upper),
                row_lower=np.where(binds, activity, program.row_lower),
                row_upper=np.where(binds, activity, program.row_upper),
            )
        )
        room = face.lower < face.upper
        equations = (face.row_lower == face.row_upper) & (program.incidence @ room)
        if (
            room.sum() <= equations.sum()
            and program.quadratic.nnz == 0
            and not program.integer.any()
        ):
            return x
        aims = np.flatnonzero(readings.are(What.POWER) & (abs(readings.weights) @ room > 0))
        targets = (self._cleared - readings.offset)[aims] / readings.unit[aims]
        matrix = sparse.diags_array(1 / readings.unit[aims]) @ readings.weights[aims]
        moved = face.with_rows(matrix, targets, targets)
        found = prepare(moved.with_slacks(face.row_count + np.arange(len(aims)))).solve()
        return found.x[: program.size] if found.optimal else x


def readings_of(problem: Problem) -> Readings:
    return problem.compiled.kept(_quantities)


def _quantities(compiled: Compiled) -> Readings:
    return quantity_readings(Problem(compiled))


def _link(at: Place) -> str:
    return str(at.name).rpartition(", ")[0]


def _shortfall(problem: Problem, held: Program) -> str:
    """The least by which the limits on flows and angles, and the user's own, must be broken."""
    compiled = problem.compiled
    flows, after = compiled.columns(compiled.model.flow.values()), problem.security_rows
    others = np.setdiff1d(
        np.flatnonzero(problem.rows_of("angle_limit") | problem.added_rows), after
    )
    lower, upper = held.lower.copy(), held.upper.copy()
    lower[flows], upper[flows] = -inf, inf
    picked = sparse.eye_array(held.size, format="csr")[flows]
    free = held.replace(lower=lower, upper=upper).without_objective()
    rows = np.concatenate([held.row_count + np.arange(len(flows)), after, others])
    relaxed = free.with_rows(picked, held.lower[flows], held.upper[flows]).with_slacks(rows)
    if not (found := solve_or_retry(prepare(relaxed))).optimal:
        return (
            "no limit is the cause; a zone may span islands, or an island have two reference buses"
        )
    excess = found.x[held.size :].reshape(2, -1).sum(axis=0)
    units = np.concatenate([held.unit[flows], held.row_unit[rows[len(flows) :]]])
    excess, lines = np.where(excess > _BROKEN, excess * units, 0.0), len(flows) + len(after)
    items = [*compiled.model.flow.values(), *(compiled.constraints[k] for k in rows[len(flows) :])]
    worst = np.argsort(-excess / units, kind="stable")[: np.count_nonzero(excess)]
    places = [_broken(problem.require_market(), items[k], excess[k]) for k in worst[:_NAMED]]
    named = some([*places, *worst[_NAMED:]], _NAMED)
    total = excess[:lines].sum()
    return f"a shortfall of {total:.6g} MW remains, on {named}" if total else f"it breaks {named}"


def _broken(market: Market, item: Any, by: float) -> str:
    kind = item.parent_component().local_name
    if kind not in ("flow", SECURITY, "angle_limit"):
        return f"constraint {name_of(item)} by {by:.6g}"
    name, *when = item.index()
    line = next(line for line in market.case.branches if line.name == name)
    words = [f"branch {name} ({line.from_bus}-{line.to_bus})"]
    words.append(f"by {degrees(by):.6g} degrees" if kind == "angle_limit" else f"by {by:.6g} MW")
    words += [f"after the loss of {when.pop(0)}"] if kind == SECURITY else []
    words += [f"in period {when[0]}"] * (market.case.periods > 1)
    return " ".join([*words, *(f"in scenario {scenario}" for scenario in when[1:])])
