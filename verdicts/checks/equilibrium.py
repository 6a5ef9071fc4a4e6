"""Whether a solution is a competitive equilibrium at its own prices. This needs no reference."""

from typing import Any

import numpy as np

from ...decompositions.splitting.problem import Problem
from ...models.ownership import OPERATOR
from ...models.tables import table
from ...solvers.base import Point
from .objections import Ground, Objection
from .regret import measure_regrets
from .tolerances import Tolerances
from .violation import Slacks


def check_equilibrium(
    tolerances: Tolerances, problem: Problem, point: Point, slacks: Slacks, feasible: bool
) -> tuple[dict[str, Any], list[Objection]]:
    """A run's fields of regret and equilibrium, and what is amiss besides violations."""
    split, program, allowed = problem.at_prices, problem.compiled.program, tolerances.money
    money, names = program.cost_unit, split.owners
    network = ~problem.added_rows & (problem.market is not None)
    found = measure_regrets(split, point, tolerances.sizes.money, allowed, network)
    regrets = np.bincount(found.owner, found.gain, len(names))
    # Neither a large market nor an owner's other units and hours may hide a part's regret.
    over_columns = np.bincount(found.part, tolerances.for_regrets(found.reach), len(found.gain))
    own_scale = over_columns + 1e-8 * tolerances.sizes.slope
    severity = regrets / allowed
    with np.errstate(invalid="ignore"):  # an unknown gain stays unknown
        np.maximum.at(severity, found.owner, found.gain / own_scale)
    content, operator = severity <= 1, np.array(names) == OPERATOR
    objections = []
    for k in np.flatnonzero(~content):
        gain = money * regrets[k]
        says = (
            "has no known best reply" if np.isnan(gain) else f"would gain {gain:.3g} by deviating"
        )
        numbers, text = (gain, 0.0, severity[k]), f"{names[k]} {says}"
        objections.append(Objection(Ground.UNREST, "regret", names[k], *numbers, text))

    inequality = program.row_lower < program.row_upper
    prices = np.where(problem.priced_rows & inequality, point.duals, 0.0)
    unearned = slacks.unearned(prices, program.reach(point.x))
    binding = bool(unearned.sum() <= allowed)
    for row in () if binding else np.flatnonzero(~(unearned <= allowed / len(unearned))):
        name, dual = slacks.name(row), problem.compiled.sense * program.measured_duals(prices)[row]
        words = f"{name} has a price but does not bind"
        numbers = dual, 0.0, unearned[row] / allowed
        objections.append(Objection(Ground.UNREST, "price on a slack limit", name, *numbers, words))
    fields = {
        "regrets": table("regrets", zip(names, money * regrets, strict=True)),
        "regret": float(money * regrets.max(initial=0.0)),
        "equilibrium": {
            "participants_optimal": bool(content[~operator].all()),
            "operator_optimal": bool(content[operator].all()),
            "market_clears": feasible and binding,
        },
    }
    return fields, objections
