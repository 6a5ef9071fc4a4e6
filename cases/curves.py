"""Cost and utility curves, in $/h against MW."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf, isfinite
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Polynomial:
    """A cost or utility in $/h: `coefficients[k]` multiplies the k-th power of the MW.

    So the constant comes first.
    """

    coefficients: tuple[float, ...]

    def times(self, factor: float) -> "Polynomial":
        return Polynomial(tuple(factor * coefficient for coefficient in self.coefficients))

    def defect(self) -> str | None:
        if not all(map(isfinite, self.coefficients)):
            return "has a coefficient that is not a finite number"
        return None


class Segment(NamedTuple):
    start: float
    end: float
    slope: float
    intercept: float


@dataclass(frozen=True, slots=True)
class PiecewiseLinear:
    """The lines through consecutive (MW, $/h) points, extended past both ends.

    As a cost it is the highest of these lines, and as a utility the lowest. An `exact` curve
    follows its points however it bends, and no further. That takes integers where it bends the
    wrong way.
    """

    points: tuple[tuple[float, float], ...]
    exact: bool = False

    def defect(self) -> str | None:
        if len(self.points) < 2:
            return "needs at least two points"
        if not all(isfinite(x) and isfinite(y) for x, y in self.points):
            return "has a point that is not a finite number"
        if any(right[0] <= left[0] for left, right in pairwise(self.points)):
            return "needs points in increasing order of MW"
        return None

    def times(self, factor: float) -> "PiecewiseLinear":
        return PiecewiseLinear(tuple((x, factor * y) for x, y in self.points), self.exact)

    def segments(self, sign: float = 1.0) -> list[Segment]:
        """`sign` times the line between each two points, left to right."""
        found = []
        for (x0, y0), (x1, y1) in pairwise(self.points):
            slope = sign * (y1 - y0) / (x1 - x0)
            found.append(Segment(x0, x1, slope, sign * y0 - slope * x0))
        return found

    def is_convex(self, sign: float = 1.0) -> bool:
        slopes = [part.slope for part in self.segments(sign)]
        return all(after >= before - 1e-6 * abs(before) for before, after in pairwise(slopes))

    def envelope(self, low: float, high: float, sign: float = 1.0) -> list[Segment]:
        """The upper envelope of `sign` times the lines between `low` and `high`, left to right."""
        lines = [(part.slope, part.intercept) for part in self.segments(sign)]
        hull: list[Segment] = []
        for slope, intercept in sorted(lines):
            start = -inf
            while hull:
                last = hull.pop()
                if slope > last.slope:
                    crossing = (last.intercept - intercept) / (slope - last.slope)
                    if crossing > last.start:
                        hull.append(last._replace(end=crossing))
                        start = crossing
                        break
            hull.append(Segment(start, inf, slope, intercept))
        inside = [part for part in hull if part.end > low and part.start <= high]
        return [
            part._replace(start=max(part.start, low), end=min(part.end, high)) for part in inside
        ]


Curve = Polynomial | PiecewiseLinear
