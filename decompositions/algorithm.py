"""What an algorithm provides. The loop in `loop.py` does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from ..settings import Settings
from ..solvers.base import Point
from .memory import Start
from .messaging.session import Session
from .splitting.problem import Problem


class Options(Settings):
    """Subclass this for an algorithm's options, which users give as `--set name.option=value`."""


class Progress(NamedTuple):
    """The state after a round.

    Attributes:
        objective: The agents' total cost, in the algorithm's units. It is only recorded.
        mismatch: The algorithm's own residual, in the measure that its page states.
        converged: Whether to stop.
        iteration: False for a probe or a rejected trial, which count as rounds only.
    """

    objective: float
    mismatch: float
    converged: bool = False
    iteration: bool = True


class Algorithm(ABC):
    """A mechanism: it splits the problem, leads the rounds, and says where they left the market.

    Attributes:
        problem: The compiled model and its owners. A `sealed` algorithm loses it once agents start.
        options: An instance of its `Options`.
        session: Its only way to reach the agents.
        start: Where an earlier run ended, or None. It is set before `run`, and goes with `problem`.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    method: ClassVar[str] = ""  # its standard name in the literature
    Options: ClassVar[type[Options]] = Options
    default_tol: ClassVar[float] = 1e-6
    default_max_rounds: ClassVar[int] = 1000
    # True for an algorithm that takes all its scales from the agents. It then works in typical
    # units. Any other gets per unit of the base and the model's money, as its constants expect.
    typical_units: ClassVar[bool] = False
    # True takes `problem` away from when the agents start until the last round is over.
    sealed: ClassVar[bool] = False
    # With integers: "fixed", "relaxed" or "hull". None lets the judge find the rule that fits.
    pricing_rule: ClassVar[str | None] = None
    # Whether it reads `start`. Any other begins cold, and its result says so.
    warm_starts: ClassVar[bool] = False
    # Whether its prices and quantities can be shown to a `PhysicalTamper`.
    measures_messages: ClassVar[bool] = False
    # In typical units: by how much a market may be infeasible, and still be cleared.
    bearable_error: ClassVar[float] = 1e-8
    start: Start | None = None

    @classmethod
    def limits(cls, options: Any) -> tuple[float, int]:
        """The tolerance and the most rounds, where the user gives none."""
        return cls.default_tol, cls.default_max_rounds

    @classmethod
    def takes_policies(cls, options: Any) -> bool:
        """Whether it asks agents for quantities alone, so that a `policy` can answer."""
        return False

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        """Split the problem, and raise NotApplicable, with the reason, if it does not suit."""
        self.problem = problem
        self.options = options
        self.session = session

    @abstractmethod
    def run(self) -> Iterator[Progress]:
        """Talk to the agents through `self.session`, and yield after each round."""

    @abstractmethod
    def solution(self) -> Point:
        """Where the last round left the market. Asked at the end, and with `track` on the way."""

    def learnt(self) -> dict[str, Any]:
        """What a later run should know besides the solution: numbers, arrays and text."""
        return {}

    def details(self) -> dict[str, Any]:
        """The mechanism's own findings: numbers, text and pandas frames."""
        return {}

    def findings(self, run: Any) -> dict[str, Any]:
        """More details, which need the finished `run`: its tables, or its point."""
        return {}

    @staticmethod
    def beside_reference(details: dict[str, Any], reference: Any) -> None:
        """Add to a finished run's `details` what only the centralized result can give."""
        return
