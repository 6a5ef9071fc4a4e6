"""The records of a grid and its participants: MW, Mvar, degrees and per-unit impedances.

`origin` says where a record was read ("line 31"), for error messages. A `day_ahead` participant
cannot adapt to the scenario, and `beliefs` are its own probabilities of the scenarios.
"""

from .assets import Asset
from .case_data import AT_BUSES, PARTICIPANTS, TABLES, CaseData, Scenario, bus_fields, buses_of
from .grid import Branch, Bus
from .limits import Limit, Term
from .participants import ENDINGS, Capability, Generator, Link, Load, Outlet, Storage
from .values import Name, Profile, Varying, factor, in_period, times, values_of

__all__ = [
    "AT_BUSES",
    "ENDINGS",
    "PARTICIPANTS",
    "TABLES",
    "Asset",
    "Branch",
    "Bus",
    "Capability",
    "CaseData",
    "Generator",
    "Limit",
    "Link",
    "Load",
    "Name",
    "Outlet",
    "Profile",
    "Scenario",
    "Storage",
    "Term",
    "Varying",
    "bus_fields",
    "buses_of",
    "factor",
    "in_period",
    "times",
    "values_of",
]
