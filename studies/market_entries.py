"""The tables of a study file that describe the market, and not the case."""

from math import inf
from pathlib import Path

from pydantic import Field

from ..cases import Case, load_case
from ..cases.feeders import Feeder
from ..cases.formats.pglib_uc.on_grid import on_grid
from ..cases.formats.tables.description import CaseDescription, beside
from ..cases.formats.tables.entries import NameField
from ..errors import InputError
from ..settings import Number, Settings, Whole


class Declared(Settings):
    name: str = Field(min_length=1)
    expr: str


class Fee(Settings):
    between: tuple[NameField, NameField]
    fee: Number


class Preference(Settings):
    buyer: NameField
    seller: NameField
    worth: Number


class FeederEntry(CaseDescription):
    """A case of its own, described as a study's is. One copy hangs from each bus `at`."""

    name: str = Field(min_length=1)
    at: list[Whole] = Field(min_length=1)
    substation_x: Number = Field(Feeder._field_defaults["x"], gt=0)
    substation_rating: Number | None = Field(None, gt=0)

    def copies(self, file: Path | None, study: CaseDescription) -> list[Feeder]:
        """It may use its study's `profiles` and `periods`, and reads times as that does."""
        keys = ["periods", "timezone", "day_first"]
        given = {"profiles": self.profiles or study.profiles}
        keys += ["hours"] * isinstance(given["profiles"], str)
        given |= {key: getattr(study, key) for key in keys if getattr(self, key) is None}
        case = described(self.model_copy(update=given), file)
        names = (
            [f"{self.name} {k}" for k in range(1, len(self.at) + 1)] if self.at[1:] else [self.name]
        )
        substation = (self.substation_x, self.substation_rating or inf)
        return [
            Feeder(name, case, bus, *substation) for name, bus in zip(names, self.at, strict=True)
        ]


def described(description: CaseDescription, file: Path | None, seed: int = 0) -> Case:
    source = None if description.case is None else beside(file, description.case)
    start = None if source is None else load_case(source, invest=description.invest)
    if description.grid is not None:
        if start is None:
            raise InputError(f"{file}: a `grid` needs a `case` to spread over it")
        start = on_grid(start, load_case(beside(file, description.grid)))
    return description.assemble(start, file, seed)
