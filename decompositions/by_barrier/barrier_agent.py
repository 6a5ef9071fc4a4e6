"""An agent of the primal-dual interior-point method (Wächter and Biegler, 2006).

It keeps its own iterate of variables w, row multipliers y and bound multipliers z, and never
solves a subproblem. Given the Newton step Δw, with `gaps` the distances from w to its bounds,

    Δz = (μ − z Δgaps) / gaps − z
    α  = the longest step that uses at most max(0.99, 1 − μ) of any gap (fraction to the boundary)
"""

from collections import deque
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from ...solvers.base import Point
from ..agent import Brief
from ..messaging.scales import cost_scale
from ..messaging.session import Observed
from .interior import Interior
from .kkt_system import NewtonSystem
from .messages import (
    SHARPENING_STEPS,
    BorderStep,
    Condensed,
    Merit,
    Move,
    Opening,
    Own,
    Phase,
    Probe,
    Residuals,
    Room,
    Start,
)

_LEAST_SHARE = 0.99  # of the way to a bound that a step may go; τ_min of the source
_OTHER_WORK = 80  # in a round, as much as so many solves
_MULTIPLIER_SPREAD = 1e10  # a bound's multiplier stays within this factor of μ / gap; its κ_Σ


class Iterate(NamedTuple):
    """A point, or a direction."""

    w: np.ndarray
    y: np.ndarray  # the multipliers of the rows
    z: np.ndarray  # of the bounds
    prices: np.ndarray  # of the copies; over the holders of a variable they sum to zero


class _Linearized(NamedTuple):
    cost: float
    gradient: np.ndarray
    violations: np.ndarray
    slopes: np.ndarray  # of the Lagrangian, without the bounds
    barrier_slopes: np.ndarray  # per unit of μ


class BarrierAgent:
    _base: Iterate  # the last point that the coordinator accepted
    _linear: _Linearized  # at the present point

    def __init__(self, brief: Brief) -> None:
        self._brief, self._program = brief, brief.program
        self._own: Own = brief.extra
        self._books = Point(brief.program.start, np.zeros(brief.program.row_count))
        self._accepted: deque[Point] = deque(maxlen=SHARPENING_STEPS)

    @staticmethod
    def work_of(brief: Brief) -> int:
        """For sharing agents among workers: a solve for each copy, and the rest."""
        return brief.program.size * (len(brief.shared) + _OTHER_WORK)

    def open(self, phase: Phase) -> Observed:
        program, unbounded = self._program, ~self._own.columns
        x = program.start if phase.afresh else self._columns(self._base.w)
        if phase.warm and (earlier := self._own.earlier):
            x = np.where(np.isnan(earlier.x), x, earlier.x)
        if phase.restoring:
            excess = program.excess(x)
            program = program.without_objective().with_slacks(np.arange(program.row_count))
            unbounded = np.r_[unbounded, np.zeros(2 * len(excess), dtype=bool)]
            x = np.r_[x, np.maximum(-excess, 0.0), np.maximum(excess, 0.0)]
        self._phase, self._interior = phase, Interior(program, unbounded, x)
        self._border = np.searchsorted(self._interior.columns, self._brief.shared)
        self._system = NewtonSystem(self._interior, self._border)
        w, y = self._interior.inside(phase.push), np.zeros(len(self._interior.rows))
        self._now = Iterate(w, y, np.zeros(0), np.zeros(len(self._border)))
        steepest = self._interior.steepest_cost(w)
        return self._observed(Opening(w[self._border], steepest, cost_scale(self._program)))

    def start(self, start: Start) -> Observed:
        """From a point whose products of gap and multiplier all equal μ."""
        interior, self._mu, x = self._interior, start.mu, self._now.w
        x[self._border] = start.copies
        w = interior.settle(x, start.scale, self._phase.push)
        if self._phase.warm and (earlier := self._own.earlier):
            self._now.y[:] = interior.multipliers(earlier.duals)
        self._first_cost = interior.values(w)[0]
        self._now = self._base = self._now._replace(w=w, z=start.mu / interior.gaps(w))
        return self._condense(start.damping)

    def move(self, move: Move) -> Observed:
        """Go to a trial point. Another move takes this one back, until a direction is found."""
        base, direction = self._base, self._direction
        w = base.w + move.length * direction.w
        z = base.z + move.dual_length * direction.z
        y = base.y + move.length * direction.y
        self._now = Iterate(w, y, z, base.prices + move.length * direction.prices)
        return self._condense(move.damping)

    def probe(self, lengths: np.ndarray) -> Probe:
        interior, merits = self._interior, []
        for length in lengths:
            w = self._base.w + length * self._direction.w
            merits.append(self._merit(w, *interior.values(w)))
        return Probe(merits)

    def substitute(self, border: BorderStep) -> Room:
        """Accept the present point, and complete the border's step to a direction from it."""
        interior, now, self._mu = self._interior, self._now, border.mu
        self._base, gaps, mu = now, interior.gaps(now.w), border.mu
        self._accepted.append(self._books)
        forces = border.prices + border.weight * border.steps
        cost, gradient, violations, slopes, barrier_slopes = self._linear
        dw, dy = self._system.solve(-slopes - mu * barrier_slopes, -violations, forces)
        dw[self._border] = border.steps  # they differ by rounding, and copies must stay equal
        widening = interior.side * dw[interior.bounded]
        dz = (mu - now.z * widening) / gaps - now.z
        self._direction = Iterate(dw, dy, dz, border.prices)
        share = max(_LEAST_SHARE, 1 - mu)
        slope = float(gradient @ dw[: len(gradient)] + mu * barrier_slopes @ dw)
        lengths = (_longest(gaps, widening, share), _longest(now.z, dz, share))
        return Room(lengths, self._merit(now.w, cost, violations), slope)

    def go_back(self, steps: int) -> Observed:
        """End at the point from which it set out so many steps ago."""
        self._books = self._accepted[-int(steps)]
        return Observed(None, self._program.objective(self._books.x))

    def books(self, _: None) -> Point:
        """The whole private solution, for the final report. No coordinator acts on it."""
        x, duals = self._books
        return Point(self._program.within_bounds(x, self._own.columns), duals)

    def _columns(self, w: np.ndarray) -> np.ndarray:
        return self._interior.whole(w)[: self._program.size]

    def _observed(self, reply: Any) -> Observed:
        """Also notes the books, whole, since an interrupt may cut the next call short."""
        program, x = self._program, self._columns(self._now.w)
        duals = self._interior.duals(self._now.y)  # those of a restoration are no prices
        self._books = Point(x, np.zeros(len(duals)) if self._phase.restoring else duals)
        return Observed(reply, program.objective(x))

    def _condense(self, damping: float) -> Observed:
        with np.errstate(all="ignore"):
            reply = self._linearize(damping)
        if reply.residuals is None:
            self._now = self._base
        return self._observed(reply)

    def _linearize(self, damping: float) -> Condensed:
        interior, system, now = self._interior, self._system, self._now
        local = interior.expand(now.w, now.y)
        cost, gradient, violations, jacobian, hessian = local
        gaps = interior.gaps(now.w)
        central = self._mu / gaps
        np.clip(now.z, central / _MULTIPLIER_SPREAD, central * _MULTIPLIER_SPREAD, out=now.z)
        slopes = interior.slopes(local, now.y)
        slopes[self._border] -= now.prices
        barrier_slopes = interior.by_variable(interior.side * (interior.tilt - 1 / gaps))
        self._linear = _Linearized(cost, gradient, violations, slopes, barrier_slopes)
        merit, curvature = self._merit(now.w, cost, violations), interior.by_variable(now.z / gaps)
        defined = isfinite(sum(merit) + slopes.sum() + hessian.sum() + curvature.sum())
        if not (defined and system.factorize(hessian, jacobian, curvature + damping)):
            return Condensed(Merit(inf, inf))
        sensitivity, drift = system.condense(
            system.side(-slopes, -violations), system.side(-barrier_slopes, np.zeros(len(now.y)))
        )
        return Condensed(merit, self._residuals(gaps), sensitivity, drift)

    def _merit(self, w: np.ndarray, cost: float, violations: np.ndarray) -> Merit:
        gaps = self._interior.gaps(w)
        with np.errstate(all="ignore"):
            barrier = self._interior.tilt @ gaps - np.log(gaps).sum()
        return Merit(cost - self._first_cost + self._mu * barrier, float(abs(violations).sum()))

    def _residuals(self, gaps: np.ndarray) -> Residuals:
        interior, now, linear = self._interior, self._now, self._linear
        products, violations = gaps * now.z, abs(linear.violations) / interior.row_scale
        slopes = linear.slopes - interior.by_variable(interior.side * now.z)
        missed = violations
        if self._phase.restoring:
            missed = abs(self._program.excess(self._columns(now.w)))
        return Residuals(
            primal=float(violations.max(initial=0.0)),
            dual=float(abs(slopes).max(initial=0.0)),
            least_product=float(products.min(initial=inf)),
            largest_product=float(products.max(initial=0.0)),
            multipliers=float(abs(now.y).sum() + now.z.sum()),
            bounds=len(now.z),
            rows=len(now.y),
            products=float(products.sum()),
            priced=float(abs(now.y) @ abs(linear.violations)),
            turnover=float(abs(linear.gradient) @ abs(now.w[: len(linear.gradient)])),
            shortfall=float(missed.sum()),
        )


def _longest(values: np.ndarray, change: np.ndarray, share: float) -> float:
    """The longest step, up to 1, that uses no more than this share of any value."""
    return share / max(share, float((-change / values).max(initial=0.0)))
