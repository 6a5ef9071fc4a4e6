"""What injects and consumes in a pandapower network, and at what cost."""

from collections.abc import Collection, Iterator
from math import inf, sqrt
from statistics import median
from typing import Any

from ...case import Generator, Link, Load
from ...curves import Curve, PiecewiseLinear, Polynomial
from .grid import Grid
from .tables import Network, Row

# The sign of each table's power as an injection.
_INJECTS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
_SOURCES = ("ext_grid", "gen")
_COLUMNS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


class Costs:
    """A cost is of the power as its own table counts it: for loads and storage, of consumption."""

    def __init__(self, net: Network) -> None:
        self._curves: dict[tuple[str, int, str], Curve] = {}
        for row in net["poly_cost"]:
            for power, columns in _COLUMNS.items():
                if any(terms := tuple(row.number(column, 0.0) for column in columns)):
                    self._add(row, power, Polynomial(terms))
        for row in net["pwl_cost"]:
            self._add(row, row.text("power_type") or "p", _stepped(net, row))
        self.given = bool(net["poly_cost"] or net["pwl_cost"])

    def of(self, row: Row, power: str, sign: int = 1) -> Curve | None:
        """Against `sign` times the table's power."""
        curve = self._curves.get((row.table, row.index, power))
        if isinstance(curve, Polynomial):
            return Polynomial(tuple(c * sign**k for k, c in enumerate(curve.coefficients)))
        if isinstance(curve, PiecewiseLinear):
            return PiecewiseLinear(tuple(sorted((sign * x, y) for x, y in curve.points)))
        return None

    def _add(self, row: Row, power: str, curve: Curve) -> None:
        table, element = row.text("et"), row.whole("element")
        if table not in (*_INJECTS, "dcline") or power not in _COLUMNS:
            row.fail(f"it prices {power!r} of {table!r}, which can have no cost")
        if self._curves.setdefault((table, element, power), curve) is not curve:
            row.fail(f"{table} {element} already has a cost")


def _stepped(net: Network, row: Row) -> Curve:
    """From [from, to, slope] for each range. The first range's line passes through zero."""
    try:
        ranges = [(float(low), float(high), float(s)) for low, high, s in row.cells["points"]]
        points = [(ranges[0][0], ranges[0][0] * ranges[0][2])]
    except (KeyError, TypeError, ValueError, IndexError):
        row.fail("points must be a list of [from, to, slope]")
    for low, high, slope in ranges:
        if low != points[-1][0] or high < low:
            row.fail("each range of its points must begin where the last one ends")
        if high > low:
            points.append((high, points[-1][1] + (high - low) * slope))
    slopes = [slope for low, high, slope in ranges if high > low]
    if slopes != sorted(slopes):
        net.warn(f"the slopes of {row.label} fall, which is not modelled: the highest line holds")
    return PiecewiseLinear(tuple(points))


def is_dispatched(row: Row, live: Collection[int]) -> bool:
    """Whether the optimum decides its power. `live` are the buses that are supplied."""
    if row.table == "dcline":
        return row.whole("from_bus") in live
    return row.whole("bus") in live and (row.table in _SOURCES or row.flag("controllable"))


def generators(grid: Grid, costs: Costs) -> Iterator[Generator]:
    """All that is dispatched, loads too. Their set points fix buses of the `grid`."""
    for table, sign in _INJECTS.items():
        for row in grid.net[table]:
            if not is_dispatched(row, [grid.bus(row)]):
                continue
            limits = _limits(row, "p", "mw", sign) | _limits(row, "q", "mvar", sign)
            if table == "gen" and not row.flag("controllable", True):
                limits["p_min"] = limits["p_max"] = row.number("p_mw")  # runopp does not scale it
            if table in _SOURCES and row.in_service:
                _hold_voltage(grid, row)
            unpriced = Polynomial(() if costs.given else (0.0, 1.0))
            yield Generator(
                name=row.label,
                bus=grid.bus(row),
                cost=costs.of(row, "p", sign) or unpriced,
                reactive_cost=costs.of(row, "q", sign),
                free_power_factor=True,
                in_service=row.in_service,
                origin=row.origin,
                **limits,
            )
    for row in grid.net["xward"]:
        if row.in_service:
            yield _voltage_source(grid, row)


def _limits(row: Row, power: str, unit: str, sign: int) -> dict[str, Any]:
    low, high = row.number(f"min_{power}_{unit}", -inf), row.number(f"max_{power}_{unit}", inf)
    low, high = (low, high) if sign > 0 else (-high, -low)
    return {f"{power}_min": low + 0.0, f"{power}_max": high + 0.0}


def _hold_voltage(grid: Grid, row: Row) -> None:
    bus = grid.buses[grid.bus(row)]
    if row.table == "ext_grid":
        grid.change(bus.name, reference=True, angle=row.number("va_degree", bus.angle))
    elif row.flag("slack"):
        grid.change(bus.name, reference=True)
    if not row.flag("controllable", row.table == "gen"):
        grid.change(bus.name, v_min=row.positive("vm_pu"), v_max=row.positive("vm_pu"))
    elif row.table == "gen" and bus.v_min < bus.v_max:
        low, high = row.number("min_vm_pu", 0.0), row.number("max_vm_pu", inf)
        grid.change(bus.name, v_min=max(low, bus.v_min), v_max=min(high, bus.v_max))


def _voltage_source(grid: Grid, row: Row) -> Generator:
    """That of an extended ward, behind its impedance."""
    bus = grid.bus(row)
    inner = grid.inner_bus(bus, row, (row.positive("vm_pu"), row.positive("vm_pu")))
    ohms = complex(row.number("r_ohm"), row.number("x_ohm"))
    grid.add_branch(row, bus, inner, ohms / grid.ohms(bus))
    free = Polynomial(())
    return Generator(name=row.label, bus=inner, p_max=0.0, q_min=-inf, q_max=inf, cost=free)


def loads(grid: Grid) -> Iterator[Load]:
    """All that is fixed; a fixed injection is a negative load."""
    for row, power in _fixed_powers(grid.net):
        yield Load(
            name=row.index if row.table == "load" else row.label,
            bus=grid.bus(row),
            p=power.real + 0.0,
            q=power.imag + 0.0,
            in_service=row.in_service,
            origin=row.origin,
        )


def _fixed_powers(net: Network) -> Iterator[tuple[Row, complex]]:
    for table in ("load", "sgen", "storage"):
        for row in net[table]:
            if not row.flag("controllable"):
                power = _clipped(row) if table == "sgen" else _power(row, "")
                yield row, -_INJECTS[table] * power * row.number("scaling", 1.0)
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for row in net[table]:
            total = sum(_power(row, f"_{phase}") for phase in "abc")
            yield row, sign * total * row.number("scaling", 1.0)
    for row in (*net["ward"], *net["xward"]):
        yield row, _power(row, "s")
    for row in net["motor"]:
        shaft = row.number("pn_mech_mw") * row.number("loading_percent", 100.0)
        drawn = shaft / row.positive("efficiency_percent", 100.0) * row.number("scaling", 1.0)
        yield row, drawn * complex(1, sqrt(max(row.positive("cos_phi") ** -2 - 1, 0.0)))


def _power(row: Row, kind: str) -> complex:
    return complex(row.number(f"p{kind}_mw"), row.number(f"q{kind}_mvar", 0.0))


def _clipped(row: Row) -> complex:
    """runopp holds a fixed sgen within its limits, and scales it after that."""
    power, limits = _power(row, ""), _limits(row, "p", "mw", 1) | _limits(row, "q", "mvar", 1)
    p = median((limits["p_min"], power.real, limits["p_max"]))
    return complex(p, median((limits["q_min"], power.imag, limits["q_max"])))


def add_shunts(grid: Grid) -> None:
    net = grid.net
    for row in net["shunt"]:
        if row.in_service:
            bus = grid.bus(row)
            if row.flag("step_dependency_table"):
                power = _power(net.look_up("shunt_characteristic_table", row, "step"), "")
            else:
                power = _power(row, "") * row.number("step", 1)
            grid.add_shunt(bus, power * (grid.kv[bus] / row.positive("vn_kv", grid.kv[bus])) ** 2)
    for row in (*net["ward"], *net["xward"]):
        if row.in_service:
            grid.add_shunt(grid.bus(row), _power(row, "z"))


def links(grid: Grid, costs: Costs) -> Iterator[Link]:
    """A DC line carries power one way: backwards if its set point is negative."""
    for row in grid.net["dcline"]:
        start, end = ("to", "from") if row.number("p_mw", 0.0) < 0 else ("from", "to")
        fixed, share = row.number("loss_mw", 0.0), row.number("loss_percent", 0.0) / 100
        if share >= 1:
            row.fail(f"loss_percent is {100 * share:g}, and must be below 100")
        yield Link(
            name=row.index,
            from_bus=grid.bus(row, f"{start}_bus"),
            to_bus=grid.bus(row, f"{end}_bus"),
            p_min=max(fixed, 0.0) / (1 - share),  # the sending end covers the losses
            p_max=row.number("max_p_mw", inf),
            loss_fixed=fixed,
            loss_share=share,
            q_from_min=row.number(f"min_q_{start}_mvar", -inf),
            q_from_max=row.number(f"max_q_{start}_mvar", inf),
            q_to_min=row.number(f"min_q_{end}_mvar", -inf),
            q_to_max=row.number(f"max_q_{end}_mvar", inf),
            cost=costs.of(row, "p"),
            in_service=row.in_service,
            origin=row.origin,
        )
        if costs.of(row, "q"):
            grid.net.warn(f"the reactive cost of {row.label} is not modelled")
