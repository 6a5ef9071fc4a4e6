"""Exact best responses to prices, of agents whose problems are small and strictly convex."""

from collections.abc import Sequence

import numpy as np

from ...solvers.base import Solution, Status
from ...solvers.methods.small_qps import BlockSolver
from ...solvers.program import Program
from ...solvers.registry import SubproblemFailure, prepare, solve_for, solve_or_retry

_MAX_REFINEMENTS = 50


def failure(agent: str, cause: str, infeasible: bool = False) -> SubproblemFailure:
    return SubproblemFailure(f"the subproblem of {agent} failed ({cause})", infeasible)


class BestResponses:
    """`owners` names the agent of each column."""

    def __init__(self, program: Program, owners: Sequence[str], solver: str) -> None:
        self.program, self.owners = program, owners
        self.duals = np.zeros(program.row_count)
        self.blocks = BlockSolver(program.replace(terms=()))
        self.chosen = None if solver == "auto" else prepare(program, solver, curved=True)

    def solve(self, linear: np.ndarray, weight: np.ndarray, x: np.ndarray) -> Solution:
        """With these costs added, starting from `x`."""
        solution = self._best_response(linear, weight, x)
        self.duals = solution.duals
        return solution

    def _best_response(self, linear: np.ndarray, weight: np.ndarray, x: np.ndarray) -> Solution:
        guess = None
        if self.chosen is not None:
            guess = solve_for(
                ", ".join(list(dict.fromkeys(self.owners))[:3]), self.chosen, linear, weight
            )
            x = guess.x
        if not self.program.terms:
            return self._solve_blocks(linear, weight, guess)
        for _ in range(_MAX_REFINEMENTS):  # Newton's method, on quadratic models of the cost
            hessian = self.program.hessian(x, self.duals)
            slope = self.program.gradient(x) - hessian @ x
            self.blocks = BlockSolver(
                self.program.replace(terms=(), quadratic=hessian, linear=slope)
            )
            solution = self._solve_blocks(linear, weight, guess)
            moved = abs(solution.x - x)
            if moved.max() <= 1e-11 * max(1.0, abs(x).max()):
                return solution
            x = self._toward(x, solution.x, linear, weight)
        raise failure(self.owners[moved.argmax()], "its nonlinear cost did not settle")

    def _toward(
        self, x: np.ndarray, goal: np.ndarray, linear: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """As far as the cost stays smooth, and falls. A logarithm may blow up at a bound."""
        program = self.program

        def cost(at: np.ndarray) -> float:
            return program.objective(at) + float(at @ (linear + weight * at / 2))

        feasible = not np.any(abs(program.excess(x)) > 1e-9)
        ceiling = cost(x) + 1e-9 * (abs(cost(x)) + 1) if feasible else np.inf
        for _ in range(_MAX_REFINEMENTS):
            if np.isfinite(program.gradient(goal)).all() and cost(goal) <= ceiling:
                break
            goal = (x + goal) / 2
        return goal

    def _solve_blocks(
        self, linear: np.ndarray, weight: np.ndarray, guess: Solution | None
    ) -> Solution:
        if guess is not None:
            self.blocks.guess(guess, abs(linear).max(initial=1.0))
        solution = solve_or_retry(self.blocks, linear, weight)
        if not solution.optimal:
            infeasible = solution.status is Status.INFEASIBLE
            raise failure(self.owners[self.blocks.failed_column], solution.message, infeasible)
        return solution
