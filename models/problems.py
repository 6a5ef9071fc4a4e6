"""The centralized problems, each a short composition of the shared parts."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..cases.case import Case
from ..errors import InputError, InputWarning, unknown
from .assembly import Assembly
from .designs.contracts import add_contracts
from .designs.partners import Pair, Terms
from .networks.ac import add_ac_network
from .networks.dc import add_dc_network, add_lossy_dc_network, add_transport_network
from .networks.lindistflow import add_lindistflow_network
from .networks.soc import add_soc_network
from .participants.commitment import add_commitment
from .participants.links import add_links
from .participants.resources import Commitment, add_generators, add_loads, add_storage

STOCHASTIC = "stochastic-dispatch"
PEER_TO_PEER = "peer-to-peer"
UNIT_COMMITMENT = "unit-commitment"
NETWORKS: dict[str, Callable[[Assembly], None]] = {
    "transport": add_transport_network,
    "dc": add_dc_network,
    "lossy-dc": add_lossy_dc_network,
    "ac": add_ac_network,
    "soc": add_soc_network,
    "lindistflow": add_lindistflow_network,
}


def dc_opf(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower"
) -> pyo.ConcreteModel:
    """Serve the nominal loads at least cost."""
    return _compose(Assembly("dc-opf", case, network, dc_convention), responsive=False)


def ac_opf(
    case: Case, *, network: str = "ac", dc_convention: str = "matpower"
) -> pyo.ConcreteModel:
    """Serve the nominal active and reactive loads at least cost, on the AC network."""
    return _compose(Assembly("ac-opf", case, network, dc_convention), responsive=False)


def social_welfare(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower"
) -> pyo.ConcreteModel:
    """Minimize cost less utility, with elastic and deferrable loads responding."""
    return _compose(Assembly("social-welfare", case, network, dc_convention), responsive=True)


def stochastic_dispatch(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower"
) -> pyo.ConcreteModel:
    """Minimize expected cost less utility, with day-ahead decisions common to all scenarios."""
    if not case.scenarios:
        raise InputError(
            f"{case.place()}: {STOCHASTIC} needs scenarios; give them in a study file, "
            "or draw them with --random-scenarios S"
        )
    parts = Assembly(STOCHASTIC, case, network, dc_convention, case.scenarios)
    return _compose(parts, responsive=True)


def peer_to_peer(
    case: Case,
    *,
    network: str = "dc",
    dc_convention: str = "matpower",
    partners: Iterable[Pair] | None = None,
    communities: Mapping[str, Iterable[Any]] | None = None,
    fee: float = 0.0,
    fees: Mapping[Pair, float] | None = None,
    preferences: Mapping[Pair, float] | None = None,
) -> pyo.ConcreteModel:
    """Minimize cost and fees less utility, with all power sold by contracts between peers.

    `fees` replace the common `fee` between two peers, either way. `preferences` are what a buyer
    would pay extra for a seller's power, by (buyer, seller). All are in $/MWh.
    """
    terms = Terms(case, partners, communities or {}, fee, fees or {}, preferences or {})
    parts = Assembly(PEER_TO_PEER, case, network, dc_convention)
    return _compose(parts, partial(add_contracts, terms=terms), responsive=True)


def unit_commitment(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower"
) -> pyo.ConcreteModel:
    """Minimize cost less utility, with committable units switching and holding the reserve."""
    if network in NETWORKS and network not in ("dc", "transport"):
        raise InputError(f"{UNIT_COMMITMENT} takes the dc and transport networks, not {network}")
    if not case.has_commitment:
        if any(case.reserve):
            raise InputError(f"{case.place()}: reserve is needed, but no generator is committable")
        warnings.warn(f"{case.place()}: no generator is committable", InputWarning, stacklevel=2)
    parts = Assembly(UNIT_COMMITMENT, case, network, dc_convention)
    return _compose(parts, responsive=True, commit=add_commitment)


MODELS: dict[str, Callable[..., pyo.ConcreteModel]] = {
    "dc-opf": dc_opf,
    "ac-opf": ac_opf,
    "social-welfare": social_welfare,
    STOCHASTIC: stochastic_dispatch,
    PEER_TO_PEER: peer_to_peer,
    UNIT_COMMITMENT: unit_commitment,
}


def _compose(
    parts: Assembly,
    *more: Callable[[Assembly], None],
    responsive: bool,
    commit: Commitment | None = None,
) -> pyo.ConcreteModel:
    if parts.market.network not in NETWORKS:
        raise InputError(unknown("network", parts.market.network, NETWORKS))
    if commit is None and (parts.market.case.has_commitment or any(parts.market.case.reserve)):
        left_out = f"{parts.market.kind} keeps every unit on and holds no reserve"
        warnings.warn(f"{left_out}; {UNIT_COMMITMENT} does not", InputWarning, stacklevel=3)
    with PauseGC():  # collecting while so many objects are made would take half the time
        add_generators(parts, commit)
        add_loads(parts, responsive=responsive)
        add_storage(parts)
        add_links(parts)
        NETWORKS[parts.market.network](parts)
        for add_part in more:
            add_part(parts)
        return parts.finish()
