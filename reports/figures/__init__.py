"""The figures, as Matplotlib objects."""

from .drawing import draw_figures
from .style import COLOURS, log_axis, new_figure, rendered, styled

__all__ = ["COLOURS", "draw_figures", "log_axis", "new_figure", "rendered", "styled"]
