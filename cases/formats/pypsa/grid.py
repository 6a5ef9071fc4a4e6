"""Buses, lines, transformers and loads."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ....errors import warn
from ...records import Branch, Bus, Load
from .components import Component, Network
from .sizes import in_mw, investment, peak_and_profile, size_of

BASE = 100.0  # MVA; PyPSA's own per unit is on 1 MVA


def buses(network: Network) -> Iterator[Bus]:
    """`optimize` knows no shunts, so their active power is left to be warned about."""
    supplied = dict.fromkeys(network.numbers.values(), 0.0)
    for row in network["ShuntImpedance"]:
        supplied[row.bus()] += row["b"] * row["active"]
    for row in network["Bus"]:
        low, high, number = row["v_mag_pu_min"], row["v_mag_pu_max"], network.numbers[row.key]
        yield Bus(
            name=number,
            title="" if network.numbered else str(row.key),
            v_min=low or min(0.9, high),
            v_max=high if high < inf else max(1.1, low),
            shunt_mvar=supplied[number] * row["v_nom"] ** 2,
            origin=row.origin,
        )


def branches(network: Network) -> Iterator[Branch]:
    """The first bus of an island says whether it carries AC. If not, resistances divide flows."""
    rows, carriers = network["Line Transformer"], [row["carrier"] for row in network["Bus"]]
    places = {number: place for place, number in enumerate(network.numbers.values())}
    ends = np.array([[places[row.bus(end)] for end in ("bus0", "bus1")] for row in rows], int)
    live = ends.reshape(-1, 2)[[bool(row["active"]) for row in rows]]
    joined = coo_array((np.ones(len(live)), tuple(live.T)), shape=(len(places),) * 2)
    island = connected_components(joined, directed=False)[1]
    first = np.unique(island, return_index=True)[1]
    for row, (start, _) in zip(rows, ends, strict=True):
        yield _branch(row, direct=carriers[first[island[start]]] != "AC")


def _branch(row: Component, direct: bool) -> Branch:
    row.count_as_read("r", "x", "g", "b")  # in per unit
    tap, shift, widest = 1.0, 0.0, inf
    if row.kind == "Transformer":
        tap, shift = row["tap_ratio"] or 1.0, row["phase_shift"]
    # `optimize` takes a transformer's impedance from before its T model becomes a π.
    r, x = (row[f"{name}_pu_eff"] / tap * BASE for name in "rx")
    series = complex(0, r) if direct else complex(r, x)
    shunt = complex(row["g_pu"], row["b_pu"]) / BASE
    if row.kind == "Transformer" and row["tap_side"] == 1:  # the same, seen from its other end
        series, shunt, tap = series * tap**2, shunt / tap**2, 1 / tap
    if shift and row.network.release < (1, 3):
        cause = "its phase_shift is modelled, though the optimize of PyPSA 1.2 leaves it out"
        warn(f"{row.origin}: {cause}")
    if not row["active"] and row.network.release < (1, 4):
        warn(f"{row.origin}: it is not active, but optimize ties its ends' angles before PyPSA 1.4")
    if row.network.release >= (1, 4) and not direct and row.cells.get("carrier", "AC") == "AC":
        widest = row["v_ang_max"]
    ratings = in_mw(size_of(row), row.series("s_max_pu"))
    rating, profile = peak_and_profile(ratings)
    if rating == inf:
        row.limit("s_max_pu", row.term("flow"), low=-ratings, high=ratings)
    return Branch(
        r=series.real,
        x=series.imag,
        charging=shunt.imag,
        end_shunts=(complex(shunt.real / 2),) * 2,
        rating=rating,
        rating_profile=profile,
        tap=tap,
        shift=shift,
        angle_min=-widest,
        angle_max=widest,
        **investment(row),
        **row.common(),
    )


def loads(row: Component) -> Iterator[Load]:
    """A profile has one sign and one power factor, so a load may need several parts."""
    common = row.common()
    active, reactive = (in_mw(-row["sign"], row.series(name)) for name in ("p_set", "q_set"))
    if not (active.any() or reactive.any()):  # as when its column is missing from a file
        warn(f"{row.origin}: it has no p_set")
    if len(active) == len(reactive) == 1:
        yield Load(p=float(active[0]), q=float(reactive[0]), **common)
        return
    for field, values, kind in (("p", active, ""), ("q", reactive, ", reactive")):
        for sign, way in ((1, ""), (-1, ", returned")):
            if (part := np.maximum(sign * values, 0.0)).any():
                peak, profile = peak_and_profile(part)
                name = f"{row.name}{kind}{way}" if kind or way else row.name
                fields: Any = common | {"p": 0.0, field: sign * peak, "name": name}
                yield Load(profile=profile, **fields)
