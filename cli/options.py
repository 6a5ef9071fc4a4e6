"""The options that several commands share. Those of a comparison come from `Controls`."""

import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from ..controls import options_of

Command = TypeVar("Command", bound=Callable[..., None])


def _option(kind: type, text: str, metavar: str | None = None) -> Any:
    return Annotated[kind | None, typer.Option(help=text, metavar=metavar)]


CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A name from `list`, or a path.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the result, tables and a report.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]
# Each replaces the study's key of the same name.
_STUDY_KEYS = {
    "model": _option(str, "dc-opf (default), or see `list models`."),
    "network": _option(str, "The network model; see `list networks`."),
    "dc_convention": _option(str, "matpower (default) or powermodels."),
    "periods": _option(int, "The number of one-hour periods.", "T"),
    "random_market": _option(int, "Draw costs, and utilities for --model social-welfare.", "SEED"),
    "random_scenarios": _option(int, "Draw wind and load scenarios.", "S"),
    "outages": _option(str, "Contingencies: branches whose loss must be safe.", "all|FILE"),
    "emergency_rating": _option(float, "On ratings, after an outage.", "FACTOR"),
    "regions": _option(str, "Default: the file's areas, else by METIS.", "area|zone|N|FILE"),
    "zones": _option(
        str, "Of the networks zonal and flow-based. Default: area.", "area|zone|N|FILE"
    ),
    "ntc_share": _option(float, "Of the tie lines' ratings. Default: 1.", "SHARE"),
    "gsk": _option(str, "Shift keys. Default: capacity.", "capacity|flat|FILE"),
    "min_ram": _option(float, "Of a critical branch's limit. Default: 0.7.", "SHARE"),
    "redispatch": _option(str, "After a zonal market. Default: free.", "free|within-zones|none"),
}


def with_options(without: str = "") -> Callable[[Command], Command]:
    """Fill a command's `**given` with the study's keys, and with the controls that name it.

    They go before its last three options, which are about its output.
    """

    def decorate(command: Command) -> Command:
        keys = {name: kind for name, kind in _STUDY_KEYS.items() if name not in without.split()}
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in (*keys.items(), *_controls(command.__name__))
        ]
        *own, _ = inspect.signature(command).parameters.values()
        own = [each.replace(kind=each.KEYWORD_ONLY) for each in own]
        command.__signature__ = inspect.Signature([*own[:-3], *added, *own[-3:]])  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return command

    return decorate


def chosen(given: dict[str, Any]) -> dict[str, Any]:
    """Those that the user gave, so that a study's own values stand for the rest."""
    found = {name: value for name, value in given.items() if value is not None}
    negated = {name[3:]: not found.pop(name) for name in list(found) if name.startswith("no_")}
    return found | negated


def _controls(command: str) -> Iterator[tuple[str, Any]]:
    for name, option in options_of(command).items():
        kind, text = option.annotation, option.description
        if kind is bool:
            name = f"no_{name}" if option.default else name
            yield (
                name,
                Annotated[
                    bool | None,
                    typer.Option(
                        f"--{name.replace('_', '-')}",
                        help=f"Do not {text[0].lower()}{text[1:]}" if option.default else text,
                    ),
                ],
            )
        else:
            kind = str if "list" in str(kind) else kind
            default = f" Default: {option.default}." if option.default else ""
            yield name, _option(kind, text + default, option.json_schema_extra["metavar"] or None)
