"""The errors and warnings that gridclear raises on purpose."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

__all__ = ["GridclearError", "InputError", "InputWarning", "NotApplicable", "SolverFailure"]


class GridclearError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(GridclearError, ValueError):
    """A file, name or option is wrong. The message gives the place and the cause."""


class NotApplicable(InputError):
    """An algorithm or solver cannot take this problem. The message says why."""


class SolverFailure(GridclearError):
    """A subproblem could not be solved."""


class InputWarning(UserWarning):
    """The input holds something that could change the answer and is not modelled."""


_COLLECTORS: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def warn(text: str) -> None:
    """Issue an `InputWarning` at the user's own line. No filter hides it from a collector."""
    for found in _COLLECTORS.get():
        found.append(text)
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, InputWarning, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The texts given to `warn` meanwhile."""
    found: list[str] = []
    token = _COLLECTORS.set((*_COLLECTORS.get(), found))
    try:
        yield found
    finally:
        _COLLECTORS.reset(token)


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is no `kind`, and suggest the nearest one that is."""
    names = [str(item) for item in known]
    by_lowercase = {item.lower(): item for item in names}
    wanted = str(name).lower()[:100]
    # A grid is known by its size, whatever is written around that: ieee39 is case39.
    numbers = re.findall(r"\d+", wanted) if re.search("[a-z]", wanted) else []
    same_size = [item for item in by_lowercase if numbers and re.findall(r"\d+", item) == numbers]
    plain = [item for item in same_size if item.startswith("case") and wanted[-1].isdigit()]
    nearest = sorted(plain, key=len) if not wanted.startswith("pglib") else []
    nearest = nearest or get_close_matches(wanted, same_size, 1, 0.4)
    nearest = nearest or get_close_matches(wanted, by_lowercase, 1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_lowercase[nearest[0]]!r}?"
    if 0 < len(names) <= 12:
        return f"unknown {kind} {name!r}; choose from {', '.join(names)}"
    return f"unknown {kind} {name!r}"


def some(items: Sequence[object], most: int = 8) -> str:
    """A list for a message, cut short if it is long."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def without_folders(text: str) -> str:
    """Each absolute path cut to its last name, for text that will be saved and shared."""
    return re.sub(r"""(?<![^\s'"(=\[])(?:[A-Za-z]:|\\)?(?:[/\\][^/\\\s'"]+)+[/\\]""", "", text)
