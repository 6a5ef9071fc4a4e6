"""Preventive security-constrained OPF: after any one contingency, each line keeps its limit.

    |flow[l] + LODF[l, k] × flow[k]| ≤ emergency rating of l,    for each outage k

A grid has millions of such limits, and few matter. So the model holds only the requirement, and
rows are written for those limits that a solution is found to break.
"""

import os
from collections.abc import Iterable
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ...cases.case import Name
from ...cases.outages import read_outages
from ...errors import InputError
from ..market import SECURITY, Key, Security, market_of
from ..networks.flow_based import add_contingencies


class Limit(NamedTuple):
    """That of `branch` after the loss of `outage`, of whose flow it takes the share `factor`."""

    branch: Name
    outage: Name
    when: Key
    factor: float
    rating: float


def add_security(
    model: pyo.ConcreteModel,
    outages: str | os.PathLike[str] | Iterable[Any] = "all",
    emergency_rating: float = 1.0,
) -> None:
    """Make it a security-constrained OPF, whose dispatch survives any one contingency (N-1).

    `gc.solve` and `gc.compare` add the limits that matter.
    A solver that is handed the model sees none.

    Args:
        model: A market on the dc network, or a zonal one.
        outages: "all" branches, a list of their names, or a file of them.
        emergency_rating: The factor on each line's rating after an outage.
    """
    market = market_of(model)
    if market is None or not (market.traits.has_ptdf or market.zones):
        raise InputError("outages need a model that gridclear built on the dc network")
    if not (
        isinstance(emergency_rating, Real) and isfinite(emergency_rating) and emergency_rating > 0
    ):
        raise InputError(f"emergency_rating must be a number above 0, not {emergency_rating!r}")
    for name in market.assets.get("branches", ()):
        raise InputError(f"outages need fixed ratings, and branch {name} is extendable")
    security = Security(read_outages(market.whole_case, outages), float(emergency_rating))
    if market.zones:
        add_contingencies(model, security)
    else:
        market.security = security


def security_rows(model: pyo.ConcreteModel, limits: Iterable[Limit]) -> pyo.Block:
    """A block apart from the model, which so stays as it was. Its rows are in the order given."""
    block = pyo.Block(concrete=True)
    block.add_component(SECURITY, rows := pyo.Constraint(pyo.Any))
    for branch, outage, when, factor, rating in limits:
        after = model.flow[branch, *when] + factor * model.flow[outage, *when]
        rows[branch, outage, *when] = (-rating, after, rating)
    return block
