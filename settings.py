"""The base of all option sets: checked on entry, with errors in one plain line."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from .errors import InputError, unknown

__all__ = ["Settings"]


def _not_a_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


Number = Annotated[float, BeforeValidator(_not_a_truth)]
Whole = Annotated[int, BeforeValidator(_not_a_truth)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], place: str = "") -> Self:
        """Raise InputError, beginning with `place`, for the first wrong key or value."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = error.errors()
            # A misspelt key also shows as a missing one; the misspelling is the cause.
            problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
            raise InputError(": ".join(filter(None, (place, cls._explain(problem))))) from None

    @classmethod
    def _explain(cls, problem: Any) -> str:
        steps = problem["loc"]
        if problem["type"] == "extra_forbidden":
            table = cls
            for step in steps[:-1]:
                if step in table.model_fields:
                    table = _table_in(table.model_fields[step].annotation) or table
            cause, steps = unknown("option", steps[-1], table.model_fields), steps[:-1]
        elif problem["type"] == "missing":
            cause, steps = f"{steps[-1]!r} is missing", steps[:-1]
        elif problem["type"] == "value_error":
            cause = str(problem["ctx"]["error"])
        else:
            cause = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
        path = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)
        return ": ".join(filter(None, (path.lstrip("."), cause)))


def _table_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
