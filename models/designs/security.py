"""Preventive N-1 security: after any one of the outages, every line stays within its limit.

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
    """Require that the dispatch survive each outage: "all" branches, a list, or a file of them.

    After an outage, lines may carry `emergency_rating` times their rating. `gc.solve` and
    `gc.compare` add the limits that matter; a solver that is handed the model sees none.
    """
    market = market_of(model)
    if market is None or market.network != "dc":
        raise InputError("outages need a model that gridclear built on the dc network")
    if not (
        isinstance(emergency_rating, Real) and isfinite(emergency_rating) and emergency_rating > 0
    ):
        raise InputError(f"emergency_rating must be a number above 0, not {emergency_rating!r}")
    market.security = Security(read_outages(market.whole_case, outages), float(emergency_rating))


def security_rows(model: pyo.ConcreteModel, limits: Iterable[Limit]) -> pyo.Block:
    """A block apart from the model, which so stays as it was. Its rows are in the order given."""
    block = pyo.Block(concrete=True)
    block.add_component(SECURITY, rows := pyo.Constraint(pyo.Any))
    for branch, outage, when, factor, rating in limits:
        after = model.flow[branch, *when] + factor * model.flow[outage, *when]
        rows[branch, outage, *when] = (-rating, after, rating)
    return block
