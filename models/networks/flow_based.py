"""Flow-based market coupling, after the day-ahead capacity calculation of Europe's Core region.

    zonal PTDF = nodal PTDF · GSK,        F0 = flow − zonal PTDF · net positions, in the base case
    Σ zonal PTDF · net position ≤ RAM = max(limit − F0, min_ram · limit),    either way

for each critical branch, and again after each of its contingencies. Net positions sum to zero.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...cases.case import Name
from ...cases.records import buses_of
from ...cases.zones import shift_keys
from ...errors import InputError, unknown
from ..assembly import Assembly
from ..market import Element, Key, Role, Security, Snapshot
from .dc import flow_range
from .dc_flows import DcFlows
from .zonal import Zones, add_zones

BASE_CASES = ("pro-rata", "zero")
_CRITICAL = 0.05  # the zone-to-zone PTDF from which a branch inside a zone counts, as in Core
_MOST_OUTAGES, _SLIGHT = 20, 1e-3  # for each branch; and the least LODF that counts
_AT_ONCE, _ROUNDING = 500, 1e-10


class Critical(NamedTuple):
    """One scenario's critical branches. Each row of `picks` gives a flow from the intact grid's."""

    names: list[tuple[Name, ...]]  # the branch, and its outage if it has one
    lines: np.ndarray
    picks: sparse.csr_array
    ptdf: np.ndarray
    factor: float  # on ratings


class Domain:
    """The net positions that may be traded. `critical` has the rows by name, for each scenario."""

    def __init__(self, parts: Assembly, zones: Zones) -> None:
        self._zones, case = zones, parts.market.case
        keys = shift_keys(parts.market.whole_case, zones.of_bus, zones.rules.gsk)
        number = {name: k for k, name in enumerate(zones.names)}
        self._member = np.eye(len(number))[[number[zones.of_bus[bus.name]] for bus in case.buses]]
        gsk = self._member * np.array([keys[bus.name] for bus in case.buses])[:, None]
        self._ptdf, self._groups = [grid.ptdf(gsk) for grid in zones.grids], []
        for grid in zones.grids:
            ends = [
                [number[zones.of_bus[bus]] for bus in buses_of(line)] for line in grid.case.branches
            ]
            self._groups.append(_Groups.of(np.array(ends, dtype=int).reshape(-1, 2), len(number)))
        self.critical: dict[str, list[Critical]] = {}

    def add_balances(self, parts: Assembly) -> None:
        """Zones that no line joins cannot trade."""
        names, rows = self._zones.names, {}
        for timeline, groups in zip(parts.market.timelines, self._groups, strict=True):
            for at in timeline:
                for group in groups.members:
                    total = sum(parts.model.net_position[names[k], *at.key] for k in group)
                    rows[names[group[0]], *at.key] = (total, 0.0)
        parts.constraints("zone_balance", Element.ZONE, rows, unit=parts.units.power)
        parts.market.roles["zone_balance"] = Role.COMMON

    def add_limits(self, parts: Assembly, name: str, security: Security | None = None) -> None:
        """Of the intact grid, or else after these outages."""
        self.critical[name] = [self._chosen(parts, k, security) for k in range(len(self._ptdf))]
        rows, zones = {}, self._zones.names
        for key, (low, high, ptdf, at) in self._margins(parts.market, name).items():
            positions = (parts.model.net_position[zone, *at.key] for zone in zones)
            terms = [w * mw for w, mw in zip(ptdf.tolist(), positions, strict=True) if w]
            rows[key] = (low, LinearExpression(terms), high)
        parts.constraints(name, Element.BRANCH, rows, unit=parts.units.power)

    def follow(self, model: pyo.ConcreteModel) -> list[Any]:
        """Set the margins for the market's present loads, and return the rows."""
        rows = []
        for name in self.critical:
            for key, (low, high, _, _) in self._margins(model.market, name).items():
                rows.append(row := model.component(name)[key])
                row.set_value((low, row.body, high))
        return rows

    def _chosen(self, parts: Assembly, scenario: int, security: Security | None) -> Critical:
        grid, groups = self._zones.grids[scenario], self._groups[scenario]
        lines, first = grid.case.branches, parts.market.timelines[scenario][0]
        ranges = np.array([flow_range(parts.market, line, first.period) for line in lines])
        limited = np.flatnonzero(np.isfinite(ranges.reshape(-1, 2)).any(axis=1))
        picks, names = sparse.eye_array(len(lines), format="csr"), [(line.name,) for line in lines]
        if security is None:
            line, picks, names = limited, picks[limited], [names[k] for k in limited]
        else:
            limited = np.flatnonzero([each.rating < inf for each in lines])
            line, outage, share = _strongest(grid, limited, security.outages)
            picks = picks[line] + sparse.diags_array(share) @ picks[outage]
            names = [names[k] + names[lost] for k, lost in zip(line, outage, strict=True)]
        ptdf, spread = picks @ self._ptdf[scenario], np.zeros(len(line))
        for group in groups.members:  # a shift of all alike changes no flow
            ptdf[:, group] -= np.median(ptdf[:, group], axis=1, keepdims=True) if len(line) else 0
            spread = np.maximum(spread, np.ptp(ptdf[:, group], axis=1))
        kept = np.flatnonzero(spread >= np.where(groups.crosses[line], _ROUNDING, _CRITICAL))
        ptdf = np.where(abs(ptdf) > _ROUNDING, ptdf, 0.0)
        factor = security.emergency_rating if security else 1.0
        return Critical([names[k] for k in kept], line[kept], picks[kept], ptdf[kept], factor)

    def _margins(self, market: Any, name: str) -> dict[Key, tuple[Any, ...]]:
        """What phase shifters drive counts as trade, and so is not given back by `min_ram`."""
        found, rules = {}, self._zones.rules
        floor = rules.min_ram or _ROUNDING  # a side without a limit must stay so
        for timeline, grid, ptdf, critical in zip(
            market.timelines, self._zones.grids, self._ptdf, self.critical[name], strict=True
        ):
            base, lines = _base_case(rules.base_case, timeline), timeline[0].case.branches
            loops = critical.picks @ (grid.ptdf(base) - ptdf @ (self._member.T @ base))
            shifted = critical.picks @ grid.flows(0 * base)
            for t, at in enumerate(timeline):
                if name == "critical_branch":
                    ends = [
                        flow_range(market, lines[k], at.period) for k in critical.lines.tolist()
                    ]
                else:
                    ends = [
                        (-(mw := lines[k].limit(at.period)), mw) for k in critical.lines.tolist()
                    ]
                low, high = critical.factor * np.reshape(ends, (-1, 2)).T
                least, most = np.fmax(low, floor * low), np.fmin(high, floor * high)
                low = np.fmin(low - loops[:, t], least) - shifted[:, t]
                high = np.fmax(high - loops[:, t], most) - shifted[:, t]
                for who, *row in zip(
                    critical.names, low.tolist(), high.tolist(), critical.ptdf, strict=True
                ):
                    found[*who, *at.key] = (*row, at)
        return found


class _Groups(NamedTuple):
    members: list[np.ndarray]  # the zones that lines join
    crosses: np.ndarray  # marks the tie lines

    @classmethod
    def of(cls, ends: np.ndarray, count: int) -> "_Groups":
        graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
        parts, labels = connected_components(graph, directed=False)
        return cls([np.flatnonzero(labels == k) for k in range(parts)], ends[:, 0] != ends[:, 1])


def add_flow_based_network(parts: Assembly) -> None:
    """One price a zone, and net positions within the margins of critical branches."""

    def add_domain(parts: Assembly, zones: Zones) -> None:
        zones.domain = Domain(parts, zones)
        zones.domain.add_balances(parts)
        zones.domain.add_limits(parts, "critical_branch")

    add_zones(parts, add_domain)


def add_contingencies(model: pyo.ConcreteModel, security: Security) -> None:
    """The redispatch must survive them. A flow-based domain gets limits for them too."""
    market = model.market
    if "critical_outage" in market.elements:
        raise InputError("this flow-based market has its outages already")
    market.zoning.lay(market, "security", security, None)
    if market.zones.domain is not None:
        market.zones.domain.add_limits(Assembly.reopened(model), "critical_outage", security)
        market.zoning.lay(model.critical_outage, "active", False, True)


def _strongest(
    grid: DcFlows, lines: np.ndarray, outages: tuple[Name, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a line and an outage, with their LODF: for each line, the largest."""
    lost = set(outages)
    every = np.flatnonzero([line.name in lost for line in grid.case.branches])
    culprits, shares = np.zeros((len(lines), 0), dtype=int), np.zeros((len(lines), 0))
    for chunk in np.array_split(every, len(every) // _AT_ONCE + 1):
        more = np.where(lines[:, None] == chunk, 0.0, grid.lodf(chunk)[lines])
        culprits = np.hstack([culprits, np.broadcast_to(chunk, more.shape)])
        shares = np.hstack([shares, more])
        best = np.argsort(-abs(shares).round(9), axis=1, kind="stable")[:, :_MOST_OUTAGES]
        culprits, shares = (np.take_along_axis(each, best, axis=1) for each in (culprits, shares))
    kept = abs(shares) > _SLIGHT
    return lines[np.nonzero(kept)[0]], culprits[kept], shares[kept]


def _base_case(choice: Any, timeline: list[Snapshot]) -> np.ndarray:
    """The MW injected at each bus, in each period."""
    case, dispatch = timeline[0].case, getattr(choice, "dispatch", choice)
    place = {bus.name: k for k, bus in enumerate(case.buses)}
    demand, supply = np.zeros((2, len(place), len(timeline)))
    if not isinstance(dispatch, pd.DataFrame) and choice not in BASE_CASES:
        raise InputError(f"{unknown('base_case', choice, BASE_CASES)} Or give a result.")
    if isinstance(choice, str) and choice == "zero":
        return demand
    listed = set(dispatch.get("name", ())) if isinstance(dispatch, pd.DataFrame) else set()
    demand += np.array([bus.shunt_mw for bus in case.buses])[:, None]
    for load in case.loads:
        if load.label not in listed:
            demand[place[load.bus]] += load.p * np.array(load.profile or 1.0)
    if isinstance(dispatch, pd.DataFrame):
        return _dispatched(dispatch, timeline, place) - demand
    for unit in case.generators:
        most = np.array([max(unit.limits(at.period)[1], 0.0) for at in timeline])
        supply[place[unit.bus]] += np.where(most < inf, most, abs(demand).sum(axis=0))
    for island in case.islands():
        here = [place[bus.name] for bus in island]
        total = supply[here].sum(axis=0)
        supply[here] *= demand[here].sum(axis=0) / np.where(total > 0, total, inf)
    return supply - demand


def _dispatched(frame: pd.DataFrame, timeline: list[Snapshot], place: dict[int, int]) -> np.ndarray:
    for column in {"bus", "period", "p_mw"} - set(frame):
        raise InputError(f"base_case: the dispatch has no column {column}")
    if timeline[0].scenario is not None and frame.get("scenario", pd.Series()).notna().any():
        frame = frame[frame["scenario"] == timeline[0].scenario]
    for bus in set(frame["bus"]) - place.keys():
        raise InputError(f"base_case: there is no bus {bus} in service")
    if set(frame["period"]) != {at.period for at in timeline} or frame["p_mw"].isna().any():
        raise InputError(f"base_case: it needs a dispatch for each of {len(timeline)} periods")
    supply = np.zeros((len(place), len(timeline)))
    np.add.at(supply, (frame["bus"].map(place), frame["period"].astype(int) - 1), frame["p_mw"])
    return supply
