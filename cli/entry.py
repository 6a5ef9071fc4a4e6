"""Running a command: warnings and errors as plain lines, and the exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

import typer

from ..errors import GridclearError, InputError
from .terminal import say

SUCCESS, FAILURE, BAD_INPUT = 0, 1, 2
_INTERRUPTED = 130  # how the parser reports Ctrl-C


def run_app(app: typer.Typer, arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            status = app(list(arguments), prog_name="gridclear", standalone_mode=False)
        if status == _INTERRUPTED:
            raise KeyboardInterrupt
        return status or SUCCESS
    except (KeyboardInterrupt, typer.Abort):
        say("interrupted" + "; repeat the command to resume" * ("sweep" in arguments))
        return FAILURE
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    except Exception as error:
        if hasattr(error, "format_message"):  # the parser's own: a wrong option or value
            say(f"error: {error.format_message()}")
            return BAD_INPUT
        if "--debug" in arguments:
            raise
        if isinstance(error, GridclearError):
            say(f"error: {error}")
        else:
            say(f"error: {type(error).__name__}: {error} (--debug shows where)")
        return BAD_INPUT if isinstance(error, InputError) else FAILURE


def main_of(app: typer.Typer) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail on a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run_app(app, sys.argv[1:]))
