"""Generators, links and processes."""

import re
from collections.abc import Iterator
from math import inf
from typing import Any

from ...curves import PiecewiseLinear
from ...records import Generator, Link, Outlet, Varying
from .commitment import as_unit, can_be_unit, is_committable, with_switch
from .components import Component, varying
from .output import Output, power
from .sizes import investment, or_none, running_cost


def plants(row: Component) -> Iterator[Generator | Link]:
    """Its record, and that of its switch if it has one."""
    output, switches = Output(row), []
    cost, prices = running_cost(row, output.size, output.sign)
    fields = {"cost": cost, "extra_cost": prices, **investment(row), **row.common()}
    if not is_committable(row):
        fields |= output.range() | output.running_ramps()
    elif can_be_unit(output, cost):
        fields |= as_unit(output, cost)
    else:
        tied, switch = with_switch(output, cost)
        fields, switches = fields | tied, [switch]
    if row.kind == "Generator":
        energy = power(row, row.network.energy_weights)
        row.limit("e_sum", energy, low=row["e_sum_min"], high=row["e_sum_max"], total=True)
        yield Generator(q_min=-inf, q_max=inf, **fields)
    else:
        fields["cost"] = or_none(cost)
        yield Link(**fields, **_ends(row, output.size))
    yield from switches


def _ends(row: Component, size: float) -> dict[str, Any]:
    """A process takes 1 MW at its first bus like a link, and gets back what its rate leaves."""
    is_link = row.kind == "Link"
    attribute = "efficiency" if is_link else "rate"
    ports = [name[3:] for name in row.cells if re.fullmatch(r"bus([2-9]|\d\d+)", str(name))]
    outlets = [
        Outlet(row.bus(f"bus{port}"), _efficiency(row, attribute + port, size))
        for port in sorted(ports, key=int)
        if isinstance(row[f"bus{port}"], str) and row[f"bus{port}"]
    ]
    if not is_link and (returned := _efficiency(row, "rate0", size, plus=1.0)):
        outlets.append(Outlet(row.bus("bus0"), returned))
    main = _efficiency(row, attribute if is_link else "rate1", size)
    if isinstance(main, float) and main > 0:
        return {"loss_share": 1 - main, "outlets": tuple(outlets)}
    return {"efficiency": main, "outlets": tuple(outlets)}


def _efficiency(
    row: Component, attribute: str, size: float, plus: float = 0.0
) -> Varying | PiecewiseLinear:
    row.cells.setdefault(attribute, 1.0)
    shares = row.series(attribute) + plus
    if (curve := row.curve(attribute)) is None:
        return varying(shares)
    taken = size * curve[0]
    points = zip(taken.tolist(), (taken * (curve[1] + plus)).tolist(), strict=True)
    return PiecewiseLinear(tuple(points), exact=True)
