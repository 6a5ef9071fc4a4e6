"""Each nodal price of a result, split by cause."""

import numpy as np
import pandas as pd

from ...decompositions.sensitivities.lmp_components import causes, network_roles, parts_table
from ...models.feeders import whole_grid
from ...solvers.base import Point
from ...solvers.compiler.compiled import Compiled


def price_parts(compiled: Compiled, point: Point) -> pd.DataFrame:
    market, program = compiled.model.market, compiled.program
    trees = {line[0].scenario: whole_grid(line[0].case) for line in market.timelines}
    shares = np.zeros((program.row_count, 4))
    if market.traits.kirchhoff:
        roots = {scenario: set(tree.roots.values()) for scenario, tree in trees.items()}
        shares = causes(program, point, network_roles(compiled, roots))
    return parts_table(compiled, point.duals, shares, trees, regional=False)
