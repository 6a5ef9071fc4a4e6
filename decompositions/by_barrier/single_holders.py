"""The split of consensus, but with no row held twice, which would make a step singular."""

import numpy as np

from ...models.ownership import by_region, held_by_operator
from ..splitting.problem import Problem
from ..splitting.sharing import Division, divide, share
from ..splitting.stages import cut_between_stages


def divide_once(problem: Problem) -> Division:
    """Each row goes to the first of its holders, and each bound stays with its owner."""
    if problem.is_regional:
        ownership, holders = by_region(problem.require_market(), problem.regions)
        split = problem.in_regions(ownership)
    else:
        split = problem.by_participant
        holders = held_by_operator(problem.market) if problem.market else lambda constraint: ()
    sharing = share(split, lambda constraint: holders(constraint)[:1], levered=False)
    division = divide(split, sharing, np.ones(split.program.size, dtype=bool))
    return cut_between_stages(division, problem.stages, split.program)
