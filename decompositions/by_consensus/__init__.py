"""Consensus methods: augmented Lagrangian decompositions, in which agents agree on copies.

Each agent has copies c of the variables that it shares. Given targets t, duals λ and a penalty ρ,

    it minimizes    its own cost + λ·c + ½ ρ (c − t)²

and so values its copies at y = λ + ρ (c − t). At the optimum all copies of a variable are equal,
and their values y sum to zero. The algorithms differ in how they choose the next t, λ and ρ. In
their equations, M takes the mean over a variable's copies.
"""
