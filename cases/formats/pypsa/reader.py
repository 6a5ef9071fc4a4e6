"""From a PyPSA network to a Case: the dispatch of its `optimize`, with capacities as they are."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError, InputWarning, unknown
from ...case import Branch, Bus, Case, Generator, Link, Load, Profile, Storage
from ...curves import Polynomial
from .components import Component, Components
from .files import open_network

_BASE = 100.0  # MVA; PyPSA's own per unit is on 1 MVA


def read_pypsa(path: Path) -> Case:
    return from_pypsa(open_network(path), str(path))


def from_pypsa(network: Any, source: str = "") -> Case:
    given = "" if network.name == "Unnamed Network" else network.name
    name = given or Path(source).stem or "pypsa"
    source = source or name
    if network.has_scenarios or network.has_investment_periods:
        raise InputError(f"{source}: scenarios and investment periods are not read; select one")
    try:
        # A copy of the data alone: a solver's model, if it has one, cannot be copied.
        network = _copy_of(network)
        network.calculate_dependent_values()  # also fills in the standard types
        reader = _Reader(network, source)
        case = reader.case(name)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, ZeroDivisionError) as error:
        raise InputError(f"{source}: not a consistent PyPSA network ({error!r:.300})") from error
    for what in reader.rows.unread():
        warnings.warn(f"{source}: {what} is not modelled", InputWarning, stacklevel=3)
    return case


def _copy_of(network: Any) -> Any:
    copy = type(network)()
    copy.set_snapshots(network.snapshots)
    copy.snapshot_weightings = network.snapshot_weightings.copy()
    for table in network.components:
        own = copy.components[table.name]
        own.static, own.dynamic = table.static.copy(), table.dynamic
    return copy


class _Reader:
    def __init__(self, network: Any, source: str) -> None:
        self.rows, self.source = Components(network, source), source
        self.hours = tuple(map(float, network.snapshot_weightings["stores"]))
        self.weights = tuple(map(float, network.snapshot_weightings["objective"]))
        keys, names = list(network.buses.index), [row.name for row in self.rows["Bus"]]
        self.numbered = all(isinstance(name, int) for name in names)
        numbers: Any = names if self.numbered else range(1, len(keys) + 1)
        self.numbers: dict[str, int] = dict(zip(keys, numbers, strict=True))
        self.direct = set(network.buses.index[network.buses["carrier"] == "DC"])

    def case(self, name: str) -> Case:
        rows = self.rows
        branches = [self._branch(row, False) for row in rows["Line"]]
        branches += [self._branch(row, True) for row in rows["Transformer"]]
        storage = [*map(self._storage_unit, rows["StorageUnit"]), *map(self._store, rows["Store"])]
        return Case(
            name=name,
            source=self.source,
            base_mva=_BASE,
            periods=len(self.hours),
            hours=self.hours[0] if len(set(self.hours)) == 1 else self.hours,
            weights=() if self.weights == self.hours else self.weights,
            buses=tuple(self._buses()),
            branches=_told_apart(branches, "transformer"),
            generators=tuple(map(self._generator, rows["Generator"])),
            loads=tuple(load for row in rows["Load"] for load in self._loads(row)),
            storage=_told_apart(storage, "store"),
            links=tuple(map(self._link, rows["Link"])),
        )

    def _bus(self, row: Component, column: str) -> int:
        if row[column] not in self.numbers:
            raise InputError(f"{row.origin}: {unknown('bus', row[column], self.numbers)}")
        return self.numbers[row[column]]

    def _common(self, row: Component, *ends: str) -> dict[str, Any]:
        fields = ("from_bus", "to_bus") if ends else ("bus",)
        buses = {
            field: self._bus(row, end) for field, end in zip(fields, ends or fields, strict=True)
        }
        return {"name": row.name, "in_service": bool(row["active"]), "origin": row.origin, **buses}

    def _buses(self) -> Iterator[Bus]:
        """`optimize` knows no shunts, so their active power is left to be warned about."""
        supplied = dict.fromkeys(self.numbers.values(), 0.0)
        for row in self.rows["ShuntImpedance"]:
            supplied[self._bus(row, "bus")] += row["b"] * row["active"]
        for row, (key, number) in zip(self.rows["Bus"], self.numbers.items(), strict=True):
            low, high = row["v_mag_pu_min"], row["v_mag_pu_max"]
            yield Bus(
                name=number,
                title="" if self.numbered else str(key),
                v_min=low or min(0.9, high),
                v_max=high if high < inf else max(1.1, low),
                shunt_mvar=supplied[number] * row["v_nom"] ** 2,
                origin=row.origin,
            )

    def _branch(self, row: Component, is_transformer: bool) -> Branch:
        common = self._common(row, "bus0", "bus1")
        row.count_as_read("r", "x", "g", "b")  # in per unit
        series = complex(row["r_pu"], row["x_pu"]) * _BASE
        shunt = complex(row["g_pu"], row["b_pu"]) / _BASE
        if row["bus0"] in self.direct:  # resistances divide a direct current
            series = complex(0, series.real)
        tap, shift = (row["tap_ratio"] or 1.0, row["phase_shift"]) if is_transformer else (1.0, 0.0)
        if shift:
            cause = "its phase_shift is modelled, though the optimize of PyPSA 1.2 leaves it out"
            warnings.warn(f"{row.origin}: {cause}", InputWarning, stacklevel=2)
        if is_transformer and row["tap_side"] == 1:  # the same transformer, seen from its other end
            series, shunt, tap = series * tap**2, shunt / tap**2, 1 / tap
        return Branch(
            r=series.real,
            x=series.imag,
            charging=shunt.imag,
            end_shunts=(complex(shunt.real / 2),) * 2,
            rating=row["s_nom"] * row["s_max_pu"],
            tap=tap,
            shift=shift,
            **common,
        )

    def _generator(self, row: Component) -> Generator:
        size, fixed = row["p_nom"], row.series("p_set")
        lows, highs = (_times(size, row.series(name)) for name in ("p_min_pu", "p_max_pu"))
        if not isnan(fixed[0]):
            lows = highs = fixed
        if np.any(np.greater(lows, highs)):
            raise InputError(f"{row.origin}: p_min_pu is above p_max_pu")
        prices = row.series("marginal_cost")
        p_max, availability = _scaled(row, highs)
        return Generator(
            p_max=p_max,
            availability=availability,
            p_min=lows[0] if len(lows) == 1 else 1.0,
            min_profile=lows if len(lows) > 1 else (),
            q_min=-inf,
            q_max=inf,
            cost=Polynomial(
                (0.0, prices[0] if len(prices) == 1 else 0.0, row["marginal_cost_quadratic"])
            ),
            extra_cost=prices if len(prices) > 1 else (),
            max_fall=_or_none(size * row["ramp_limit_down"]),
            max_rise=_or_none(size * row["ramp_limit_up"]),
            **self._common(row),
        )

    def _loads(self, row: Component) -> Iterator[Load]:
        """A profile has one sign and one power factor, so a load may need several parts."""
        common = self._common(row)
        active, reactive = (_times(-row["sign"], row.series(name)) for name in ("p_set", "q_set"))
        if active == reactive == (0.0,):  # as when its column is missing from a file
            warnings.warn(f"{row.origin}: it has no p_set", InputWarning, stacklevel=2)
        if len(active) == len(reactive) == 1:
            yield Load(p=active[0], q=reactive[0], **common)
            return
        for field, values, kind in (("p", active, ""), ("q", reactive, ", reactive")):
            for sign, way in ((1, ""), (-1, ", returned")):
                part = tuple(max(sign * value, 0.0) for value in values)
                if any(part):
                    peak, profile = _scaled(row, part)
                    name = f"{row.name}{kind}{way}" if kind or way else row.name
                    fields: Any = common | {"p": 0.0, field: sign * peak, "name": name}
                    yield Load(profile=profile, **fields)

    def _storage_unit(self, row: Component) -> Storage:
        size, inflow = row["p_nom"], row.series("inflow")
        energy, cyclic = size * row["max_hours"], row["cyclic_state_of_charge"]
        start = row["state_of_charge_initial"]
        charging, discharging = row["efficiency_store"], row["efficiency_dispatch"]
        intake = -size * row["p_min_pu"]
        if charging == 0:  # a reservoir
            charging, intake = 1.0, 0.0
        return Storage(
            power=size * row["p_max_pu"],
            charge_power=intake + 0.0,
            energy=energy,
            efficiency=charging * discharging,
            charge_efficiency=charging,
            initial=start / energy if energy and not cyclic else 0.0,
            ending="cyclic" if cyclic else "free",
            standing_loss=row["standing_loss"],
            initial_decays=False,
            inflow=(inflow * len(self.hours))[: len(self.hours)] if any(inflow) else (),
            cost=_cost(row),
            **self._common(row),
        )

    def _store(self, row: Component) -> Storage:
        energy, cyclic = row["e_nom"] * row["e_max_pu"], row["e_cyclic"]
        least, start = row["e_nom"] * row["e_min_pu"], row["e_initial"]
        return Storage(
            power=2 * energy / min(self.hours),  # more than it can use
            energy=energy,
            least=least / energy if energy else 0.0,
            initial=start / energy if energy and not cyclic else 0.0,
            ending="cyclic" if cyclic else "free",
            standing_loss=row["standing_loss"],
            initial_decays=False,
            cost=_cost(row),
            charge_cost=_cost(row, -1),
            **self._common(row),
        )

    def _link(self, row: Component) -> Link:
        for port in row.further_buses():
            cause = f"its {port} is not modelled"
            warnings.warn(f"{row.origin}: {cause}", InputWarning, stacklevel=2)
        size, fixed = row["p_nom"], row["p_set"]
        low, highs = size * row["p_min_pu"] if row["p_min_pu"] else 0.0, row.series("p_max_pu")
        p_max, availability = _scaled(row, _times(size, highs) if isnan(fixed) else (fixed,))
        return Link(
            p_min=low if isnan(fixed) else fixed,
            p_max=p_max,
            availability=availability,
            loss_share=1 - row["efficiency"],
            cost=_cost(row),
            **self._common(row, "bus0", "bus1"),
        )


def _times(size: float, shares: Profile) -> Profile:
    return tuple(size * share if share else 0.0 for share in shares)


def _scaled(row: Component, values: Profile) -> tuple[float, Profile]:
    """The peak, and the profile of its shares."""
    if len(values) == 1:
        return values[0], ()
    if min(values) < 0:
        raise InputError(f"{row.origin}: an upper limit that varies must not be negative")
    return max(values), tuple(value / (max(values) or 1.0) for value in values)


def _or_none(limit: float) -> float:
    return inf if isnan(limit) else limit


def _cost(row: Component, sign: int = 1) -> Polynomial | None:
    terms = (0.0, sign * row["marginal_cost"], row["marginal_cost_quadratic"])
    return Polynomial(terms) if any(terms) else None


def _told_apart(records: list[Any], later_kind: str) -> tuple[Any, ...]:
    """Two of PyPSA's tables become one of ours, and both may use a name."""
    seen, found = set(), []
    for record in records:
        taken = record.name in seen
        found.append(replace(record, name=f"{later_kind} {record.name}") if taken else record)
        seen.add(record.name)
    return tuple(found)
