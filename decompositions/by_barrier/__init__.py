"""`barrier`: a primal-dual interior-point method, decomposed by a Schur complement.

Source: the method of Ipopt (Wächter and Biegler, 2006), with its KKT system split among agents as
by Zavala, Laird and Biegler (2008).

Each agent has its own variables x, and copies Eᵀx of those that it shares. Together they solve

    minimize  Σ f(x) − μ Σ log(gaps to the bounds)    subject to    c(x) = 0, all copies equal

by Newton's method on the KKT conditions, while μ falls to zero. The KKT matrix has one block for
each agent, joined only by the copies: the `border`. Each agent eliminates its own block, which is
to `condense` it. The coordinator solves the Schur complement that is left, and each agent
back-substitutes. The step is the centralized one, except where an inertia correction is needed.

    barrier             the coordinator's loop, with feasibility restoration
    barrier_rules       how μ falls, and the filter line search
    schur_complement    the coordinator's linear system
    barrier_agent       an agent's iterate and its replies
    kkt_system          an agent's linear system, with inertia correction
    interior            an agent's problem, with slacks and barrier terms
    single_holders      the split
    messages            what is sent
"""
