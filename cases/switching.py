"""When a committable unit may switch, in the periods of its case; and what it must obey."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, inf, isfinite

from .records import CaseData, Generator, values_of

_ROUNDING = 1e-9
_ONLY_IF_COMMITTABLE = ["start_cost", "stop_cost", "min_up", "min_down", "start_ramp", "stop_ramp"]
_PLAIN = Generator(name="", bus=0, p_max=0.0)


@dataclass(frozen=True)
class Switching:
    """Times are in periods, and ramps in MW a period."""

    unit: Generator
    length: float  # of a period

    @property
    def hours(self) -> float:
        """A period, in the unit's own count."""
        return 1.0 if self.unit.counts_periods else self.length

    @cached_property
    def min_up(self) -> int:
        return max(self._periods(self.unit.min_up), 1)

    @cached_property
    def min_down(self) -> int:
        return max(self._periods(self.unit.min_down), 1)

    @cached_property
    def rise(self) -> float:
        return min(self.unit.ramp * self.hours, self.unit.max_rise)

    @cached_property
    def fall(self) -> float:
        return min(self.unit.ramp * self.hours, self.unit.max_fall)

    @cached_property
    def first(self) -> float:
        """The most in its first period on."""
        return self._reach(self.unit.start_ramp, self.rise)

    @cached_property
    def last(self) -> float:
        return self._reach(self.unit.stop_ramp, self.fall)

    @cached_property
    def start_costs(self) -> list[tuple[float, float]]:
        """Hours off and a cost, which holds until the next. The first also holds before."""
        given = self.unit.start_cost
        return list(given or [(0.0, 0.0)]) if isinstance(given, Sequence) else [(0.0, given)]

    def kind_of_start(self, hours_off: float) -> int:
        """Its place among the `start_costs`."""
        return sum(hours <= hours_off + _ROUNDING for hours, _ in self.start_costs[1:])

    def must_be_on(self, period: int) -> bool:
        unit = self.unit
        return unit.must_run or (unit.initially_on and self._too_soon(period, unit.min_up))

    def must_be_off(self, period: int) -> bool:
        resting = not self.unit.initially_on and self._too_soon(period, self.unit.min_down)
        return resting or self.unit.limits(period)[1] < self.unit.p_min

    def _too_soon(self, period: int, least: float) -> bool:
        return self.unit.initial_hours + (period - 1) * self.hours < least - _ROUNDING

    def _periods(self, hours: float) -> int:
        return ceil(hours / self.hours - _ROUNDING)

    def _reach(self, given: float | None, ramp: float) -> float:
        return min(self.unit.p_min + ramp if given is None else given, self.unit.p_max)


def switching_defects(unit: Generator, case: CaseData) -> Iterator[str]:
    if not unit.committable:
        for name in _ONLY_IF_COMMITTABLE:
            if getattr(unit, name) != getattr(_PLAIN, name):
                yield f"has {name}, but is not committable"
        return
    if not 0 <= unit.p_min <= unit.p_max < inf or unit.min_profile:
        yield "is committable, which needs one Pmin from 0 and a finite Pmax"
    timed = unit.min_up or unit.min_down or unit.ramp < inf or isinstance(unit.start_cost, Sequence)
    if timed and not unit.counts_periods and len(set(values_of(case.hours))) > 1:
        yield "is committable with rules in hours, which need periods of one length"
    if unit.start_cost_profile and len(unit.start_cost_profile) != case.periods:
        yield f"has {len(unit.start_cost_profile)} values in its start_cost_profile"
    for name in ("min_up", "min_down", "stop_cost", "start_floor", "stop_floor"):
        if not 0 <= getattr(unit, name) < inf:
            yield f"has {name} {getattr(unit, name)}, which must be finite, from 0"
    for name in ("start_ramp", "stop_ramp", "stop_reserve", "initial_hours", "initial_p"):
        if not (getattr(unit, name) or 0.0) >= 0:
            yield f"has {name} {getattr(unit, name)}, which must not be negative"
    rules = Switching(unit, case.length(1))
    if not all(isfinite(value) and value >= 0 for pair in rules.start_costs for value in pair):
        yield "has a negative or non-finite number in its start_cost"
    if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(rules.start_costs)):
        yield "has a start_cost whose hours off do not rise, or whose costs fall"
    yield from _impossible_beginnings(rules, case.periods)


def _impossible_beginnings(rules: Switching, periods: int) -> Iterator[str]:
    unit, made = rules.unit, rules.unit.initial_p
    if made and not unit.initially_on:
        yield f"is initially off, yet has initial_p {made:g}"
    slack = _ROUNDING * unit.p_max
    within = made is None or unit.p_min - slack <= made <= unit.p_max + slack
    if unit.initially_on and not within:
        yield f"has initial_p {made:g}, outside its limits {unit.p_min:g} to {unit.p_max:g}"
    if unit.must_run and not unit.initially_on:
        if rules.must_be_off(1) and unit.initial_hours < unit.min_down:
            yield (
                f"must run, but has been off for only {unit.initial_hours:g} h "
                f"of its min_down of {unit.min_down:g}"
            )
        if rules.first < unit.p_min:
            yield f"must run, but cannot start: its start_ramp is below its Pmin {unit.p_min:g}"
    # Follow its quickest way down, for as long as it cannot stop.
    lowest, running = made or unit.p_min, unit.initially_on
    for period in range(1, periods + 1):
        running = rules.must_be_on(period) or (running and lowest > rules.last + slack)
        if not running:
            return
        lowest, available = max(lowest - rules.fall, unit.p_min), unit.limits(period)[1]
        if lowest > available + slack:
            yield (
                f"cannot be off or below {lowest:g} MW in period {period}, "
                f"when only {available:g} MW are available"
            )
