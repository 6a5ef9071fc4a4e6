"""Automatic scaling: typical units for the columns, rows and objective that have none.

The units u of columns and r of rows minimize Σ (log |a_ij| + log u_j − log r_i)², as by Curtis and
Reid (1972), reweighted against outliers. The weights below are ours, found by trial.

Every rule here is homogeneous. So the scaled program is the same whatever units the model was
written in, and whatever the order of its rows.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..program import Program

# Solvers' tolerances are absolute, so marginal costs of this size leave them digits to spare.
TYPICAL_SLOPE = 1e3
_STEEPEST_SLOPE = 1e9
_NO_LIMIT = 1e12  # typical units; a limit this far out means none, and would derail solvers
_HINT = 0.1  # the weight of a limit or a cost, beside that of a coefficient
_OUTLIER = np.log(10)  # a misfit of this size counts half
_REWEIGHTINGS = 5
_NEIGHBOURHOOD = np.log(30)  # sizes further than this from the anchor count little
_ROUNDING = np.log(1e-12)
_ABSENT = -1


class _Monomials(NamedTuple):
    """Entry k says that `size[k] * x[first[k]] * x[second[k]]` is part of `row[k]`.

    A column may be absent. The objective is the row after the last.
    """

    row: np.ndarray
    first: np.ndarray
    second: np.ndarray
    size: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Monomials":
        return _Monomials(*(field[chosen] for field in self))

    def sizes_in(self, unit: np.ndarray) -> np.ndarray:
        padded = np.append(unit, 1.0)
        return self.size * padded[self.first] * padded[self.second]


def in_typical_units(
    program: Program, unit: np.ndarray, row_unit: np.ndarray, cost_unit: float
) -> Program:
    """Rescale a program that is in the model's own measures. NaN marks a unit to be found."""
    if np.isnan(unit).any():
        unit = _column_units(program, unit)
    unscaled = np.flatnonzero(np.isnan(row_unit))
    part = program.select(np.arange(program.size), unscaled)
    monomials = _monomials(part, _typical_point(program, unit))
    in_objective = monomials.row == part.row_count
    row_unit = row_unit.copy()
    row_unit[unscaled] = _row_units(part, monomials.where(~in_objective), unit)
    if np.isnan(cost_unit):
        cost_unit = _cost_unit(monomials.where(in_objective), unit)
    return without_far_limits(program.rescaled(unit, row_unit, cost_unit))


def without_far_limits(scaled: Program) -> Program:
    """It changes the program's own arrays."""
    for low, high in ((scaled.lower, scaled.upper), (scaled.row_lower, scaled.row_upper)):
        apart = low < high
        low[apart & (low < -_NO_LIMIT)] = -np.inf
        high[apart & (high > _NO_LIMIT)] = np.inf
    return scaled


def typical_slopes(program: Program) -> np.ndarray:
    """The size of each column's marginal cost, over a range of one typical unit."""
    ones, terms = np.ones(program.size), tuple(program.objective_terms())
    costs = Program.of(program.linear, quadratic=program.quadratic, terms=terms)
    return _slopes(_monomials(costs, _typical_point(program, ones)), ones)


def _typical_point(program: Program, unit: np.ndarray) -> np.ndarray:
    """Off the start and off the bounds, where slopes tend to vanish or blow up."""
    above, below = program.upper - program.start, program.start - program.lower
    step = np.minimum(unit, np.maximum(above, below)) / 2
    return program.start + np.where(above >= below * (1 - 1e-9), step, -step)


def _monomials(program: Program, x: np.ndarray) -> _Monomials:
    """The program's coefficients. Nonlinear terms give their derivatives at `x`."""
    objective, linear, bends = program.row_count, program.matrix.tocoo(), program.quadratic.tocoo()
    found = [
        (linear.row, linear.col, _ABSENT, linear.data),
        (objective, np.arange(program.size), _ABSENT, program.linear + program.quadratic @ x),
        (objective, bends.row, bends.col, bends.data),
    ]
    for group in program.terms:
        from ..derivatives import derivatives_of_terms  # CasADi loads only for nonlinear programs

        slopes, (first, second, curves) = derivatives_of_terms(group, x)
        rows = objective if group.in_objective else group.rows[:, None]
        found.append((rows, group.columns, _ABSENT, slopes))
        found.append((rows, group.columns[:, first], group.columns[:, second], curves))
    return _joined(found)


def _joined(parts: list[tuple[Any, ...]]) -> _Monomials:
    """Without the entries that say nothing of a size."""
    flat = ([field.ravel() for field in np.broadcast_arrays(*part)] for part in parts)
    row, first, second, size = map(np.concatenate, zip(*flat, strict=True))
    return _Monomials(row, first, second, abs(size)).where(np.isfinite(size) & (size != 0))


def _column_units(program: Program, given: np.ndarray) -> np.ndarray:
    """First the columns' sizes relative to one another, and then each part's overall size."""
    rows = np.flatnonzero(program.incidence @ np.isnan(given))
    program = program.select(np.arange(program.size), rows)
    monomials = _monomials(program, program.start)
    unit = _fitted_units(program, monomials, given)
    unit = unit * _levels(program, monomials, unit, settled=~np.isnan(given))
    # In a narrow range far from zero, it is the width that tells what is a large change.
    narrow = np.isnan(given) & program.far_from_zero & (program.lower < program.upper)
    return np.where(narrow, np.minimum(unit, 10 * (program.upper - program.lower)), unit)


def _fitted_units(program: Program, monomials: _Monomials, given: np.ndarray) -> np.ndarray:
    """Bring all coefficients of a row, and its limits, as near to one size as they can come.

    This is the least-squares fit of logarithms by Curtis and Reid. It is reweighted, so that
    a big M or a coefficient that is only rounding error counts little.
    """
    size, rows = program.size, np.arange(program.row_count)
    integer = np.append(program.integer, False)
    firm = (monomials.row < program.row_count) & ~integer[monomials.first]
    with np.errstate(divide="ignore"):
        bounds = 1 / np.array([program.lower, program.upper])
    limits = _joined(
        [
            (rows, _ABSENT, _ABSENT, np.array([program.row_lower, program.row_upper])),
            (_ABSENT, np.arange(size), _ABSENT, bounds),
        ]
    )
    facts = _Monomials(*map(np.concatenate, zip(monomials, limits, strict=True)))
    weights = np.append(np.where(firm, 1.0, _HINT), np.full(len(limits.row), _HINT))

    def picks(places: np.ndarray, count: int) -> sparse.csc_array:
        facts = np.flatnonzero(places != _ABSENT)
        return sparse.csc_array((np.ones(len(facts)), (facts, places[facts])), (len(places), count))

    sought = np.flatnonzero(np.isnan(given))
    columns = (picks(facts.first, size) + picks(facts.second, size))[:, sought]
    design = sparse.hstack([columns, -picks(facts.row, len(rows) + 1)], format="csr")
    unit = np.nan_to_num(given, nan=1.0)
    wanted = -np.log(facts.sizes_in(unit))
    ridge = 1e-13 * sparse.eye_array(design.shape[1])  # for what nothing gives a size
    misfit, logs = np.zeros(len(wanted)), np.zeros(design.shape[1])
    for _ in range(_REWEIGHTINGS):
        weighted = design.T @ sparse.diags_array(weights / (1 + (misfit / _OUTLIER) ** 2))
        factors = splu((weighted @ design + ridge).tocsc())
        logs += factors.solve(weighted @ (wanted - design @ logs))
        misfit = wanted - design @ logs
    unit[sought] = np.exp(logs[: len(sought)])
    return unit


def _levels(
    program: Program, monomials: _Monomials, unit: np.ndarray, settled: np.ndarray
) -> np.ndarray:
    """The factor that brings each connected part to the size that its solution will have.

    A limit may be far too loose to tell. So the sizes that count are those near an anchor: the
    most that the rows force, or else the first limit that the costs push against.
    """
    count, column_part, row_part = _parts(program)
    forced_rows, row_limits = _row_sizes(program, monomials, unit)
    nearest = abs(np.clip(0.0, program.lower, program.upper))
    continuous = ~program.integer
    with np.errstate(all="ignore"):
        bounds = abs(np.array([program.lower, program.upper]))
        forced_bounds = np.where(continuous, nearest / unit, 0.0)
        bound_limits = np.where(continuous & (bounds > nearest), bounds / unit, 0.0)
        vertices = continuous * abs(program.linear / program.quadratic.diagonal()) / unit

    def logs(parts: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts, sizes = np.broadcast_arrays(parts, sizes)
        telling = np.isfinite(sizes) & (sizes > 0)
        return parts[telling], np.log(sizes[telling])

    def extreme(choose: np.ufunc, evidence: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        found = np.full(count, np.nan)
        choose.at(found, *evidence)
        return found

    forcing = [logs(row_part, forced_rows), logs(column_part, forced_bounds)]
    limits = [logs(row_part, row_limits), logs(column_part, bound_limits)]
    optima = logs(column_part, vertices)
    by_rows, by_bounds = (extreme(np.fmax, each) for each in forcing)
    stops = [*(extreme(np.fmin, each) for each in limits), extreme(np.fmax, optima)]
    first_stop = np.fmin.reduce(stops)
    by_rows[by_rows < first_stop + _ROUNDING] = np.nan
    anchor = np.fmax(np.where(np.isnan(by_rows), first_stop, by_rows), by_bounds)

    part, size = map(np.concatenate, zip(*forcing, *limits, optima, strict=True))
    nearness = np.exp(-(((size - anchor[part]) / _NEIGHBOURHOOD) ** 2))
    total = np.bincount(part, nearness, count)
    level = np.bincount(part, nearness * size, count) / np.where(total > 0, total, 1.0)
    level[column_part[settled]] = 0.0
    return np.exp(level[column_part])


def _parts(program: Program) -> tuple[int, np.ndarray, np.ndarray]:
    """Their number, and the part of each column and each row. An integer joins nothing."""
    keep = sparse.diags_array(1.0 * ~program.integer)
    holds, links = program.incidence @ keep, keep @ program.cost_links @ keep
    graph = sparse.block_array([[links, None], [holds, sparse.csr_array((holds.shape[0],) * 2)]])
    graph.eliminate_zeros()
    count, labels = connected_components(graph, directed=False)
    return count, labels[: program.size], labels[program.size :]


def _row_sizes(
    program: Program, monomials: _Monomials, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The size of columns that each row forces, and the sizes at which it would bind."""
    monomials = monomials.where(monomials.row < program.row_count)
    sizes, switch = monomials.sizes_in(unit), program.integer[monomials.first]
    curved = monomials.second != _ABSENT
    slope, bend, switched = (
        np.bincount(monomials.row, sizes * chosen, program.row_count)
        for chosen in (~curved & ~switch, curved & ~switch, switch)
    )
    forced = abs(np.clip(0.0, program.row_lower, program.row_upper)) * ~program.nonlinear_rows
    # A band around zero holds things together, and says nothing of how large they are.
    band = (program.row_lower == -program.row_upper) & (np.diff(program.matrix.indptr) > 1)
    limits = abs(np.array([program.row_lower, program.row_upper, switched])) * np.where(
        band, np.nan, 1
    )
    with np.errstate(all="ignore"):
        reached = np.fmin(limits / slope, np.sqrt(limits / bend))
        return forced / slope, np.where(limits > forced, reached, 0.0)


def _row_units(program: Program, monomials: _Monomials, unit: np.ndarray) -> np.ndarray:
    """The largest coefficient of a continuous column; else of any; else the size of the limit."""
    sizes, continuous = monomials.sizes_in(unit), ~program.integer[monomials.first]
    found = abs(np.clip(0.0, program.row_lower, program.row_upper))
    found[~np.isfinite(found) | (found == 0)] = 1.0
    for chosen in (~continuous, continuous):
        largest = np.zeros(program.row_count)
        np.maximum.at(largest, monomials.row[chosen], sizes[chosen])
        found = np.where(largest > 0, largest, found)
    return found


def _slopes(costs: _Monomials, unit: np.ndarray) -> np.ndarray:
    slopes = np.zeros(len(unit))
    np.maximum.at(slopes, costs.first, costs.sizes_in(unit))
    return slopes


def _cost_unit(costs: _Monomials, unit: np.ndarray) -> float:
    slopes = _slopes(costs, unit)
    if not slopes.any():
        return 1.0
    typical = np.exp(np.log(slopes[slopes > 0]).mean())
    return float(max(typical / TYPICAL_SLOPE, slopes.max() / _STEEPEST_SLOPE))
