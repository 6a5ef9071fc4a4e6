"""Cost terms that join several owners. Each goes whole to one of them, who gets copies."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...solvers.compiler.compiled import Products
from ...solvers.program import Program
from .split import Split

_ALONE = -1


class DividedCosts(NamedTuple):
    alone: Program  # the whole program, with only the cost terms of single owners
    joint: dict[int, Program]  # by holder: over all columns, its joint terms and nothing else


def divide_costs(split: Split) -> DividedCosts:
    program, products = split.program, split.compiled.products
    if split.shared_cost() is None:
        return DividedCosts(program, {})
    scale = program.unit[products.left] * program.unit[products.right] / program.cost_unit
    products = products._replace(value=products.value * scale)
    holder = _product_holders(split, products)
    groups = [
        (group, np.array([_holder(split, columns) for columns in group.columns]))
        for group in program.objective_terms()
    ]

    def costs_of(owner: int) -> dict[str, Any]:
        terms = (group.pick(held == owner) for group, held in groups if owner in held)
        quadratic = products.where(holder == owner).hessian(program.size)
        return {"quadratic": quadratic, "terms": tuple(terms)}

    alone = costs_of(_ALONE)
    alone["terms"] += tuple(program.row_terms())
    holders = set(np.concatenate([holder, *(held for _, held in groups)]).tolist()) - {_ALONE}
    joint = {owner: Program.of(np.zeros(program.size), **costs_of(owner)) for owner in holders}
    return DividedCosts(program.replace(**alone), joint)


def _product_holders(split: Split, products: Products) -> np.ndarray:
    """A term such as 2xy is not convex by itself, so it takes along the squares that make it so."""
    owner, holder = split.column_owner, np.full(len(products.term), _ALONE)
    links = abs(products._replace(value=np.ones(len(holder))).hessian(split.program.size))
    block = connected_components(links, directed=False)[1][products.left]
    merged = set()
    for term in np.unique(products.term[owner[products.left] != owner[products.right]]):
        entries = np.arange(*np.searchsorted(products.term, [term, term + 1]))
        part = products.where(entries)
        columns, places = np.unique([part.left, part.right], return_inverse=True)
        left, right = places.reshape(2, -1)
        bends = part._replace(left=left, right=right).hessian(len(columns)).toarray()
        if np.linalg.eigvalsh(bends)[0] < -1e-9 * abs(bends).max():
            merged |= set(block[entries].tolist())
        holder[entries] = _holder(split, columns)
    for number in merged:
        part = products.where(block == number)
        holder[block == number] = _holder(split, np.union1d(part.left, part.right))
    return holder


def _holder(split: Split, columns: np.ndarray) -> int:
    return split.main_owner(columns) if np.ptp(split.column_owner[columns]) else _ALONE
