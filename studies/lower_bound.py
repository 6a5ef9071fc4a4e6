"""How far a local AC optimum can be from the global one: at most its gap to the SOCP relaxation.

The relaxation is built afresh from the case. So the model is first held against a fresh AC build,
and each of the user's edits is carried over, shown to be harmless, or refused.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, isclose, nan
from random import Random
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..decompositions.splitting.problem import Problem
from ..errors import NotApplicable
from ..models.assembly import range_of
from ..models.problems import MODELS
from ..verdicts.checks.violation import value_of
from ..verdicts.records import Result

_OVER = 1e-6  # share of the turnover by which rounding may put the bound above the cost


def relaxation_of(problem: Problem) -> pyo.ConcreteModel:
    """The same market on `soc`. It leaves out added constraints, which only weakens the bound."""
    market, model = problem.market, problem.compiled.model
    if market is None or not market.traits.full_ac or market.contracts:
        raise NotApplicable("a lower bound needs a pool that gridclear built on the ac network")
    if problem.compiled.objective.expr is not market.objective or np.any(problem.curvature < 0):
        raise NotApplicable("a lower bound needs the case's own costs, and those convex")
    for column in np.flatnonzero(problem.added_columns):
        name = problem.compiled.variables[column].name
        raise NotApplicable(f"a lower bound cannot allow for the added variable {name}")
    fresh, relaxed = (
        MODELS[market.kind](market.whole_case, network=each) for each in ("ac", "soc")
    )
    variables = list(_pairs(model, fresh, pyo.Var))
    for edited, built in variables:
        _carry_over(edited, built, relaxed)
    with _at_random_values(variables):
        for edited, built in _pairs(model, fresh, pyo.Constraint):
            (low, value, high), (least, wanted, most) = _read(edited), _read(built)
            if not (edited.active and _same(value, wanted) and least <= low and high <= most):
                raise _refusal(built)
        if problem.compiled.sense < 0 or not _same(
            value_of(market.objective), value_of(fresh.objective)
        ):
            raise NotApplicable("a lower bound needs the case's own costs, and these were changed")
    return relaxed


def bound_from(found: Result, local: Result) -> dict[str, Any]:
    """The entries of a result's `network`, given the result of its relaxation."""
    if not found.succeeded or found.objective > local.objective + _OVER * local.turnover:
        cause = "the relaxation costs more" if found.succeeded else found.message
        return {"lower_bound": nan, "bound_gap": nan, "bound_failure": cause}
    gap = (local.objective - found.objective) / (abs(local.objective) or 1.0)
    return {"lower_bound": found.objective, "bound_gap": gap}


def _pairs(
    model: pyo.ConcreteModel, fresh: pyo.ConcreteModel, ctype: Any
) -> Iterator[tuple[Any, Any]]:
    """Each member of the fresh model, after the one that stands in its place in the user's."""
    for component in fresh.component_objects(ctype):
        edited = model.component(component.name)
        for key, built in component.items():
            if edited is None or key not in edited:
                raise _refusal(built)
            yield edited[key], built


def _carry_over(edited: Any, built: Any, relaxed: pyo.ConcreteModel) -> None:
    """The relaxation has other variables for voltages and angles, so those may only tighten."""
    (low, high), (least, most) = range_of(edited), range_of(built)
    if (low, high) == (least, most):
        return
    twin = relaxed.component(built.parent_component().name)
    if getattr(twin, "ctype", None) is pyo.Var:
        twin[built.index()].bounds = (low, high)
    elif low < least or high > most:
        raise _refusal(built)


def _read(constraint: Any) -> tuple[float, float, float]:
    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    return -inf if low is None else low, value_of(body), inf if high is None else high


def _same(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=1e-12, abs_tol=1e-9)


@contextmanager
def _at_random_values(pairs: list[tuple[Any, Any]]) -> Iterator[None]:
    """Two expressions that agree at a random point are the same."""
    random, before = Random(0), [edited.value for edited, _ in pairs]
    try:
        for pair in pairs:
            value = random.uniform(0.5, 1.5)
            for variable in pair:
                variable.set_value(value, skip_validation=True)
        yield
    finally:
        for (edited, _), value in zip(pairs, before, strict=True):
            edited.set_value(value, skip_validation=True)


def _refusal(built: Any) -> NotApplicable:
    return NotApplicable(
        f"a lower bound cannot allow for your change to {built.name}; make it in the case instead"
    )
