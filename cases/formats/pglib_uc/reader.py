"""A day of pglib-uc as a Case with one bus. The library's MODEL.pdf defines each key."""

import json
from collections import Counter
from itertools import pairwise
from math import isclose
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ....errors import InputError
from ...case import Bus, Case, Generator, Load
from ...catalog import name_of
from ...curves import Curve, PiecewiseLinear, Polynomial
from ...files.text import read_text

BUS = 1
_Amount = Annotated[float, Field(ge=0, strict=True)]
_Hours = Annotated[int, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Start(_Strict):
    lag: _Hours
    cost: _Amount


class _Point(_Strict):
    mw: _Amount
    cost: float = Field(strict=True)


class _Thermal(_Strict):
    name: str = ""
    must_run: Literal[0, 1]
    power_output_minimum: _Amount
    power_output_maximum: _Amount
    ramp_up_limit: _Amount
    ramp_down_limit: _Amount
    ramp_startup_limit: _Amount
    ramp_shutdown_limit: _Amount
    time_up_minimum: _Hours
    time_down_minimum: _Hours
    power_output_t0: _Amount
    unit_on_t0: Literal[0, 1]
    time_up_t0: _Hours
    time_down_t0: _Hours
    startup: list[_Start] = Field(min_length=1)
    piecewise_production: list[_Point] = Field(min_length=1)


class _Renewable(_Strict):
    name: str = ""
    power_output_minimum: list[_Amount]
    power_output_maximum: list[_Amount]


class _Day(_Strict):
    time_periods: int = Field(ge=1)
    demand: list[_Amount]
    reserves: list[_Amount]
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = Field(default_factory=dict)


def read_pglib_uc(path: Path) -> Case:
    day = _parsed(path)
    series = {"demand": day.demand, "reserves": day.reserves}
    for key, unit in day.renewable_generators.items():
        series[f"renewable_generators.{key}.power_output_minimum"] = unit.power_output_minimum
        series[f"renewable_generators.{key}.power_output_maximum"] = unit.power_output_maximum
    for place, values in series.items():
        if len(values) != day.time_periods:
            raise InputError(
                f"{path}, {place}: {len(values)} values for {day.time_periods} periods"
            )
    peak = max(day.demand) or 1.0
    profile = tuple(mw / peak for mw in day.demand)
    return Case(
        name=name_of(path),
        source=str(path),
        periods=day.time_periods,
        buses=(Bus(name=BUS, reference=True),),
        loads=(Load(name=BUS, bus=BUS, p=peak, profile=profile),),
        generators=(
            *(_thermal(key, unit, path) for key, unit in day.thermal_generators.items()),
            *(_renewable(key, unit, path) for key, unit in day.renewable_generators.items()),
        ),
        reserve=tuple(day.reserves),
    )


def _parsed(path: Path) -> _Day:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).most_common(1):
            if count > 1:
                raise InputError(f"{path}: {key!r} is given twice")
        return dict(pairs)

    try:
        return _Day.model_validate(json.loads(read_text(path), object_pairs_hook=once_each))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}, {place}: {first['msg'].lower()}") from None


def _thermal(name: str, unit: _Thermal, path: Path) -> Generator:
    """The library's ramps also hold at a start and a stop, on the output above the least."""
    least, place = unit.power_output_minimum, f"{path}, thermal_generators.{name}"
    last = min(unit.ramp_shutdown_limit, least + unit.ramp_down_limit)
    return Generator(
        name=name,
        bus=BUS,
        p_min=least,
        p_max=unit.power_output_maximum,
        cost=_cost(unit, place),
        committable=True,
        must_run=bool(unit.must_run),
        start_cost=tuple((start.lag, start.cost) for start in unit.startup),
        min_up=unit.time_up_minimum,
        min_down=unit.time_down_minimum,
        max_rise=unit.ramp_up_limit,
        max_fall=unit.ramp_down_limit,
        start_ramp=min(unit.ramp_startup_limit, least + unit.ramp_up_limit),
        stop_ramp=last,
        stop_reserve=unit.ramp_shutdown_limit - last,
        initially_on=bool(unit.unit_on_t0),
        initial_hours=unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0,
        initial_p=unit.power_output_t0,
        origin=place,
    )


def _cost(unit: _Thermal, place: str) -> Curve:
    points = tuple((point.mw, point.cost) for point in unit.piecewise_production)
    ends = ((points[0][0], unit.power_output_minimum), (points[-1][0], unit.power_output_maximum))
    if not all(isclose(*pair, rel_tol=1e-6, abs_tol=1e-9) for pair in ends):
        raise InputError(
            f"{place}: piecewise_production must run from the least output to the most"
        )
    if len(points) == 1:
        return Polynomial((points[0][1],))
    curve = PiecewiseLinear(points)
    if not curve.defect():
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
        if any(after < before - 1e-6 * abs(before) for before, after in pairwise(slopes)):
            raise InputError(f"{place}: the slopes of piecewise_production must rise or stay level")
    return curve


def _renewable(name: str, unit: _Renewable, path: Path) -> Generator:
    place = f"{path}, renewable_generators.{name}"
    least, most = unit.power_output_minimum, unit.power_output_maximum
    for period, (low, high) in enumerate(zip(least, most, strict=True), 1):
        if low > high:
            raise InputError(f"{place}: its minimum is above its maximum in period {period}")
    peak = max(most) or 1.0
    return Generator(
        name=name,
        bus=BUS,
        p_min=peak if any(least) else 0.0,
        p_max=peak,
        cost=Polynomial(()),
        availability=tuple(mw / peak for mw in most),
        min_profile=tuple(mw / peak for mw in least) if any(least) else (),
        origin=place,
    )
