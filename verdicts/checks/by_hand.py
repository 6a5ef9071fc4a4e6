"""Owned variables that a user has put into the balances by hand. They count as injections."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ...decompositions.splitting.problem import Problem
from ...models.market import Snapshot
from ...models.participants.kinds import Port, Power

ADDED = "added"  # their `kind` in the tables


def ports_by_hand(problem: Problem) -> list[tuple[str, Snapshot, Port]]:
    """With its owner: one for each owner, bus and snapshot."""
    market, compiled = problem.market, problem.compiled
    if market is None or not problem.added_columns.any():
        return []
    split, program = problem.by_participant, compiled.program
    columns = np.flatnonzero(problem.added_columns & (split.column_owner != split.operator))
    terms: dict[Any, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
    for side, name in enumerate(("balance", "reactive_balance")):
        rows = np.flatnonzero(problem.rows_of(name))
        entries = program.matrix[rows][:, columns].tocoo()
        for row, column, size in zip(
            rows[entries.row], columns[entries.col], entries.data, strict=True
        ):
            weight = size * program.row_unit[row] / program.unit[column]
            place = split.owners[split.column_owner[column]], *compiled.constraints[row].index()
            terms[place][side].append((weight, compiled.variables[column]))
    snapshots, found = {at.key: at for at in market.snapshots}, []
    buses = Counter(owner for owner, _ in {place[:2] for place in terms})
    for (owner, bus, *when), (active, reactive) in terms.items():
        name = owner if buses[owner] == 1 else f"{owner} at bus {bus}"
        port = Port(name, bus, Power(tuple(active)), Power(tuple(reactive)) if reactive else None)
        found.append((owner, snapshots[tuple(when)], port))
    return found
