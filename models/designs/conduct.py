"""Conduct: companies that declare other costs or limits than their true ones.

The market clears on what is declared, which lies as an `Overlay` on the truthful model.

A Cournot company that sells s expects its price to fall by `slope` for each further MW, so it sells
until  price − slope·s = marginal cost.  Those are the KKT conditions of a price taker whose cost
has the further term ½·slope·s². So the equilibrium is the optimum of one convex problem (Hashimoto
1985; Hobbs 2001).
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from math import inf
from typing import Any, NamedTuple, Self

import pyomo.environ as pyo
from pydantic import Field, StrictBool, model_validator

from ...cases.curves import Polynomial, Segment
from ...cases.records import factor, times
from ...errors import InputError, unknown
from ...settings import Number, Settings
from ..assembly import Assembly, range_of
from ..market import Element, Key, Snapshot, market_of
from ..ownership import company_of
from ..participants.cost_curves import along_segments, fill_in_order, polynomial_at
from ..participants.investment import within
from ..participants.kinds import KINDS, Kind, Port, Power
from .offers import CURVE_KEYS, as_cost, offers_by_snapshot

# The variable that is a participant's capacity, by its table.
_WITHHELD = {Element.GENERATOR: "p", Element.STORAGE: "discharge", Element.LINK: "sent"}
Change = Callable[[], None]


class Conduct(Settings):
    markup: Number = Field(0.0, gt=-1)
    withhold: Number = Field(0.0, ge=0, le=1)
    offers: Any = None
    cournot: StrictBool = False
    slope: Number | None = Field(None, gt=0)
    policy: Callable[..., Any] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.slope and not self.cournot:
            raise ValueError("slope is that of a Cournot company, so it needs cournot = true")
        if self.policy and (self.markup or self.withhold or self.cournot or self.offers):
            raise ValueError("a policy is all of a company's conduct, so it takes no other")
        return self


class Holding(NamedTuple):
    """One participant of a company, in one snapshot."""

    kind: Kind
    record: Any
    at: Snapshot
    key: Key
    ports: list[Port]

    def costs(self, model: pyo.ConcreteModel) -> list[tuple[float, Any]]:
        """The named expressions that it pays (1) or enjoys (-1)."""
        if self.kind.table == Element.DEVICE:  # it has one for all snapshots
            return [(1, self.record.cost)] * (self.at.key == model.market.timelines[0][0].key)
        named = ((sign, model.component(name) or {}) for name, sign in self.kind.costs.items())
        return [(sign, each[self.key]) for sign, each in named if self.key in each]


def add_conduct(model: pyo.ConcreteModel, conduct: Mapping[str, Mapping[str, Any]]) -> None:
    """Let companies depart from the truth. The market then clears on what they declare.

    Args:
        model: A market that gridclear built, with its devices.
        conduct: For each company, any of: `markup`, a share on top of its costs; `withhold`, a
            share of its capacity; `offers`, in place of its costs; `cournot` and its `slope`, in
            $/MWh per MW; or `policy`, a function from its prices to its MW.
    """
    market = market_of(model)
    if market is None:
        raise InputError("conduct needs a market that gridclear built")
    if not isinstance(conduct, Mapping):
        raise InputError("conduct must map each company to what it does")
    owned, changes = holdings(model), list[Change]()
    for number, (company, given) in enumerate(conduct.items(), len(market.strategic) + 1):
        if company not in owned:
            raise InputError(f"conduct: {unknown('company', company, owned)}")
        try:
            if company in market.strategic:
                raise InputError("it has been given already")
            declaration = _Declaration(model, f"conduct_{number}", company, owned)
            changes += declaration.changes(Conduct.parse(given))
        except InputError as error:
            raise InputError(f"conduct of {company}: {error}") from None
    for change in changes:  # only now that all of it is sound
        change()
    market.strategic += conduct


def holdings(model: pyo.ConcreteModel) -> dict[str, list[Holding]]:
    """By company."""
    found = defaultdict(list)
    for kind in KINDS:
        for record, at, key in model.market.each(kind.table):
            ports = kind.ports(model, record, at, key)
            found[company_of(record)].append(Holding(kind, record, at, key, ports))
    return dict(found)


@contextmanager
def at_true_costs(model: pyo.ConcreteModel) -> Iterator[None]:
    """For reading a solution that is loaded into the model."""
    market = market_of(model)
    if market is None or not market.conduct:
        yield
        return
    # An offer is for net injection alone, and leaves open how that is best made.
    offered = [key for key in model.charge if key[0] in market.offering_stores]
    for charge, discharge in ((model.charge[key], model.discharge[key]) for key in offered):
        both = min(charge.value, discharge.value)
        for flow in (charge, discharge):
            flow.set_value(flow.value - both, skip_validation=True)
    fill_in_order(model)
    with market.conduct.lifted():
        yield


class _Declaration:
    """One company's. Each method checks its part, and returns the change that would make it."""

    def __init__(
        self, model: pyo.ConcreteModel, name: str, company: str, owned: dict[str, list[Holding]]
    ) -> None:
        self._model, self._name, self._company, self._all = model, name, company, owned
        self._parts, self._overlay = Assembly.reopened(model), model.market.conduct
        self._own = [each for each in owned[company] if each.ports[0].active.terms]
        if not self._own:
            raise InputError("it has only inelastic loads, and so nothing to decide")

    def changes(self, conduct: Conduct) -> Iterator[Change]:
        if conduct.withhold:
            yield self._withholding(conduct.withhold)
        offers = {} if conduct.offers is None else self._named(conduct.offers)
        for number, (port, given) in enumerate(offers.items(), 1):
            try:
                yield self._offer(f"{self._name}_offer_{number}", port, given)
            except InputError as error:
                raise InputError(f"the offer of {port}: {error}") from None
        if conduct.markup:
            yield self._markup(conduct.markup)
        if conduct.cournot:
            yield self._cournot(conduct.slope)
        if conduct.policy:
            policies = self._model.market.policies
            yield partial(policies.__setitem__, self._company, conduct.policy)
        yield self._finish

    def _markup(self, share: float) -> Change:
        costs = [cost for each in self._own for sign, cost in each.costs(self._model) if sign > 0]
        if not costs:
            raise InputError("it has no cost to mark up; give offers")

        def change() -> None:
            for cost in costs:
                self._overlay.set(cost, "expr", (1 + share) * cost.expr)

        return change

    def _withholding(self, share: float) -> Change:
        holders = [each for each in self._own if each.kind.table in _WITHHELD]
        if not holders:
            raise InputError("it has no generator, storage or link to withhold")
        return partial(self._withhold, holders, share)

    def _withhold(self, holders: list[Holding], share: float) -> None:
        """Never below its least output. A limit that holds two variables is a row."""
        model, rows = self._model, defaultdict[str, dict[Key, Any]](dict)
        for kind, record, at, key, _ in holders:
            output = model.component(_WITHHELD[Element(kind.table)])[key]
            if kind.table == Element.STORAGE:
                low, high = 0.0, times(record.power, factor(record.availability, at.period))
            else:
                low, high = record.limits(at.period)
            most = min(max(times(high, 1 - share), low), high)
            reserve = kind.table == Element.GENERATOR and model.component("spinning_reserve")
            if reserve and key in reserve:
                rows[kind.table] |= within(
                    self._parts, kind.table, key, -inf, output + reserve[key], most
                )
            elif record.extendable:
                rows[kind.table] |= within(self._parts, kind.table, key, -inf, output, most)
            else:
                least, top = range_of(output)
                self._overlay.set(output, "bounds", (least, max(min(top, most), least)))
        for table, found in rows.items():
            name = f"{self._name}_{table}_withheld"
            self._parts.constraints(name, table, found, unit=self._parts.units.power)

    def _named(self, offers: Any) -> dict[str, Any]:
        """By the label of each port. A company with one need not name it."""
        ports = dict.fromkeys(label_of(each, port) for each in self._own for port in each.ports)
        if not isinstance(offers, Mapping) or offers.keys() & set(CURVE_KEYS):
            if len(ports) > 1:
                raise InputError(f"offers must name their participants, such as {min(ports)!r}")
            return dict.fromkeys(ports, offers)
        names = [(each.record.name, label_of(each, each.ports[0])) for each in self._own]
        found = {}
        for name, offer in offers.items():
            meant = {name, f"generator {name}"} & ports.keys()
            meant = meant or {full for own, full in names if str(own) == str(name)}
            if len(meant) != 1:
                raise InputError(f"offers: {unknown('participant', name, ports)}")
            if (label := meant.pop()) in found:
                raise InputError(f"offers: {label} is named twice")
            found[label] = offer
        return found

    def _offer(self, name: str, label: str, given: Any) -> Change:
        own = {
            each.at.key: (each, port)
            for each in self._own
            for port in each.ports
            if label_of(each, port) == label
        }
        first, market = next(iter(own.values()))[0], self._model.market
        if (first.record.name, *first.at.key) in (self._model.component("on") or ()) and (
            first.kind.table == Element.GENERATOR
        ):
            raise InputError("it is committable, and an offer has no start cost; give a markup")
        sign = -1.0 if first.kind.table == Element.LOAD else 1.0
        offers = offers_by_snapshot(given, len(market.snapshots))
        by_key = {at.key: offer for at, offer in zip(market.snapshots, offers, strict=True)}
        mw, costs = {}, {}
        for when, (each, port) in own.items():
            ends = sorted(sign * end for end in port.active.reach)
            mw[each.key] = sign * port.active.expression
            costs[each.key] = as_cost(by_key[when], (ends[0], ends[1]), sign)
        return partial(self._replace_costs, name, [each for each, _ in own.values()], mw, costs)

    def _replace_costs(
        self,
        name: str,
        held: list[Holding],
        mw: dict[Key, Any],
        costs: dict[Key, Polynomial | list[Segment]],
    ) -> None:
        if held[0].kind.table == Element.STORAGE:
            self._model.market.offering_stores.add(held[0].record.name)
        pieces = {key: each for key, each in costs.items() if isinstance(each, list)}
        values = along_segments(self._parts, name, held[0].kind.table, mw, pieces, ())
        for each in held:
            for _, cost in each.costs(self._model):
                if cost.parent_component().local_name != "reactive_cost":
                    self._overlay.set(cost, "expr", 0.0)
            if isinstance(curve := costs[each.key], Polynomial):
                values[each.key] = polynomial_at(curve, mw[each.key])
            self._parts.charge(each.record, each.at, values[each.key])

    def _cournot(self, slope: float | None) -> Change:
        slopes = {at.key: slope for at in self._model.market.snapshots if slope}
        return partial(self._add_cournot_term, slopes or self._slopes_of_demand())

    def _slopes_of_demand(self) -> dict[Key, float]:
        """1/Σ(1/slope) over the others' demand that can respond, on the islands where it sells."""
        snapshots, case = self._model.market.snapshots, self._model.market.case
        own = {port.bus for each in self._own for port in each.ports}
        islands = case.part(branches=(*case.branches, *case.links)).islands()
        near = {bus.name for buses in islands if own & {b.name for b in buses} for bus in buses}
        response = {at.key: 0.0 for at in snapshots}
        others = (each for name, own in self._all.items() if name != self._company for each in own)
        for kind, record, at, _, (port, *_) in others:
            curve, scale, (least, most) = None, 1.0, port.active.reach
            if kind.table == Element.LOAD:
                curve, scale = record.utility, -factor(record.utility_profile, at.period)
            elif kind.table == Element.GENERATOR and most <= 0:
                curve = record.cost
            bend = scale * sum(curve.coefficients[2:3]) if isinstance(curve, Polynomial) else 0.0
            if bend > 0 and least < most and port.bus in near:
                response[at.key] += 1 / (2 * bend)
        for at in (at for at in snapshots if not response[at.key]):
            raise InputError(
                f"no elastic load with a quadratic utility tells how the price responds in period "
                f"{at.period}; give its slope in $/MWh per MW, or such loads and the model "
                "social-welfare"
            )
        return {when: 1 / total for when, total in response.items()}

    def _add_cournot_term(self, slopes: dict[Key, float]) -> None:
        """A sum of outputs gets a variable, so that each cost stays apart, and its owner's."""
        parts, first = self._parts, self._own[0]
        powers = defaultdict[Key, list[Power]](list)
        for each in self._all[self._company]:
            powers[first.record.name, *each.at.key] += [port.active for port in each.ports]
        sold: Any = {key: sum(each.expression for each in own) for key, own in powers.items()}
        if any(sum(len(each.terms) for each in own) > 1 for own in powers.values()):
            name, table, unit = f"{self._name}_sales", first.kind.table, parts.units.power
            ranges = {
                key: (sum(each.reach[0] for each in own), sum(each.reach[1] for each in own))
                for key, own in powers.items()
            }
            sales = parts.variables(name, table, ranges, unit=unit)
            rows = {key: (sales[key] - total, 0.0) for key, total in sold.items()}
            parts.constraints(f"{name}_total", table, rows, unit=unit)
            sold = sales
        for at in parts.market.snapshots:
            term = slopes[at.key] / 2 * sold[first.record.name, *at.key] ** 2
            parts.charge(first.record, at, term)

    def _finish(self) -> None:
        """Its further costs join the objective, and its rows the overlay."""
        model, market = self._model, self._model.market
        for name in market.elements:
            if name.startswith(f"{self._name}_") and model.component(name).ctype is pyo.Constraint:
                self._overlay.lay(model.component(name), "active", False, True)
        model.add_component(f"{self._name}_cost", cost := pyo.Expression(expr=0.0))
        self._overlay.set(cost, "expr", pyo.quicksum(self._parts.costs))
        self._parts.add_to_objective(cost)


def label_of(holding: Holding, port: Port) -> str:
    """The name under which it offers."""
    return holding.record.label if holding.kind.table == Element.GENERATOR else port.name
