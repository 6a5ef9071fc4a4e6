"""The schema of the summary: what the terminal, the report and a sweep show of each result."""

from typing import NamedTuple


class Measure(NamedTuple):
    dtype: str
    form: str = ""  # a format specification
    unit: str = ""  # in a market


MEASURES = {
    "status": Measure("str"),
    "matches": Measure("boolean"),
    "objective": Measure("float", ",.4f", "$"),
    "objective_gap": Measure("float", ".1e", "share"),
    "price_error": Measure("float", ".1e", "$/MWh"),
    "violation": Measure("float", ".1e", "MW"),
    "regret": Measure("float", ".1e", "$"),
    **dict.fromkeys(("iterations", "rounds", "numbers_sent"), Measure("Int64", ",")),
    "seconds": Measure("float", ".3f"),
    "turnover_gap": Measure("float", ".1e", "share"),
    "in_equilibrium": Measure("boolean"),
    "parallel_seconds": Measure("float", ".3f"),
    "welfare_loss": Measure("float", "z,.2f", "$"),
    "redispatch_cost": Measure("float", "z,.2f", "$"),
}
DTYPES = {name: measure.dtype for name, measure in MEASURES.items()}
# In the order of reading. Frames and files keep that of `MEASURES`, in which new ones come last.
_FIRST = ("status", "matches", "in_equilibrium", "objective", "objective_gap", "turnover_gap")
FORMS = {name: MEASURES[name].form for name in (*_FIRST, *MEASURES)}
