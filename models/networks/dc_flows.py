"""The DC power flow of a built model, as matrices: from injections to flows, PTDFs and LODFs."""

from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...errors import InputError
from ..market import Snapshot

_ISLANDING = 1e-9  # a branch whose own flow moves less than this has no way around it


class DcFlows:
    """Of one scenario. Its laws are read from the model, while no flow there is fixed.

    Each island's first reference bus takes what the island's injections leave over.
    """

    def __init__(self, model: pyo.ConcreteModel, at: Snapshot) -> None:
        case, self.case = at.case, at.case
        place = {bus.name: k for k, bus in enumerate(case.buses)}
        lines, references = case.branches, {bus.name for bus in case.reference_buses()}
        held = {min(references & {bus.name for bus in island}) for island in case.islands()}
        free = [bus for bus in place if bus not in held]
        states = [model.flow[line.name, *at.key] for line in lines]
        states += [model.theta[bus, *at.key] for bus in free]
        column = {id(variable): k for k, variable in enumerate(states)}
        terms, self._shifts = [], np.zeros(len(lines))
        for k, line in enumerate(lines):
            law = model.flow_law[line.name, *at.key]
            form = generate_standard_repn(law.body, quadratic=False)
            self._shifts[k] = law.ub - form.constant
            for weight, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
                if id(variable) in column:
                    terms.append((weight, k, column[id(variable)]))
                else:
                    self._shifts[k] -= weight * variable.lb
        weights, *places = np.reshape(terms, (-1, 3)).T
        laws = sparse.csr_array((weights, np.array(places, int)), (len(lines), len(states)))
        ends = [place[bus] for line in lines for bus in (line.from_bus, line.to_bus)]
        entries = np.tile([1.0, -1.0], len(lines)), (ends, np.arange(len(ends)) // 2)
        leaving = sparse.csr_array(entries, shape=(len(place), len(states)))
        self._free = np.array([place[bus] for bus in free], dtype=int)
        self._matrix = sparse.vstack([laws, leaving[self._free]], format="csc")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> SuperLU:
        try:
            return splu(self._matrix)
        except RuntimeError:
            raise InputError(
                f"{self.case.place()}: injections do not decide its flows, as in a loop of switches"
            ) from None

    def flows(self, injections: np.ndarray) -> np.ndarray:
        """In MW by branch, for each column of MW by bus."""
        shifts = np.repeat(self._shifts[:, None], injections.shape[1], axis=1)
        return self._solve(shifts, injections)

    def ptdf(self, injections: np.ndarray) -> np.ndarray:
        """The change of the flows: without what phase shifters drive."""
        return self._solve(np.zeros((len(self._shifts), injections.shape[1])), injections)

    def lodf(self, outages: np.ndarray) -> np.ndarray:
        """The share of each one's flow that each branch takes; 0 if its loss islands the grid."""
        pushes = sparse.eye_array(len(self._shifts), format="csc")[:, outages].toarray()
        moved = self._solve(pushes, np.zeros((len(self.case.buses), len(outages))))
        own = moved[outages, np.arange(len(outages))]
        return -moved / np.where(abs(own) > _ISLANDING, own, np.inf)

    def _solve(self, laws: np.ndarray, injections: np.ndarray) -> np.ndarray:
        if not laws.size:
            return laws
        return self._factors.solve(np.vstack([laws, injections[self._free]]))[: len(laws)]
