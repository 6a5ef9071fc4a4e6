"""The lines, transformers and switching devices of a RAW file, as branches.

PSS/E puts a transformer's impedance between two ideal windings, and its shunts at the buses. A
Branch has one ratio, at its from end, with the shunts behind it.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import inf, sqrt
from typing import Any

import numpy as np

from ...records import Branch
from .fields import Defect, Record, computing
from .sections import Raw

_Fields = dict[str, Any]
_OPENED_BY_STATUS = (4, 2, 3)  # the code that takes out each of three windings alone
_LOWEST_RATIO, _HIGHEST_RATIO = 0.5, 1.5  # a correction table that goes beyond is one of angles
_MOVE_THE_RATIO = (1, 2, 4)  # the codes of control by voltage, by Mvar and by a DC line


def star_points(raw: Raw) -> dict[int, Record]:
    """The three-winding transformers, by the number of the bus that is added for each."""
    highest = max(bus["I"] for bus in raw.records["bus"])
    return dict(enumerate((each for each in raw.records["transformer"] if each["K"]), highest + 1))


def branches(raw: Raw) -> Iterator[Branch]:
    """The order gives the names, which studies refer to: a new kind of branch comes last."""
    transformers = _Transformers(raw)
    found = list(_lines(raw, transformers))
    for unit in raw.records["transformer"]:
        with computing(unit):
            found += [] if unit["K"] else [transformers.two_winding(unit)]
    for star, unit in star_points(raw).items():
        with computing(unit):
            found += transformers.three_winding(star, unit)
    found += [_line(raw, each, 1j * each["X"]) for each in raw.records["switching device"]]
    return (Branch(name=name, **fields) for name, fields in enumerate(found, 1))


def _branch(record: Record, impedance: complex, rating: float, as_current: bool) -> _Fields:
    return {
        "from_bus": record["I"],
        "to_bus": record["J"],
        "r": impedance.real,
        "x": impedance.imag,
        "rating": rating or inf,
        "limits_current": bool(rating) and as_current,
        "origin": record.origin,
    }


def _line(raw: Raw, line: Record, impedance: complex) -> _Fields:
    fields = _branch(line, impedance, line["RATE"], raw.header["NXFRAT"] > 0)
    return fields | {"in_service": line["ST"] != 0}


def _shunts(near: complex, far: complex = 0j, charging: float = 0.0) -> _Fields:
    """All of the susceptance counts as charging, for networks that know no other shunt."""
    added = near.imag + far.imag
    return {"charging": charging + added, "end_shunts": (near - 0.5j * added, far - 0.5j * added)}


def _lines(raw: Raw, transformers: "_Transformers") -> Iterator[_Fields]:
    """Before revision 28, a transformer is a line with a ratio."""

    def circuit(record: Record) -> tuple[int, int, str]:
        return record["I"], record["J"], record["CKT"]

    adjustments = {circuit(each): each for each in raw.records["transformer adjustment"]}
    for line in raw.records["branch"]:
        tap, shift = line.get("RATIO") or 1.0, line.get("ANGLE", 0.0)
        impedance = complex(line["R"], line["X"])
        if adjustment := adjustments.get(circuit(line)):
            impedance *= transformers.correction(adjustment, tap, shift)
        near, far = complex(line["GI"], line["BI"]), complex(line["GJ"], line["BJ"])
        with computing(line):
            shunts = _shunts(near * tap**2, far, line["B"])
        yield _line(raw, line, impedance) | shunts | {"tap": tap, "shift": shift}


class _Transformers:
    """Brings transformers from the units that CW, CZ and CM state to the system's per unit."""

    def __init__(self, raw: Raw) -> None:
        self.base: float = raw.header["SBASE"]
        self.rated_by_current: bool = raw.header["XFRRAT"] > 0
        self.kilovolts = {bus["I"]: bus["BASKV"] for bus in raw.records["bus"]}
        self.tables = {table["I"]: table for table in raw.records["impedance correction"]}

    def two_winding(self, unit: Record) -> _Fields:
        winding, first, second = unit.parts[1], self._ratio(unit, 0), self._ratio(unit, 1)
        impedance = self._impedance(unit, 0) * self.correction(winding, first, winding["ANG"])
        tap = first / second
        return {
            **_branch(unit, impedance * second**2, winding["RATE"], self.rated_by_current),
            **_shunts(self._magnetizing(unit) * tap**2),
            "tap": tap,
            "shift": winding["ANG"],
            "in_service": unit["STAT"] != 0,
        }

    def three_winding(self, star: int, unit: Record) -> Iterator[_Fields]:
        windings, taps = unit.parts[1:], [self._ratio(unit, k) for k in range(3)]
        factors = [self.correction(w, tap, w["ANG"]) for w, tap in zip(windings, taps, strict=True)]
        pairs = [self._impedance(unit, k) for k in range(3)]
        if unit.get("ZCOD"):  # the tables apply between the buses, not to each winding
            pairs, factors = [z * f for z, f in zip(pairs, factors, strict=True)], [1, 1, 1]
        for k, winding in enumerate(windings):
            own = (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2 * factors[k]
            yield _branch(unit, own, winding["RATE"], self.rated_by_current) | {
                "from_bus": unit["IJK"[k]],
                "to_bus": star,
                **_shunts(0j if k else self._magnetizing(unit) * taps[k] ** 2),
                "tap": taps[k],
                "shift": winding["ANG"],
                "in_service": unit["STAT"] not in (0, _OPENED_BY_STATUS[k]),
            }

    def correction(self, winding: Record, ratio: float, angle: float) -> complex:
        """The factor on an impedance: linear between a table's points, and level beyond them."""
        if (table := self.tables.get(winding["TAB"])) is None:
            return 1
        steps = [point["T"] for point in table.parts]
        if not steps or any(low > high for low, high in pairwise(steps)):
            raise Defect(table.line, "an impedance correction table needs points in rising order")
        by_angle = steps[0] < _LOWEST_RATIO or steps[-1] > _HIGHEST_RATIO
        if steps[0] > 0 and abs(winding.get("COD", 0)) in _MOVE_THE_RATIO:
            by_angle = False
        factors = [complex(point["RE"], point.get("IM", 0.0)) for point in table.parts]
        return complex(np.interp(angle if by_angle else ratio, steps, factors))

    def _ratio(self, unit: Record, k: int) -> float:
        """A winding's voltage, in per unit of its bus."""
        winding = unit.parts[k + 1]
        given = winding["WINDV"]
        if given < 0:
            raise Defect(winding.line, f"a winding's WINDV must be above 0, not {given:g}")
        if unit["CW"] == 2:
            return given / self._bus_kilovolts(unit, k) if given else 1.0
        return (given or 1.0) * (self._nominal(unit, k) if unit["CW"] == 3 else 1)

    def _nominal(self, unit: Record, k: int) -> float:
        nominal = unit.parts[k + 1]["NOMV"]
        return nominal / self._bus_kilovolts(unit, k) if nominal else 1.0

    def _bus_kilovolts(self, unit: Record, k: int) -> float:
        bus = unit["IJK"[k]]
        if not self.kilovolts[bus] > 0:
            raise Defect(unit.line, f"a winding is given in kV, but its bus {bus} has no BASKV")
        return self.kilovolts[bus]

    def _own_base(self, unit: Record, k: int) -> float:
        given = unit.parts[0][f"SBASE{k}"]
        if given < 0:
            raise Defect(unit.parts[0].line, f"a winding's MVA base must be above 0, not {given:g}")
        return given or self.base

    def _impedance(self, unit: Record, k: int) -> complex:
        """From a winding to the next."""
        given = unit.parts[0]
        r, x = given[f"R{k}"], given[f"X{k}"]
        if unit["CZ"] <= 1:
            return complex(r, x)
        base = self._own_base(unit, k)
        if unit["CZ"] == 3:  # the load loss in watts, and the magnitude
            r /= 1e6 * base
            x = _other_side(x, r, given, "load loss", "impedance")
        return complex(r, x) * self.base / base

    def _magnetizing(self, unit: Record) -> complex:
        if unit["CM"] <= 1 or not (unit["MAG1"] or unit["MAG2"]):
            return complex(unit["MAG1"], unit["MAG2"])
        base = self._own_base(unit, 0)
        g = unit["MAG1"] / (1e6 * base)
        b = -_other_side(unit["MAG2"], g, unit, "no-load loss", "exciting current")
        return complex(g, b) * base / self.base / self._nominal(unit, 0) ** 2


def _other_side(magnitude: float, real: float, record: Record, loss: str, whole: str) -> float:
    if abs(real) > abs(magnitude):
        raise Defect(record.line, f"a transformer's {loss} is more than its {whole} allows")
    return sqrt(magnitude**2 - real**2)
