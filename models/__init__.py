"""The centralized problems, as ordinary Pyomo models. Knows no algorithm or solver."""

from .declared import add_constraint
from .problems import (
    ac_opf,
    dc_opf,
    peer_to_peer,
    social_welfare,
    stochastic_dispatch,
    unit_commitment,
)
from .security import add_security

__all__ = [
    "ac_opf",
    "add_constraint",
    "add_security",
    "dc_opf",
    "peer_to_peer",
    "social_welfare",
    "stochastic_dispatch",
    "unit_commitment",
]
