"""The centralized problems, each a short composition of the shared parts."""

from collections.abc import Callable

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..cases.case import Case
from ..errors import InputError, unknown
from .ac_network import add_ac_network
from .assembly import Assembly
from .networks import add_dc_network, add_lossy_dc_network, add_transport_network
from .participants import add_generators, add_loads, add_storage

STOCHASTIC = "stochastic-dispatch"
NETWORKS: dict[str, Callable[[Assembly], None]] = {
    "transport": add_transport_network,
    "dc": add_dc_network,
    "lossy-dc": add_lossy_dc_network,
    "ac": add_ac_network,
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


MODELS: dict[str, Callable[..., pyo.ConcreteModel]] = {
    "dc-opf": dc_opf,
    "ac-opf": ac_opf,
    "social-welfare": social_welfare,
    STOCHASTIC: stochastic_dispatch,
}


def _compose(parts: Assembly, *, responsive: bool) -> pyo.ConcreteModel:
    if parts.market.network not in NETWORKS:
        raise InputError(unknown("network", parts.market.network, NETWORKS))
    with PauseGC():  # collecting while so many objects are made would take half the time
        add_generators(parts)
        add_loads(parts, responsive=responsive)
        add_storage(parts)
        NETWORKS[parts.market.network](parts)
        return parts.finish()
