"""Generators, links and processes."""

import re
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from ...curves import PiecewiseLinear
from ...records import Generator, Link, Outlet
from .commitment import as_unit, can_be_unit, is_committable, with_switches
from .components import Component, varying
from .output import Output, power
from .sizes import investment, or_none, running_cost


def plants(row: Component) -> Iterator[Generator | Link]:
    """Its record, and those of its switches if it has any."""
    output, switches = Output(row), list[Generator]()
    cost, prices = running_cost(row, output.size, output.sign)
    fields = {"cost": cost, "extra_cost": prices, **investment(row), **row.common()}
    if not is_committable(row):
        fields |= output.range() | output.running_ramps()
    elif can_be_unit(output, cost):
        fields |= as_unit(output, cost)
    else:
        tied, switches = with_switches(output, cost)
        fields |= tied
    if row.kind == "Generator":
        energy = power(row, row.network.energy_weights)
        row.limit("e_sum", energy, low=row["e_sum_min"], high=row["e_sum_max"], total=True)
        yield Generator(q_min=-inf, q_max=inf, **fields)
    else:
        fields["cost"] = or_none(cost)
        yield Link(**fields, **_ends(row, output.size))
    yield from switches


def _ends(row: Component, size: float) -> dict[str, Any]:
    """A process takes 1 MW at its first bus like a link. An outlet there gives back what is not
    its rate. Only outlets have delays."""
    further = (name[3:] for name in row.cells if re.fullmatch(r"bus([2-9]|\d\d+)", str(name)))
    ports = [port for port in further if isinstance(row[f"bus{port}"], str) and row[f"bus{port}"]]
    main, *outlets = (_outlet(row, port, size) for port in ["1", *sorted(ports, key=int)])
    if row.kind == "Process" and (first := _outlet(row, "0", size)) != Outlet(first.bus, -1.0):
        outlets += [Outlet(first.bus, 1.0), first]
    if main.delays:
        return {"efficiency": 0.0, "outlets": (main, *outlets)}
    if isinstance(main.efficiency, float) and main.efficiency > 0:
        return {"loss_share": 1 - main.efficiency, "outlets": tuple(outlets)}
    return {"efficiency": main.efficiency, "outlets": tuple(outlets)}


def _outlet(row: Component, port: str, size: float) -> Outlet:
    suffix = "" if (row.kind, port) == ("Link", "1") else port
    attribute, bus = (
        ("efficiency" if row.kind == "Link" else "rate") + suffix,
        row.bus(f"bus{port}"),
    )
    row.cells.setdefault(attribute, 1.0)
    shares = row.series(attribute)
    if (curve := row.curve(attribute)) is not None:
        taken = size * curve[0]
        points = zip(taken.tolist(), (taken * curve[1]).tolist(), strict=True)
        return Outlet(bus, PiecewiseLinear(tuple(points), exact=True))
    if not (f"delay{suffix}" in row.cells and row[f"delay{suffix}"] > 0):
        return Outlet(bus, varying(shares))
    # Time goes by the weighting `generators`. The source is the snapshot then under way.
    lengths = row.network.energy_weights
    starts, periods = np.cumsum(lengths) - lengths, np.arange(len(lengths))
    then = starts - row[f"delay{suffix}"]
    then = then % lengths.sum() if row.cells.get(f"cyclic_delay{suffix}", True) else then
    delays = (periods - np.searchsorted(starts, then, "right") + 1) % len(lengths)
    return Outlet(bus, varying(shares * (then >= 0)), tuple(delays.astype(float).tolist()))
