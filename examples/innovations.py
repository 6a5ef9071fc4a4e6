"""Consensus + innovations on a ring (Kar and Hug, 2012): companies find the price by themselves.

Each moves its price toward its neighbours', and against its estimate of the market's surplus.
Tracking that estimate lets the step stay constant (Yang, Tan and Xu, 2013).
"""

import numpy as np

import gridclear as gc
from gridclear.decompositions import Agent, AgentMethod

STEP = 0.005  # $/MWh for each MW of surplus


class Company(Agent):
    def begin(self):
        self.price, self.own, self.surplus = np.zeros((3, len(self.copies)))

    def act(self, inbox):
        before = self.price
        apart = (np.subtract(each.value[:2], (self.price, self.surplus)) for each in inbox)
        weights = (1 / (1 + max(each.value[2], len(self.neighbours))) for each in inbox)
        pull = sum(map(np.multiply, weights, apart), np.zeros((2, 1)))
        self.price = np.maximum(self.price + pull[0] - STEP * self.surplus, self.least_price)
        own = self.best_response(self.price)
        self.surplus, self.own = self.surplus + pull[1] + own - self.own, own
        self.done = bool(inbox) and abs(self.price - before).max() < self.tol
        for name in self.neighbours:
            self.send(name, "estimates", (self.price, self.surplus, len(self.neighbours)))


class Innovations(AgentMethod):
    name = "innovations"
    summary = "consensus + innovations, with no coordinator"
    agent, among, graph, physical_units = Company, "companies", "ring", True


model = gc.models.dc_opf(gc.load_case("case14"))
result = gc.compare(model, ["newton", Innovations])
print(result)
print(gc.sweep([model], ["admm", Innovations], graph="grid")[["algorithm", "matches", "rounds"]])
