"""A Pyomo model, compiled once and solved many times. Knows no power systems."""

from .base import Status

__all__ = ["Status"]
