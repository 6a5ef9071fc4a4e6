"""Any continuous Pyomo model: seen split, solved and swept."""

from gc import collect

import numpy as np
import pyomo.environ as pyo
import pytest
from grids import TWO_BUS
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc, Port

import gridclear as gc
from gridclear.decompositions import ConsensusMethod, Options


def first_index(variable):
    return np.ravel(variable.index())[0]


def valley(spelling):
    """Three cars charge 15 in all. That fills the hours at 4, 2 and 8 to a level of 29/3."""
    model = pyo.ConcreteModel("valley")
    model.x = x = pyo.Var(range(3), range(4), bounds=(0, 5))
    model.need = pyo.Constraint(range(3), rule=lambda m, car: sum(x[car, :]) == 4 + car)
    loads = [[base, *x[:, hour]] for hour, base in enumerate((10, 4, 2, 8))]
    cost = {
        "square": lambda parts: sum(parts) ** 2,
        "multiplied out": lambda parts: sum(a * b for a in parts for b in parts),
        "nonlinear": lambda parts: pyo.exp(2 * pyo.log(sum(reversed(parts)))),
    }[spelling]
    model.cost = pyo.Objective(expr=sum(map(cost, loads)))
    return model


@pytest.mark.parametrize("spelling", ["square", "multiplied out", "nonlinear"])
def test_costs_that_span_owners(spelling):
    comparison = gc.compare(
        valley(spelling), ["admm", "app", "aladin", "peers"], owners=first_index
    )
    assert comparison.succeeded
    assert comparison.summary["objective"].tolist() == pytest.approx(
        [100 + 29**2 / 3] * 5, rel=1e-4
    )


def test_a_discretized_dae():
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.x = pyo.Var(model.t)
    model.v = DerivativeVar(model.x)
    model.cost = pyo.Objective(expr=model.x[1] ** 2)
    with pytest.raises(gc.NotApplicable, match=r"dae\.finite_difference"):
        gc.solve(model)
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=4)
    model.x[0].fix(0), model.x[1].fix(1)
    model.cost.expr = sum(model.v[t] ** 2 for t in model.t if t) / 4  # least at a speed of 1
    comparison = gc.compare(model, owners=lambda variable: variable.index() > 0.5)
    assert comparison.succeeded and comparison.centralized.objective == pytest.approx(1)


def test_expanded_arcs():
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(), pyo.Var()
    model.out, model.into = Port(initialize={"f": model.a}), Port(initialize={"f": model.b})
    model.pipe = Arc(source=model.out, destination=model.into)
    model.cost = pyo.Objective(expr=model.a**2 + (model.b - 2) ** 2)
    with pytest.raises(gc.NotApplicable, match="expand_arcs"):
        gc.solve(model)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)
    comparison = gc.compare(model, owners={"a": "A", "b": "B"})
    assert comparison.succeeded and comparison.centralized.objective == pytest.approx(2)


def test_hedging_on_an_extensive_form():
    # A newsvendor buys at 1 and sells at 3. Only the last third of demand is not worth covering.
    model = pyo.ConcreteModel()
    demand = {"low": (0.3, 10), "middle": (0.4, 20), "high": (0.3, 30)}
    model.order = pyo.Var(list(demand), bounds=(0, None))
    model.sold = pyo.Var(list(demand), bounds=lambda _, s: (0, demand[s][1]))
    model.stock = pyo.Constraint(list(demand), rule=lambda m, s: m.sold[s] <= m.order[s])
    model.same = pyo.Constraint(["middle", "high"], rule=lambda m, s: m.order[s] == m.order["low"])
    model.cost = pyo.Objective(
        expr=sum(p * (model.order[s] - 3 * model.sold[s]) for s, (p, _) in demand.items())
    )
    run = gc.compare(model, ["hedging"], owners=first_index).runs["hedging"]
    assert run.succeeded and run.value(model.order["high"]) == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_atc_on_transport_problems(seed):
    costs, model = np.random.default_rng(seed).integers(5, 60, (3, 4)), pyo.ConcreteModel()
    model.x = pyo.Var(range(3), range(4), bounds=(0, None))
    model.stock = pyo.Constraint(range(3), rule=lambda m, i: sum(m.x[i, :]) <= (1500, 900, 750)[i])
    model.need = pyo.Constraint(
        range(4), rule=lambda m, j: sum(m.x[:, j]) >= (900, 600, 700, 800)[j]
    )
    model.cost = pyo.Objective(expr=sum(int(costs[key]) * x for key, x in model.x.items()))
    assert gc.compare(model, ["atc"], owners=first_index).succeeded


def test_a_split_by_company(write):
    found = gc.split(gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS))))
    assert found.coupling[["constraint", "owners"]].values.tolist() == [
        ["balance[1,1]", ["generator 1", "operator"]],
        ["balance[2,1]", ["generator 2", "operator"]],
    ]
    assert found.agents["operator"].constraints == ["flow_law[1,1]"]
    own = found.agents["generator 1"].model()
    assert own.p[1, 1].bounds == pytest.approx((0, 200)) and len(own.p) == 1
    own.objective.expr -= 16 * own.p[1, 1]  # at a price of 16, it makes 60 MW
    assert gc.solve(own).value(own.p[1, 1]) == pytest.approx(60, abs=1e-4)


@pytest.mark.parametrize("fate", ["dropped", "emptied"])
def test_a_split_outlives_its_model(write, fate):
    model = gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)))
    found = gc.split(model)
    if fate == "emptied":
        model.flow_law.clear()
        model.del_component("flow")
    else:
        del model
    collect()
    own = found.agents["operator"].model()
    assert list(own.flow_law) == list(own.flow) == [(1, 1)]


def test_a_split_by_region_has_copies_and_the_models_own_equations():
    model = gc.models.ac_opf(gc.load_case("case9"))
    result, found = gc.solve(model), gc.split(model, regions=2)
    costs = []
    for agent in found.agents.values():
        own = agent.model()
        for variable in own.component_data_objects(pyo.Var):
            variable.set_value(result.value(variable.name), skip_validation=True)
        rows = list(own.component_data_objects(pyo.Constraint))
        assert {row.name for row in rows} == set(agent.constraints)
        assert (
            min(row.slack() for row in rows) > -1e-5 and agent.copies and len(agent.neighbours) == 1
        )
        costs.append(pyo.value(own.objective))
    assert sum(costs) + 150 + 600 + 335 == pytest.approx(5296.686206)  # MATPOWER, with fixed costs


def test_the_split_command(cli):
    assert "balance[1,1]" in cli("split case9").out
    assert set(cli("split case30 --regions area --json").json["agents"]) == {
        f"region {k}" for k in "123"
    }
    assert "minimize" in cli("split case9 --agent", "generator 1").out
    assert cli("split case9 --agent nobody").status == 2


class Gain(Options):
    gain: float = 1.0


class Mine(ConsensusMethod):
    name = summary = "mine"
    Options = Gain

    def run(self):
        talks = self.open()
        targets, duals = talks.start, talks.first_duals
        while True:
            answer = talks.ask(targets, duals, talks.penalty)
            yield talks.judge(answer)
            targets = self.sharing.mean(answer.copies)
            duals = duals + self.options.gain * talks.penalty * (answer.copies - targets)


def test_a_sweep_takes_classes_and_models_and_resumes(tmp_path):
    assert gc.sweep(["case9"], [Mine], vary={"mine.gain": [1, 1.2]})["rounds"].nunique() == 2

    def run(models):
        return gc.sweep(models, [Mine, "admm"], owners=first_index, out=tmp_path)

    first = run([valley("square"), valley("multiplied out")])
    assert first["case"].unique().tolist() == ["valley", "valley 2"] and first["matches"].all()
    changed = valley("square")
    assert run([changed])["seconds"].tolist() == first["seconds"][:2].tolist()
    changed.x[0, 2].setub(0)
    assert run([changed])["seconds"].tolist() != first["seconds"][:2].tolist()
    with pytest.raises(gc.InputError, match="model valley: unknown option 'periods'"):
        gc.sweep([changed], ["admm"], owners=first_index, periods=2)
