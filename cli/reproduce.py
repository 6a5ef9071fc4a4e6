"""The command that reruns a paper's experiments."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Debug
from .terminal import say, show_table, status_line


def reproduce(
    paper: Annotated[str, typer.Argument(help="newton, pricing, bidding, trading or cast.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the report. Default: PAPER-reproduced.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="At the paper's full size, which takes minutes.")
    ] = False,
    debug: Debug = False,
) -> None:
    """Rerun a paper's experiments, and set its printed values beside ours."""
    from ..reports.reproduction import require_own_folder, save
    from ..studies.papers import catalogue

    catalogue.require_paper(paper)
    folder = require_own_folder(out or f"{paper}-reproduced")
    with status_line("starting") as show:
        found = catalogue.reproduce(paper, "full" if full else "default", show)
        show("drawing")
        written = save(found, folder)
    rows = ([claim.statement, claim.answer, claim.measured] for claim in found.claims)
    show_table(found.headline, ["the paper", "reproduces", "ours"], rows)
    say(f"wrote {written}")
    for run in found.missed:
        say(f"no match: {run}")
    # A difference from the paper is a finding. Only a default run that misses is a failure.
    raise typer.Exit(1 if found.missed else 0)
