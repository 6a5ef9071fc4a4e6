"""Units that switch on and off, and the spinning reserve that they hold.

With u for on, v for a start, w for a stop, p for output and r for reserve:

    u[t] - u[t-1] = v[t] - w[t]
    Σ v over the last min_up periods ≤ u[t],    Σ w over the last min_down periods ≤ 1 - u[t]
    p_min u[t] ≤ p[t],    p[t] + r[t] ≤ p_max u[t] - what a recent start or a near stop rules out

Each limit holds the binaries that can tighten it, so that one unit's relaxation is near its hull.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from math import inf
from typing import Any

import pyomo.environ as pyo

from ...cases.case import Generator, factor
from ...cases.curves import PiecewiseLinear, Polynomial, Segment
from ...cases.switching import Switching
from ..assembly import Assembly, Bounds
from ..market import Element, Key
from ..units import COUNT, Unit
from .cost_curves import polynomial_at

_COUNTING_ROWS = ("switching", "min_up", "min_down", "warmth", "warm_starts")
_POWER_ROWS = (
    "least_output",
    "most_output",
    "headroom",
    "ramp_up",
    "ramp_down",
    "step_limit",
    "floor",
)

Rows = dict[str, dict[Key, Any]]


def add_commitment(parts: Assembly, p: pyo.Var, reserve: Any) -> dict[Key, Any]:
    """Returns what each committable unit pays an hour in each period, starts included."""
    case, power = parts.market.case, parts.units.power
    units = [unit for unit in case.generators if unit.committable]
    rules = {unit.name: Switching(unit, case.length(1)) for unit in units}
    periods = range(1, case.periods + 1)
    each = [(unit, t) for unit in units for t in periods]

    def variables(name: str, bounds: dict[Key, Bounds], unit: Unit) -> pyo.Var:
        return parts.variables(name, Element.GENERATOR, bounds, unit=unit, start=0.0)

    states = {(unit.name, t): _on_limits(rules[unit.name], t) for unit, t in each}
    switches = dict.fromkeys(states, (0.0, 1.0))
    for name, bounds in (("on", states), ("start", switches), ("stop", switches)):
        variables(name, bounds, COUNT).domain = pyo.Binary
    warm = (
        (unit.name, k, t) for unit, t in each for k in range(len(rules[unit.name].start_costs) - 1)
    )
    variables("warm_start", dict.fromkeys(warm, (0.0, 1.0)), COUNT)
    steps = {unit.name: _steps(unit) for unit in units}
    widths = {
        (unit.name, k, t): (0.0, step.end - step.start)
        for unit, t in each
        for k, step in enumerate(steps[unit.name])
    }
    variables("p_step", widths, power)

    rows: Rows = defaultdict(dict)
    costs = {}
    for unit in units:
        timeline = _Timeline(parts.model, rules[unit.name], p, reserve, case.periods, rows)
        for t in periods:
            timeline.add_switching(t)
            timeline.add_limits(t)
            timeline.add_floors(t)
            timeline.add_ramps(t)
            costs[unit.name, t] = timeline.running_cost(t, steps[unit.name])
            costs[unit.name, t] += timeline.switching_cost(t) / case.length(t)
    for names, measure in ((_COUNTING_ROWS, COUNT), (_POWER_ROWS, power)):
        for name in names:
            parts.constraints(name, Element.GENERATOR, rows[name], unit=measure)
    return costs


def _on_limits(rules: Switching, period: int) -> Bounds:
    return float(rules.must_be_on(period)), float(not rules.must_be_off(period))


def _steps(unit: Generator) -> list[Segment]:
    """The pieces of a cost curve above the least output; none if there is only one."""
    if not isinstance(unit.cost, PiecewiseLinear):
        return []
    pieces = unit.cost.envelope(unit.p_min, unit.p_max)
    pieces = [piece for piece in pieces if piece.end - piece.start > 1e-9 * unit.p_max]
    return pieces if len(pieces) > 1 else []


class _Timeline:
    """One unit's variables by period, from which its rows are written."""

    def __init__(
        self, model: Any, rules: Switching, p: pyo.Var, reserve: Any, periods: int, rows: Rows
    ) -> None:
        self.model, self.rules, self.periods, self.rows = model, rules, periods, rows
        unit = self.unit = rules.unit
        keys = {t: (unit.name, t) for t in range(1, periods + 1)}
        self.on, self.start, self.stop, self.p = (
            {t: variable[key] for t, key in keys.items()}
            for variable in (model.on, model.start, model.stop, p)
        )
        self.reserve = {t: reserve[key] for t, key in keys.items() if key in reserve}
        self.on[0] = float(unit.initially_on)
        self.p[0] = unit.initial_p if unit.initially_on else 0.0
        self.rise, self.fall = rules.rise, rules.fall
        self.first, self.last = rules.first, rules.last
        self.lags = defaultdict(list)  # for each kind of start, the periods off that lead to it
        for lag in range(rules.min_down, periods):
            self.lags[rules.kind_of_start(lag * rules.hours)].append(lag)

    def add_switching(self, t: int) -> None:
        rules, on, key = self.rules, self.on, (self.unit.name, t)
        self.rows["switching"][key] = (on[t] - on[t - 1] - self.start[t] + self.stop[t], 0.0)
        starts = sum(self.start[k] for k in range(max(t - rules.min_up, 0) + 1, t + 1))
        stops = sum(self.stop[k] for k in range(max(t - rules.min_down, 0) + 1, t + 1))
        self.rows["min_up"][key] = starts - on[t] <= 0
        self.rows["min_down"][key] = stops + on[t] <= 1

    def add_limits(self, t: int) -> None:
        """Reserve is output that it could reach. It need not ramp down from there."""
        name, highest, reserve = self.unit.name, self.unit.limits(t)[1], self.reserve.get(t)
        if reserve is not None:
            before_stop = [self.last + self.unit.stop_reserve]
            for k, ceiling in enumerate(self._ceilings(t, 0.0, highest, before_stop)):
                self.rows["headroom"][name, k, t] = self.p[t] + reserve - ceiling <= 0
        if reserve is None or self.last + self.fall < highest or self.unit.stop_reserve:
            for k, ceiling in enumerate(self._ceilings(t, 0.0, highest)):
                self.rows["most_output"][name, k, t] = self.p[t] - ceiling <= 0

    def add_floors(self, t: int) -> None:
        unit, rows = self.unit, self.rows["floor"]
        if unit.start_floor > unit.p_min:
            rows[unit.name, "start", t] = self.p[t] - unit.start_floor * self.start[t] >= 0
        if unit.stop_floor > unit.p_min and self.p[t - 1] is not None:
            rows[unit.name, "stop", t] = self.p[t - 1] - unit.stop_floor * self.stop[t] >= 0

    def add_ramps(self, t: int) -> None:
        """On the output above the least. A ramp that spans the whole range needs no row."""
        if self.p[t - 1] is None:
            return
        least, key = self.unit.p_min, (self.unit.name, t)
        change = self.p[t] - least * self.on[t] - (self.p[t - 1] - least * self.on[t - 1])
        span, stays_on = self.unit.p_max - least, self.on[t] - self.start[t]
        if self.rise < span:
            allowed = self.rise * stays_on + (self.first - least) * self.start[t]
            self.rows["ramp_up"][key] = change + self.reserve.get(t, 0.0) - allowed <= 0
        if self.fall < span or (t == 1 and self.p[0] > self.last):
            allowed = min(self.fall, span) * stays_on + (self.last - least) * self.stop[t]
            self.rows["ramp_down"][key] = -change - allowed <= 0

    def running_cost(self, t: int, steps: list[Segment]) -> Any:
        unit, on, p = self.unit, self.on[t], self.p[t]
        above = p - unit.p_min * on
        if steps:
            used = [self.model.p_step[unit.name, k, t] for k in range(len(steps))]
            self.rows["least_output"][unit.name, t] = (above - sum(used), 0.0)
            for k, step in enumerate(steps):
                for j, ceiling in enumerate(self._ceilings(t, step.start, step.end)):
                    self.rows["step_limit"][unit.name, k, j, t] = used[k] - ceiling <= 0
            at_least = steps[0].intercept + steps[0].slope * unit.p_min
            return at_least * on + sum(s.slope * x for s, x in zip(steps, used, strict=True))
        self.rows["least_output"][unit.name, t] = above >= 0
        if isinstance(unit.cost, PiecewiseLinear):
            middle = (unit.p_min + unit.p_max) / 2
            line = unit.cost.envelope(middle, inf)[0]
            return line.intercept * on + line.slope * p
        assert unit.cost is not None
        fixed, *rest = unit.cost.coefficients or (0.0,)
        return fixed * on + polynomial_at(Polynomial((0.0, *rest)), p)

    def switching_cost(self, t: int) -> Any:
        """A start is cold, less a rebate if the unit stopped recently enough."""
        unit, rules, cold = self.unit, self.rules, self.rules.start_costs[-1][1]
        off_since_before = inf if unit.initially_on else unit.initial_hours + (t - 1) * rules.hours
        cost, kinds = cold * self.start[t], []
        for k, (_, price) in enumerate(rules.start_costs[:-1]):
            warm = self.model.warm_start[unit.name, k, t]
            if rules.kind_of_start(off_since_before) != k:
                stops = sum(self.stop[t - lag] for lag in self.lags[k] if lag < t)
                self.rows["warmth"][unit.name, k, t] = warm - stops <= 0
            cost += (price - cold) * warm
            kinds.append(warm)
        if kinds:
            self.rows["warm_starts"][unit.name, t] = sum(kinds) - self.start[t] <= 0
        if unit.stop_cost:
            cost += unit.stop_cost * self.stop[t]
        return factor(unit.start_cost_profile, t) * cost

    def _ceilings(
        self, t: int, low: float, high: float, before_stop: list[float] | None = None
    ) -> Iterator[Any]:
        """Limits on the part of the output that lies between `low` and `high`.

        A start k periods ago caps the output at `first + k rise`, and a stop k + 1 periods ahead
        at `last + k fall`. One row may hold those starts and stops that `min_up` keeps apart.
        """
        up = self.rules.min_up

        def lost(levels: Any) -> list[float]:
            return [high - max(level, low) for level in takewhile(lambda x: x < high, levels)]

        rising = lost(_ladder(self.first, self.rise, min(up, t)))
        ahead = min(up, self.periods - t)
        falling = lost(before_stop[:ahead] if before_stop else _ladder(self.last, self.fall, ahead))
        if len(rising) + len(falling) <= up:
            pairs = [(rising, falling)]
        elif up == 1:  # it may start and stop around a single period
            extra = rising[0] - falling[0]
            pairs = [(rising, [max(-extra, 0.0)]), ([max(extra, 0.0)], falling)]
        else:
            pairs = [(rising, falling[: up - len(rising)]), (rising[: up - len(falling)], falling)]
        for after_starts, before_stops in pairs:
            yield (
                (high - low) * self.on[t]
                - sum(mw * self.start[t - k] for k, mw in enumerate(after_starts) if mw)
                - sum(mw * self.stop[t + 1 + k] for k, mw in enumerate(before_stops) if mw)
            )


def _ladder(first: float, step: float, count: int) -> Iterator[float]:
    return (first + k * step if k else first for k in range(count))
