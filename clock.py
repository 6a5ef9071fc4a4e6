"""The one deadline. Work runs in stages; each has a name for the progress line, and a time limit.

Solvers and algorithms ask this clock how long they have. What cannot ask, such as Pyomo building a
model, is cut off a little after the deadline: TimeUp is raised in it, as Ctrl-C would be.
"""

import ctypes
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from time import monotonic

GRACE = 2.0  # seconds after its limit, in which work may still end by itself
_LOOK_EVERY, _INSIST_AFTER = 0.1, 3.0  # seconds


class TimeUp(BaseException):
    """Like KeyboardInterrupt, it passes through code that catches every Exception."""


@dataclass
class Stage:
    name: str
    deadline: float
    cutoff: float  # the deadline and its grace
    began: float = field(default_factory=monotonic)
    in_solver: bool = False  # which then asks by itself whether to stop


_stages: dict[int, list[Stage]] = {}  # by thread; the innermost last


@contextmanager
def stage(name: str, limit: float | None = None, extra_grace: float = 0.0) -> Iterator[None]:
    """`limit` is in seconds from now. A stage never outlasts the one around it."""
    thread, outer = threading.get_ident(), current_stage() or Stage("", inf, inf)
    deadline = inf if limit is None else monotonic() + max(limit, 0.0)
    cutoff = deadline + GRACE + extra_grace
    stack = _stages.setdefault(thread, [])
    stack.append(Stage(name, min(deadline, outer.deadline), min(cutoff, outer.cutoff)))
    over, lock = threading.Event(), threading.Lock()
    if cutoff < outer.cutoff:
        threading.Thread(target=_enforce, args=(thread, cutoff, over, lock), daemon=True).start()
    try:
        yield
    finally:
        with lock:
            over.set()
            stack.pop()


def rename_stage(name: str) -> None:
    if now := current_stage():
        now.name = name


def current_stage(thread: int | None = None) -> Stage | None:
    innermost = _stages.get(thread or threading.get_ident(), [])[-1:]
    return innermost[0] if innermost else None


def seconds_left(grace: bool = True) -> float:
    """Until work is cut off, or without `grace` until the deadline. Infinite without a limit."""
    now = current_stage()
    return inf if now is None else (now.cutoff if grace else now.deadline) - monotonic()


@contextmanager
def in_solver() -> Iterator[Callable[..., bool]]:
    """For compiled code, which no exception reaches: gives it a function that says when to stop.

    Afterwards the Ctrl-C or the time limit that stopped it is raised.
    """
    now, pressed = current_stage() or Stage("", inf, inf), threading.Event()
    takes_signals = threading.current_thread() is threading.main_thread()
    ours = takes_signals and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        now.in_solver = True
        if ours:
            signal.signal(signal.SIGINT, lambda *_: pressed.set())
        yield lambda *_: pressed.is_set() or monotonic() > now.cutoff
    finally:
        now.in_solver = False
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt
    if monotonic() > now.cutoff:
        raise TimeUp


def _enforce(thread: int, cutoff: float, over: threading.Event, lock: threading.Lock) -> None:
    pause = cutoff - monotonic()
    while not over.wait(min(pause, threading.TIMEOUT_MAX)):
        with lock:
            now, pause = current_stage(thread), _LOOK_EVERY
            if now and not (over.is_set() or now.in_solver or _is_importing(thread)):
                raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
                raise_in(ctypes.c_ulong(thread), ctypes.py_object(TimeUp))
                pause = _INSIST_AFTER  # a destructor may have swallowed it


def _is_importing(thread: int) -> bool:
    """A module that is cut short may stay broken."""
    frame = sys._current_frames().get(thread)
    frames = traceback.walk_stack(frame) if frame else ()
    return any("importlib._bootstrap" in each.f_code.co_filename for each, _ in frames)
