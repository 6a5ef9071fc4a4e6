"""A split as users see it: who owns what, what couples them, and each agent's subproblem."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ..cases.regions import RegionChoice
from ..decompositions.splitting.problem import Owners, Problem
from ..decompositions.splitting.sharing import Division, divide, share
from ..errors import some
from ..models.designs.declared import name_of
from ..solvers.compiler.compiled import Compiled
from ..solvers.compiler.from_pyomo import compile_model
from ..solvers.compiler.to_pyomo import written_out
from ..solvers.program import Program


class _Label(NamedTuple):
    """Where a variable or constraint stands. Pyomo's own members forget that with their model."""

    component: str
    key: Any


@dataclass(frozen=True, eq=False)
class Subproblem:
    """One agent's part, by the names in the model. `copies` are others' variables that it needs."""

    name: str
    variables: list[str]
    copies: list[str]
    constraints: list[str]
    neighbours: list[str]
    _program: Program = field(repr=False)
    _labels: tuple[list[_Label], list[_Label]] = field(repr=False)

    def model(self) -> pyo.ConcreteModel:
        """A new Pyomo model, with the original's names and measures. It minimizes the agent's own
        cost, without constants."""
        program, (variables, constraints) = self._program, self._labels
        measured = program.rescaled(np.ones(program.size), np.ones(program.row_count), 1.0)
        model = pyo.ConcreteModel(self.name)
        cost, rows = written_out(measured, _twins(model, variables))
        relations = {constraints[row]: relation for row, relation in rows.items()}
        for name, keys in _by_component(relations).items():
            given = {key: relations[_Label(name, key)] for key in keys}
            twin = pyo.Constraint(expr=given[None]) if None in given else pyo.Constraint(pyo.Any)
            model.add_component(name, twin)
            for index, relation in () if None in given else given.items():
                twin[index] = relation
        model.add_component(unique_component_name(model, "objective"), pyo.Objective(expr=cost))
        return model


@dataclass(frozen=True, eq=False)
class Decomposition:
    agents: dict[str, Subproblem]
    # One row for each constraint that holds variables of several owners.
    coupling: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each agent."""
        rows = [
            (
                a.name,
                len(a.variables),
                len(a.copies),
                len(a.constraints),
                len(a.neighbours),
                _kinds(a),
            )
            for a in self.agents.values()
        ]
        headings = ["agent", "variables", "copies", "constraints", "neighbours", "owns"]
        return pd.DataFrame(rows, columns=headings)

    def to_dict(self) -> dict[str, Any]:
        lists = ("variables", "copies", "constraints", "neighbours")
        agents = {name: {k: getattr(each, k) for k in lists} for name, each in self.agents.items()}
        return {"agents": agents, "coupling": self.coupling.to_dict("records")}

    def __repr__(self) -> str:
        return (
            f"{self.summary.to_string(index=False)}\n{len(self.coupling)} constraints couple them"
        )


def split(
    model: pyo.ConcreteModel, owners: Owners | None = None, regions: RegionChoice = None
) -> Decomposition:
    """Show who owns what, what couples the owners, and each one's subproblem.

    Args:
        model: A market, or with `owners` any Pyomo model.
        owners: As for `compare`; by default companies and the operator. Each has its private
            constraints, and those that couple them are left to be priced.
        regions: As for `compare`. Each region also holds coupling constraints, with copies.
    """
    problem = Problem(compile_model(model), owners, regions)
    if regions is not None:
        return _described(problem.compiled, problem.overlapping, None)
    found = problem.by_participant
    sharing = share(found, lambda constraint: (), among=found.row_owner >= 0)
    return _described(problem.compiled, divide(found, sharing), found.coupling_rows)


def _described(compiled: Compiled, division: Division, rows: np.ndarray | None) -> Decomposition:
    program, parts = compiled.program, division.sharing.parts
    owner, holders = np.empty(program.size, dtype=object), defaultdict(list)
    for part in parts:
        owner[part.columns[part.owned]] = part.name
        for row in part.rows.tolist():
            holders[row].append(part.name)
    indices, starts = program.incidence.indices, program.incidence.indptr
    owners = [sorted(set(owner[indices[a:b]])) for a, b in pairwise(starts)]
    if rows is None:
        rows = np.flatnonzero([len(each) > 1 for each in owners])
    coupling = [(name_of(compiled.constraints[r]), owners[r], holders[r]) for r in rows.tolist()]
    neighbours = [set(each) for each in division.sharing.neighbours()]
    number = {part.name: k for k, part in enumerate(parts)}
    for _, coupled, held in coupling:
        for name in () if held else coupled:
            neighbours[number[name]].update(coupled)

    agents = {}
    for part, own, near in zip(parts, division.programs, neighbours, strict=True):
        variables = [compiled.variables[column] for column in part.columns]
        constraints = [compiled.constraints[row] for row in part.rows]
        names = np.array([variable.name for variable in variables], dtype=object)
        agents[part.name] = Subproblem(
            name=part.name,
            variables=names[part.owned].tolist(),
            copies=names[~part.owned].tolist(),
            constraints=[name_of(constraint) for constraint in constraints],
            neighbours=sorted(near - {part.name}),
            _program=own,
            _labels=(_labels(variables), _labels(constraints)),
        )
    return Decomposition(
        agents, pd.DataFrame(coupling, columns=["constraint", "owners", "holders"])
    )


def _labels(members: list[Any]) -> list[_Label]:
    return [_Label(member.parent_component().name, member.index()) for member in members]


def _twins(model: pyo.ConcreteModel, originals: list[_Label]) -> list[Any]:
    """New variables of `model`, with the same names."""
    twins = {}
    for name, keys in _by_component(originals).items():
        twins[name] = pyo.Var() if keys == [None] else pyo.Var(pyo.Any, dense=False)
        model.add_component(name, twins[name])
    return [twins[name][key] for name, key in originals]


def _by_component(labels: Iterable[_Label]) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for name, key in labels:
        found[name].append(key)
    return found


def _kinds(agent: Subproblem) -> str:
    counts = Counter(name.rpartition("[")[0] or name for name in agent.variables)
    if len(agent.variables) <= 2:
        return some(agent.variables)
    return some([f"{count} {name}" for name, count in counts.items()])
