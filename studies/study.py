"""A study: a case, the market to make of it, and how to compare. Stored as a TOML file."""

from __future__ import annotations

import json
import os
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from math import isinf
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from ..cases import Case, case_names
from ..cases.catalog import is_local
from ..cases.constraint_syntax import names_periods, parse
from ..cases.feeders import with_feeders
from ..cases.files.text import read_text
from ..cases.formats.detection import holds_a_grid
from ..cases.formats.tables.description import CaseDescription, OrFile, beside
from ..cases.formats.tables.entries import NameField
from ..cases.regions import RegionChoice, partition
from ..cases.zones import SHIFT_KEYS, Zoning
from ..clock import TimeUp, stage
from ..controls import Controls
from ..errors import InputError, collecting_warnings, unknown, warn
from ..reports.stored_paths import stored_at
from ..settings import Number, Whole
from .market_entries import Declared, Fee, FeederEntry, Preference, described

# Pyomo takes seconds to import, so it waits until the input has been read and found sound.
if TYPE_CHECKING:
    import pyomo.environ as pyo

    from .comparison import Watcher
    from .saved import Comparison
    from .splits import Decomposition

FORMAT = 1
BUILT_IN = Path(__file__).with_name("builtin")
_AREAS = ("area", "zone")
Parts = dict[NameField, list[Whole] | NameField]  # the buses of each, or that of each bus


class Study(CaseDescription, Zoning, Controls):
    format: Whole = FORMAT
    description: str = ""
    model: str | None = None
    network: str | None = None
    dc_convention: str | None = None
    regions: Whole | str | Parts | None = None
    zones: Whole | str | Parts = "area"
    base_case: Literal["pro-rata", "zero", "nodal"] = "pro-rata"
    algorithms: list[str] | None = None
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    constraints: list[Declared] = Field(default_factory=list)
    parameters: dict[str, dict[str, Number]] = Field(default_factory=dict)
    partners: list[tuple[NameField, NameField]] | None = None
    communities: dict[str, list[NameField]] = Field(default_factory=dict)
    fee: Number = 0.0
    fees: list[Fee] = Field(default_factory=list)
    preferences: list[Preference] = Field(default_factory=list)
    outages: str | list[NameField] | None = None
    emergency_rating: Number | None = Field(None, gt=0)
    conduct: dict[str, dict[str, Any]] = Field(default_factory=dict)
    feeders: list[FeederEntry] = Field(default_factory=list)
    forecasts: Annotated[dict[str, list[Number]], OrFile] = Field(default_factory=dict)
    _given: dict[str, Any] = PrivateAttr(default_factory=dict)
    _file: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _names_a_case(self) -> Self:
        if self.case in study_names() and not os.path.isfile(self.case):
            raise ValueError(f"{self.case} is a study, not a case; copy it with `gridclear init`")
        return self

    def check_names(self) -> None:
        from ..models.networks.formulations import NETWORKS
        from ..models.problems import MODELS

        for kind, name, known in (
            ("model", self.model, MODELS),
            ("network", self.network, NETWORKS),
        ):
            if name is not None and name not in known:
                raise InputError(
                    ": ".join(map(str, filter(None, (self._file, unknown(kind, name, known)))))
                )

    def load_case(self) -> Case:
        with collecting_warnings() as found:
            case = self._with_feeders(described(self, self._file, self.seed))
        return case.warned_of(found)

    def _with_feeders(self, case: Case) -> Case:
        if not self.feeders:
            return case
        feeders = [f for each in self.feeders for f in each.copies(self._file, self)]
        periods = max(each.periods for each in (case, *(feeder.case for feeder in feeders)))
        return with_feeders(case.derived(periods=periods), feeders)

    def build(self) -> pyo.ConcreteModel:
        """The study's Pyomo model."""
        return self._model_of(self._checked_case())

    def _checked_case(self) -> Case:
        for each in self.constraints:  # before the model, which may take long to build
            with self._naming_the_file(f"constraint {each.name!r}: "):
                parse(each.expr)
        case = self.load_case()
        self.check_names()
        return case

    def _model_of(self, case: Case) -> pyo.ConcreteModel:
        from ..models.designs.conduct import add_conduct
        from ..models.designs.declared import add_constraint
        from ..models.designs.security import add_security
        from ..models.problems import MODELS, PEER_TO_PEER, STOCHASTIC

        model, terms = self._kind(case), self._terms()
        given = {"network": self.network, "dc_convention": self.dc_convention}
        settings = {key: value for key, value in given.items() if value}
        with collecting_warnings() as left_out:
            if case.scenarios and model != STOCHASTIC:
                warn(f"{model} leaves out the scenarios")
            if model == PEER_TO_PEER:
                settings |= terms
            elif terms:
                warn(f"{model} leaves out {', '.join(terms)}")
        zoning = self._zoning()
        with self._naming_the_file() if terms or zoning else nullcontext():
            if self.base_case == "nodal" and self.network == "flow-based":
                zoning["base_case"] = _optimum(MODELS[model](case, **settings | {"network": "dc"}))
            built = MODELS[model](case, **settings, **zoning)
        built.market.warnings += left_out
        if self.outages is not None:
            add_security(built, self._outages(), self.emergency_rating or 1.0)
        elif self.emergency_rating is not None:
            raise InputError("emergency_rating holds after outages, so it needs those")
        regions = partition(case, self._regions()) if self.constraints and self.regions else None
        for each in self.constraints:
            with self._naming_the_file():
                add_constraint(
                    built, each.name, each.expr, regions=regions, parameters=self.parameters
                )
        if self.conduct:
            with self._naming_the_file():
                add_conduct(built, self.conduct)
        return built

    def run(self, watch: Watcher | None = None, **more: Any) -> Comparison:
        """`more` are keywords of `compare` that no file can hold, such as `tamper`."""
        comparison = self._compare(self._checked_case(), watch, more)
        place = (
            None if self._file is None or self._file.parent == BUILT_IN else self._file.absolute()
        )
        given = {key: value for key, value in self._given.items() if key != "scheduler"}
        if self._file is None and is_local(str(self.case)):
            given = given | {"case": os.path.abspath(str(self.case))}
        comparison._origin = {"study": _storable(given), "study_file": place and str(place)}
        comparison.provenance |= comparison._origin | stored_at(comparison._origin, Path.cwd())
        return comparison

    def judge(self, **solution: Any) -> Comparison:
        """A solution from elsewhere beside the reference. It takes the tables of `gc.judge`."""
        model = self.build()
        from .judging import judged

        return judged(model, self, **solution)

    def split(self) -> Decomposition:
        """Among the study's regions if it has any, and else among its companies."""
        model = self.build()
        from .splits import split

        return split(model, regions=self._regions())

    @contextmanager
    def _naming_the_file(self, place: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._file or self.case}: {place}{error}") from None

    def _kind(self, case: Case) -> str:
        from ..models.problems import STOCHASTIC, UNIT_COMMITMENT

        plain = UNIT_COMMITMENT if case.has_commitment else "dc-opf"
        return self.model or (STOCHASTIC if case.scenarios else plain)

    def _compare(self, case: Case, watch: Watcher | None, more: dict[str, Any]) -> Comparison:
        from ..models.designs.contracts import check_size
        from ..models.designs.partners import Terms
        from ..models.problems import PEER_TO_PEER
        from ..verdicts.central import unfinished
        from .comparison import compared
        from .horizons import independent_blocks, solve_in_blocks
        from .setting import blank_comparison

        algorithms, began = more.pop("algorithms", self.algorithms), perf_counter()
        if self.window:
            return self._rolled(case, algorithms, more | {"watch": watch})
        if self.forecasts:
            warn(f"{self._file or self.case}: forecasts count only with a window")
        alone = blank_comparison(case.name, self._kind(case), self)
        central_only = algorithms == [] and self.reference and not (more or self.lower_bound)
        divisible = central_only and not self._tied_to_periods()
        try:
            with stage("building the model", self.time_limit):
                if (
                    divisible and alone.model == PEER_TO_PEER
                ):  # the limit is for all blocks together
                    with self._naming_the_file():
                        check_size(case, Terms(case, **self._terms()))
                if divisible and (spans := independent_blocks(case, self._model_of)):
                    alone.centralized = solve_in_blocks(case, self._model_of, spans, self)
                    return alone
                model = self._model_of(case)
        except TimeUp as cut:
            alone.centralized = unfinished(cut, "building the model", perf_counter() - began)
            return alone
        more |= {"regions": self._regions(), "options": self.options, "watch": watch}
        return compared(model, algorithms, self, **more)

    def _rolled(self, case: Case, algorithms: Any, more: dict[str, Any]) -> Comparison:
        from .comparison import rolled

        for what in self._tied_to_periods():
            with self._naming_the_file():
                raise InputError(f"{what} names periods, so windows cannot hold it")
        more |= {"regions": self._regions(), "options": self.options}
        return rolled(case, self._expected(case), self._model_of, algorithms, self, **more)

    def _tied_to_periods(self) -> list[str]:
        """What holds only for the whole horizon, and not for a part of it."""
        from ..models.designs.offers import varies

        tied = [f"constraint {c.name!r}" for c in self.constraints if names_periods(parse(c.expr))]
        tied += ["an ntc" for each in self.ntc if len(each.mw) > 1]
        return tied + [
            f"the offer of {k}" for k, c in self.conduct.items() if varies(c.get("offers"))
        ]

    def _expected(self, case: Case) -> Case | None:
        """The case, with each forecast in place of the profile of its name."""
        if not self.forecasts:
            return None
        profiles = self.with_forecasts(self.forecasts, self._file)
        with warnings.catch_warnings(action="ignore"):  # the case itself has given them
            expected = self.model_copy(update={"profiles": profiles}).load_case()
        return expected.part(hours=case.hours, weights=case.weights, times=case.times)

    def _terms(self) -> dict[str, Any]:
        """Those of a peer-to-peer market that are given."""
        terms = {
            "partners": self.partners,
            "communities": self.communities,
            "fee": self.fee,
            "fees": {each.between: each.fee for each in self.fees},
            "preferences": {(each.buyer, each.seller): each.worth for each in self.preferences},
        }
        return {key: value for key, value in terms.items() if value or value == []}

    def _outages(self) -> Any:
        return self._path_or(self.outages, ("all",))

    def _regions(self) -> RegionChoice:
        return self._path_or(self.regions, _AREAS)

    def _zoning(self) -> dict[str, Any]:
        """The keys of a zonal market that are given."""
        paths = {
            "zones": self._path_or(self.zones, _AREAS),
            "gsk": self._path_or(self.gsk, SHIFT_KEYS),
        }
        return {key: paths.get(key, getattr(self, key)) for key in self.zoning_keys}

    def _path_or(self, given: Any, words: tuple[str, ...]) -> Any:
        is_path = isinstance(given, str) and given not in words and not given.isdecimal()
        return beside(self._file, given) if is_path else given


def _optimum(model: pyo.ConcreteModel) -> Any:
    from .comparison import solve

    if not (result := solve(model)).succeeded:
        raise InputError(f"base_case: the nodal market has no optimum: {result.message}")
    return result.dispatch


def study_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_study(source: str | os.PathLike[str], **overrides: Any) -> Study:
    """Read a study. Its `build()` gives the Pyomo model, and `run()` a `Comparison`.

    Args:
        source: A study file, a built-in study, a bare case, or a saved `.json` result.
        **overrides: Keys of a study file, which replace its own.
    """
    file, stored = _stored(source)
    Study.parse(stored, str(file or source))  # first alone, so that its errors name the file
    if "scheduler" in stored:  # a cluster can run code on its clients, so no file may name one
        raise InputError(f"{file}: a study cannot name a scheduler; give --scheduler instead")
    for key in ("regions", "zones", "gsk"):
        path = overrides.get(key)
        if isinstance(path, str | os.PathLike) and (Path(path).suffix or Path(path).is_file()):
            overrides[key] = str(Path(path).absolute())
    if isinstance(outages := overrides.get("outages"), str | os.PathLike) and outages != "all":
        overrides["outages"] = str(Path(outages).absolute())
    given = stored | overrides | {"options": _merged_options(stored.get("options", {}), overrides)}
    study = Study.parse(given)
    study._file, study._given = file, given
    return study


def starter(name: str) -> str:
    """The text of a built-in study, or of a first study of any other case."""
    if name in study_names():
        return read_text(BUILT_IN / f"{name}.toml")
    if Path(name).suffix.lower() == ".toml" or _is_result(name):
        raise InputError(f"{name}: name a built-in study or a case; a file of yours can be copied")
    load_study(name).load_case()
    case = os.path.abspath(name) if is_local(name) else name
    return read_text(BUILT_IN / "starter.txt").replace("CASE", json.dumps(case, ensure_ascii=False))


def _is_result(source: str | os.PathLike[str]) -> bool:
    path = Path(os.path.expanduser(source))
    return path.suffix.lower() == ".json" and not (path.is_file() and holds_a_grid(path))


def _stored(source: str | os.PathLike[str]) -> tuple[Path | None, dict[str, Any]]:
    if _is_result(source):
        from .saved import load_result

        comparison = load_result(source)
        if not isinstance(comparison.provenance.get("study"), dict):
            raise InputError(f"{source}: this result came from a Python model, not from a study")
        given, file = comparison._origin["study"], comparison._origin.get("study_file")
        return Path(file or f"{comparison.case}.toml"), given
    file = _study_file(source)
    return file, {"case": os.fspath(source)} if file is None else _read(file)


def _storable(value: Any) -> Any:
    """JSON has no infinity, but the text `inf` reads back as one."""
    if isinstance(value, Mapping):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_storable(item) for item in value]
    return str(value) if isinstance(value, float) and isinf(value) else value


def _study_file(source: str | os.PathLike[str]) -> Path | None:
    path = Path(os.path.expanduser(source))
    if path.suffix.lower() == ".toml":
        return path
    if path.suffix or path.name != os.fspath(source) or os.path.isfile(path):
        return None
    if path.name in study_names():
        return BUILT_IN / f"{path.name}.toml"
    if not (path.name in case_names() or path.name.startswith("pglib") or os.path.isdir(path)):
        raise InputError(unknown("case", path.name, [*case_names(), *study_names()]))
    return None


def _read(file: Path) -> dict[str, Any]:
    try:
        stored = tomllib.loads(read_text(file))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid TOML: {error}") from None
    if (version := stored.get("format", FORMAT)) != FORMAT:
        if isinstance(version, str):
            raise InputError(f"{file}: format must be a number without quotes: format = {FORMAT}")
        raise InputError(f"{file}: format is {version!r}, and this gridclear reads {FORMAT}")
    return stored


def _merged_options(stored: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A file's options lapse for the algorithms that an override leaves out."""
    running, given = overrides.get("algorithms"), overrides.get("options", {})
    left_out: set[str] = set()
    if stored and running is not None:
        from ..decompositions.registry import algorithm_names

        left_out = set(algorithm_names()) - set(running)
    kept = {name: found for name, found in stored.items() if name not in left_out}
    return {name: {**kept.get(name, {}), **given.get(name, {})} for name in (*kept, *given)}
