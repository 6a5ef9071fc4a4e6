"""The case's own linear limits, such as a cap on emissions. They count as declared constraints."""

from math import inf
from typing import Any

import pyomo.environ as pyo

from ...cases.records import Limit, Term, in_period
from ...cases.records.limits import CAPACITY
from ..assembly import Assembly
from ..market import Snapshot
from .declared import declare


def add_limits(parts: Assembly) -> None:
    """Each holds in every scenario. A record that is out of service counts for nothing."""
    market = parts.market
    for limit in market.case.limits:
        if any(_variables(parts, term) is None for term in limit.terms if term.quantity == "on"):
            continue  # this market switches no unit
        ahead = all(term.quantity == CAPACITY for term in limit.terms)
        for timeline in market.timelines[: 1 if ahead else None]:
            for span in [[at] for at in timeline] if limit.each_period else [timeline]:
                if row := _row(parts, limit, span):
                    period = span[0].period if limit.each_period else None
                    declare(
                        parts.model, limit.name, period, None if ahead else span[0].scenario, row
                    )


def _row(parts: Assembly, limit: Limit, span: list[Snapshot]) -> tuple[Any, ...] | None:
    low, high = (in_period(end, span[0].period) for end in (limit.low, limit.high))
    if (low, high) == (-inf, inf):
        return None
    terms = []
    for term in limit.terms:
        variables = _variables(parts, term) or {}
        for at in span[:1] if term.quantity == CAPACITY else span:
            key = term.name if term.quantity == CAPACITY else (term.name, *at.key)
            if (weight := in_period(term.weight, at.period)) and key in variables:
                terms.append(weight * variables[key])
    if not terms:
        return None
    return (pyo.quicksum(terms), low) if low == high else (low, pyo.quicksum(terms), high)


def _variables(parts: Assembly, term: Term) -> Any:
    prefix = f"{term.table}_" if term.quantity == CAPACITY else ""
    return parts.model.component(prefix + term.quantity)
