"""How a value reads in a table, on a terminal or a page."""

from typing import Any


def cell(value: Any, form: str = "") -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        value += 0.0  # never "-0.0"
    return value if isinstance(value, str) else format(value, form)
