"""Split a model by owner, and run decentralized algorithms on the parts."""

from ..solvers.base import Point
from .algorithm import Algorithm, Options, Progress
from .problem import Problem
from .session import Session
from .split import Split

__all__ = ["Algorithm", "Options", "Point", "Problem", "Progress", "Session", "Split"]
