"""Progressive hedging (Rockafellar and Wets, 1991): consensus ADMM among scenarios.

Each scenario s, of probability π_s, has its own copy x_s of the day-ahead decisions. The
non-anticipativity constraints x_s = x̄ are relaxed:

    x_s ← argmin cost_s + w_s·x_s + ½ ρ (x_s − x̄)²,    x̄ ← Σ π_s x_s,    w_s ← w_s + ρ (x_s − x̄)

The default variant accelerates this as `admm` does.
"""

from ..splitting.scenarios import among_scenarios
from ..splitting.sharing import Division
from .admm import Admm


class Hedging(Admm):
    name = "hedging"
    method = "progressive hedging"
    summary = "progressive hedging: scenarios agree on the day-ahead decisions"
    default_tol = 5e-5

    def divide(self) -> Division:
        return among_scenarios(self.problem)
