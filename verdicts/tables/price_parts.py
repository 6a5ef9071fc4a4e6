"""Each nodal price of a result, split by cause."""

from typing import Any

import numpy as np
import pandas as pd

from ...decompositions.sensitivities.lmp_components import (
    PartsTable,
    Roles,
    causes,
    network_factors,
    network_roles,
)
from ...models.feeders import whole_grid
from ...solvers.base import Point
from ...solvers.compiler.compiled import Compiled


def price_parts(compiled: Compiled, point: Point) -> pd.DataFrame:
    return compiled.kept(_Components).table(compiled, point)


class _Components:
    def __init__(self, compiled: Compiled) -> None:
        market = compiled.model.market
        trees = {line[0].scenario: whole_grid(line[0].case) for line in market.timelines}
        roots = {scenario: set(tree.roots.values()) for scenario, tree in trees.items()}
        self._roles = network_roles(compiled, roots) if market.traits.kirchhoff else None
        self._blank = PartsTable(compiled, trees, regional=False)
        self._last: tuple[Any, Any] = (None, None)

    def table(self, compiled: Compiled, point: Point) -> pd.DataFrame:
        program = compiled.program
        shares = np.zeros((program.row_count, 4))
        if self._roles is not None:
            factorize = self._kept_factors if compiled.is_revised else network_factors
            shares = causes(program, point, self._roles, factorize=factorize)
        return self._blank.filled(program, point.duals, shares)

    def _kept_factors(self, jacobian: Any, roles: Roles) -> Any:
        """A linear network has one Jacobian in all revisions."""
        if jacobian is not self._last[0]:
            self._last = jacobian, network_factors(jacobian, roles)
        return self._last[1]
