"""The centralized problems, as ordinary Pyomo models. Knows no algorithm or solver."""

from .designs.conduct import add_conduct
from .designs.declared import add_constraint
from .designs.security import add_security
from .participants.devices import add_device
from .problems import (
    ac_opf,
    dc_opf,
    peer_to_peer,
    social_welfare,
    stochastic_dispatch,
    unit_commitment,
)

__all__ = [
    "ac_opf",
    "add_conduct",
    "add_constraint",
    "add_device",
    "add_security",
    "dc_opf",
    "peer_to_peer",
    "social_welfare",
    "stochastic_dispatch",
    "unit_commitment",
]
