"""`hull`: convex-hull pricing by Dantzig-Wolfe decomposition, and a schedule by branch and price.

Sources: Gribik, Hogan and Pope (2007) for the prices, Dantzig and Wolfe (1960) for the
decomposition, and Barnhart et al. (1998) for branch and price.

The market is  minimize Σ cost_k(x_k)  subject to  Σ A_k x_k = b,  where each agent's `schedule`
x_k has integer `decisions`. Convex-hull prices y maximize the Lagrangian dual function

    L(y) = y·b + Σ min over the agent's own schedules of (cost_k(x_k) − y·A_k x_k)

and so need the least uplift. The operator counts as one agent, with an LP of its own. For a row
with two limits, b is the lower one where y > 0 and the upper one where y < 0.

Each schedule that an agent tells is a column of the restricted master problem. Its solution, a
convex combination of schedules, is called a `blend`.

    hull                 the coordinator's loop
    schedulers           the agents, who solve the pricing subproblems
    column_generation    the search for the prices
    restricted_master    the coordinator's LP
    column_pool          the schedules told so far
    branch_and_price     the search for a schedule that is no mere blend
    master_heuristic     the restricted master as a MIP
"""
