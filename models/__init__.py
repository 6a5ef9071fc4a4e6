"""The centralized problems, as ordinary Pyomo models. Knows no algorithm or solver."""

from .problems import dc_opf, social_welfare

__all__ = ["dc_opf", "social_welfare"]
