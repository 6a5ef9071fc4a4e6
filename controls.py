"""The options of a comparison. Each is declared here once, and passed inward in a `Controls`.

From this declaration come the keyword of `gc.compare`, its line in the docstring, the flag on the
command line, and the key of a study file.
"""

import inspect
import json
from collections.abc import Callable
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from .settings import Settings

DEFAULT_MATCH_TOL = 1e-4
Graph = str | list[tuple[str, str]]
Function = TypeVar("Function", bound=Callable[..., Any])


def _option(default: Any, text: str, metavar: str = "", also: str = "", **limits: Any) -> Any:
    """`compare` takes every option. `also` names the other commands that do."""
    extra: dict[str, Any] = {"metavar": metavar, "commands": ["compare", *also.split()]}
    return Field(default, description=text, json_schema_extra=extra, **limits)


class Channel(Settings):
    """The faults of one agent's messages, or of those between two parties, either way."""

    agent: str | None = None
    between: tuple[str, str] | None = None
    loss: float | None = Field(None, ge=0, le=0.99)
    stale: float | None = Field(None, ge=0, le=0.99)
    delay: int | None = Field(None, ge=0, le=1000)

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.agent is None) == (self.between is None):
            raise ValueError("a channel needs either an agent or two parties that it is between")
        return self

    @property
    def ends(self) -> frozenset[str]:
        return frozenset(self.between or [str(self.agent)])


class Controls(Settings):
    solver: str = _option(
        "auto", "A name from `gridclear list solvers`.", "NAME", "solve judge sweep"
    )
    tol: float | None = _option(None, "The residual at which runs stop.", also="sweep", gt=0)
    match_tol: float = _option(
        DEFAULT_MATCH_TOL, "ε, from which the verdict's tolerances follow.", also="judge", gt=0
    )
    mip_gap: float | None = _option(
        None,
        "With integers, the relative gap at which the reference stops.",
        also="solve judge",
        ge=0,
        lt=1,
    )
    max_rounds: int | None = _option(
        None, "The most rounds of each run, or window.", "N", "sweep", ge=1
    )
    time_limit: float | None = _option(
        None,
        "Seconds for each stage: building, each solve or run, and judging.",
        "SECONDS",
        "solve judge sweep",
        gt=0,
    )
    seed: int = _option(
        0, "For random scenarios, faults, and choices within a run.", "N", "solve judge", ge=0
    )
    reference: bool = _option(True, "Solve centrally for a reference.")
    lower_bound: bool = _option(False, "On ac: also solve its SOCP relaxation.", also="solve")
    loss: float = _option(0.0, "The chance that a message is lost.", ge=0)
    stale: float = _option(0.0, "The chance that a message is a round late.", ge=0)
    noise: float = _option(0.0, "The relative standard deviation of noise on messages.", ge=0)
    delay: int = _option(
        0, "The most rounds that a message may take longer.", "ROUNDS", ge=0, le=1000
    )
    channels: list[Channel] = _option(
        [], "Their own loss, stale and delay for an agent, or between two.", "JSON"
    )
    graph: Graph | None = _option(
        None,
        "Who talks to whom, where an algorithm works on any graph.",
        "ring|star|complete|grid",
        "sweep",
    )
    latency: float = _option(
        0.0, "What each round adds to parallel_seconds.", "SECONDS", "sweep", ge=0
    )
    window: int | None = _option(
        None, "Clear this many periods at a time, and roll on.", "PERIODS", "solve sweep", ge=1
    )
    step: int | None = _option(
        None, "The periods kept of each window; 1 if not given.", "PERIODS", "solve sweep", ge=1
    )
    track: list[Literal["prices", "dispatch"]] = _option(
        [], "What to keep by round: prices, dispatch or both.", "prices,dispatch"
    )
    workers: int | None = _option(
        None, "Processes on this machine.", "N", "solve sweep", ge=1, le=256
    )
    scheduler: str | None = _option(
        None, "The address of a Dask cluster.", "ADDRESS", "solve sweep"
    )

    @field_validator("track", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given or []
        names = "prices,dispatch" if given == "both" else given
        return [name.strip() for name in names.split(",")]

    @field_validator("channels", mode="before")
    @classmethod
    def _from_json(cls, given: Any) -> Any:
        return json.loads(given) if isinstance(given, str) else given or []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.loss + self.stale > 0.99:
            raise ValueError("loss and stale are chances that may sum to 0.99 at most")
        if self.lower_bound and not self.reference:
            raise ValueError("a lower bound is one on the reference, so it needs that")
        if self.step and not self.window:
            raise ValueError("step is the periods kept of each window, so it needs a window")
        if self.step and self.window and self.step > self.window:
            raise ValueError(
                f"a step of {self.step} would skip periods after a window of {self.window}"
            )
        if self.window and (self.track or self.lower_bound):
            raise ValueError("track and lower_bound are for one clearing, and not for windows")
        if self.workers and self.scheduler:
            raise ValueError("give workers or a scheduler, not both")
        return self


def options_of(command: str) -> dict[str, Any]:
    """Pydantic's description of each option that this command takes."""
    fields: dict[str, Any] = Controls.model_fields
    return {
        name: each for name, each in fields.items() if command in each.json_schema_extra["commands"]
    }


def with_controls(function: Function) -> Function:
    """Spell out the `**controls` of a function named as its command, in its signature and docs."""
    signature, options = inspect.signature(function), options_of(function.__name__)
    added = (
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in options.items()
    )
    own = list(signature.parameters.values())[:-1]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    lines = "\n        ".join(f"{name}: {option.description}" for name, option in options.items())
    function.__doc__ = (function.__doc__ or "").replace("**controls", lines)
    return function


def controls_of(command: str, given: dict[str, Any]) -> Controls:
    for name in given.keys() - options_of(command).keys():
        raise TypeError(f"{command}() got an unexpected keyword argument {name!r}")
    return Controls.parse(given)
