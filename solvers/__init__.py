"""A Pyomo model, compiled once and solved many times. Knows no power systems."""

from .base import Solution, Solver, Status
from .program import Program
from .registry import prepare

__all__ = ["Program", "Solution", "Solver", "Status", "prepare"]
