"""The efficient bid (7) of Cherukuri and Cortés, which only the centralized optimum can give."""

import numpy as np

from .records import Result, Run


def add_efficient_bids(run: Run, reference: Result) -> None:
    """Set each generator's marginal cost at the optimum beside the bid that it ended with."""
    compiled, point = reference._solution()
    program, columns = compiled.program, compiled.columns(compiled.model.p.values())
    efficient = (program.gradient(point.x) * program.cost_unit / program.unit)[columns]
    bids = run.details["bids"]
    bids["efficient_bid"] = efficient
    run.details["distance_to_efficient_bids"] = float(np.linalg.norm(bids["bid"] - efficient))
