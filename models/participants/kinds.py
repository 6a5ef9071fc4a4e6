"""Each kind of participant, described once.

Building, ownership, contracts, dispatch, settlement, tracking and the verdict all read `KINDS`.
"""

from collections.abc import Callable, Iterator, Mapping
from math import nan
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ...cases.case import Case
from ..assembly import Assembly, Bounds, range_of
from ..market import Device, Key, Snapshot
from .generators import add_generators
from .investment import add_capacities
from .links import add_links, outlet_name
from .loads import add_loads
from .storage import add_storage


class Power(NamedTuple):
    """An injection in MW or Mvar: the sum of coefficient × variable, plus a constant."""

    terms: tuple[tuple[float, Any], ...] = ()
    constant: float = 0.0

    @property
    def value(self) -> float:
        """At the values now in the model."""
        values = (weight * (nan if x.value is None else x.value) for weight, x in self.terms)
        return sum(values, self.constant)

    @property
    def expression(self) -> Any:
        return sum((weight * x for weight, x in self.terms), self.constant)

    @property
    def reach(self) -> Bounds:
        """The least and the most that its variables' bounds allow."""
        ends = [sorted(weight * end for end in range_of(x)) for weight, x in self.terms if weight]
        low, high = (sum((each[side] for each in ends), self.constant) for side in (0, 1))
        return low, high


class Port(NamedTuple):
    """Where a participant meets the grid. `name` is that of its row in a result's `dispatch`.

    `reactive` is None if the participant, or the network, has no reactive power.
    """

    name: Any
    bus: int
    active: Power
    reactive: Power | None = None


class Kind(NamedTuple):
    name: str  # in the column `kind` of a result's tables
    table: str  # of `Market.records`
    add: Callable[[Assembly], None]  # writes its variables, constraints and costs
    ports: Callable[[Any, Any, Snapshot, Key], list[Port]]  # of a model, record, snapshot and index
    costs: Mapping[str, float]  # the model's expressions in $/h that it pays (1) or enjoys (-1)
    is_peer: bool = True  # whether it signs bilateral contracts


def _of(*terms: tuple[float, Any]) -> Power:
    return Power(terms)


def _generator(model: pyo.ConcreteModel, unit: Any, at: Snapshot, key: Key) -> list[Port]:
    reactive = _of((1, model.q[key])) if model.market.traits.reactive else None
    return [Port(unit.name, unit.bus, _of((1, model.p[key])), reactive)]


def _load(model: pyo.ConcreteModel, load: Any, at: Snapshot, key: Key) -> list[Port]:
    """An inelastic load's power is a constant. Reactive demand keeps its power factor."""
    active, reactive = (Power((), -demand) for demand in load.nominal(at.period))
    if key in model.d:
        active = _of((-1, model.d[key]))
        reactive = _of((-load.reactive(1.0, at.period), model.d[key])) if load.p else reactive
    return [Port(load.label, load.bus, active, reactive if model.market.traits.reactive else None)]


def _storage(model: pyo.ConcreteModel, store: Any, at: Snapshot, key: Key) -> list[Port]:
    return [Port(store.label, store.bus, _of((1, model.discharge[key]), (-1, model.charge[key])))]


def _link(model: pyo.ConcreteModel, link: Any, at: Snapshot, key: Key) -> list[Port]:
    q_from, q_to = (
        _of((1, model.component(name)[key])) if model.market.traits.reactive else None
        for name in ("q_from", "q_to")
    )
    return [
        Port(f"{link.label}, from", link.from_bus, _of((-1, model.sent[key])), q_from),
        Port(f"{link.label}, to", link.to_bus, _of((1, model.received[key])), q_to),
        *(
            Port(
                f"{link.label}, to {k + 1}", end.bus, _of((1, model.component(outlet_name(k))[key]))
            )
            for k, end in enumerate(link.outlets, 1)
        ),
    ]


def _device(model: pyo.ConcreteModel, device: Device, at: Snapshot, key: Key) -> list[Port]:
    reactive = _linear(device.reactive[at.key]) if device.reactive else None
    return [Port(device.name, device.bus, _linear(device.power[at.key]), reactive)]


def _linear(expression: Any) -> Power:
    form = generate_standard_repn(expression, quadratic=False)
    return Power(tuple(zip(form.linear_coefs, form.linear_vars, strict=True)), form.constant)


_STORAGE_COSTS = ("charge_cost", "discharge_cost", "stored_cost", "spill_cost")
KINDS = (
    Kind("generator", "generators", add_generators, _generator, {"cost": 1, "reactive_cost": 1}),
    Kind("load", "loads", add_loads, _load, {"utility": -1}),
    Kind("storage", "storage", add_storage, _storage, dict.fromkeys(_STORAGE_COSTS, 1)),
    Kind("link", "links", add_links, _link, {"sent_cost": 1}, is_peer=False),
    Kind("device", "devices", lambda parts: None, _device, {}, is_peer=False),  # added later
)


def add_participants(parts: Assembly) -> None:
    add_capacities(parts)
    for kind in KINDS:
        kind.add(parts)


def peers_of(case: Case) -> list[Any]:
    """The records of all who can sign a contract."""
    return [record for kind in KINDS if kind.is_peer for record in getattr(case, kind.table)]


def dispatched(model: pyo.ConcreteModel) -> Iterator[tuple[Kind, Any, Snapshot, Port]]:
    """The ports whose power is a decision, with their records: the rows of `dispatch`."""
    for kind in KINDS:
        for record, at, key in model.market.each(kind.table):
            for port in kind.ports(model, record, at, key):
                if port.active.terms:
                    yield kind, record, at, port
