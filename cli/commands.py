"""The command line. Heavy modules load inside the commands, so that `--help` is quick."""

import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import GridclearError, InputError, unknown
from ..reports.cells import cell
from ..version import __version__
from .reproduce import reproduce
from .terminal import (
    say,
    show_comparison,
    show_frame,
    show_split,
    show_table,
    status_line,
)

SUCCESS, FAILURE, BAD_INPUT = 0, 1, 2
_INTERRUPTED = 130  # how the parser reports Ctrl-C

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A name from `list`, or a path.")]
Model = Annotated[
    str | None,
    typer.Option(help="dc-opf (default), or see `list models`."),
]
Network = Annotated[str | None, typer.Option(help="The network model; see `list networks`.")]
Convention = Annotated[str | None, typer.Option(help="matpower (default) or powermodels.")]
Periods = Annotated[int | None, typer.Option(metavar="T", help="The number of one-hour periods.")]
Market = Annotated[
    int | None,
    typer.Option(metavar="SEED", help="Draw costs, and utilities for --model social-welfare."),
]
Scenarios = Annotated[int | None, typer.Option(metavar="S", help="Draw wind and load scenarios.")]
Outages = Annotated[
    str | None, typer.Option(metavar="all|FILE", help="Branches whose loss must be safe.")
]
Emergency = Annotated[
    float | None, typer.Option(metavar="FACTOR", help="On ratings, after an outage.")
]
LowerBound = Annotated[
    bool | None, typer.Option("--lower-bound", help="On ac: also solve its relaxation.")
]
Seed = Annotated[int | None, typer.Option(help="For random scenarios, and choices within a run.")]
SolverName = Annotated[str | None, typer.Option(help="auto (default), or see `list solvers`.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="For each stage: building, each solve or run, and judging."
    ),
]
MipGap = Annotated[
    float | None, typer.Option(help="With integers, the relative gap at which the reference stops.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the result, tables and a report.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes on this machine.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster.")]
Regions = Annotated[
    str | None,
    typer.Option(metavar="area|zone|N|FILE", help="Default: the file's areas, else by METIS."),
]
Tol = Annotated[float | None, typer.Option(help="The residual at which runs stop.")]
MatchTol = Annotated[
    float | None, typer.Option(help="The relative gap that still matches. Default: 1e-4.")
]
MaxRounds = Annotated[int | None, typer.Option(help="For each run.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]


@app.callback(invoke_without_command=True)
def root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    debug: Debug = False,
) -> None:
    """Does a decentralized electricity market reach the centralized optimum, and at what cost?"""
    if version or context.invoked_subcommand is None:
        print(f"gridclear {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def compare(
    case: CaseName,
    model: Model = None,
    network: Network = None,
    dc_convention: Convention = None,
    periods: Periods = None,
    random_market: Market = None,
    random_scenarios: Scenarios = None,
    outages: Outages = None,
    emergency_rating: Emergency = None,
    lower_bound: LowerBound = None,
    algorithms: Annotated[
        list[str] | None,
        typer.Option("--algorithm", help="Repeatable. Default: those suited to the model."),
    ] = None,
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="A.OPTION=VALUE", help="An algorithm's option. Repeatable."),
    ] = None,
    regions: Regions = None,
    solver: SolverName = None,
    tol: Tol = None,
    match_tol: MatchTol = None,
    max_rounds: MaxRounds = None,
    mip_gap: MipGap = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    no_reference: Annotated[
        bool, typer.Option("--no-reference", help="Skip the centralized solve.")
    ] = False,
    loss: Annotated[float | None, typer.Option(help="The chance that a message is lost.")] = None,
    stale: Annotated[float | None, typer.Option(help="The chance that it is a round late.")] = None,
    noise: Annotated[float | None, typer.Option(help="Relative noise on messages.")] = None,
    delay: Annotated[
        int | None, typer.Option(metavar="ROUNDS", help="The most that a message may take longer.")
    ] = None,
    track: Annotated[
        str | None, typer.Option(metavar="prices,dispatch", help="Keep either by round, or both.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    json: Json = False,
    debug: Debug = False,
) -> None:
    """Centralized and decentralized, side by side."""
    given = dict(locals())
    given["reference"] = False if given.pop("no_reference") else None
    _run(given | {"algorithms": algorithms or None, "options": _assignments(options or [])})


@app.command()
def solve(
    case: CaseName,
    model: Model = None,
    network: Network = None,
    dc_convention: Convention = None,
    periods: Periods = None,
    random_market: Market = None,
    random_scenarios: Scenarios = None,
    outages: Outages = None,
    emergency_rating: Emergency = None,
    lower_bound: LowerBound = None,
    solver: SolverName = None,
    mip_gap: MipGap = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    json: Json = False,
    debug: Debug = False,
) -> None:
    """The centralized optimum alone."""
    _run(dict(locals()) | {"algorithms": [], "reference": True})


@app.command()
def judge(
    case: CaseName,
    dispatch: Annotated[Path, typer.Option(metavar="FILE", help="With name, period and p_mw.")],
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With bus, period and price.")
    ] = None,
    reserves: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With period and price.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="Which, if the files hold several.")] = None,
    model: Model = None,
    network: Network = None,
    dc_convention: Convention = None,
    periods: Periods = None,
    random_market: Market = None,
    random_scenarios: Scenarios = None,
    outages: Outages = None,
    emergency_rating: Emergency = None,
    solver: SolverName = None,
    match_tol: MatchTol = None,
    mip_gap: MipGap = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    out: Out = None,
    json: Json = False,
    debug: Debug = False,
) -> None:
    """The verdict on a dispatch and prices from anywhere."""
    given = dict(locals())
    solution = {name: given.pop(name) for name in ("dispatch", "prices", "reserves", "method")}
    _run(given, lambda study: study.judge(**solution))


@app.command()
def split(
    case: CaseName,
    model: Model = None,
    network: Network = None,
    dc_convention: Convention = None,
    periods: Periods = None,
    random_market: Market = None,
    random_scenarios: Scenarios = None,
    regions: Regions = None,
    agent: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print this agent's subproblem.")
    ] = None,
    json: Json = False,
    debug: Debug = False,
) -> None:
    """Who owns what, and what couples the owners."""
    given: dict[str, Any] = {"case": case, "model": model, "network": network, "periods": periods}
    given |= {"random_market": random_market, "random_scenarios": random_scenarios}
    found = _study(given | {"dc_convention": dc_convention, "regions": regions}).split()
    from ..verdicts.json_form import strict_json

    if agent is not None:
        if agent not in found.agents:
            raise InputError(unknown("agent", agent, found.agents))
        found.agents[agent].model().pprint()
    elif json:
        print(strict_json(found.to_dict()))
    else:
        show_split(found)


@app.command()
def info(case: CaseName, json: Json = False, debug: Debug = False) -> None:
    """What was read."""
    facts = _study({"case": case}).load_case().info()
    if json:
        from ..verdicts.json_form import strict_json

        print(strict_json(facts))
    else:
        rows = ([name.replace("_", " "), cell(value, ",.10g")] for name, value in facts.items())
        show_table(facts["case"], ["", ""], list(rows)[1:], numeric=True)


@app.command("list")
def list_(
    topic: Annotated[str | None, typer.Argument(help="One heading of the list.")] = None,
    json: Json = False,
    debug: Debug = False,
) -> None:
    """Cases, studies, models, networks, algorithms with their options, and solvers."""
    from ..verdicts.json_form import strict_json
    from .listing import catalogue, show_catalogue

    if json:
        print(strict_json(catalogue(topic)))
    else:
        show_catalogue(catalogue(topic))


@app.command()
def sweep(
    cases: Annotated[list[str], typer.Argument(metavar="CASE...", help="Names or paths.")],
    algorithms: Annotated[list[str], typer.Option("--algorithm", help="Repeatable.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=A,B", help="Values of A.OPTION or a study's key. Repeatable."
        ),
    ] = None,
    seeds: Annotated[str | None, typer.Option(metavar="0,1,5-9", help="One run for each.")] = None,
    random_markets: Annotated[
        bool, typer.Option("--random-markets", help="Each seed also draws a market.")
    ] = False,
    model: Model = None,
    network: Network = None,
    periods: Periods = None,
    regions: Regions = None,
    solver: SolverName = None,
    tol: Tol = None,
    max_rounds: MaxRounds = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the table and report; resumes.")
    ] = Path("sweep"),
    json: Json = False,
    debug: Debug = False,
) -> None:
    """Cases × algorithms × option values × seeds, into one table and a report."""
    given = {k: v for k, v in locals().items() if v is not None and k not in ("json", "debug")}
    from ..reports.sweep_report import leaderboard
    from ..studies.sweeps import sweep
    from ..verdicts.json_form import strict_json

    given["vary"] = {}
    for key, _, values in (text.partition("=") for text in vary or []):
        given["vary"].setdefault(key.strip(), []).extend(values.split(",") if values else [])
    given["seeds"] = _numbers(seeds) if seeds else None
    with status_line("starting") as show:
        table = sweep(**given, watch=lambda done, total: show(f"{done} of {total} runs"))
    board = leaderboard(table)
    if json:
        print(strict_json({"schema": 1, "rows": table}))
    else:
        show_frame("Runs solved, and their median costs", board)
    say(f"wrote {out / 'sweep.csv'} and {out / 'report.html'}")
    solved, refused = board["solved"].sum(), (table["status"] == "refused").sum()
    if solved < len(table):
        say(f"{len(table) - solved} of {len(table)} runs are not solved; the report says why")
    raise typer.Exit(SUCCESS if 0 < solved == len(table) - refused else FAILURE)


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", part.strip())
        seeds = range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0)
        if not 0 < len(seeds) <= 100_000:
            raise InputError(
                f"--seeds {part}: expected a number, or a rising range of up to 100,000"
            )
        numbers += seeds
    return numbers


app.command()(reproduce)


@app.command()
def init(
    name: Annotated[str, typer.Argument(help="A built-in study, or any case.")],
    path: Annotated[Path | None, typer.Argument(help="Default: NAME.toml.")] = None,
    debug: Debug = False,
) -> None:
    """Write a study file to edit."""
    from ..reports.files import write_files
    from ..studies.study import starter

    path = path or Path(f"{Path(name).stem}.toml")
    if path.exists():
        raise InputError(f"{path}: already exists; name another file")
    write_files({path: starter(name)})
    say(f"wrote {path}")


@app.command()
def report(
    result: Annotated[Path, typer.Argument(help="A saved JSON result, or its folder.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: beside it.")] = None,
    png: Annotated[bool, typer.Option("--png", help="Figures as PNG, not SVG.")] = False,
    pdf: Annotated[bool, typer.Option("--pdf", help="Figures as PDF, not SVG.")] = False,
    debug: Debug = False,
) -> None:
    """Draw the report and figures of a saved result again."""
    from ..studies.saved import load_result

    folder = out or (result if result.is_dir() else result.parent)
    forms = [form for form, wanted in (("png", png), ("pdf", pdf)) if wanted]
    say(f"wrote {load_result(result).draw(folder, *forms)}")


def _assignments(texts: list[str]) -> dict[str, dict[str, str]]:
    options: dict[str, dict[str, str]] = {}
    for text in texts:
        target, equals, value = text.partition("=")
        algorithm, _, option = target.strip().partition(".")
        if not (equals and algorithm and option):
            raise InputError(f"--set {text}: expected ALGORITHM.OPTION=VALUE")
        options.setdefault(algorithm, {})[option] = value.strip()
    return options


def _study(given: dict[str, Any]) -> Any:
    from ..studies.study import load_study

    overrides = {name: value for name, value in given.items() if value is not None}
    return load_study(overrides.pop("case"), **overrides)


def _run(given: dict[str, Any], work: Callable[[Any], Any] = lambda study: study.run()) -> None:
    as_json, out, _ = given.pop("json"), given.pop("out"), given.pop("debug")
    study = _study(given)
    if out is not None:
        from ..reports.files import require_folder
        from ..reports.folder import require_no_clash

        require_no_clash(require_folder(out))
    with status_line("reading", follow_stages=True):
        comparison = work(study)
    try:  # saved first, since whoever reads the output may have gone
        written = None if out is None else comparison.save(out)
    finally:
        if as_json:
            sys.stdout.writelines(comparison.json_pieces())
            print()
        else:
            show_comparison(comparison)
    if written:
        say(f"wrote {written}")
    for label, result in comparison.results.items():
        if not result.succeeded:
            say(f"{label}: {result.message}")
    raise typer.Exit(SUCCESS if comparison.succeeded else FAILURE)


def run(arguments: Sequence[str]) -> int:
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


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail on a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))
