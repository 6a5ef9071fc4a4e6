"""How a value reads in a table, on a terminal or a page."""

from typing import Any

SUMMARY_FORMS = {
    **{"status": "", "matches": "", "in_equilibrium": "", "objective": ",.4f"},
    **dict.fromkeys(("objective_gap", "turnover_gap", "price_error", "violation", "regret"), ".1e"),
    **dict.fromkeys(("iterations", "rounds", "numbers_sent"), ","),
    "seconds": ".3f",
}


def cell(value: Any, form: str = "") -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else format(value, form)
