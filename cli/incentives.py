"""`gridclear incentives`: payments under three rules, and the gain from lying."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .entry import FAILURE, SUCCESS
from .options import CaseName, Debug, Json, Out, chosen, with_options
from .terminal import say, show_frame, status_line, tell

_SHOWN = 15  # rows


@with_options(without="regions")
def incentives(
    case: CaseName,
    price_cap: Annotated[
        float | None, typer.Option(metavar="PRICE", help="Load may be shed at these $/MWh.")
    ] = None,
    companies: Annotated[
        list[str] | None,
        typer.Option("--company", metavar="NAME", help="Repeatable. Default: all."),
    ] = None,
    no_best_replies: Annotated[
        bool, typer.Option("--no-best-replies", help="Only the payments, which are quick.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each best reply. Default: 20.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes on this machine.")
    ] = None,
    out: Out = None,
    json: Json = False,
    debug: Debug = False,
    **given: Any,
) -> None:
    """What each company is paid, and what it could gain by lying."""
    from ..reports.files import require_folder
    from ..studies.study import load_study

    study, folder = load_study(case, **chosen(given)), out and require_folder(out)
    own = {"companies": companies or None, "time_limit": time_limit, "workers": workers}
    with status_line("clearing the truthful market") as show:
        model = study.build()
        from ..studies.incentives.analysis import incentives as analyse

        frame = analyse(
            model,
            price_cap,
            best_replies=not no_best_replies,
            watch=lambda stage, done, total: show(f"{stage}: {done} of {total} companies"),
            **chosen(own),
        )
    _show(frame, folder, json)
    unfinished = frame["vcg"].isna().any() or not (no_best_replies or frame["proved"].all())
    raise typer.Exit(FAILURE if unfinished else SUCCESS)


def _show(frame: Any, folder: Path | None, as_json: bool) -> None:
    from ..reports.incentives import by_gain, incentives_in_words, incentives_json, save_incentives

    written = folder and save_incentives(frame, folder)
    if as_json:
        print(incentives_json(frame))
    else:
        shown = by_gain(frame).dropna(axis=1, how="all").head(_SHOWN)
        title = f"{frame.attrs['case']}: {len(shown)} of {len(frame):,} companies, in $"
        show_frame(title, shown if "gain" in shown else shown.drop(columns="proved"), digits=2)
        for text in incentives_in_words(frame):
            tell(text)
    if written:
        say(f"wrote {written}")
