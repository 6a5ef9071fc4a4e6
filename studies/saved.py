"""A comparison as users hold it: one that can be drawn, saved and opened again."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..reports import folder as on_disk
from ..reports.report import summary_html
from ..reports.stored import read_findings
from ..reports.stored_paths import origin_of, stored_at
from ..verdicts.records import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class Comparison(Findings):
    """The centralized result and the runs, side by side.

    Attributes:
        case, model: The names of the case and of the centralized problem.
        centralized: The reference, a `Result`; None if none was asked for.
        runs: Each algorithm's `Run`, by its label.
        regions: The region of each bus, if any run used regions.
        provenance: The versions, seed and options: enough to repeat it.
    """

    # The study in `provenance`, with the absolute paths that are never stored.
    _origin: dict[str, Any] = field(default_factory=dict)

    def figures(self) -> "dict[str, Figure]":
        """The report's figures, as Matplotlib objects."""
        from ..reports.figures import draw_figures

        return draw_figures(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the JSON result, CSV tables, figures and HTML report. Returns the report's path."""
        return on_disk.save(self._moved_to(folder), folder)

    def draw(self, folder: str | os.PathLike[str], *forms: str) -> Path:
        """Write the report and its figures alone, as "svg" (the default), "png" or "pdf"."""
        return on_disk.draw(self._moved_to(folder), folder, *forms)

    def _repr_html_(self) -> str:
        from ..reports.figures import rendered

        drawn = {name: rendered(figure, "svg") for name, figure in self.figures().items()}
        return summary_html(self, drawn)

    def _moved_to(self, folder: str | os.PathLike[str]) -> "Comparison":
        return replace(self, provenance=self.provenance | stored_at(self._origin, Path(folder)))


def load_result(source: str | os.PathLike[str]) -> Comparison:
    """Open a saved comparison, of this release or an earlier one.

    Args:
        source: What `--json` printed or `--out` wrote: the file, or its folder.
    """
    path, found = read_findings(source)
    return Comparison(
        case=found.case,
        model=found.model,
        centralized=found.centralized,
        runs=found.runs,
        regions=found.regions,
        provenance=found.provenance,
        _origin=origin_of(found.provenance, path.parent),
    )
