"""What the algorithms have in common whose coordinator brings the copies into agreement."""

from collections.abc import Sequence
from typing import Any, ClassVar

from ...solvers.base import Point
from ..agent_method import OverlappingMethod
from .negotiation import Negotiation
from .regional_agent import RegionalAgent


class ConsensusMethod(OverlappingMethod):
    """A base for augmented Lagrangian methods with a coordinator, such as ADMM.

    Call `open` first. The negotiation that it returns runs the rounds and judges them.
    """

    default_tol = 1e-4
    agent: ClassVar[type[RegionalAgent]] = RegionalAgent
    measures_messages = True
    _costless = False

    def open(self, extras: Sequence[Any] = ()) -> Negotiation:
        """Start the agents, who declare their size and a typical price in one round."""
        start = self.start  # which goes as the agents start
        self.meet(extras).open()
        if start is not None:
            self.talks.resume(start)
        self._costless = self.talks.costless
        return self.talks

    def meet(self, extras: Sequence[Any] = ()) -> Negotiation:
        """Start the agents, and ask them nothing."""
        fineness = min(self.problem.compiled.typical_size, 1.0)
        self.talks = Negotiation(self.sharing, self.session, self.start_agents(extras), fineness)
        return self.talks

    def learnt(self) -> dict[str, Any]:
        return self.talks.learnt() if hasattr(self, "talks") else {}

    def solution(self) -> Point:
        x, duals = super().solution()
        return Point(x, 0 * duals if self._costless else duals)
