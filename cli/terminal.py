"""Results and progress, as a person at a terminal reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Event, Thread, get_ident
from time import monotonic
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..clock import current_stage
from ..errors import some
from ..reports.cells import SUMMARY_FORMS, cell

if TYPE_CHECKING:
    from ..studies.splits import Decomposition
    from ..verdicts.records import Findings, Result

_SHOWN = 8
_LONGEST_LIST = 40
_PIPED_WIDTH = 120
_LONGEST_DETAIL = 16  # rows; longer tables are left to --json and --out
_SECONDS_BETWEEN_TICKS, _SECONDS_BETWEEN_LOG_LINES = 0.1, 10.0


def console(stderr: bool = False) -> Console:
    """Names come from users' files, so nothing is read as markup."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _PIPED_WIDTH
    return made


def say(message: str) -> None:
    console(stderr=True).print(" ".join(message.split()), soft_wrap=True)


def show_table(
    title: str, headings: Iterable[str], rows: Iterable[Iterable[str]], numeric: bool = False
) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if numeric and index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    table.show_header = any(column.header for column in table.columns)
    console().print(title, style="bold")
    console().print(table)


def show_comparison(comparison: Findings) -> None:
    results = comparison.results
    rows = [
        [
            name.replace("_", " "),
            *(cell(getattr(result, name, None), form) for result in results.values()),
        ]
        for name, form in SUMMARY_FORMS.items()
        if any(hasattr(result, name) for result in results.values())
    ]
    solved = next((r for r in results.values() if r.succeeded), None)
    if solved is not None:
        rows.append(["prices, $/MWh", *(_price_range(result) for result in results.values())])
    show_table(f"{comparison.case}, {comparison.model}", ["", *results], rows, numeric=True)
    for caveat in comparison.caveats:
        console().print(caveat, soft_wrap=True)
    if solved is not None:
        _show_market(solved)
    if priced := comparison.priced_schedule:
        show_frame(f"Pricing rules on the schedule of {priced}", results[priced].pricing_rules)
    for label, run in comparison.runs.items():
        if run.succeeded and (run.in_equilibrium is False or run.notes):
            console().print(f"{label}: {run.message}", soft_wrap=True)
        if count := len(run.objections):
            title = f"\n{label}: {count:,} objection{'s' * (count > 1)}, the worst first"
            show_frame(title, run.objections.head(_SHOWN).drop(columns="severity"), digits=None)
        for name, value in run.details.items():
            if isinstance(value, str | float | int):
                line = f"{label}: {name.replace('_', ' ')}: {cell(value, '.6g')}"
                console().print(line, soft_wrap=True)
            elif (
                hasattr(value, "columns")
                and 0 < len(value) <= _LONGEST_DETAIL
                and not name.endswith("history")
            ):
                show_frame(f"\n{label}: {name.replace('_', ' ')}", value)


def show_split(found: Decomposition) -> None:
    agents, coupling = found.summary, found.coupling
    show_table(f"{len(agents)} agents", agents.columns, agents.head(_LONGEST_LIST).map(str).values)
    rows = (
        [name, some(owners, 4), some(holders, 4) or "priced"]
        for name, owners, holders in coupling.head(_LONGEST_LIST).values
    )
    show_table(f"{len(coupling)} coupling constraints", ["constraint", "owners", "held by"], rows)
    if max(len(agents), len(coupling)) > _LONGEST_LIST:
        console().print(f"The first {_LONGEST_LIST} of each are shown; --json has all.")


def show_frame(title: str, frame: Any, digits: int | None = 4) -> None:
    frame = frame if digits is None else frame.round(digits)
    rows = [[cell(item, ".6g") for item in row] for row in frame.itertuples(index=False)]
    show_table(title, frame.columns, rows, numeric=True)


def _price_range(result: Result) -> str:
    if result.prices.empty:
        return "-"
    low, high = (f"{price:.2f}" for price in result.prices["price"].agg(["min", "max"]))
    return low if low == high else f"{low} to {high}"


def _show_market(result: Result) -> None:
    congested = result.flows[result.flows["congested"].astype(bool)].drop_duplicates("name")
    lines = [f"{row.name} ({row.from_bus}-{row.to_bus})" for row in congested.itertuples()]
    console().print(f"Congested branches: {some(lines) or 'none'}")
    totals = result.settlement.groupby("kind", sort=False)[["payment", "surplus"]].sum()
    rows = [
        [kind, *(cell(round(value, 2) + 0.0, ",.2f") for value in row)]
        for kind, *row in totals.itertuples()
    ]
    show_table("", ["", "receives, $", "surplus, $"], rows, numeric=True)
    if not result.security.empty:
        shown = result.security.dropna(axis=1, how="all").nlargest(_SHOWN, "shadow_price")
        show_frame(f"{len(result.security)} limits bind after an outage", shown)
    if not result.substations.empty:
        show_frame(
            "Substations", result.substations.dropna(axis=1, how="all").head(_LONGEST_DETAIL)
        )
    if not result.contracts.empty:
        show_frame("The largest contracts", result.contracts.nlargest(_SHOWN, "volume_mw"))
    if not result.constraints.empty:
        shown = result.constraints.dropna(axis=1, how="all").nlargest(_SHOWN, "shadow_price")
        show_frame("Your constraints", shown)


@contextmanager
def status_line(first: str, follow_stages: bool = False) -> Iterator[Callable[[str], None]]:
    """A live line on a terminal; elsewhere, a line now and then on standard error.

    It ticks by itself, so that a long step shows too.
    """
    errors, worker, over, latest = console(stderr=True), get_ident(), Event(), [first]
    pause = _SECONDS_BETWEEN_TICKS if errors.is_terminal else _SECONDS_BETWEEN_LOG_LINES

    def tick() -> None:
        while not over.wait(pause):
            now = current_stage(worker) if follow_stages else None
            text = f"{now.name} ({monotonic() - now.began:.0f} s)" if now else latest[0]
            if errors.is_terminal:
                status.update(Text(text))
            else:
                errors.print(text)

    with errors.status(first) as status:
        ticker = Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield lambda text: latest.__setitem__(0, text)
        finally:
            over.set()
            ticker.join()
