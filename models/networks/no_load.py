"""The voltages of a grid without load: a start that undoes its phase shifts and taps.

A flat start drives a huge current through a transformer that shifts by 150°, and solvers then end
at a collapsed voltage, or nowhere. These voltages drive the least current instead:

    minimize  Σ |y| (θ_from − θ_to − shift)²   and   Σ |y| (ln v_from − ln v_to − ln tap)²
"""

from math import hypot, log, radians, tau

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ...cases.case import Case

_WEIGHT_RANGE = 1e6  # around the median, which keeps a closed switch finite
_STIFF = 50  # times the median admittance
_MARGIN = 0.2  # share of the way between its limits; no solver moves a start further in
Stiffness = tuple[sparse.csr_array, np.ndarray]


def no_load_angles(case: Case) -> dict[int, float]:
    """In radians, with each reference bus at its own."""
    fixed = {bus.name: radians(bus.angle) for bus in case.reference_buses()}
    if len(set(fixed.values())) == 1 and not any(line.shift for line in case.branches):
        return dict.fromkeys((bus.name for bus in case.buses), next(iter(fixed.values())))
    angles, _ = _fit(case, _stiffness(case), _unwound_shifts(case, fixed), fixed)
    return dict(zip((bus.name for bus in case.buses), angles.tolist(), strict=True))


def no_load_voltages(case: Case) -> dict[int, float]:
    """In each island, as near to 1 on average as the buses' limits ask."""
    names = [bus.name for bus in case.buses]
    stiffness = _stiffness(case)
    if all(line.tap == 1 for line in case.branches):
        return dict(zip(names, _kept_together(case, stiffness, np.ones(len(names))), strict=True))
    anchors = {min(bus.name for bus in island): 0.0 for island in case.islands()}
    logs, island = _fit(case, stiffness, [log(line.tap) for line in case.branches], anchors)
    wanted = np.log([min(max(1.0, bus.v_min), bus.v_max) or 1.0 for bus in case.buses])
    level = np.bincount(island, wanted - logs) / np.bincount(island)
    return dict(
        zip(names, _kept_together(case, stiffness, np.exp(logs + level[island])), strict=True)
    )


def _kept_together(case: Case, stiffness: Stiffness, voltages: np.ndarray) -> list[float]:
    """Solvers move each voltage inside its own limits. Where those differ at the ends of a stiff
    branch, that drives a huge current. So such buses move as one, to well inside all of them."""
    incidence, weights = stiffness
    stiff = abs(incidence[weights > _STIFF])
    count, group = connected_components(stiff.T @ stiff, directed=False)
    limits = np.array([(bus.v_min, bus.v_max) for bus in case.buses]).T
    margin = _MARGIN * np.minimum(limits[1] - limits[0], 1.0)

    def shared(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors on its group's voltages that keep them all within these limits."""
        least, most = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(least, group, low / voltages)
        np.minimum.at(most, group, high / voltages)
        return least[group], most[group]

    least, most = shared(limits[0] + margin, limits[1] - margin)
    factor = np.where(least <= most, np.clip(1.0, least, most), (least + most) / 2)
    factor = np.clip(factor, *shared(*limits))
    first = np.unique(group, return_index=True)[1][group]
    uneven = np.bincount(group, (limits != limits[:, first]).any(axis=0))[group] > 0
    return np.where(uneven, factor * voltages, voltages).tolist()


def _unwound_shifts(case: Case, fixed: dict[int, float]) -> list[float]:
    """Shifts of 330° and −30° are the same. Add whole turns until those in each loop agree."""
    steps: dict[int, list[tuple[int, float]]] = {bus.name: [] for bus in case.buses}
    for line in case.branches:
        steps[line.from_bus].append((line.to_bus, -radians(line.shift)))
        steps[line.to_bus].append((line.from_bus, radians(line.shift)))
    along_tree, reached = dict(fixed), sorted(fixed)
    for bus in reached:
        for other, step in sorted(steps[bus]):
            if other not in along_tree:
                along_tree[other] = along_tree[bus] + step
                reached.append(other)
    shifts = []
    for line in case.branches:
        across, shift = along_tree[line.from_bus] - along_tree[line.to_bus], radians(line.shift)
        shifts.append(shift + tau * round((across - shift) / tau))
    return shifts


def _stiffness(case: Case) -> Stiffness:
    """Branches × buses, and each branch's admittance over the median."""
    place = {bus.name: index for index, bus in enumerate(case.buses)}
    count = len(case.branches)
    ends = [place[bus] for line in case.branches for bus in (line.from_bus, line.to_bus)]
    incidence = sparse.csr_array(
        (np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), ends)), (count, len(place))
    )
    sizes = np.array([hypot(line.r, line.x) for line in case.branches])
    usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return incidence, 1 / np.clip(sizes / usual, 1 / _WEIGHT_RANGE, _WEIGHT_RANGE)


def _fit(
    case: Case, stiffness: Stiffness, drops: list[float], fixed: dict[int, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The values at the buses that best give each branch its drop, and each bus's island."""
    place = {bus.name: index for index, bus in enumerate(case.buses)}
    incidence, weights = stiffness
    laplacian = (incidence.T @ (incidence * weights[:, None])).tocsr()
    values, free = np.zeros(len(place)), np.ones(len(place), dtype=bool)
    for bus, value in fixed.items():
        values[place[bus]], free[place[bus]] = value, False
    if free.any():
        pull = incidence.T @ (weights * drops) - laplacian @ values
        values[free] = spsolve(laplacian[free][:, free].tocsc(), pull[free])
    return values, connected_components(laplacian, directed=False)[1]
