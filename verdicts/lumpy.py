"""The verdict where agents have integer decisions, so that no prices may clear the market."""

import numpy as np
import pandas as pd

from ..models.ownership import OPERATOR
from .pricing_rules import PricingRules
from .records import Result, Run

# Share of the turnover. A looser tolerance accepts a dearer schedule, but clears no market.
_NEGLIGIBLE = 1e-5


def settle(run: Run, rules: PricingRules, allowed: float, turnover: float) -> list[str]:
    """Fill in a feasible run's uplift and equilibrium, and say what is amiss with its prices.

    Nothing is taken from the algorithm but its point. `allowed` is in the model's money.
    """
    x, duals = run._solution()[1]
    own = run.algorithm
    vars(run).update(rules.tables(x, rules.standard_duals(x) | {own: duals}, run.settlement))
    totals = run.pricing_rules.set_index("rule")
    run.bound, run.uplift = (float(totals[name][own]) for name in ("bound", "lost_opportunity"))
    lost = run.uplifts[run.uplifts["rule"] == own].set_index("participant")["lost_opportunity"]
    run.regrets = pd.DataFrame({"agent": lost.index, "regret": lost.to_numpy()})
    run.regret = float(np.max(lost.to_numpy()))
    negligible = min(allowed, _NEGLIGIBLE * turnover)
    run.equilibrium = {
        "participants_optimal": bool((lost.drop(OPERATOR) <= negligible).all()),
        "operator_optimal": bool(lost[OPERATOR] <= negligible),
        "market_clears": bool(run.uplift <= negligible),
    }
    if np.isnan(run.uplift):
        return [f"{lost.index[lost.isna()][0]} has no known best reply"]
    better = totals.index[totals["lost_opportunity"] < run.uplift - allowed]
    return [f"{rule} prices need less uplift than its own" for rule in better]


def place_in_interval(run: Run, reference: Result, sense: float, allowed: float) -> bool | None:
    """Whether its schedule is as good as the reference can tell; None if that cannot tell."""
    excess = sense * (run.objective - reference.objective)
    run.objective_gap = max(excess, 0.0) / max(abs(reference.objective), 1.0)
    run.turnover_gap = max(excess, 0.0) / reference.turnover
    if excess > allowed:
        return False
    proven = reference.succeeded or sense * (run.objective - reference.bound) <= allowed
    return True if proven else None


def uplift_note(run: Run) -> str:
    most = run.regrets["agent"][run.regrets["regret"].idxmax()]
    return f"its prices do not clear the market: uplift of {run.uplift:,.6g} is due, most to {most}"
