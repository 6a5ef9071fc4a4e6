"""DC lines. Each is a participant that buys at one bus and sells at another, on any network."""

from ..assembly import Assembly, Ledger
from ..market import Element
from .cost_curves import add_optional_costs


def add_links(parts: Assembly) -> None:
    """`sent` leaves the from bus and `received` enters the to bus, so each is in one balance."""
    links, unit = list(parts.each("links")), parts.units.power
    if not links:
        return
    limits = {key: link.limits(at.period) for link, at, key in links}
    sent = parts.variables("sent", Element.LINK, limits, unit=unit)
    reach = {
        key: (link.delivered(limits[key][0]), link.delivered(limits[key][1]))
        for link, _, key in links
    }
    received = parts.variables("received", Element.LINK, reach, unit=unit)
    losses = {}
    for link, at, key in links:
        parts.active_power.inject(link.from_bus, at, -sent[key])
        parts.active_power.inject(link.to_bus, at, received[key])
        losses[key] = (link.delivered(sent[key]) - received[key], 0.0)
    parts.constraints("link_loss", Element.LINK, losses, unit=unit)
    add_optional_costs(parts, sent, Element.LINK, "cost")


def add_converters(parts: Assembly, reactive: Ledger) -> None:
    """The reactive power that each end of a link injects."""
    links, unit = list(parts.each("links")), parts.units.power
    if not links:
        return
    at_from = {key: (link.q_from_min, link.q_from_max) for link, _, key in links}
    at_to = {key: (link.q_to_min, link.q_to_max) for link, _, key in links}
    q_from = parts.variables("q_from", Element.LINK, at_from, unit=unit)
    q_to = parts.variables("q_to", Element.LINK, at_to, unit=unit)
    for link, at, key in links:
        reactive.inject(link.from_bus, at, q_from[key])
        reactive.inject(link.to_bus, at, q_to[key])
