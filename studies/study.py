"""A study: a case, the market to make of it, and how to compare."""

from typing import Any

import pyomo.environ as pyo
from pydantic import Field

from ..cases import Case, load_case, random_market
from ..errors import InputError, unknown
from ..models.problems import MODELS
from .comparison import Controls, Watcher, compare
from .results import Comparison


class Study(Controls):
    case: str
    model: str = "dc-opf"
    network: str | None = None
    dc_convention: str | None = None
    periods: int | None = Field(None, ge=1)
    random_market: int | None = Field(None, ge=0)
    regions: str | int | dict[str, list[int]] | None = None
    algorithms: list[str] | None = None
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)

    def load_case(self) -> Case:
        case = load_case(self.case)
        if self.periods is not None:
            case = case.replace(periods=self.periods)
        if self.random_market is not None:
            case = random_market(case, self.random_market)
        return case

    def build(self) -> pyo.ConcreteModel:
        if self.model not in MODELS:
            raise InputError(unknown("model", self.model, MODELS))
        given = self.model_dump(include={"network", "dc_convention"}, exclude_none=True)
        return MODELS[self.model](self.load_case(), **given)

    def run(self, watch: Watcher | None = None) -> Comparison:
        controls = self.model_dump(include=set(Controls.model_fields))
        return compare(
            self.build(),
            self.algorithms,
            regions=self.regions,
            options=self.options,
            watch=watch,
            **controls,
        )
