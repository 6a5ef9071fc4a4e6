"""Semismooth Newton with the Fischer-Burmeister function: Algorithm 2 of Raghunathan et al. (2017).

With ν the multipliers and F(ν) the slack of each limit at the agents' replies, the market clears if

    0 ≤ ν ⊥ F(ν) ≥ 0                          (1.12)
    Φ(ν) = √(ν² + F²) − ν − F = 0             (1.13), the same as one equation
    H Δν = −Φ(ν)                              (1.16), with H of (1.19) from finite differences

An Armijo search on ‖Φ‖² sets the length. A balance has one free multiplier, and Φ = −F. A limit
that is slack and has no multiplier gets a step of exactly zero, so those rows are left out of the
linear system. That saves time and changes no iterate.
"""

from collections.abc import Generator, Iterator

import numpy as np
from scipy import linalg, sparse

from ...solvers.base import Status
from ..algorithm import Progress
from ..messaging.session import Stop
from .price_method import PriceMethod, State

# η and ρ are the paper's parameters, at the values usual for Armijo's rule. The others are ours.
_SUFFICIENT_DECREASE = 1e-4  # η
_BACKTRACK = 0.5  # ρ
_TYPICAL_NU = 40.0  # as if the typical price were 40 $/MWh, with F in typical units
_PROBE = 2.5e-6  # share of the typical price
_MAX_BACKTRACKS = 40


class _Complementarity:
    """The problem 0 <= ν ⊥ F(ν) >= 0 of (1.12), with one entry for each side of a row."""

    def __init__(self, market: PriceMethod) -> None:
        self.market, rows = market, market.rows
        below = np.flatnonzero(rows.lower > -np.inf)
        above = np.flatnonzero((rows.upper < np.inf) & ~rows.equality)
        self.row = np.append(below, above)
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.limit = np.append(rows.lower[below], rows.upper[above])
        self.free = rows.equality[self.row]
        self.unit = np.full(len(self.row), market.price_scale / _TYPICAL_NU)  # of ν

    def evaluate(self, nu: np.ndarray) -> tuple[State, np.ndarray, np.ndarray]:
        """One round: the market, F, and the Fischer-Burmeister function (1.13)."""
        multipliers = np.zeros(len(self.market.rows))
        np.add.at(multipliers, self.row, self.sign * self.unit * nu)
        state = self.market.ask(multipliers)
        slack = self.sign * (state.activity[self.row] - self.limit)
        phi = np.where(self.free, -slack, np.hypot(nu, slack) - nu - slack)
        return state._replace(residual=float(abs(phi).max(initial=0.0))), slack, phi

    def newton_matrix(
        self, nu: np.ndarray, slack: np.ndarray, sensitivity: sparse.csr_array
    ) -> tuple[np.ndarray, np.ndarray]:
        """The entries that take part, and H of (1.19) on them."""
        live = np.flatnonzero(self.free | (nu != 0) | (slack <= 0))
        sign = self.sign[live]
        slopes = self.market.rows.response(self.row[live], sensitivity)
        slopes *= sign[:, None] * sign * self.unit[live]
        a, b = nu[live], slack[live]
        kink = (a == 0) & (b == 0)
        a, b = np.where(kink, 1.0, a), np.where(kink, slopes @ kink, b)
        free, norm = self.free[live], np.hypot(a, b)
        by_nu, by_slack = np.where(free, 0.0, a / norm - 1), np.where(free, -1.0, b / norm - 1)
        return live, np.diag(by_nu) + by_slack[:, None] * slopes


def published_newton(market: PriceMethod) -> Iterator[Progress]:
    first = (yield from market.probe()).prices
    system, tol = _Complementarity(market), market.session.tol
    nu = system.sign * first[system.row] / system.unit
    nu = np.where(system.free, nu, np.maximum(nu, 0.0))
    state, slack, phi = system.evaluate(nu)
    yield state.progress(state.residual <= tol, iteration=False)
    while True:
        market.stop_if_infeasible(state)
        sensitivity = yield from _probe(market, state)
        live, matrix = system.newton_matrix(nu, slack, sensitivity)
        step = np.zeros(len(nu))
        step[live] = linalg.lstsq(matrix, -phi[live], cond=1e-13, lapack_driver="gelsy")[0]
        merit, descent = phi @ phi, 2 * phi[live] @ matrix @ step[live]
        if descent > -1e-12 * merit:
            raise Stop(Status.FAILED, "the Newton matrix is singular: no agent responds to prices")
        for backtracks in range(_MAX_BACKTRACKS):
            length = _BACKTRACK**backtracks
            state, slack, phi = system.evaluate(nu + length * step)
            accepted = phi @ phi <= merit + _SUFFICIENT_DECREASE * length * descent
            accepted |= not market.options.line_search
            yield state.progress(state.residual <= tol, iteration=bool(accepted))
            if accepted:
                break
        else:
            raise Stop(Status.FAILED, "the line search found no decrease")
        nu = nu + length * step


def _probe(market: PriceMethod, state: State) -> Generator[Progress, None, sparse.csr_array]:
    """Step 8: central differences. In one round, every agent is probed on one of its prices."""
    traded, owner, probe = market.rows.traded, market.traded_owner, market.options.probe
    order = np.argsort(owner, kind="stable")
    turn = np.empty(len(traded), dtype=int)
    turn[order] = np.arange(len(traded)) - np.searchsorted(owner[order], owner[order])
    prices = market.rows.prices(state.multipliers)
    delta = np.full(len(traded), _PROBE * market.price_scale)
    if probe is not None:
        delta = probe / market.price_unit
    matrix = sparse.csr_array((len(traded),) * 2)
    for k in range(turn.max(initial=-1) + 1):
        replies = []
        for direction in (1, -1):
            replies.append(market.quote(prices + direction * delta * (turn == k)).quantities)
            yield state.progress(iteration=False)
        probed = np.zeros(owner.max() + 1, dtype=int)
        probed[owner[turn == k]] = np.flatnonzero(turn == k)
        moved = np.flatnonzero(np.isin(owner, owner[turn == k]))
        column = probed[owner[moved]]
        slopes = (replies[0] - replies[1])[moved] / (2 * delta[column])
        matrix += sparse.csr_array((slopes, (moved, column)), shape=matrix.shape)
    return sparse.csr_array((matrix + matrix.T) / 2)
