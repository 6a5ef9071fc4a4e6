"""The centralized problems, each a short composition of the shared parts."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..cases.case import Case
from ..cases.zones import Zoning
from ..errors import InputError, collecting_warnings, unknown, warn
from .assembly import Assembly
from .designs.contracts import add_contracts, check_size
from .designs.limits import add_limits
from .designs.partners import Pair, Terms
from .networks.formulations import NETWORKS, Network
from .participants.kinds import add_participants

STOCHASTIC = "stochastic-dispatch"
PEER_TO_PEER = "peer-to-peer"
UNIT_COMMITMENT = "unit-commitment"
_COMMON_ARGUMENTS = """

    Args:
        case: The grid and its participants, in MW, Mvar and $/h.
        network: "transport", "dc", "lossy-dc", "ac", "soc", "lindistflow", "zonal" or
            "flow-based".
        dc_convention: "matpower" takes 1/(x·tap) as a DC branch's susceptance, and keeps phase
            shifts. "powermodels" takes x/(r² + x²), and leaves out taps and shifts.{}
        **zoning: The keys of a zonal market, such as `zones`, `ntc` and `redispatch`.

    Returns:
        An ordinary Pyomo model, whose objective is in $ over all periods.
    """
Builder = TypeVar("Builder", bound=Callable[..., pyo.ConcreteModel])


def _documented(builder: Builder) -> Builder:
    """Put the arguments that all builders share before those of its own."""
    summary, _, own = (builder.__doc__ or "").rstrip().partition("\n\n    Args:")
    builder.__doc__ = summary + _COMMON_ARGUMENTS.format(own)
    return builder


@_documented
def dc_opf(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower", **zoning: Any
) -> pyo.ConcreteModel:
    """Serve the nominal loads at least cost."""
    return _compose("dc-opf", case, network, dc_convention, zoning, responsive=False)


@_documented
def ac_opf(
    case: Case, *, network: str = "ac", dc_convention: str = "matpower", **zoning: Any
) -> pyo.ConcreteModel:
    """Serve the nominal active and reactive loads at least cost, on the AC network."""
    return _compose("ac-opf", case, network, dc_convention, zoning, responsive=False)


@_documented
def social_welfare(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower", **zoning: Any
) -> pyo.ConcreteModel:
    """Minimize cost less utility, with elastic and deferrable loads responding."""
    return _compose("social-welfare", case, network, dc_convention, zoning)


@_documented
def stochastic_dispatch(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower", **zoning: Any
) -> pyo.ConcreteModel:
    """Minimize expected cost less utility, with day-ahead decisions common to all scenarios."""
    if not case.scenarios:
        raise InputError(
            f"{case.place()}: {STOCHASTIC} needs scenarios; give them in a study file, "
            "or draw them with --random-scenarios S"
        )
    return _compose(STOCHASTIC, case, network, dc_convention, zoning)


@_documented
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
    **zoning: Any,
) -> pyo.ConcreteModel:
    """Minimize cost and fees less utility, with all power sold by contracts between peers.

    Args:
        partners: The pairs of peers that may trade; by default, all.
        communities: Groups of peers by name, whose members may trade among themselves.
        fee: What the buyer pays on every contract, in $/MWh.
        fees: Other fees between two peers, either way, in $/MWh.
        preferences: By (buyer, seller), the $/MWh that a buyer would pay extra for that power.
    """
    terms = Terms(case, partners, communities, fee, fees, preferences)
    check_size(case, terms)
    return _compose(
        PEER_TO_PEER, case, network, dc_convention, zoning, partial(add_contracts, terms=terms)
    )


@_documented
def unit_commitment(
    case: Case, *, network: str = "dc", dc_convention: str = "matpower", **zoning: Any
) -> pyo.ConcreteModel:
    """Minimize cost less utility, with committable units switching on and off."""
    if (traits := _network(network).traits).reactive or not traits.linear:
        raise InputError(
            f"{UNIT_COMMITMENT} takes the dc, transport and zonal networks, not {network}"
        )
    return _compose(UNIT_COMMITMENT, case, network, dc_convention, zoning)


MODELS: dict[str, Callable[..., pyo.ConcreteModel]] = {
    "dc-opf": dc_opf,
    "ac-opf": ac_opf,
    "social-welfare": social_welfare,
    STOCHASTIC: stochastic_dispatch,
    PEER_TO_PEER: peer_to_peer,
    UNIT_COMMITMENT: unit_commitment,
}


def _network(name: str) -> Network:
    if name not in NETWORKS:
        raise InputError(unknown("network", name, NETWORKS))
    return NETWORKS[name]


def _compose(
    kind: str,
    case: Case,
    network: str,
    dc_convention: str,
    zoning: Mapping[str, Any],
    *designs: Callable[[Assembly], None],
    responsive: bool = True,
) -> pyo.ConcreteModel:
    add_network, traits, keys = _network(network)
    scenarios = case.scenarios if kind == STOCHASTIC else ()
    parts = Assembly(kind, case, network, traits, dc_convention, scenarios)
    parts.responsive, parts.commits = responsive, kind == UNIT_COMMITMENT
    parts.zoning = Zoning.parse(zoning)
    parts.market.rebuild = partial(_again, kind, network, dc_convention, designs, responsive)
    doubts = [f"{case.place()}: {note}" for note in parts.market.notes]
    if parts.commits and not case.has_commitment:
        doubts.append(f"{case.place()}: no generator is committable")
    if not parts.commits and case.has_commitment:
        doubts.append(f"{kind} keeps every unit on; {UNIT_COMMITMENT} does not")
    if unread := [key for key in zoning if key not in keys]:
        doubts.append(f"the network {network} leaves out {', '.join(unread)}")
    # Collecting garbage while so many objects are made would take half the time.
    with collecting_warnings() as found, PauseGC():
        for doubt in doubts:
            warn(doubt)
        for add_part in (add_participants, add_network, add_limits, *designs):
            add_part(parts)
        parts.market.warnings += [*case.warnings, *found]
        return parts.finish()


def _again(
    kind: str, network: str, convention: str, designs: tuple[Any, ...], responsive: bool, case: Case
) -> pyo.ConcreteModel:
    return _compose(kind, case, network, convention, {}, *designs, responsive=responsive)
