"""The figures of a comparison. They need only what a saved result holds."""

from matplotlib.figure import Figure

from ...verdicts.records import Findings
from ..page import image
from .commitment import commitment_figures
from .contracts import contract_figures
from .market import market_figures
from .periods import period_figures
from .rounds import round_figures, traffic_figures
from .style import rendered, styled
from .windows import window_figures


class Figures(dict[str, Figure]):
    """By name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        return "".join(image(rendered(figure, "svg"), name) for name, figure in self.items())


def draw_figures(comparison: Findings) -> Figures:
    """A figure with nothing to show is left out."""
    kinds = (
        window_figures,
        round_figures,
        period_figures,
        commitment_figures,
        market_figures,
        contract_figures,
        traffic_figures,
    )
    with styled():
        return Figures(each for draw in kinds for each in draw(comparison))
