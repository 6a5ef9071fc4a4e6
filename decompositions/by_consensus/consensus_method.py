"""What the algorithms that copy shared variables and agree on them have in common."""

from collections.abc import Sequence
from typing import Any, ClassVar

from ...solvers.base import Point
from ...solvers.registry import choose
from ..algorithm import Algorithm
from ..problem import Problem
from ..session import Session
from ..sharing import Sharing
from .negotiation import Negotiation
from .regional_agent import RegionalAgent


class ConsensusMethod(Algorithm):
    """Call `open` first. The negotiation that it returns runs the rounds and judges them."""

    default_tol = 1e-4
    agent: ClassVar[type[RegionalAgent]] = RegionalAgent

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        problem.require_continuous()
        choose(problem.compiled.program, session.solver, curved=True)
        self.sharing = self.divide()

    def divide(self) -> Sharing:
        return self.problem.overlapping

    def open(self, extras: Sequence[Any] = ()) -> Negotiation:
        self.talks = Negotiation(
            self.sharing, self.session, self.problem.balance_rows, self.agent, extras
        )
        self.talks.fineness = min(self.problem.compiled.typical_size, 1.0)
        return self.talks

    def solution(self) -> Point:
        return self.talks.solution()

    def details(self) -> dict[str, Any]:
        return {"agents": len(self.sharing.parts), "shared_copies": len(self.sharing.column)}
