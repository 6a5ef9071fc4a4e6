"""Add an algorithm in which neighbours talk: ADMM on each border, and a vote on when to stop."""

import numpy as np

import gridclear as gc
from gridclear.decompositions import Agent, AgentMethod


class Neighbour(Agent):
    def begin(self):
        self.pulls = {name: np.zeros(len(places)) for name, places in self.neighbours.items()}

    def act(self, inbox):
        moves = []
        for message in inbox:
            move = (message.value - self.pulls[message.sender]) / 2
            self.pulls[message.sender] += move
            moves.append(abs(move / self.penalty[self.neighbours[message.sender]]).max())
        linear, quadratic = np.zeros((2, len(self.copies)))
        for name, places in self.neighbours.items():
            linear[places] -= self.pulls[name]
            quadratic[places] += self.penalty[places]
        copies = self.solve(linear, quadratic)
        for name, places in self.neighbours.items():
            self.send(name, "offer", 2 * (self.penalty * copies)[places] - self.pulls[name])
        if len(moves) == len(self.neighbours):
            self.send("coordinator", "move", max(moves))


class Borders(AgentMethod):
    name = "borders"
    summary = "neighbours agree in pairs; the coordinator only says when to stop"
    agent = Neighbour

    def coordinate(self, inbox):
        calm = [message for message in inbox if message.value < self.session.tol]
        self.done = len(calm) == len(self.agents)


model = gc.models.dc_opf(gc.load_case("case30"))
result = gc.compare(model, ["peers", Borders], loss=0.05)
print(result, result.runs["borders"].traffic, sep="\n")
assert result.succeeded
