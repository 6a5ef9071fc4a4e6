"""Contingency screening by line outage distribution factors (LODFs), for security-constrained OPF.

    flow on l after the outage of k = flow[l] + LODF[l, k] × flow[k]

To lose a branch is to relax its flow law until it carries nothing. So one solve with the network's
own equations, pushed in that law alone, gives the column k of the LODFs.
"""

from collections.abc import Iterator
from itertools import islice
from math import inf

import numpy as np
from scipy.sparse.linalg import splu

from ...cases.case import Name
from ...errors import NotApplicable
from ...models.designs.security import Limit
from ...models.feeders import whole_grid
from ...models.market import Snapshot
from ...solvers.compiler.compiled import Compiled
from .lmp_components import network_roles

_BROKEN = 1e-7  # typical units
_MOST_BINDING = 3
_ISLANDING = 1e-9  # a branch whose own flow moves less than this has no way around it
_AT_ONCE, _MOST_KEPT = 500, 30_000_000  # outages; factors
_MOST_WRITTEN = 100_000


class Screen:
    """It holds only the network, which the operator knows."""

    def __init__(self, compiled: Compiled) -> None:
        timelines = compiled.model.market.timelines
        roots = {
            line[0].scenario: set(whole_grid(line[0].case).roots.values()) for line in timelines
        }
        roles = network_roles(compiled, roots)
        self._grids = [_Grid(compiled, line, roles.states, roles.equations) for line in timelines]

    @property
    def islanding(self) -> list[Name]:
        """The outages that cut the grid in two, and are left out."""
        return list(dict.fromkeys(name for grid in self._grids for name in grid.islanding))

    def broken(self, x: np.ndarray, known: list[Limit]) -> list[Limit]:
        """For each branch and snapshot, the worst of its broken limits that is not yet `known`."""
        return [limit for grid in self._grids for limit in grid.broken(x, known, _BROKEN)]

    def every(self) -> list[Limit]:
        """All that flows within their own ratings could break."""
        limits = list(islice((k for grid in self._grids for k in grid.every()), _MOST_WRITTEN + 1))
        if len(limits) > _MOST_WRITTEN:
            raise NotApplicable(
                f"the outages make over {_MOST_WRITTEN:,} limits that could bind; name fewer"
            )
        return limits

    def binding(self, known: list[Limit], x: np.ndarray) -> list[Limit]:
        """Further limits that it breaks or just meets: for each branch, the worst few."""
        found: list[Limit] = []
        for _ in range(_MOST_BINDING):
            more = [
                each for grid in self._grids for each in grid.broken(x, known + found, -_BROKEN)
            ]
            if not more:
                break
            found += more
        return found


class _Grid:
    """One scenario's network, which is the same in all its periods."""

    def __init__(
        self,
        compiled: Compiled,
        timeline: list[Snapshot],
        states: np.ndarray,
        equations: np.ndarray,
    ) -> None:
        model, program, first = compiled.model, compiled.program, timeline[0]
        security, lines = model.market.security, first.case.branches
        self._timeline, self._names = timeline, [line.name for line in lines]
        self._place = {name: place for place, name in enumerate(self._names)}
        self._flows = np.array(
            [compiled.columns(model.flow[name, *at.key] for name in self._names) for at in timeline]
        )
        laws = compiled.rows(model.flow_law[name, *first.key] for name in self._names)
        balances = compiled.rows(model.balance[bus.name, *first.key] for bus in first.case.buses)
        if min(self._flows.min(initial=0), laws.min(initial=0), balances.min()) < 0:
            raise NotApplicable("outages need the whole network, with no flow fixed or law dropped")
        self._emergency = security.emergency_rating
        self._ratings = security.emergency_rating * np.array(
            [[line.limit(at.period) for line in lines] for at in timeline]
        )
        self._limits = self._ratings / program.unit[self._flows[0]]
        self._outages = np.array(
            [self._place[k] for k in security.outages if k in self._place], int
        )
        self.islanding: list[Name] = []
        self._kept: list[tuple[np.ndarray, np.ndarray]] | None = []
        if not len(self._outages):
            return

        rows = np.sort(np.append(laws, balances[equations[balances]]))
        columns = np.unique(program.matrix[rows].indices)
        columns = columns[states[columns]]
        try:
            self._factors = splu(program.matrix[rows][:, columns].tocsc())
        except (RuntimeError, ValueError):
            raise NotApplicable(
                "outages need a network whose injections decide its flows"
            ) from None
        self._law = np.searchsorted(rows, laws)
        self._flow = np.searchsorted(columns, self._flows[0])
        keep, connected = len(lines) * len(self._outages) <= _MOST_KEPT, []
        for chunk in self._chunks():
            connected.append(chunk if keep else (chunk[0], np.empty(0)))
        self._kept = connected if keep else None
        left = np.setdiff1d(self._outages, np.concatenate([outages for outages, _ in connected]))
        self.islanding = [self._names[place] for place in left]

    def broken(self, x: np.ndarray, known: list[Limit], by: float) -> Iterator[Limit]:
        flows = x[self._flows]
        excess, factor = np.full(flows.shape, by), np.zeros(flows.shape)
        culprit, every = np.full(flows.shape, -1), np.arange(flows.shape[1])
        number = {at.key: t for t, at in enumerate(self._timeline)}
        held = [
            (number[k.when], self._place[k.branch], self._place[k.outage])
            for k in known
            if k.when in number
        ]
        when, branch, outage = np.array(held, dtype=int).reshape(-1, 3).T
        for outages, shares in self._chunks() if self._kept is None else self._kept:
            column = np.full(len(every), -1)
            column[outages] = np.arange(len(outages))
            for t, flow in enumerate(flows) if len(outages) else ():
                over = abs(flow[:, None] + shares * flow[outages]) - self._limits[t, :, None]
                passed = (when == t) & (column[outage] >= 0)
                over[branch[passed], column[outage[passed]]] = -inf
                worst = over.argmax(axis=1)
                worse = over[every, worst] > excess[t]
                excess[t, worse], factor[t, worse] = (
                    each[every, worst][worse] for each in (over, shares)
                )
                culprit[t, worse] = outages[worst[worse]]
        for t, line in np.argwhere(culprit >= 0).tolist():
            names = (self._names[line], self._names[culprit[t, line]])
            yield Limit(
                *names, self._timeline[t].key, float(factor[t, line]), float(self._ratings[t, line])
            )

    def every(self) -> Iterator[Limit]:
        for outages, shares in self._chunks() if self._kept is None else self._kept:
            for at, ratings in zip(self._timeline, self._ratings, strict=True):
                usual = ratings / self._emergency
                most = usual[:, None] + abs(shares) * np.where(shares, usual[outages], 0.0)
                for line, k in np.argwhere(most > ratings[:, None]).tolist():
                    if line != outages[k]:
                        names = self._names[line], self._names[outages[k]]
                        yield Limit(*names, at.key, float(shares[line, k]), float(ratings[line]))

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Outages that island nothing, and the share of each one's flow that each branch takes."""
        for outages in np.array_split(self._outages, -(-len(self._outages) // _AT_ONCE)):
            pushes = np.zeros((self._factors.shape[0], len(outages)), order="F")
            pushes[self._law[outages], np.arange(len(outages))] = 1.0
            moved = self._factors.solve(pushes)[self._flow]
            own = moved[outages, np.arange(len(outages))]
            bypassed = abs(own) > _ISLANDING
            shares = -moved[:, bypassed] / own[bypassed]
            yield outages[bypassed], np.where(abs(shares) > 1e-10, shares, 0.0)
