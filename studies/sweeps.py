"""Many runs into one table: cases × algorithms × option values × seeds."""

import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from hashlib import sha256
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd

from ..cases.catalog import is_local
from ..cases.regions import partition
from ..cases.text import read_text
from ..decompositions.cluster import dask_client, results_of
from ..decompositions.loop import INTERRUPTED
from ..decompositions.registry import algorithm_class
from ..errors import GridclearError, InputError, InputWarning, NotApplicable, without_folders
from ..reports.files import as_csv, require_folder, write_files
from ..verdicts.records import MEASURES, strict_json
from ..version import __version__
from .controls import Controls
from .study import Study, load_study

_OUTCOME = (*MEASURES, "message")
_MOST_CELLS = 100_000

Cell = dict[str, Any]


def sweep(
    cases: Sequence[str | os.PathLike[str]],
    algorithms: Sequence[str],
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

    `vary` maps `algorithm.option`, or a study's key, to its values. `settings` are study keys
    for all runs. With `random_markets`, each seed also draws a market. With `out`, each row is
    kept as it finishes, and the same sweep later runs only what is missing.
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
    table = table.reindex(columns=[*labels, *_OUTCOME]).astype(MEASURES)
    if out is not None:
        from ..reports.sweep_report import sweep_html

        shared = table.map(lambda cell: without_folders(cell) if isinstance(cell, str) else cell)
        shared = shared.astype(table.dtypes).assign(case=_shortened(table["case"]))
        write_files({Path(out) / "sweep.csv": as_csv(shared)})
        write_files({Path(out) / "report.html": sweep_html(shared)})
    return table


def _shortened(cases: pd.Series) -> pd.Series:
    """Absolute paths lose the folders that they all share."""
    folders = [os.path.dirname(case) for case in cases.unique() if os.path.isabs(case)]
    shared = os.path.commonpath(folders) if folders else ""
    return cases.map(lambda case: os.path.relpath(case, shared) if os.path.isabs(case) else case)


def _cells(
    cases: Sequence[str | os.PathLike[str]],
    algorithms: Sequence[str],
    vary: Mapping[str, Sequence[Any]],
    seeds: Sequence[int] | None,
    random_markets: bool,
    settings: dict[str, Any],
) -> Iterator[Cell]:
    """Misspelt names are refused here, before any run."""
    if isinstance(cases, str) or isinstance(algorithms, str) or not (cases and algorithms):
        raise InputError("a sweep needs a list of cases and a list of algorithms")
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
    for case, algorithm in product(cases, algorithms):
        keys = keys_of[algorithm]
        for values, seed in product(product(*(vary[key] for key in keys)), each_seed):
            chosen = dict(zip(keys, values, strict=True))
            options = {key.partition(".")[2]: value for key, value in chosen.items() if "." in key}
            given = settings | {key: value for key, value in chosen.items() if "." not in key}
            given |= {} if seed is None else {"seed": seed}
            given |= {"random_market": seed or 0} if random_markets else {}
            Study.parse(given).check_names()
            if (inputs := repr((case, given))) not in digests:
                digests[inputs] = _source_digest(case, given)
            source = digests[inputs]
            given |= {"algorithms": [algorithm], "options": {algorithm: options}}
            algorithm_class(algorithm).Options.parse(options, algorithm)
            path = str(Path(case).absolute()) if is_local(case) else os.fspath(case)
            labels = (
                {"case": os.fspath(case), "algorithm": algorithm, "seed": seed}
                | dict.fromkeys(vary)
                | chosen
            )
            yield {"labels": labels, "case": path, "settings": given, "source": source}


def _source_digest(case: str | os.PathLike[str], settings: dict[str, Any]) -> str:
    """Of all that a run reads, so that rows from edited files are not taken for current."""
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            study = load_study(case, **settings)
            found = study.load_case()
            regions = study.regions and partition(found, study._regions())
    except InputError as error:
        if not is_local(case):
            load_study(case).load_case()  # a misspelt name is refused; other errors become rows
        return str(error)
    return sha256(
        repr((study._given, vars(found.replace(source="")), regions)).encode()
    ).hexdigest()


def _fingerprint(cell: Cell) -> str:
    facts = (__version__, cell["source"], sorted(cell["settings"].items()))
    return sha256(repr(facts).encode()).hexdigest()[:24]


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


def _run(cell: Cell) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            comparison = load_study(cell["case"], **cell["settings"]).run()
    except NotApplicable as refusal:
        return {"status": "refused", "message": str(refusal)}
    except Exception as error:  # one run's failure is a row, not the end
        known = isinstance(error, GridclearError)
        return {
            "status": "failed",
            "message": without_folders(str(error) if known else repr(error)),
        }
    if any(result.message == INTERRUPTED for result in comparison.results.values()):
        raise KeyboardInterrupt
    (run,) = comparison.runs.values()
    return {name: getattr(run, name) for name in _OUTCOME}
