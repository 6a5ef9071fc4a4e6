"""A study: a case, the market to make of it, and how to compare. Stored as a TOML file."""

import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pydantic import Field, PrivateAttr

from ..cases import Case, case_names
from ..cases.description import CaseDescription, beside
from ..cases.regions import RegionChoice
from ..cases.text import read_text
from ..errors import InputError, InputWarning, unknown
from ..models.problems import MODELS, STOCHASTIC
from ..settings import Whole
from .comparison import Controls, Watcher, compare
from .results import Comparison

FORMAT = 1
BUILT_IN = Path(__file__).with_name("builtin")


class Study(CaseDescription, Controls):
    format: Whole = FORMAT
    description: str = ""
    model: str | None = None
    network: str | None = None
    dc_convention: str | None = None
    regions: Whole | str | dict[str, list[Whole]] | None = None
    algorithms: list[str] | None = None
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    _file: Path | None = PrivateAttr(None)

    def load_case(self) -> Case:
        return self.assemble(self._file, self.seed)

    def build(self) -> pyo.ConcreteModel:
        """The study's Pyomo model."""
        if self.model is not None and self.model not in MODELS:
            raise InputError(unknown("model", self.model, MODELS))
        case = self.load_case()
        model = self.model or (STOCHASTIC if case.scenarios else "dc-opf")
        if case.scenarios and model != STOCHASTIC:
            warnings.warn(f"{model} leaves out the scenarios", InputWarning, stacklevel=2)
        given = {"network": self.network, "dc_convention": self.dc_convention}
        return MODELS[model](case, **{key: value for key, value in given.items() if value})

    def run(self, watch: Watcher | None = None) -> Comparison:
        return compare(
            self.build(),
            self.algorithms,
            regions=self._regions(),
            options=self.options,
            watch=watch,
            **{name: getattr(self, name) for name in Controls.model_fields},
        )

    def _regions(self) -> RegionChoice:
        is_path = isinstance(self.regions, str) and self.regions not in ("area", "zone")
        return beside(self._file, str(self.regions)) if is_path else self.regions


def study_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_study(source: str | os.PathLike[str], **overrides: Any) -> Study:
    """A study file, a built-in study, or a bare case. `overrides` replace the file's keys."""
    file = _study_file(source)
    if file is None:
        return Study.parse({"case": os.fspath(source)} | overrides)
    stored = _read(file)
    Study.parse(stored, str(file))  # first alone, so that its errors name the file
    regions = overrides.get("regions")
    if isinstance(regions, str | os.PathLike) and (Path(regions).suffix or Path(regions).is_file()):
        overrides["regions"] = str(Path(regions).absolute())
    options = _merged_options(stored.get("options", {}), overrides)
    study = Study.parse(stored | overrides | {"options": options})
    study._file = file
    return study


def _study_file(source: str | os.PathLike[str]) -> Path | None:
    path = Path(source).expanduser()
    if path.suffix.lower() == ".toml":
        return path
    if path.suffix or path.name != os.fspath(source) or os.path.isfile(path):
        return None
    if path.name in study_names():
        return BUILT_IN / f"{path.name}.toml"
    if path.name not in case_names() and not path.name.startswith("pglib"):
        raise InputError(unknown("case", path.name, [*case_names(), *study_names()]))
    return None


def _read(file: Path) -> dict[str, Any]:
    try:
        stored = tomllib.loads(read_text(file))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid TOML: {error}") from None
    if stored.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{file}: format is {stored['format']!r}, and this gridclear reads {FORMAT}"
        )
    return stored


def _merged_options(stored: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A file's options lapse for the algorithms that an override leaves out."""
    running, given = overrides.get("algorithms"), overrides.get("options", {})
    kept = {name: found for name, found in stored.items() if running is None or name in running}
    return {name: {**kept.get(name, {}), **given.get(name, {})} for name in (*kept, *given)}
