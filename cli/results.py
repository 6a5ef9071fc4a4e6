"""Comparisons and splits, as a person at a terminal reads them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import some
from ..reports.cells import cell
from ..verdicts.summary import FORMS, MEASURES
from .terminal import show_frame, show_table, tell

if TYPE_CHECKING:
    from ..studies.splits import Decomposition
    from ..verdicts.records import Findings, Result

_SHOWN, _LONGEST_LIST = 8, 40  # rows
_LONGEST_DETAIL = 16  # rows; longer tables are left to --json and --out


def show_comparison(comparison: Findings) -> None:
    results = comparison.results
    units = {name: each.unit for name, each in MEASURES.items() if comparison.model != "custom"}
    if any(result.prices["reactive_price"].notna().any() for result in results.values()):
        units["violation"] = "MW/Mvar/pu"
    rows = [
        [
            ", ".join(filter(None, (name.replace("_", " "), units.get(name)))),
            *(cell(getattr(result, name, None), form) for result in results.values()),
        ]
        for name, form in FORMS.items()
        if any(hasattr(result, name) for result in results.values())
        and (name != "welfare_loss" or comparison.has_first_best)
        and (name != "redispatch_cost" or any(len(each.zones) for each in results.values()))
    ]
    solved = next((r for r in results.values() if r.succeeded or len(r.zones)), None)
    if solved is not None:
        rows.append(["prices, $/MWh", *(_price_range(result) for result in results.values())])
    show_table(f"{comparison.case}, {comparison.model}", ["", *results], rows, numeric=True)
    if comparison.runs:
        tell(_legend(comparison.provenance["match_tol"]))
    for caveat in comparison.caveats:
        tell(caveat)
    if solved is not None:
        _show_market(solved)
    if priced := comparison.priced_schedule:
        show_frame(f"Pricing rules on the schedule of {priced}", results[priced].pricing_rules)
    for label, run in comparison.runs.items():
        if run.succeeded and (run.in_equilibrium is False or run.notes):
            tell(f"{label}: {run.message}")
        if count := len(run.objections):
            title = f"\n{label}: {count:,} objection{'s' * (count > 1)}, the worst first"
            show_frame(title, run.objections.head(_SHOWN).drop(columns="severity"), digits=None)
        for name, value in run.details.items():
            if isinstance(value, str | float | int):
                tell(f"{label}: {name.replace('_', ' ')}: {cell(value, '.6g')}")
            elif (
                hasattr(value, "columns")
                and 0 < len(value) <= _LONGEST_DETAIL
                and not name.endswith("history")
            ):
                show_frame(f"\n{label}: {name.replace('_', ' ')}", value)


def _legend(tol: float) -> str:
    return (
        f"matches: the cost is within {100 * tol:g}% of the turnover, and each price and "
        f"participant within {100 * tol**0.5:.2g}% of the centralized one, or tied with it.\n"
        "violation: the largest breach of a constraint, such as a balance in MW. "
        f"Up to {1000 * tol:g}% of that constraint's size still matches.\n"
    )


def show_split(found: Decomposition) -> None:
    agents, coupling = found.summary, found.coupling
    counts = agents.head(_LONGEST_LIST).map(str).values
    show_table(f"{len(agents)} agents", agents.columns, counts, numeric=True)
    rows = (
        [name, some(owners, 4), some(holders, 4) or "priced"]
        for name, owners, holders in coupling.head(_LONGEST_LIST).values
    )
    show_table(f"{len(coupling)} coupling constraints", ["constraint", "owners", "held by"], rows)
    if max(len(agents), len(coupling)) > _LONGEST_LIST:
        tell(f"The first {_LONGEST_LIST} of each are shown; --json has all.")


def _price_range(result: Result) -> str:
    if result.prices.empty:
        return "-"
    low, high = (f"{price:z.2f}" for price in result.prices["price"].agg(["min", "max"]))
    return low if low == high else f"{low} to {high}"


def _show_market(result: Result) -> None:
    from ..models.tables import SCHEMAS  # it loads Pyomo, which `--help` must not

    congested = result.flows[result.flows["congested"].astype(bool)].drop_duplicates("name")
    lines = [f"{row.name} ({row.from_bus}-{row.to_bus})" for row in congested.itertuples()]
    tell(f"Congested branches: {some(lines) or 'none'}")
    totals = result.settlement.groupby("kind", sort=False)[["payment", "surplus"]].sum()
    rows = [
        [kind, *(cell(round(value, 2) + 0.0, ",.2f") for value in row)]
        for kind, *row in totals.itertuples()
    ]
    show_table("", ["", "receives, $", "surplus, $"], rows, numeric=True)
    for name, schema in SCHEMAS.items():
        if schema.title and len(frame := getattr(result, name)):
            shown = schema.in_order(frame).dropna(axis=1, how="all").head(_SHOWN)
            show_frame(f"{schema.title}: {len(shown)} of {len(frame):,}", shown)
    if not result.constraints.empty:
        shown = result.constraints.dropna(axis=1, how="all").nlargest(_SHOWN, "shadow_price")
        show_frame("Your constraints", shown)
