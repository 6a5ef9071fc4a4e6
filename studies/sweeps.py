"""Many runs into one table: cases × algorithms × option values × seeds."""

import inspect
import json
import os
import pickle
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from hashlib import sha256
from itertools import product
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias
from uuid import uuid4

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..cases.catalog import is_local
from ..cases.files.text import read_text
from ..cases.outages import read_outages
from ..cases.regions import partition
from ..controls import Controls
from ..decompositions.hosts.on_dask import dask_client, results_of
from ..decompositions.splitting.problem import Problem
from ..errors import GridclearError, InputError, InputWarning, NotApplicable, without_folders
from ..reports.files import as_csv, require_folder, write_files
from ..solvers.compiler.from_pyomo import compile_model
from ..verdicts.json_form import strict_json
from ..verdicts.summary import DTYPES, MEASURES
from ..version import __version__
from .comparison import compare
from .runs import Choice, labelled
from .saved import Comparison
from .study import Study, load_study

_OUTCOME = (*MEASURES, "message")
_MOST_CELLS = 100_000

Cell = dict[str, Any]
Source: TypeAlias = str | os.PathLike[str] | pyo.ConcreteModel


def sweep(
    cases: Sequence[Source] | Mapping[str, Source],
    algorithms: Sequence[Choice] | Mapping[str, Choice],
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: Sequence[int] | None = None,
    random_markets: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    watch: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination, and return one row for each. A run that fails is a row too.

    Args:
        cases: Names, paths or Pyomo models. A mapping gives each a label.
        algorithms: Names or `Algorithm` classes. A mapping gives each a label.
        vary: From `algorithm.option`, or a study's key, to the list of its values.
        seeds: One run for each.
        random_markets: Whether each seed also draws a market.
        out: A folder for the table and the report. Each row is kept there as it finishes, and the
            same sweep later runs only what is missing.
        workers, scheduler: Processes on this machine, or the address of a Dask cluster.
        watch: A function that is given how many runs are done, and how many there are.
        **settings: Keys of a study, for all runs.
    """
    Controls.parse({"workers": workers, "scheduler": scheduler})
    cells = list(_cells(cases, algorithms, vary or {}, seeds, random_markets, settings))
    folder = None if out is None else require_folder(Path(out) / "rows")
    paths = [folder and folder / f"{_fingerprint(cell)}.json" for cell in cells]
    rows = {k: _kept(path) for k, path in enumerate(paths) if path and path.exists()}
    missing = {k: cell for k, cell in enumerate(cells) if k not in rows}
    for k, row in _run_all(missing, workers, scheduler):
        text = strict_json(row)
        if path := paths[k]:
            write_files({path: text})
        rows[k] = json.loads(text)
        if watch:
            watch(len(rows), len(cells))

    table = pd.DataFrame([cell["labels"] | rows[k] for k, cell in enumerate(cells)])
    labels = [name for name in table if name not in _OUTCOME]
    table = table.reindex(columns=[*labels, *_OUTCOME]).astype(DTYPES)
    if out is not None:
        from ..reports.sweep_report import SWEEP_FILE, draw_sweep

        shared = table.map(lambda cell: without_folders(cell) if isinstance(cell, str) else cell)
        shared = shared.astype(table.dtypes).assign(case=_shortened(table["case"]))
        write_files({Path(out) / SWEEP_FILE: as_csv(shared)})
        draw_sweep(shared, Path(out))
    return table


def _shortened(cases: pd.Series) -> pd.Series:
    """Absolute paths lose the folders that they all share."""
    folders = [os.path.dirname(case) for case in cases.unique() if os.path.isabs(case)]
    shared = os.path.commonpath(folders) if folders else ""
    return cases.map(lambda case: os.path.relpath(case, shared) if os.path.isabs(case) else case)


def _cells(
    cases: Sequence[Source] | Mapping[str, Source],
    algorithms: Sequence[Choice] | Mapping[str, Choice],
    vary: Mapping[str, Sequence[Any]],
    seeds: Sequence[int] | None,
    random_markets: bool,
    settings: dict[str, Any],
) -> Iterator[Cell]:
    """Misspelt names are refused here, before any run."""
    if not all(isinstance(each, Collection) and each for each in (cases, algorithms)) or any(
        isinstance(each, str | pyo.Block) for each in (cases, algorithms)
    ):
        raise InputError("a sweep needs a list of cases and a list of algorithms")
    algorithms = kinds = labelled(algorithms)
    for key, values in vary.items():
        if "." in key and key.partition(".")[0] not in algorithms:
            raise InputError(f"{key} is varied, but that algorithm is not in the sweep")
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key} needs a list of values to be varied over")
    for key, clash in (("seed", seeds or random_markets), ("random_market", random_markets)):
        if key in vary and clash:
            raise InputError(f"{key} cannot be varied beside seeds or random markets, which set it")
    keys_of = {a: [key for key in vary if key.partition(".")[0] in (a, key)] for a in algorithms}
    combinations = sum(prod(len(vary[key]) for key in keys_of[a]) for a in algorithms)
    if len(cases) * len(seeds or [0]) * combinations > _MOST_CELLS:
        raise InputError(f"the sweep has more than the limit of {_MOST_CELLS:,} runs")
    digests: dict[str, str] = {}
    each_seed: Sequence[int | None] = seeds or [None]
    for (name, case), algorithm in product(_named(cases), kinds):
        keys, is_model = keys_of[algorithm], isinstance(case, pyo.Block)
        for values, seed in product(product(*(vary[key] for key in keys)), each_seed):
            chosen = dict(zip(keys, values, strict=True))
            options = {key.partition(".")[2]: value for key, value in chosen.items() if "." in key}
            given = settings | {key: value for key, value in chosen.items() if "." not in key}
            given |= {} if seed is None else {"seed": seed}
            given |= {"random_market": seed or 0} if random_markets else {}
            # For a case, `owners` is a study's key.
            python_only = ("owners", "tamper") if is_model else ("tamper",)
            python = {key: given.pop(key) for key in python_only if key in given}
            if (inputs := repr((name, given, python))) not in digests:
                digests[inputs] = (
                    _model_digest(case, given, python) if is_model else _source_digest(case, given)
                )
            given |= {"algorithms": [algorithm], "options": {algorithm: options}}
            kinds[algorithm].Options.parse(options, algorithm)
            labels = {"case": name, "algorithm": algorithm, "seed": seed} | dict.fromkeys(vary)
            yield {
                "labels": labels | chosen,
                "case": case if is_model else _path(case),
                "kind": kinds[algorithm],
                "settings": given,
                "python": python,
                "source": digests[inputs],
            }


def _named(cases: Sequence[Source] | Mapping[str, Source]) -> list[tuple[str, Any]]:
    """Models that share a name are numbered."""
    pairs = list(cases.items()) if isinstance(cases, Mapping) else [(None, each) for each in cases]
    named, models = [], Counter[str]()
    for name, case in pairs:
        if isinstance(case, pyo.Block):
            models[case.name] += 1
            name = name or case.name + (f" {models[case.name]}" if models[case.name] > 1 else "")
        elif not isinstance(case, str | os.PathLike):
            raise InputError(f"a case is a name, a path or a model, not {type(case).__name__}")
        named.append((str(name or os.fspath(case)), case))
    return named


def _path(case: str | os.PathLike[str]) -> str:
    return str(Path(case).absolute()) if is_local(case) else os.fspath(case)


def _model_digest(
    model: pyo.ConcreteModel, settings: dict[str, Any], python: dict[str, Any]
) -> str:
    """Of its numbers and its owners. Settings that would change the case are refused."""
    Controls.parse({k: v for k, v in settings.items() if k != "regions"}, f"model {model.name}")
    problem = Problem(compile_model(model), python.get("owners"), settings.get("regions"))
    compiled, owned, truth = problem.compiled, problem.by_participant, None
    if (market := problem.market) and (market.strategic or market.zones):
        rules = market.zones and market.zones.rules
        with market.conduct.lifted(), market.zoning.lifted():
            policies = list(map(_code, market.policies.values()))
            truth = compile_model(model).program, policies, rules, market.security
    facts = (
        compiled.program,
        compiled.offset,
        problem.market and problem.market.security,
        compiled.products,
        owned.owners,
        owned.column_owner,
        problem.regions_used,
        *[truth] * bool(truth),
    )
    return sha256(pickle.dumps(facts)).hexdigest()


def _source_digest(case: str | os.PathLike[str], settings: dict[str, Any]) -> str:
    """Of all that a run reads, so that rows from edited files are not taken for current."""
    Study.parse(settings).check_names()
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            study = load_study(case, **settings)
            found = study.load_case()
            regions = study.regions and partition(found, study._regions())
            outages = study.outages and read_outages(found, study._outages())
            files = [
                each
                for each in study._zoning().values()
                if isinstance(each, str | Path) and os.path.isfile(each)
            ]
            zoning = [Path(each).read_bytes() for each in files]
    except InputError as error:
        if not is_local(case):
            load_study(case).load_case()  # a misspelt name is refused; other errors become rows
        return str(error)
    return sha256(
        repr((study._given, vars(found.replace(source="")), regions, outages, *zoning)).encode()
    ).hexdigest()


def _fingerprint(cell: Cell) -> str:
    code = [_code(each) for each in (cell["kind"], cell["python"].get("tamper")) if each]
    facts = (__version__, cell["source"], sorted(cell["settings"].items()), code)
    return sha256(repr(facts).encode()).hexdigest()[:24]


def _code(given: Any) -> str:
    """The text of a user's class or function. Where none is known, no kept row is trusted."""
    parts = [given := getattr(given, "function", given)]
    if inspect.isclass(given):
        parts = [*inspect.getmro(given), getattr(given, "agent", object)]
    ours = ("gridclear.", "builtins", "abc")
    try:
        return "".join(
            part.__qualname__ if part.__module__.startswith(ours) else _with_globals(part)
            for part in parts
        ) + repr([held.cell_contents for held in getattr(given, "__closure__", None) or ()])
    except (OSError, TypeError, AttributeError):
        return uuid4().hex


def _with_globals(code: Any, seen: frozenset[str] = frozenset()) -> str:
    """Its text, with the constants and functions of its module that it names."""
    text, module = inspect.getsource(code), vars(inspect.getmodule(code) or object)
    names = set(re.findall(r"\w+", text)) & module.keys() - seen
    for name in sorted(names):
        value = module[name]
        if isinstance(value, Real | str | tuple | np.ndarray):
            text += repr((name, value.tolist() if isinstance(value, np.ndarray) else value))
        elif inspect.isfunction(value) and value.__module__ == code.__module__:
            text += _with_globals(value, seen | names)
    return text


def _kept(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: damaged; delete it to repeat that run ({error})") from None


def _run_all(
    cells: dict[int, Cell], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, dict[str, Any]]]:
    if not cells or not (workers or scheduler):
        yield from ((k, _run(cell)) for k, cell in cells.items())
        return
    with dask_client(workers, scheduler) as client:
        pending = {client.submit(_run, cell, pure=False): k for k, cell in cells.items()}
        while pending:
            for future in results_of(client, list(pending), every=False):
                if future.status == "cancelled":
                    raise GridclearError("the cluster went away; run the sweep again to resume")
                error = future.exception()
                row = {"status": "failed", "message": repr(error)} if error else future.result()
                yield pending.pop(future), row


def _compare(cell: Cell) -> Comparison:
    algorithms, settings = {cell["labels"]["algorithm"]: cell["kind"]}, cell["settings"]
    if isinstance(cell["case"], str):
        return load_study(cell["case"], **settings).run(algorithms=algorithms, **cell["python"])
    given = {key: value for key, value in settings.items() if key != "algorithms"}
    return compare(cell["case"], algorithms, **given, **cell["python"])


def _run(cell: Cell) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            comparison = _compare(cell)
    except NotApplicable as refusal:
        return {"status": "refused", "message": str(refusal)}
    except Exception as error:  # one run's failure is a row, not the end
        known = isinstance(error, GridclearError)
        return {
            "status": "failed",
            "message": without_folders(str(error) if known else repr(error)),
        }
    if comparison.interrupted:
        raise KeyboardInterrupt
    (run,) = comparison.runs.values()
    return {name: getattr(run, name) for name in _OUTCOME}
