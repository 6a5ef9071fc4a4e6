"""The five reproductions, by name."""

from collections.abc import Callable

from ...errors import InputError, unknown
from ...reports.reproduction import Reproduction
from . import bidding, cast, newton, pricing, trading
from .bench import Bench, Size

PAPERS: dict[str, Callable[[Bench], Reproduction]] = {
    "newton": newton.reproduce,
    "pricing": pricing.reproduce,
    "bidding": bidding.reproduce,
    "trading": trading.reproduce,
    "cast": cast.reproduce,
}


def require_paper(paper: str) -> None:
    if paper not in PAPERS:
        raise InputError(unknown("paper", paper, PAPERS))


def reproduce(
    paper: str, size: Size = "default", watch: Callable[[str], None] | None = None
) -> Reproduction:
    """Rerun a paper's experiments. `watch` is told what is running."""
    require_paper(paper)
    bench = Bench(size, watch or (lambda text: None))
    found = PAPERS[paper](bench)
    found.sections.append(bench.record())
    found.missed = bench.missed
    return found
