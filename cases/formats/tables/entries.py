"""Records as users write them, in a study file or a table.

An entry whose name the case has changes that record, and `*` changes them all. Any other entry
adds a record.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool

from ....errors import InputError, unknown, warn
from ....settings import Number, Settings, Whole
from ...case import Branch, Bus, Generator, Link, Load, Name, Storage
from ...curves import Curve, PiecewiseLinear, Polynomial
from ...files.rows import heading

EVERY = "*"


def as_name(value: Any) -> Name:
    """Digits are a number, so that `"3"` in a table and `3` in a case are one name."""
    if isinstance(value, bool) or not isinstance(value, int | str) or not str(value).strip():
        raise ValueError(f"a name must be text or a whole number, not {value!r:.60}")
    text = str(value).strip()
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 19 else text


NameField = Annotated[Name, BeforeValidator(as_name)]
Points = list[tuple[Number, Number]]
# The name of a profile, or its values.
ProfileField = str | list[Number]


class Entry(Settings):
    # A limit may be `inf`. The Case refuses NaN, and infinity where it has no meaning.
    model_config = ConfigDict(allow_inf_nan=True)
    record: ClassVar[type]
    needs: ClassVar[tuple[str, ...]] = ()
    curves: ClassVar[tuple[str, ...]] = ()
    profiles: ClassVar[tuple[str, ...]] = ()

    name: NameField
    in_service: StrictBool | None = None

    def changes(self, profiles: Mapping[str, list[float]], place: str) -> dict[str, Any]:
        """The record's fields that this entry gives."""
        given = {name: value for name, value in self if value is not None and name != "name"}
        for name in self.curves:
            if curve := _curve(given, name, place):
                given[name] = curve
        for name in given.keys() & set(self.profiles):
            values = given[name]
            if isinstance(values, str):
                # A table's headings are read in lower case.
                values = profiles.get(values) or profiles.get(heading(values))
                if values is None:
                    raise InputError(f"{place}: {unknown('profile', given[name], profiles)}")
            given[name] = tuple(values)
        return given

    def completed(self, record: Any) -> Any:
        """The record, once it has this entry's changes."""
        return record


def _curve(given: dict[str, Any], name: str, place: str) -> Curve | None:
    """Take a curve's keys out of `given`. Any one of them replaces the whole curve."""
    points = given.pop(f"{name}_points", None)
    terms = [given.pop(f"{name}_{term}", None) for term in ("fixed", "linear", "quadratic")]
    if all(term is None for term in terms):
        return None if points is None else _bent_the_right_way(points, name, place)
    if points is not None:
        raise InputError(f"{place}: give {name}_points or {name} coefficients, not both")
    return Polynomial(tuple(term or 0.0 for term in terms))


def _bent_the_right_way(points: list[tuple[float, float]], name: str, place: str) -> Curve:
    """Otherwise the envelope of the lines would stand in for the curve, and differ from it."""
    curve = PiecewiseLinear(tuple(points))
    sign, needed = (-1, "fall") if name == "utility" else (1, "rise")
    if not (curve.defect() or curve.is_convex(sign)):
        raise InputError(f"{place}: the slopes of {name}_points must {needed} or stay level")
    return curve


class BusEntry(Entry):
    record = Bus

    reference: StrictBool | None = None
    angle: Number | None = None
    v_min: Number | None = None
    v_max: Number | None = None
    shunt_mw: Number | None = None
    shunt_mvar: Number | None = None
    area: Whole | None = None
    zone: Whole | None = None


class AssetEntry(Entry):
    extendable: StrictBool | None = None
    capital_cost: Number | None = None
    min_capacity: Number | None = None
    max_capacity: Number | None = None
    module: Number | None = None

    def completed(self, record: Any) -> Any:
        """An extendable one without a size has its limits stated for 1 MW."""
        if self.capital_cost and self.extendable is None and not record.extendable:
            warn(f"{record.origin}: capital_cost counts only with extendable = true")
        if not (record.extendable and record.size == inf):
            return record
        most = inf if record.max_capacity is None else record.max_capacity
        return replace(record, max_capacity=most, **dict.fromkeys([record.sized_by], 1.0))


class BranchEntry(AssetEntry):
    record = Branch
    needs = ("from_bus", "to_bus", "x")
    profiles = ("rating_profile",)

    from_bus: Whole | None = None
    to_bus: Whole | None = None
    r: Number | None = None
    x: Number | None = None
    charging: Number | None = None
    rating: Number | None = None
    rating_profile: ProfileField | None = None
    tap: Number | None = None
    shift: Number | None = None
    angle_min: Number | None = None
    angle_max: Number | None = None
    limits_current: StrictBool | None = None
    company: str | None = None


class ParticipantEntry(Entry):
    bus: Whole | None = None
    day_ahead: StrictBool | None = None
    beliefs: dict[str, Number] | None = None
    company: str | None = None


class GeneratorEntry(ParticipantEntry, AssetEntry):
    record = Generator
    needs = ("bus", "p_max")
    curves = ("cost", "reactive_cost")
    profiles = ("availability",)

    p_min: Number | None = None
    p_max: Number | None = None
    q_min: Number | None = None
    q_max: Number | None = None
    kappa: Number | None = Field(None, ge=0)
    s_nom: Number | None = Field(None, ge=0)
    ramp: Number | None = None
    committable: StrictBool | None = None
    must_run: StrictBool | None = None
    start_cost: Number | Points | None = None
    stop_cost: Number | None = None
    min_up: Number | None = None
    min_down: Number | None = None
    start_ramp: Number | None = None
    stop_ramp: Number | None = None
    initially_on: StrictBool | None = None
    initial_hours: Number | None = None
    initial_p: Number | None = None
    availability: ProfileField | None = None
    cost_fixed: Number | None = None
    cost_linear: Number | None = None
    cost_quadratic: Number | None = None
    cost_points: Points | None = None
    reactive_cost_linear: Number | None = None
    reactive_cost_quadratic: Number | None = None
    reactive_cost_points: Points | None = None

    def changes(self, profiles: Mapping[str, list[float]], place: str) -> dict[str, Any]:
        """An inverter's reactive range is ± κ times its rating `s_nom`, by default `p_max`."""
        given = super().changes(profiles, place)
        if isinstance(self.start_cost, list):
            given["start_cost"] = tuple(self.start_cost)
        kappa, rating = given.pop("kappa", None), given.pop("s_nom", self.p_max)
        if kappa is None and self.s_nom is None:
            return given
        if kappa is None or rating is None or given.keys() & {"q_min", "q_max"}:
            raise InputError(
                f"{place}: kappa goes with s_nom or p_max, in place of q_min and q_max"
            )
        return given | {"q_min": -kappa * rating, "q_max": kappa * rating}


class LoadEntry(ParticipantEntry):
    record = Load
    needs = ("bus", "p")
    curves = ("utility",)
    profiles = ("profile", "utility_profile")

    p: Number | None = None
    q: Number | None = None
    p_min: Number | None = None
    p_max: Number | None = None
    energy: Number | None = None
    profile: ProfileField | None = None
    utility_profile: ProfileField | None = None
    utility_linear: Number | None = None
    utility_quadratic: Number | None = None
    utility_points: Points | None = None


class StorageEntry(AssetEntry):
    record = Storage
    needs = ("bus", "power", "energy")

    bus: Whole | None = None
    power: Number | None = None
    energy: Number | None = None
    efficiency: Number | None = None
    initial: Number | None = None
    least: Number | None = None
    ending: str | None = None
    charge_power: Number | None = None
    charge_efficiency: Number | None = None
    standing_loss: Number | None = None
    company: str | None = None


class LinkEntry(AssetEntry):
    record = Link
    needs = ("from_bus", "to_bus", "p_max")
    curves = ("cost",)
    profiles = ("availability",)

    from_bus: Whole | None = None
    to_bus: Whole | None = None
    p_min: Number | None = None
    p_max: Number | None = None
    loss_fixed: Number | None = None
    loss_share: Number | None = None
    q_from_min: Number | None = None
    q_from_max: Number | None = None
    q_to_min: Number | None = None
    q_to_max: Number | None = None
    availability: ProfileField | None = None
    cost_linear: Number | None = None
    cost_quadratic: Number | None = None
    cost_points: Points | None = None
    company: str | None = None


ENTRIES: dict[str, type[Entry]] = {
    "buses": BusEntry,
    "branches": BranchEntry,
    "generators": GeneratorEntry,
    "loads": LoadEntry,
    "storage": StorageEntry,
    "links": LinkEntry,
}
