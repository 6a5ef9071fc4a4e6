"""Dual decomposition (Lagrangian relaxation): the algorithms `newton` and `subgradient`.

Source: Raghunathan, Curtis, Takaguchi and Hashimoto, Fast Market Clearing Algorithms (2017).

The market is  minimize Σ cost_k(x_k)  subject to  lower ≤ R x ≤ upper,  where x_k is private to
agent k. The rows of R are the power balances and, through PTDFs, the line limits. Given
multipliers y on those rows, agents face the prices p = Rᵀ y, and each replies by itself:

    x_k(p) = argmin cost_k(x_k) − p_k·x_k

The operator seeks the y that maximizes the dual function g(y) = Σ cost_k + y·(limits − R x(p)).
A row's limit is its lower one where y > 0, its upper one where y < 0, and otherwise the nearest
value that it allows. The gradient, limits − R x(p), is called the `shortfall` here: where it is
positive, y must rise. At the maximum, p holds the LMPs.

    price_method    the operator's side of a round, shared by both algorithms
    price_takers    the agents' side, with their `best_responses`
    subgradient     Algorithm 1 of the paper
    newton_paper    Algorithm 2 as published
    newton          our default: a line search on g, along steps from
    newton_step     the damped Newton step, with
    responses       its matrix R S Rᵀ, and
    box_qp          the signs of its multipliers
    ties            that matrix where stores, ramps or capacities tie an agent's quantities
    regularization  the proximal terms and the barrier that make replies smooth
"""
