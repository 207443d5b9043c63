"""The frame of a map: as wide and as high as the site is, with equal metres on both axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..events import Started

_WIDTH, _LEFT, _LEGEND, _TOP, _BOTTOM = 8.0, 0.9, 1.9, 0.15, 0.55  # inches
_HIGHEST, _LOWEST = 6.5, 2.2  # of the map, and of the figure, which must hold the legend
_MARGIN = 0.05
_THINNEST = 0.12  # a corridor's width, as a share of its length


def draw_site(axes: Axes, start: Started) -> None:
    """The area's outline, and the walls."""
    x0, y0, x1, y1 = start.area
    axes.plot([x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0], color="#cccccc", linewidth=1, zorder=0)
    if walls := [np.array([wall["from"], wall["to"]], dtype=float) for wall in start.walls]:
        axes.add_collection(LineCollection(walls, colors="#6b5b4b", lw=2, zorder=1, label="walls"))


def fit_to_site(figure: Figure, axes: Axes) -> None:
    """Call it when all is drawn. It shows all of that, with the legend beside it."""
    x0, y0, x1, y1 = axes.dataLim.extents if axes.dataLim.width >= 0 else (0, 0, 1, 1)
    longest = max(x1 - x0, y1 - y0, 1.0)
    width, height = (
        max(side + 2 * _MARGIN * longest, _THINNEST * longest) for side in (x1 - x0, y1 - y0)
    )
    axes.set_xlim((x0 + x1 - width) / 2, (x0 + x1 + width) / 2)
    axes.set_ylim((y0 + y1 - height) / 2, (y0 + y1 + height) / 2)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", anchor="NE")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=6)
    inches = min((_WIDTH - _LEFT - _LEGEND) * height / width, _HIGHEST) + _TOP + _BOTTOM
    entries = len(axes.get_legend_handles_labels()[0])
    inches = max(inches, _LOWEST, 0.3 + 0.2 * entries)
    figure.set_layout_engine(None)
    figure.set_size_inches(_WIDTH, inches)
    figure.subplots_adjust(
        _LEFT / _WIDTH, _BOTTOM / inches, 1 - _LEGEND / _WIDTH, 1 - _TOP / inches
    )
    if entries:
        figure.legend(loc="upper right", fontsize=9)
