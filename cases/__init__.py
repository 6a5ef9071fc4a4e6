"""Files and named cases in, one validated Case out. Knows no Pyomo."""

from .case import Branch, Bus, Capability, Case, Generator, Link, Load, Scenario, Storage
from .catalog import case_names
from .curves import PiecewiseLinear, Polynomial
from .loading import load_case
from .synthetic.random_markets import random_market
from .synthetic.wind_scenarios import random_scenarios

__all__ = [
    "Branch",
    "Bus",
    "Capability",
    "Case",
    "Generator",
    "Link",
    "Load",
    "PiecewiseLinear",
    "Polynomial",
    "Scenario",
    "Storage",
    "case_names",
    "load_case",
    "random_market",
    "random_scenarios",
]
