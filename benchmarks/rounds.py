"""The cost of one round: against a plain Pyomo loop, and the share of AC `admm` inside Ipopt."""

from statistics import median
from time import perf_counter

import numpy as np
import pyomo.environ as pyo
from common import binding, ipopt_clock, random_welfare, run_one, short, table
from pyomo.contrib.solver.solvers.highs import Highs

import gridclear as gc
from gridclear.decompositions import Problem, Session
from gridclear.decompositions.by_prices.newton import Newton
from gridclear.solvers.compiler.from_pyomo import compile_model


class PlainAgent:
    """One participant's part of the market as its own model, with a persistent HiGHS."""

    def __init__(self, power: list, cost, rows: list) -> None:
        self.power, self.solver = power, Highs()
        self.model = model = pyo.ConcreteModel()
        model.power = pyo.Reference(power)
        model.price = pyo.Param(range(len(power)), mutable=True, initialize=0.0)
        model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, k: rows[k].expr)
        model.cost = pyo.Objective(expr=cost - sum(model.price[t] * x for t, x in enumerate(power)))

    def respond(self, prices: np.ndarray) -> list[float]:
        self.model.price.store_values(dict(enumerate(prices.tolist())))
        self.solver.solve(self.model, solver_options={"qp_regularization_value": 1e-10})
        return [x.value for x in self.power]


def plain_agents(model: pyo.ConcreteModel) -> list[PlainAgent]:
    periods, agents = range(1, model.market.case.periods + 1), []
    for power, worth, sign, own in (
        (model.p, model.cost, 1, model.ramp),
        (model.d, model.utility, -1, model.energy_need),
    ):
        for name in dict.fromkeys(key[0] for key in power):
            rows = [row for key, row in own.items() if np.ravel(key)[0] == name]
            cost = sign * sum(worth[name, t].expr for t in periods)
            agents.append(PlainAgent([power[name, t] for t in periods], cost, rows))
    return agents


def price_round() -> None:
    model = random_welfare("case300", periods=8)
    compiled, agents = compile_model(model), plain_agents(model)
    market = Newton(Problem(compiled), Newton.Options(), Session(tol=1e-6, max_rounds=100))
    market.open()
    places = [np.searchsorted(market.rows.traded, compiled.columns(a.power)) for a in agents]
    program, random = compiled.program, np.random.default_rng(0)
    base = program.unit[market.rows.traded]
    ours, plain = [], []
    for _ in range(8):
        multipliers = market.first_multipliers() * random.uniform(0.95, 1.05, len(market.rows))
        prices = market.rows.prices(multipliers) * program.cost_unit / base
        began = perf_counter()
        quantities = base * market.ask(multipliers).reply.quantities
        middle = perf_counter()
        replies = [
            agent.respond(prices[place]) for agent, place in zip(agents, places, strict=True)
        ]
        ours.append(middle - began)
        plain.append(perf_counter() - middle)
        assert np.allclose(np.concatenate(replies), quantities[np.concatenate(places)], atol=1e-3)
    ours, plain = median(ours[1:]), median(plain[1:])
    print(f"\n{len(agents)} agents: {1e3 * ours:.1f} ms a round, {plain / ours:.0f} times as fast")


def inside_ipopt(name: str) -> list[str]:
    with ipopt_clock() as calls:
        run = run_one(gc.models.ac_opf(gc.load_case(name)), "admm", reference=False)
    assert run.succeeded
    regions, clock = run.details["agents"], run.history["seconds"]
    # From the end of the first solve to the end of the last, which leaves out the set-up.
    loop = sum(calls[regions : regions * len(clock)]) / (clock.iloc[-1] - clock.iloc[0])
    return [short(name), binding(run), str(regions), f"{loop:.0%}"]


if __name__ == "__main__":
    price_round()
    names = [f"pglib_opf_case{name}" for name in ("24_ieee_rts", "118_ieee", "300_ieee")]
    table(
        "AC admm",
        ["Case", "Binding limits", "Regions", "Loop time inside Ipopt"],
        map(inside_ipopt, names),
    )
