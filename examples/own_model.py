"""Decompose a Pyomo model that has nothing to do with power: three farms share a reservoir."""

import pyomo.environ as pyo

import gridclear as gc

worth = {"north": 6, "east": 8, "south": 10}

model = pyo.ConcreteModel("reservoir")
model.water = pyo.Var(list(worth), bounds=(0, 5))
model.supply = pyo.Constraint(expr=sum(model.water.values()) <= 6)
model.harvest = pyo.Objective(
    expr=sum(worth[farm] * water - water**2 for farm, water in model.water.items()),
    sense=pyo.maximize,
)

result = gc.compare(model, ["newton", "admm"], owners=lambda variable: variable.index())
print(result)
print("the price of water:", result.runs["newton"].dual(model.supply))
assert result.succeeded
