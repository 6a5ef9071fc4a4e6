"""Best replies and VCG payments on PGLib's grids."""

from time import perf_counter
from typing import Any

from common import table

import gridclear as gc


def dc(name: str) -> Any:
    return gc.models.dc_opf(gc.load_case(f"pglib_opf_case{name}"))


def best_replies(name: str) -> tuple[Any, ...]:
    began = perf_counter()
    found = gc.incentives(dc(name))
    counts = len(found), found["pivotal"].sum(), (found["gain"] > 0).sum(), found["proved"].sum()
    return name, *counts, f"{perf_counter() - began:.1f}"


def payments(name: str) -> tuple[Any, ...]:
    model, began = dc(name), perf_counter()
    found = gc.incentives(model, best_replies=False)
    seconds, began = perf_counter() - began, perf_counter()
    alone = min(gc.solve(model).seconds for _ in range(3))
    whole = (perf_counter() - began) / 3
    shares = (f"{seconds / len(found) / each:.2f}" for each in (whole, alone))
    return name, len(found), found["pivotal"].sum(), f"{seconds:.1f}", *shares


if __name__ == "__main__":
    heads = ["Case", "Companies", "Pivotal"]
    rows = map(payments, ("118_ieee", "1354_pegase", "2869_pegase"))
    table("VCG", [*heads, "Seconds", "Over as many solves", "Over their solver's time"], rows)
    rows = map(best_replies, ("39_epri", "73_ieee_rts", "118_ieee", "300_ieee"))
    table("Best replies", [*heads, "With a gain", "Proved", "Seconds"], rows)
