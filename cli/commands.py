"""The command line. Heavy modules load inside the commands, so that `--help` is quick."""

import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError, unknown
from ..reports.cells import cell
from ..version import __version__
from .entry import FAILURE, SUCCESS, main_of, run_app
from .incentives import incentives
from .options import CaseName, Debug, Json, Out, chosen, with_options
from .reproduce import reproduce
from .results import show_comparison, show_split
from .terminal import say, show_frame, show_table, status_line

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
run, main = partial(run_app, app), partial(main_of, app)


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
@with_options()
def compare(
    case: CaseName,
    algorithms: Annotated[
        list[str] | None,
        typer.Option("--algorithm", metavar="A,B", help="Default: those suited to the model."),
    ] = None,
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="A.OPTION=VALUE", help="An algorithm's option. Repeatable."),
    ] = None,
    start: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A saved comparison to go on from.")
    ] = None,
    out: Out = None,
    json: Json = False,
    debug: Debug = False,
    **given: Any,
) -> None:
    """Centralized and decentralized, side by side."""
    given |= {
        "algorithms": _names(algorithms or []) or None,
        "options": _assignments(options or []),
    }
    _show(partial(_study(case, given).run, **chosen({"start": start})), out, json)


@app.command()
@with_options(without="regions")
def solve(
    case: CaseName, out: Out = None, json: Json = False, debug: Debug = False, **given: Any
) -> None:
    """The centralized optimum alone."""
    _show(_study(case, given | {"algorithms": [], "reference": True}).run, out, json)


@app.command()
@with_options(without="regions")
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
    out: Out = None,
    json: Json = False,
    debug: Debug = False,
    **given: Any,
) -> None:
    """The verdict on a dispatch and prices from anywhere."""
    tables = {"dispatch": dispatch, "prices": prices, "reserves": reserves}
    _show(partial(_study(case, given).judge, method=method, **tables), out, json)


@app.command()
@with_options(without="outages emergency_rating")
def split(
    case: CaseName,
    agent: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print this agent's subproblem.")
    ] = None,
    json: Json = False,
    debug: Debug = False,
    **given: Any,
) -> None:
    """Who owns what, and what couples the owners."""
    found = _study(case, given).split()
    if agent is not None:
        if agent not in found.agents:
            raise InputError(unknown("agent", agent, found.agents))
        found.agents[agent].model().pprint()
    elif json:
        _print_json(found.to_dict())
    else:
        show_split(found)


@app.command()
def info(case: CaseName, json: Json = False, debug: Debug = False) -> None:
    """What was read."""
    facts = _study(case, {}).load_case().info()
    if json:
        _print_json(facts)
    else:
        rows = ([name.replace("_", " "), cell(value, ",.10g")] for name, value in facts.items())
        show_table(facts["case"], ["", ""], list(rows)[1:], numeric=True)


@app.command("list")
def list_(
    topic: Annotated[str | None, typer.Argument(help="Such as cases or algorithms.")] = None,
    json: Json = False,
    debug: Debug = False,
) -> None:
    """An overview, or all cases, studies, models, networks, algorithms or solvers."""
    from .listing import catalogue, show_catalogue

    if json:
        _print_json(catalogue(topic))
    else:
        show_catalogue(catalogue(topic), in_full=topic is not None)


@app.command()
@with_options(without="random_market")
def sweep(
    cases: Annotated[list[str], typer.Argument(metavar="CASE...", help="Names or paths.")],
    algorithms: Annotated[
        list[str], typer.Option("--algorithm", metavar="A,B", help="Repeatable.")
    ],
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
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the table and report; resumes.")
    ] = Path("sweep"),
    json: Json = False,
    debug: Debug = False,
    **given: Any,
) -> None:
    """Cases × algorithms × option values × seeds, into one table and a report."""
    from ..reports.sweep_report import leaderboard
    from ..studies.sweeps import sweep

    given = chosen(given) | {"vary": {}, "out": out, "random_markets": random_markets}
    for key, _, values in (text.partition("=") for text in vary or []):
        given["vary"].setdefault(key.strip(), []).extend(values.split(",") if values else [])
    given["seeds"] = _numbers(seeds) if seeds else None
    with status_line("starting") as show:
        given["watch"] = lambda done, total: show(f"{done} of {total} runs")
        table = sweep(cases, _names(algorithms), **given)
    board = leaderboard(table)
    if json:
        _print_json({"schema": 1, "rows": table})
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


app.command()(incentives)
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
    result: Annotated[Path, typer.Argument(help="A saved result or sweep, or its folder.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: beside it.")] = None,
    png: Annotated[bool, typer.Option("--png", help="Figures as PNG, not SVG.")] = False,
    pdf: Annotated[bool, typer.Option("--pdf", help="Figures as PDF, not SVG.")] = False,
    debug: Debug = False,
) -> None:
    """Draw the report and figures of a saved result or a sweep again."""
    from ..reports.stored import RESULT_FILE
    from ..reports.sweep_report import SWEEP_FILE, draw_sweep, read_sweep
    from ..studies.saved import load_result

    folder = out or (result if result.is_dir() else result.parent)
    forms = [form for form, wanted in (("png", png), ("pdf", pdf)) if wanted]
    if (result / SWEEP_FILE).is_file() and not (result / RESULT_FILE).exists():
        result /= SWEEP_FILE
    if result.suffix.lower() == ".csv":
        say(f"wrote {draw_sweep(read_sweep(result), folder, *forms)}")
    else:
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


def _names(texts: list[str]) -> list[str]:
    return [name.strip() for text in texts for name in text.split(",") if name.strip()] or texts


def _print_json(content: Any) -> None:
    from ..verdicts.json_form import strict_json

    print(strict_json(content))


def _study(case: str, given: dict[str, Any]) -> Any:
    from ..studies.study import load_study

    return load_study(case, **chosen(given))


def _show(work: Callable[[], Any], out: Path | None, as_json: bool) -> None:
    """Make a comparison, save it and print it."""
    if out is not None:
        from ..reports.files import require_folder
        from ..reports.folder import require_no_clash

        require_no_clash(require_folder(out))
    with status_line("reading", follow_stages=True):
        comparison = work()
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
