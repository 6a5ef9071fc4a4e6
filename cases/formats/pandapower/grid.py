"""The buses and branches of a pandapower network, in per unit on the buses' rated voltages."""

from dataclasses import replace
from math import inf, pi, sqrt
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from ...case import Branch, Bus
from .tables import Network, Row
from .transformers import SIDES, star_of, transformer

_NO_VOLTAGE_LIMITS = (0.0, 2.0)  # per unit, as pandapower has it
OPEN_END_LIMITS = (0.9, 1.1)  # as runopp has them
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_ANGLE = (2 + 1j) / sqrt(5)  # of a switch's impedance, as pandapower has it


class Grid:
    """Open switches, star points and extended wards add buses, with numbers above the rest."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.kv: dict[int, float] = {}
        self.buses: dict[int, Bus] = {}
        self.branches: list[Branch] = []
        for row in net["bus"]:
            self._add_bus(row)
        self._last = max(self.buses, default=0)
        self._open = {
            (row.text("et"), row.whole("element"), self.bus(row)): row
            for row in net["switch"]
            if not row.flag("closed", True)
        }
        self._ends: set[tuple[str, int, int]] = set()
        for row in net["line"]:
            self._add_line(row)
        for row in net["trafo"]:
            self._add_transformer(row, self._end(row, "hv_bus", "t"), self._end(row, "lv_bus", "t"))
        for row in net["trafo3w"]:
            self._add_three_windings(row)
        for row in net["impedance"]:
            self._add_impedance(row)
        self._add_switches()

    def bus(self, row: Row, column: str = "bus") -> int:
        if (number := row.whole(column)) not in self.kv:
            row.fail(f"{column} is {number}, and there is no such bus")
        return number

    def ohms(self, bus: int) -> float:
        """One per unit of impedance."""
        return self.kv[bus] ** 2 / self.net.base_mva

    def change(self, bus: int, **changes: Any) -> None:
        self.buses[bus] = replace(self.buses[bus], **changes)

    def add_shunt(self, bus: int, consumed: complex) -> None:
        now = self.buses[bus]
        self.change(
            bus, shunt_mw=now.shunt_mw + consumed.real, shunt_mvar=now.shunt_mvar - consumed.imag
        )

    def inner_bus(self, beside: int, row: Row, limits: tuple[float, float]) -> int:
        self._last += 1
        self.kv[self._last] = self.kv[beside]
        self.buses[self._last] = Bus(
            name=self._last,
            title=f"in {row.label}",
            v_min=limits[0],
            v_max=limits[1],
            zone=self.buses[beside].zone,
            origin=row.origin,
        )
        return self._last

    def add_branch(self, row: Row, start: int, end: int, series: complex, **more: Any) -> None:
        self.branches.append(
            Branch(
                name=row.label,
                from_bus=start,
                to_bus=end,
                r=series.real,
                x=series.imag,
                in_service=row.in_service,
                origin=row.origin,
                **more,
            )
        )

    def _add_bus(self, row: Row) -> None:
        if not isinstance(row.index, int):
            row.fail("its index is not a whole number")
        zone = row.text("zone").removesuffix(".0")
        self.kv[row.index] = row.positive("vn_kv")
        self.buses[row.index] = Bus(
            name=row.index,
            title=row.text("name"),
            v_min=row.number("min_vm_pu", _NO_VOLTAGE_LIMITS[0]),
            v_max=row.number("max_vm_pu", _NO_VOLTAGE_LIMITS[1]),
            zone=int(zone) if zone.isdecimal() else 1,
            in_service=row.in_service,
            origin=row.origin,
        )

    def _end(self, row: Row, column: str, kind: str) -> int:
        """What is cut off at one end is still charged from the other."""
        bus = self.bus(row, column)
        self._ends.add(end := (kind, row.index, bus))
        if kind == "l" and not self.buses[bus].in_service:
            return self.inner_bus(bus, row, _NO_VOLTAGE_LIMITS)
        if end not in self._open:
            return bus
        # A limit that the user never set must not make the network infeasible.
        (low, high), beside = OPEN_END_LIMITS, self.buses[bus]
        return self.inner_bus(bus, row, (min(low, beside.v_min), max(high, beside.v_max)))

    def _add_line(self, row: Row) -> None:
        start, end = self._end(row, "from_bus", "l"), self._end(row, "to_bus", "l")
        km, parallel = row.number("length_km"), row.positive("parallel", 1)
        series = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel
        per_unit = km * parallel * self.ohms(start)
        leak = row.number("g_us_per_km", 0.0) * 1e-6 * per_unit / 2
        mva = sqrt(3) * self.kv[start] * row.number("max_i_ka", inf)
        self.add_branch(
            row,
            start,
            end,
            series / self.ohms(start),
            charging=2 * pi * self.net.hertz * row.number("c_nf_per_km", 0.0) * 1e-9 * per_unit,
            end_shunts=(complex(leak), complex(leak)),
            **_limit(row, mva),
        )

    def _add_transformer(self, row: Row, high: int, low: int) -> None:
        series, more = transformer(self.net, row, self.kv[high], self.kv[low])
        self.add_branch(row, high, low, series, **more, **_limit(row, row.number("sn_mva")))

    def _add_three_windings(self, row: Row) -> None:
        high, *others = (self._end(row, f"{side}_bus", "t3") for side in SIDES)
        beside = self.buses[self.bus(row, "hv_bus")]
        star = self.inner_bus(high, row, (beside.v_min, beside.v_max))
        ends = [(high, star), *((star, bus) for bus in others)]
        for winding, (start, end) in zip(star_of(self.net, row), ends, strict=True):
            self._add_transformer(winding, start, end)

    def _add_impedance(self, row: Row) -> None:
        mva = row.positive("sn_mva")
        scale = self.net.base_mva / mva
        forth = complex(row.number("rft_pu"), row.number("xft_pu"))
        shunts = tuple(
            complex(row.number(f"g{end}_pu", 0.0), row.number(f"b{end}_pu", 0.0)) / scale
            for end in "ft"
        )
        ends = self.bus(row, "from_bus"), self.bus(row, "to_bus")
        self.add_branch(
            row, *ends, forth * scale, end_shunts=shunts, rating=mva, limits_current=True
        )

    def _add_switches(self) -> None:
        """One that closes a loop of switches is left out, since nothing would decide its flow."""
        joined = DisjointSet(self.buses)
        for end_of, row in self._open.items():
            if end_of[0] in _SWITCHED and end_of not in self._ends:
                where = f"no end of {_SWITCHED[end_of[0]]} {end_of[1]}"
                self.net.warn(f"{row.label} is left out: its bus is at {where}")
        for row in self.net["switch"]:
            if row.text("et") not in ("b", *_SWITCHED):
                self.net.warn(f"{row.label} is left out: its et, {row.text('et')!r}, is not known")
            if row.text("et") == "b" and row.flag("closed", True):
                start, end = self.bus(row), self.bus(row, "element")
                ohms = row.number("z_ohm", 0.0)
                live = self.buses[start].in_service and self.buses[end].in_service
                if live and (ohms > 0 or joined.merge(start, end)):
                    self.add_branch(row, start, end, ohms * _SWITCH_ANGLE / self.ohms(start))


def _limit(row: Row, mva: float) -> dict[str, Any]:
    """pandapower limits the current, and takes a limit of 0 for none."""
    share = row.number("max_loading_percent", 0.0) / 100 * row.number("df", 1.0)
    rating = share * mva * row.number("parallel", 1) if share and mva else inf
    return {"rating": rating, "limits_current": rating < inf}
