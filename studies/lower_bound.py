"""How far a local AC optimum can be from the global one: at most its gap to the cone relaxation."""

from math import nan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..decompositions.problem import Problem
from ..errors import NotApplicable
from ..models.problems import MODELS
from ..solvers.compiler import compile_model
from ..verdicts.judge import Judge
from ..verdicts.records import Result


def relaxation_of(problem: Problem) -> pyo.ConcreteModel:
    """The same market on `soc`. It leaves out added constraints, which only weakens the bound."""
    market = problem.market
    if market is None or market.network != "ac" or market.contracts:
        raise NotApplicable("a lower bound needs a pool that gridclear built on the ac network")
    if problem.compiled.objective.expr is not market.objective or np.any(problem.curvature < 0):
        raise NotApplicable("a lower bound needs the case's own costs, and those convex")
    relaxed = MODELS[market.kind](market.whole_case, network="soc")
    for variable in problem.compiled.variables:
        if variable.parent_component().name not in market.elements:
            raise NotApplicable(
                f"a lower bound cannot allow for the added variable {variable.name}"
            )
    return relaxed


def bound_from(
    relaxed: pyo.ConcreteModel, local: Result, time_limit: float | None
) -> dict[str, Any]:
    found = Judge(Problem(compile_model(relaxed)), 1.0).centralized("auto", time_limit, 0.0)
    if not found.succeeded:
        return {"lower_bound": nan, "bound_gap": nan, "bound_failure": found.message}
    gap = (local.objective - found.objective) / (abs(local.objective) or 1.0)
    return {"lower_bound": found.objective, "bound_gap": gap}
