"""The derivatives and the linear algebra under `barrier`, against dense and numerical ones."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from gridclear.solvers.analysis.sparse_derivatives import Expansion
from gridclear.solvers.compiler.from_pyomo import compile_model
from gridclear.solvers.linalg.ldl import BorderInverse, Factors, Triangle
from gridclear.solvers.linalg.pivots import Definitions, DiagonalPivots
from gridclear.solvers.shapes import FUNCTIONS

seeded = settings(max_examples=25)


def symmetric(random, size):
    half = np.triu(random.normal(size=(size, size)) * (random.random((size, size)) < 0.4), 1)
    return half + half.T + np.diag(random.normal(size=size))


def stored(matrix):
    rows, columns = np.nonzero(np.triu(matrix))
    pattern = Triangle(len(matrix), rows, columns)
    return pattern, pattern.summed(matrix[rows, columns])


def negatives(matrix):
    return np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)


def check_elimination(matrix, step, values, eliminated_negatives):
    factors, side = Factors(step.rest), np.arange(len(matrix)) - 2.5
    assert factors.factorize(step.eliminate(values)) + eliminated_negatives == negatives(matrix)
    found = step.expand(side, factors.solve_closely(step.reduce(side)))
    assert found == pytest.approx(np.linalg.solve(matrix, side), rel=1e-6, abs=1e-8)


@seeded
@given(st.integers(0, 10**6))
def test_diagonal_pivots(seed):
    matrix, pivots = symmetric(np.random.default_rng(seed), 9), np.array([1, 4, 8])
    matrix[np.ix_(pivots, pivots)] = np.diag([-1.0, -0.1, -5.0])
    pattern, values = stored(matrix)
    check_elimination(matrix, DiagonalPivots(pattern, pivots), values, 3)


@seeded
@given(st.integers(0, 10**6))
def test_definitions(seed):
    matrix = symmetric(np.random.default_rng(seed), 11)
    defined, equations = np.array([5, 0, 3]), np.array([7, 8, 10])
    matrix[np.ix_(equations, equations)] = 0
    matrix[np.ix_(defined, equations)] = matrix[np.ix_(equations, defined)] = np.diag([-1, 2, 0.3])
    pattern, values = stored(matrix)
    check_elimination(matrix, Definitions(pattern, defined, equations), values, 3)


@seeded
@given(st.integers(0, 10**6), st.sets(st.integers(0, 39), min_size=1))
def test_the_inverse_at_a_border(seed, chosen):
    random, border = np.random.default_rng(seed), np.array(sorted(chosen))
    matrix = linalg.block_diag(*(symmetric(random, size) for size in (9, 30, 1)))
    (pattern, values), side = stored(matrix), random.normal(size=40)
    factors = Factors(pattern)
    factors.factorize(values)
    inverse, steps = BorderInverse(factors, border).compute([side])
    whole = np.linalg.inv(matrix)
    assert inverse.toarray() == pytest.approx(np.triu(whole[border][:, border]), rel=1e-6, abs=1e-8)
    assert steps[:, 0] == pytest.approx((whole @ side)[border], rel=1e-6, abs=1e-8)


def test_a_singular_matrix_has_no_inertia():
    pattern, values = stored(np.ones((2, 2)))
    assert Factors(pattern).factorize(values) is None


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_agree_with_differences(name):
    function, shift = abs if name == "abs" else getattr(pyo, name), 2.0 * (name == "acosh")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize={0: 0.3, 1: 0.7, 2: 0.4})
    a, b, c = m.x.values()
    m.cost = pyo.Objective(expr=function(a * b + shift) + a * c + b**c - 1 / c)
    m.row = pyo.Constraint(expr=c**2.5 * function(a / b + shift) + 2 * a - b**-2 + 2**a <= 1)
    program = compile_model(m).program
    expansion, x, weight = Expansion(program), program.start, np.array([-1.7])

    def slopes(function):
        steps = 1e-4 * np.diag(x)
        return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps])

    def lagrangian_gradient(x):
        return 3 * program.gradient(x) + program.jacobian(x).T @ weight

    found = expansion.at(x, 3.0, weight)
    jacobian = sparse.coo_array((found.jacobian, expansion.jacobian_places), (1, 3)).toarray()
    half = sparse.coo_array((found.hessian, expansion.hessian_places), (3, 3)).toarray()
    assert [found.cost, *found.activity] == pytest.approx(
        [program.objective(x), *program.activity(x)]
    )
    assert found.gradient == pytest.approx(slopes(program.objective), rel=1e-5)
    assert pytest.approx(slopes(program.activity), rel=1e-5) == jacobian.T
    hessian = half + half.T - np.diag(half.diagonal())
    assert hessian == pytest.approx(slopes(lagrangian_gradient), rel=1e-5, abs=1e-6)
