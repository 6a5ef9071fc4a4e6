"""Inputs that are read for what they mean, where pandapower's optimum follows another rule."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from ....errors import some
from .grid import OPEN_END_LIMITS
from .participants import is_dispatched
from .tables import Network, Row
from .transformers import changer_kind, is_off_neutral

Departure = tuple[Row, str]
_TURNED = ("load", "storage", "dcline")  # runopp negates every term of their costs


def departures(net: Network, live: Collection[int]) -> Iterator[str]:
    """A message for each kind that the network has. `live` are the buses that are supplied."""
    found: dict[tuple[str, str], list[object]] = defaultdict(list)
    for row, what in (
        *_costs(net, live),
        *_dc_lines(net),
        *_set_points(net),
        *_voltage_limits(net),
        *_switches(net),
        *_taps(net),
        *_tables_of_steps(net),
    ):
        found[row.table, what].append(row.index)
    for (table, what), indices in found.items():
        yield f"{table} {some(indices)}: {what}"


def _on(net: Network, *tables: str) -> list[Row]:
    return [row for table in tables for row in net[table] if row.in_service]


def _filled(row: Row, *columns: str) -> list[str]:
    return [column for column in columns if row.number(column, 0.0)]


def _costs(net: Network, live: Collection[int]) -> Iterator[Departure]:
    dispatched = {
        table: {row.index for row in _on(net, table) if is_dispatched(row, live)}
        for table in ("ext_grid", "gen", "sgen", *_TURNED)
    }
    slopes = ("cq1_eur_per_mvar", "cq2_eur_per_mvar2")
    prices_mvar = any(_filled(row, *slopes) for row in net["poly_cost"])
    for row in (*net["poly_cost"], *net["pwl_cost"]):
        table, element = row.text("et"), row.whole("element")
        if table not in dispatched:
            row.fail(f"its et is {table!r}, which can have no cost")
        if element not in dispatched[table]:
            # To runopp, the two ends of a DC line are the last of the gens.
            ends = table == "gen" and dispatched["dcline"]
            if ends or element < max(dispatched[table], default=element):
                yield row, "its element is not dispatched; runopp gives the cost to another unit"
            continue
        if row.table == "pwl_cost":
            if table in _TURNED:
                yield row, f"the points price what the {table} takes; runopp turns them"
            if row.text("power_type") == "q":
                yield row, "its power_type is q; runopp gives such a cost to the unit before"
        elif net["pwl_cost"]:
            for column in _filled(row, "cp0_eur", "cq0_eur", *slopes):
                yield row, f"{column} counts; runopp drops it if any cost is piecewise"
        else:
            even = ("cp0_eur", "cp2_eur_per_mw2", "cq0_eur", "cq2_eur_per_mvar2")
            for column in _filled(row, *even) if table in _TURNED else ():
                yield row, f"{column} keeps its sign; runopp turns it for a {table}"
            if _filled(row, "cq0_eur") and not prices_mvar:
                yield row, "cq0_eur counts; runopp drops it unless some Mvar have a price"


def _dc_lines(net: Network) -> Iterator[Departure]:
    costs = (*net["poly_cost"], *net["pwl_cost"])
    priced = {row.whole("element") for row in costs if row.text("et") == "dcline"}
    counted = [row.index for row in net["gen"]] == list(range(len(net["gen"])))
    for row in _on(net, "dcline"):
        if not row.number("p_mw", 0.0):
            yield row, "with a p_mw of 0 it runs forwards; runopp runs it backwards"
        if _filled(row, "loss_percent"):
            yield row, "loss_percent is of the power sent; runopp takes it of that at to_bus"
        if _filled(row, "loss_mw") and not costs:
            yield row, "loss_mw is paid for; without costs, runopp has it for nothing"
        if _filled(row, "loss_mw") and net.base_mva != 1:
            yield row, "loss_mw is in MW; runopp multiplies it by the network's sn_mva"
        if row.index in priced and row.number("p_mw", 0.0) < 0:
            yield row, "its cost is of the power sent; with a p_mw below 0, runopp makes it a gain"
        if row.index in priced and not counted:
            yield row, "it keeps its cost; runopp loses it unless the index of gen is 0, 1, 2, ..."
    for row in net["dcline"]:
        if not row.in_service and _on(net, "dcline"):
            yield row, "it is not in_service, on which runopp mixes up the other DC lines"


def _set_points(net: Network) -> Iterator[Departure]:
    for row in _on(net, "xward"):
        yield row, "its source is held at vm_pu; runopp frees it within the limits of its bus"
    for row in _on(net, "asymmetric_load", "asymmetric_sgen"):
        yield row, "its phases are added up, without their imbalance; runopp leaves it out"
    by_place = dict(enumerate(net["ext_grid"]))
    for row in _on(net, "ext_grid"):
        taken = by_place.get(row.index, row)
        if not row.flag("controllable") and taken.cells.get("vm_pu") != row.cells.get("vm_pu"):
            yield row, "it holds its own vm_pu; runopp takes its index for the number of a row"


def _voltage_limits(net: Network) -> Iterator[Departure]:
    """runopp writes those of each gen over those of its bus, unless they are wider."""
    buses = {row.index: _band(row) for row in net["bus"]}
    gens = [(row, _band(row), buses[row.whole("bus")]) for row in _on(net, "gen")]
    wider = [(own[0] < bus[0], own[1] > bus[1]) for _, own, bus in gens]
    mixed = any(low for low, _ in wider) and any(low != high for low, high in wider)
    first: dict[int, tuple[float, float]] = {}
    for row, own, bus in gens:
        for column, limit, none in zip(("min_vm_pu", "max_vm_pu"), bus, (0, 2), strict=True):
            if column in row.columns and column not in row.cells and limit != none:
                yield row, f"its {column} is empty, for which runopp drops that of its bus"
        if mixed and own[0] > bus[0]:
            yield row, "its min_vm_pu holds; runopp may give it to another gen"
        both = max(own[0], bus[0]), min(own[1], bus[1])
        if first.setdefault(row.whole("bus"), both) != both:
            yield row, "min_vm_pu and max_vm_pu of all at its bus hold; in runopp, the last do"


def _band(row: Row) -> tuple[float, float]:
    return row.number("min_vm_pu", 0.0), row.number("max_vm_pu", 2.0)


def _switches(net: Network) -> Iterator[Departure]:
    buses = {row.index: (_band(row), row.number("vn_kv")) for row in _on(net, "bus")}
    for row in net["switch"]:
        if row.text("et") == "b" and row.flag("closed", True):
            start, end = buses.get(row.whole("bus")), buses.get(row.whole("element"))
            if start and end and start != end and not row.number("z_ohm", 0.0) > 0:
                what = "its buses keep their own min_vm_pu, max_vm_pu and vn_kv"
                yield row, f"{what}; runopp takes those of one for both"
        elif row.text("et") != "b" and not row.flag("closed", True) and row.whole("bus") in buses:
            (low, high), (least, most) = buses[row.whole("bus")][0], OPEN_END_LIMITS
            if low < least or high > most:
                what = f"runopp holds it between {least} and {most}"
                yield row, f"the voltage at its open end has the wider limits beside it; {what}"


def _taps(net: Network) -> Iterator[Departure]:
    for row in _on(net, "trafo", "trafo3w"):
        for changer in ("tap",) * (not row.flag("tap_dependency_table")) + ("tap2",):
            if not is_off_neutral(row, changer):
                continue
            kind = changer_kind(row, changer)
            percent, degree = (_filled(row, f"{changer}_step_{x}") for x in ("percent", "degree"))
            if kind and not row.text(f"{changer}_changer_type"):
                guessed = "Ratio" if percent else "Ideal" if degree else kind
                if kind != guessed or f"{changer}_changer_type" in row.columns:
                    yield row, f"{changer}_phase_shifter holds; pandapower 3 passes it over"
            elif row.flag("tap_at_star_point") and (
                kind == "Ideal" or (kind and "tap_step_degree" not in row.cells)
            ):
                what = "runopp needs a Ratio changer with a tap_step_degree there, if only 0"
                yield row, f"its tap_at_star_point acts; {what}"


def _tables_of_steps(net: Network) -> Iterator[Departure]:
    for table in ("trafo", "trafo3w"):
        steps: dict[float, float] = {}
        for row in net[table]:
            if row.flag("tap_dependency_table"):
                step = row.number("tap_pos")
                if steps.setdefault(row.number("id_characteristic_table"), step) != step:
                    what = "runopp gives one to all that share an id_characteristic_table"
                    yield row, f"it keeps its own tap_pos; {what}"
    if any(row.flag("step_dependency_table") for row in net["shunt"]):
        for row in _on(net, "shunt"):
            if "id_characteristic_table" in row.cells and not row.flag("step_dependency_table"):
                yield row, "its step_dependency_table is off; runopp adds the table all the same"
