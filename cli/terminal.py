"""Lines, tables and progress on a terminal."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from threading import Event, Thread, get_ident
from time import monotonic
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..clock import current_stage
from ..reports.cells import cell

_PIPED_WIDTH = 80
_GAP, _WIDEST_TEXT = 3, 28  # characters: between columns, and before a cell of text is folded
_SECONDS_BETWEEN_TICKS, _SECONDS_BETWEEN_LOG_LINES = 0.1, 10.0


def console(stderr: bool = False) -> Console:
    """Names come from users' files, so nothing is read as markup."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not (made.is_terminal or "COLUMNS" in os.environ):
        made.width = _PIPED_WIDTH
    return made


def say(message: str) -> None:
    """One line on standard error."""
    console(stderr=True).print(" ".join(message.split()), soft_wrap=True)


def tell(text: str) -> None:
    """On standard output, wrapped between words."""
    console().print(text)


def show_table(
    title: str,
    headings: Iterable[str],
    rows: Iterable[Iterable[str]],
    numeric: bool = False,
    keys: int = 1,
) -> None:
    """A `numeric` one that is too wide goes on below, with its first `keys` columns again."""
    columns = list(zip(headings, *rows, strict=True))
    widths = [_least_width(column) for column in columns]
    out = console()
    while keys > 1 and sum(widths[:keys]) + _GAP * keys > out.width - max(widths) - _GAP:
        keys -= 1
    groups = [list(range(keys))]
    for place in range(keys, len(columns)):
        needed = sum(widths[k] + _GAP for k in (*groups[-1], place))
        if numeric and groups[-1][keys:] and needed > out.width:
            groups.append(list(range(keys)))
        groups[-1].append(place)
    out.print(title, style="bold")
    for group in groups:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_header=any(c[0] for c in columns))
        for place in group:
            justify: Any = "right" if numeric and place else "left"
            width = widths[place] if numeric else None
            table.add_column(columns[place][0], justify=justify, overflow="fold", width=width)
        for row in list(zip(*(columns[place] for place in group), strict=True))[1:]:
            table.add_row(*row)
        out.print(table)


def _least_width(column: tuple[str, ...]) -> int:
    return min(max(map(cell_len, column)), _WIDEST_TEXT) or 1


def show_frame(title: str, frame: Any, digits: int | None = 4) -> None:
    frame = frame if digits is None else frame.round(digits)
    rows = [[cell(item, ".6g") for item in row] for row in frame.itertuples(index=False)]
    labels = takewhile(lambda dtype: dtype.kind != "f", frame.dtypes.iloc[:-1])
    show_table(title, frame.columns, rows, numeric=True, keys=max(len(list(labels)), 1))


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
