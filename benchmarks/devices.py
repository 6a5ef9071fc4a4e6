"""A day of many EVs, each a device, on a feeder: `newton`'s time against their number."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pyomo.environ as pyo
from common import table
from storage import DAY

import gridclear as gc


def feeder_with_evs(count: int) -> pyo.ConcreteModel:
    """From noon to noon. Each has 7 kW, and needs 10 to 30 kWh between its coming and going."""
    case, random = gc.load_case("case141"), np.random.default_rng(0)
    shape = tuple(np.roll(DAY, 12) / 100)
    supply = replace(case.generators[0], cost=gc.cases.Polynomial((0, 20, 1.5)))
    loads = [replace(load, profile=shape) for load in case.loads]
    case = case.replace(periods=24, loads=loads, generators=[supply])
    model = gc.models.dc_opf(case, network="lindistflow")
    for k in range(count):
        home = range(random.integers(4, 10), random.integers(18, 23))
        ev = pyo.Block(concrete=True)
        ev.charge = pyo.Var(home, bounds=(0, 0.007))
        ev.need = pyo.Constraint(expr=sum(ev.charge.values()) >= random.uniform(0.01, 0.03))
        power = [-ev.charge[t] if t in home else 0 for t in range(1, 25)]
        gc.models.add_device(model, f"ev {k}", ev, bus=random.choice(loads).bus, power=power)
    return model


def row(count: int) -> list[str]:
    began, model = perf_counter(), feeder_with_evs(count)
    central, run = gc.compare(model, ["newton"]).results.values()
    times = (f"{each:.1f} s" for each in (run.seconds, central.seconds, perf_counter() - began))
    return [f"{count:,}", "yes" if run.matches else "no", str(run.rounds), *times]


if __name__ == "__main__":
    headings = ["EVs", "Matches", "Rounds", "`newton`", "Centralized", "In all"]
    table("case141 on lindistflow, 24 hours", headings, map(row, (100, 300, 1000, 3000)))
