from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import gridclear as gc
from gridclear.clock import stage
from gridclear.solvers.compiler.from_pyomo import compile_model
from gridclear.solvers.methods.small_qps import BlockSolver
from gridclear.solvers.program import Program
from gridclear.solvers.registry import prepare


def random_blocks(random):
    roots = [random.normal(size=(n, n)) for n in (1, 3, 3, 4)]
    matrix = linalg.block_diag(np.empty((0, 1)), *(random.normal(size=(2, n)) for n in (3, 3, 4)))
    return Program.of(
        np.zeros(11),
        matrix,
        quadratic=linalg.block_diag(*(r @ r.T + np.eye(len(r)) for r in roots)),
        lower=-np.ones(11),
        upper=np.ones(11),
        row_lower=np.array([-1, -np.inf, 0, -1, -0.2, -1]),
        row_upper=np.array([1, 0.1, 0, 1, 0.2, np.inf]),
    )


@given(st.integers(0, 10**6))
def test_block_solver_agrees_with_clarabel_and_with_differences(seed):
    random = np.random.default_rng(seed)
    program = random_blocks(random)
    blocks, clarabel = BlockSolver(program), prepare(program, "clarabel")
    for _ in range(3):
        cost, nudge = 3 * random.normal(size=11), 1e-6 * random.normal(size=11)
        ours, theirs = blocks.solve(cost), clarabel.solve(cost)
        assert ours.x == pytest.approx(theirs.x, abs=1e-4)
        assert ours.duals == pytest.approx(theirs.duals, abs=1e-3)
        predicted = blocks.sensitivity() @ nudge
        assert blocks.solve(cost - nudge).x - ours.x == pytest.approx(predicted, abs=1e-10)


def smooth_model():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(3), bounds=(0.2, 0.9), initialize=0.5)
    model.k = pyo.Param(initialize=1.5, mutable=True)
    model.fixed = pyo.Var(initialize=2.0)
    model.fixed.fix()
    model.shared = pyo.Expression(expr=x[0] * pyo.exp(x[1]) + 3)
    model.rows = pyo.ConstraintList()
    model.rows.add(model.shared / model.k - pyo.log(x[2]) * model.fixed <= 50)
    model.rows.add(x[0] ** x[1] + pyo.atan(x[2] / x[0]) - abs(x[1]) + 2 ** x[2] >= -50)
    model.rows.add(-(pyo.sqrt(x[0] + x[1]) * pyo.cos(x[2] - 1)) + pyo.tanh(x[1]) ** 2 <= 50)
    model.cost = pyo.Objective(expr=(x[0] - 2 * x[1] + 1) ** 2 + x[2] ** 3 + model.shared**2)
    return model


@given(st.lists(st.floats(0.3, 0.8), min_size=3, max_size=3))
def test_compiled_functions_and_derivatives_agree_with_pyomo(point):
    model = smooth_model()
    compiled = compile_model(model)
    compiled = replace(compiled, program=compiled.program.rescaled(np.ones(3), np.ones(3), 1.0))
    program, x, duals = compiled.program, np.array(point), np.array([0.7, -1.1, 2.0])

    def by_pyomo(at):
        compiled.load(at)
        return np.array([pyo.value(model.cost), *(pyo.value(c.body) for c in model.rows.values())])

    def slopes(function):
        steps = 1e-6 * np.eye(3)
        return np.column_stack([(function(x + h) - function(x - h)) / 2e-6 for h in steps])

    assert compiled.model_objective(program.objective(x)) == pytest.approx(by_pyomo(x)[0])
    assert program.activity(x)[1:] == pytest.approx(by_pyomo(x)[2:])
    first = np.vstack([program.gradient(x), program.jacobian(x).toarray()])
    assert first == pytest.approx(slopes(by_pyomo), abs=1e-6)
    second = slopes(lambda at: program.gradient(at) - duals @ program.jacobian(at))
    assert program.hessian(x, duals).toarray() == pytest.approx(second, abs=1e-5)


def test_mixed_integer_programs_go_to_highs():
    model = pyo.ConcreteModel()
    model.on, model.x = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
    model.size = pyo.Constraint(expr=model.x <= 10 * model.on)
    model.need = pyo.Constraint(expr=model.x >= 3)
    model.cost = pyo.Objective(expr=100 * model.on + 2 * model.x)
    result = gc.solve(model)
    assert (result.objective, result.dual(model.need)) == pytest.approx((106, 2))
    with pytest.raises(gc.NotApplicable, match="integer variables; highs can"):
        gc.solve(model, solver="clarabel")


def test_unbounded_is_a_failure_that_says_so():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.x)
    result = gc.solve(model)
    assert result.status == "failed" and "unbounded" in result.message


def test_a_step_function_is_refused_by_name():
    model = smooth_model()
    model.steps = pyo.Constraint(expr=pyo.floor(model.x[0]) <= 1)
    with pytest.raises(gc.NotApplicable, match="steps: floor"):
        gc.solve(model)


def test_a_bound_that_ipopt_relaxes_breaks_no_stiff_row():
    model = pyo.ConcreteModel()
    model.w, model.v = pyo.Var(bounds=(0, 1000)), pyo.Var(bounds=(1000, 2000))
    model.flow = pyo.Var(bounds=(-1, 1))
    model.law = pyo.Constraint(expr=model.flow == 1e4 * (model.v - model.w - 1e-5))
    model.cost = pyo.Objective(expr=1e3 * (model.v - 2 * model.w) + model.flow**4)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for item in (model.w, model.v, model.flow, model.law):
        model.scaling_factor[item] = 1
    result = gc.solve(model, solver="ipopt")
    assert result.succeeded and abs(result.value(model.law.body)) < 1e-7


def test_highs_has_its_whole_time_limit_for_each_solve():
    draw = np.random.default_rng(0)
    limits = {"lower": np.zeros(150), "upper": np.ones(150), "row_upper": np.full(100, 10.0)}
    solver = prepare(Program.of(np.zeros(150), draw.random((100, 150)), **limits))
    solver.punctual = True
    while solver._highs is None or solver._highs.getRunTime() < 0.7:
        with stage("one solve", 0.5):
            assert solver.solve(draw.normal(size=150)).optimal


def test_other_threads_run_while_scip_searches(monkeypatch):
    import pyscipopt

    class Watched(pyscipopt.Model):
        optimize = pytest.fail  # it keeps the interpreter's lock

    monkeypatch.setattr(pyscipopt, "Model", Watched)
    whole = {"integer": np.ones(1, dtype=bool), "quadratic": np.full((1, 1), 2.0)}
    assert prepare(Program.of(np.array([-4.8]), **whole)).solve().x == pytest.approx([2])
