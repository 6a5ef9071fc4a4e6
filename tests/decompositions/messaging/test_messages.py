"""One layer counts every message, and applies the faults in both directions."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import sparse

import gridclear as gc
from gridclear.decompositions import Agent, AgentMethod, Session
from gridclear.decompositions.messaging.faults import Delivery, Faults
from gridclear.decompositions.messaging.payloads import changed, count_numbers


@dataclass(frozen=True)
class Boxed:
    value: float


class Named(NamedTuple):
    first: str
    second: float


SHAPES = {
    "array": (lambda v: np.array([v]), lambda m: m[0]),
    "float": (float, float),
    "list": (lambda v: [v], lambda m: m[0]),
    "nested": (lambda v: {"peer": {7: (v, None, True)}}, lambda m: m["peer"][7][0]),
    "dataclass": (Boxed, lambda m: m.value),
    "named": (lambda v: Named("label", v), lambda m: m.second),
    "sparse": (lambda v: sparse.coo_array([[0, v]]), lambda m: m.sum()),
    "frame": (lambda v: pd.DataFrame({"who": ["a"], "mw": [v]}), lambda m: m["mw"][0]),
    "objects": (lambda v: np.array([{"a": v}]), lambda m: m[0]["a"]),
}


class Echo:
    def __init__(self, wrap):
        self.wrap, self.heard = wrap, []

    def step(self, message):
        self.heard.append(message)
        return message if self.wrap is None else self.wrap(1.0)


def echo(wrap=None, **faults):
    session, agent = Session(tol=1, max_rounds=10**6, faults=Faults(**faults)), Echo(wrap)
    team = session.start(lambda _: agent, [None], ["echo"])
    return (
        session,
        agent,
        lambda message, **more: session.exchange(team, "step", [message], **more)[0],
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_any_shape_is_counted_and_gets_noise_both_ways(shape):
    wrap, read = SHAPES[shape]
    session, agent, ask = echo(wrap, noise=0.2)
    replies = [ask(wrap(1.0)) for _ in range(200)]
    assert session.numbers_sent == session.post.traffic()["numbers"].sum() == 400
    for received in (replies, agent.heard):
        assert np.std([read(each) for each in received]) == pytest.approx(0.2, abs=0.04)
    assert read(changed(wrap(1.0), lambda numbers: 3 * numbers)) == 3


@pytest.mark.parametrize(
    "message", [print, b"1234", "9" * 101, iter([1.0]), pyo.Var(), {"a": object()}]
)
def test_what_cannot_be_counted_is_refused(message):
    with pytest.raises(gc.InputError, match="cannot be counted"):
        count_numbers(message)


def test_loss_strikes_both_ways_and_the_last_reply_stands():
    session, agent, ask = echo(loss=0.3)
    kinds, last = Counter(), None
    for turn in range(2000):
        reply = ask(float(turn))
        assert reply == (turn if session.deliveries == [Delivery.FRESH] else last)
        kinds[session.deliveries[0]], last = kinds[session.deliveries[0]] + 1, reply
    assert len(agent.heard) == pytest.approx(1400, abs=70)
    assert kinds[Delivery.FRESH] == pytest.approx(2000 * 0.7**2, abs=70)


def test_a_reply_may_be_several_rounds_old_and_says_how_many():
    session, agent, ask = echo(delay=3)
    ages = Counter()
    for turn in range(500):
        assert ask(float(turn)) == turn - session.ages[0]
        ages[session.ages[0]] += 1
    assert set(ages) == set(range(7)) and agent.heard == sorted(agent.heard)


def test_retransmissions_cost_numbers_and_rounds():
    session, agent, ask = echo(loss=0.5, noise=0.5)
    assert [ask(float(turn), insist=True) for turn in range(500)] == agent.heard == list(range(500))
    # Each leg takes two tries on average, and every repeat is one more round.
    assert session.numbers_sent == pytest.approx(2000, rel=0.1)
    assert session.rounds == session.numbers_sent - 500


def test_a_lying_generator_is_found_out():
    def overstate(message):
        if (message.sender, message.content) == ("generator 1", "quantities"):
            return 1.2 * message.value

    model = gc.models.dc_opf(gc.load_case("case9"))
    run = gc.compare(model, ["subgradient"], tamper=overstate).runs["subgradient"]
    p = run.dispatch["p_mw"]
    assert run.status == "failed" and 1.2 * p[0] + p[1] + p[2] == pytest.approx(315)


@pytest.mark.parametrize("algorithm", ["newton", "admm", "peers", "bidding", "trading", "pricing"])
def test_the_users_function_sees_all_traffic(algorithm):
    seen = Counter()

    def listen(message):
        seen[message.content] += count_numbers(message.value)

    model = gc.models.dc_opf(gc.load_case("case9"))
    run = gc.compare(model, [algorithm], tamper=listen).runs[algorithm]
    totals = run.traffic.groupby("content")["numbers"].sum()
    assert run.succeeded and totals.sum() == run.numbers_sent and set(seen) == set(totals.index)
    assert algorithm == "pricing" or dict(seen) == totals.to_dict()  # its companies share a channel


def test_batching_changes_no_traffic():
    model = gc.models.social_welfare(gc.random_market(gc.load_case("case9"), 1, periods=2))
    batched, apart = (
        gc.compare(model, ["newton"], tamper=tamper).runs["newton"].traffic
        for tamper in (None, lambda message: None)
    )
    assert batched.equals(apart) and batched["sender"].nunique() == 7


@pytest.mark.parametrize("algorithm", ["admm", "peers"])
def test_consensus_survives_long_delays(cli, algorithm):
    assert cli(f"compare case30 --algorithm {algorithm} --delay 3 --max-rounds 5000").status == 0


def chain():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(list("abc"))
    model.links = pyo.Constraint([0, 1], rule=lambda m, k: m.x["abc"[k]] == m.x["abc"[k + 1]])
    model.cost = pyo.Objective(expr=sum((x - k) ** 2 for k, x in enumerate(model.x.values())))
    return model


def test_an_agent_reaches_only_its_neighbours():
    class Shouter(Agent):
        def act(self, inbox):
            self.send("c", "hello", 1.0)

    class Shouting(AgentMethod):
        name, summary, agent = "shouting", "", Shouter

    with pytest.raises(gc.InputError, match="a cannot send: unknown neighbour 'c'"):
        gc.compare(chain(), [Shouting], owners=lambda x: x.index())


def test_the_coordinator_can_steer_agents_and_has_no_model():
    class Follower(Agent):
        def act(self, inbox):
            for message in inbox:
                self.solve(-1e9 * message.value, 1e9)
                self.send("coordinator", "copies", self.copies)

    class Dictator(AgentMethod):
        name, summary, agent = "dictator", "", Follower

        def coordinate(self, inbox):
            with pytest.raises(AttributeError, match="a coordinator has no problem"):
                self.problem.compiled  # noqa: B018
            self.done = len(inbox) == 3
            for name in () if self.done else self.agents:
                self.send(name, "target", 0.0)

    run = gc.compare(chain(), [Dictator], owners=lambda x: x.index()).runs["dictator"]
    assert (run.status, run.rounds, run.matches) == ("converged", 2, False)
    assert run.objective == pytest.approx(5, abs=1e-3)
    assert run.traffic.query("sender == 'coordinator'")["numbers"].tolist() == [1, 1, 1]
