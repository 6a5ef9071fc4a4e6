"""Each nodal price of a result, split by cause."""

import numpy as np
import pandas as pd

from ...decompositions.sensitivities.lmp_components import PartsTable, Roles, causes, network_roles
from ...models.feeders import whole_grid
from ...solvers.base import Point
from ...solvers.compiler.compiled import Compiled


def price_parts(compiled: Compiled, point: Point) -> pd.DataFrame:
    (blank, roles), program = compiled.kept(_layout), compiled.program
    shares = np.zeros((program.row_count, 4)) if roles is None else causes(program, point, roles)
    return blank.filled(program, point.duals, shares)


def _layout(compiled: Compiled) -> tuple[PartsTable, Roles | None]:
    market = compiled.model.market
    trees = {line[0].scenario: whole_grid(line[0].case) for line in market.timelines}
    roots = {scenario: set(tree.roots.values()) for scenario, tree in trees.items()}
    roles = network_roles(compiled, roots) if market.traits.kirchhoff else None
    return PartsTable(compiled, trees, regional=False), roles
