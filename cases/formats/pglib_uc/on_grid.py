"""A day that has one bus, spread over a network."""

import re
from dataclasses import replace
from math import fsum

from ....errors import InputError
from ...case import Case, Generator


def on_grid(day: Case, grid: Case) -> Case:
    """Each unit goes to the bus whose number begins its name, and replaces the grid's own units.

    The day's demand is shared as the grid's loads are.
    """
    if len(day.buses) != 1 or len(day.loads) != 1 or day.loads[0].flexible or day.storage:
        raise InputError(f"{day.place()}: only a case with one bus and one fixed load takes a grid")
    buses, demand = {bus.name for bus in grid.active.buses}, day.loads[0]
    if not (total := fsum(load.p for load in grid.active.loads)) > 0:
        raise InputError(f"{grid.place()}: it has no loads by which to share the demand")

    def placed(unit: Generator) -> Generator:
        number = re.match(r"\d{1,18}", str(unit.name))
        if number is None or int(number[0]) not in buses:
            raise InputError(
                f"{day.place(unit.origin)}: the name of generator {unit.name} does not begin "
                f"with a bus of {grid.name}"
            )
        return replace(unit, bus=int(number[0]))

    return day.derived(
        base_mva=grid.base_mva,
        buses=grid.buses,
        branches=grid.branches,
        links=grid.links,
        generators=map(placed, day.generators),
        loads=[
            replace(demand, name=load.name, bus=load.bus, p=demand.p * load.p / total)
            for load in grid.active.loads
        ],
    )
