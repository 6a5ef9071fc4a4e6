"""The centralized problems, as ordinary Pyomo models. Knows no algorithm or solver."""

from .problems import ac_opf, dc_opf, social_welfare, stochastic_dispatch

__all__ = ["ac_opf", "dc_opf", "social_welfare", "stochastic_dispatch"]
