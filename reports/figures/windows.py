"""A rolling market: rounds and loss by window."""

from collections.abc import Iterator

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...verdicts.records import Findings
from .style import coloured, new_figure, short


def window_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    if not any(len(run.windows) for run in comparison.runs.values()):
        return
    figure, (left, right) = new_figure(columns=2, sharex=True)
    for label, run, colour in coloured(comparison):
        style = {"color": colour, "marker": "." if len(run.windows) < 100 else "", "linewidth": 1.2}
        left.plot(run.windows["window"], run.windows["rounds"], label=short(label), **style)
        right.plot(run.windows["window"], run.windows["loss"], **style)
    left.set(xlabel="window", ylabel="rounds", ylim=(0, None))
    right.set(xlabel="window", ylabel="loss, $")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=4)
    yield "windows", figure
