"""pandapower's transformers as π sections, from its T model and its tap changers."""

from cmath import phase, rect
from collections.abc import Iterator
from math import asin, copysign, degrees, radians, sqrt
from typing import Any

from .tables import Network, Row

SIDES = ("hv", "mv", "lv")


def transformer(
    net: Network, row: Row, high_kv: float, low_kv: float
) -> tuple[complex, dict[str, Any]]:
    """Its series impedance, and its other fields as a Branch between buses of these voltages."""
    rated = {side: row.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    shift = row.number("shift_degree", 0.0)
    tested, first = _at_its_tap(net, row)
    for changer, ratio in (("tap", first), ("tap2", _tap_ratio(row, "tap2"))):
        if (side := row.text(f"{changer}_side")) in rated:
            rated[side] *= abs(ratio)
            shift += degrees(phase(ratio)) * (1 if side == "hv" else -1)

    # The nameplate's per unit, in that of the grid on the low side.
    mva = row.positive("sn_mva")
    scale = (rated["lv"] / low_kv) ** 2 * net.base_mva / mva / row.positive("parallel", 1)
    series = scale * _short_circuit(tested, "")
    iron, idle = row.number("pfe_kw", 0.0) / 1e3 / mva, row.number("i0_percent", 0.0) / 100
    core = complex(iron, -sqrt(max(idle**2 - iron**2, 0.0))) / scale
    high = complex(
        series.real * row.number("leakage_resistance_ratio_hv", 0.5),
        series.imag * row.number("leakage_reactance_ratio_hv", 0.5),
    )
    low = series - high
    across = series + high * low * core  # from the T to the π
    if not across:
        row.fail("it has no short-circuit voltage")
    return across, {
        "tap": rated["hv"] / rated["lv"] * low_kv / high_kv,
        "shift": shift,
        "end_shunts": (low * core / across, high * core / across),
    }


def star_of(net: Network, row: Row) -> Iterator[Row]:
    """A transformer of three windings, as three of two that meet at the high side's voltage."""
    tested, ratio = _at_its_tap(net, row)
    loss_side = row.text("loss_side") if "loss_side" in row.columns else "hv"
    mva = [row.positive(f"sn_{side}_mva") for side in SIDES]
    # The tests hv, mv and lv are from each winding to the next, on the smaller rating of the two.
    pairs = [
        _short_circuit(tested, f"_{SIDES[k]}") / min(mva[k], mva[(k + 1) % 3]) for k in range(3)
    ]
    for k, side in enumerate(SIDES):
        own = 100 * mva[k] * (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2
        kept = ("in_service", "max_loading_percent")
        cells: dict[str, Any] = {name: row.cells.get(name) for name in kept} | {
            "sn_mva": mva[k],
            "vn_hv_kv": row.number("vn_hv_kv"),
            "vn_lv_kv": row.number(f"vn_{side}_kv"),
            "vk_percent": copysign(abs(own), own.imag),
            "vkr_percent": own.real,
            "shift_degree": 0.0 if side == "hv" else row.number(f"shift_{side}_degree", 0.0),
        }
        if side == loss_side:
            cells |= {name: row.cells.get(name) for name in ("pfe_kw", "i0_percent")}
        if side == row.text("tap_side"):
            at_star = row.flag("tap_at_star_point")
            ratio = 1 / ratio if at_star else ratio
            end = "hv" if (side == "hv") != at_star else "lv"
            cells[f"vn_{end}_kv"] *= abs(ratio)
            cells["shift_degree"] += degrees(phase(ratio)) * (1 if end == "hv" else -1)
        yield Row(net.source, row.table, f"{row.index} {side}", cells)
    if loss_side not in SIDES and row.in_service:
        net.warn(f"the iron losses of {row.label} are left out: its loss_side is no winding")


def _at_its_tap(net: Network, row: Row) -> tuple[Row, complex]:
    """The row with its short-circuit voltages, and the ratio of its first tap changer."""
    if not row.flag("tap_dependency_table"):
        return row, _tap_ratio(row, "tap")
    step = net.look_up("trafo_characteristic_table", row, "tap_pos")
    return step, rect(step.positive("voltage_ratio"), radians(step.number("angle_deg")))


def _short_circuit(row: Row, winding: str) -> complex:
    size, resistive = (row.number(f"{name}{winding}_percent") / 100 for name in ("vk", "vkr"))
    if abs(resistive) > abs(size):
        row.fail(f"vkr{winding}_percent is above vk{winding}_percent")
    return complex(resistive, copysign(sqrt(size**2 - resistive**2), size))


def changer_kind(row: Row, changer: str) -> str:
    """Before pandapower 3 there were no types, and a flag marked the ideal phase shifters."""
    if kind := row.text(f"{changer}_changer_type"):
        return kind
    if f"{changer}_phase_shifter" in row.cells:
        return "Ideal" if row.flag(f"{changer}_phase_shifter") else "Ratio"
    return "" if "tap_changer_type" in row.columns else "Ratio"


def is_off_neutral(row: Row, changer: str) -> bool:
    columns = f"{changer}_pos", f"{changer}_neutral"
    return len({row.number(column) for column in columns if column in row.cells}) == 2


def _tap_ratio(row: Row, changer: str) -> complex:
    """What a tap changer multiplies its side's rated voltage by."""
    if not is_off_neutral(row, changer):
        return 1
    kind = changer_kind(row, changer)
    steps = row.number(f"{changer}_pos") - row.number(f"{changer}_neutral")
    size = steps * row.number(f"{changer}_step_percent", 0.0) / 100
    angle = radians(row.number(f"{changer}_step_degree", 0.0))
    if abs(size) >= 1:
        row.fail(f"{changer}_pos changes the voltage by {size:.0%}")
    if kind == "Ideal":
        return rect(1, steps * angle or 2 * asin(size / 2))
    return 1 + rect(size, angle) if kind in ("Ratio", "Symmetrical") else 1
