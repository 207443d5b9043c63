"""A sweep's figures: one key along the axis, the next as lines, and any others as panels."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...protocol.values import seconds
from ...records.reports.page import label, line_style, new_figure
from .grid import Grid
from .points import PointResult

MOST_LINES, MOST_PANELS = 10, 6
_MOST_TICKS = 20


class Measure(NamedTuple):
    column: str  # of points.csv
    title: str


def _numbers(texts: Sequence[str]) -> list[float] | None:
    """Plain numbers as they are, and durations in seconds."""
    try:
        return [seconds(text) for text in texts]
    except ValueError:
        return None


def _short(text: str, most: int = 24) -> str:
    return label(text if len(text) <= most else text[: most - 3] + "...")


class Plots:
    def __init__(self, grid: Grid, results: Sequence[PointResult]) -> None:
        keys = [key for key, texts in grid.values.items() if len(texts) > 1] or [*grid.values]
        self._key = next((key for key in keys if _numbers(grid.values[key])), keys[0])
        others = [key for key in keys if key != self._key]
        self._line_key, panel_keys = (others[0] if others else ""), others[1:]
        self._texts = grid.values[self._key]
        self._numbers = _numbers(self._texts)
        places = dict(zip(self._texts, self._numbers or range(len(self._texts)), strict=True))
        self._panels: dict[str, dict[str, list[tuple[float, PointResult]]]] = {}
        for result in results:
            at = dict(zip(grid.values, result.point, strict=True))
            title = "\n".join(_short(f"{key} = {at[key]}", 34) for key in panel_keys)
            panel = self._panels.setdefault(title, defaultdict(list))
            panel[at.get(self._line_key, "")].append((places[at[self._key]], result))
        lines = len(grid.values.get(self._line_key, ()))
        self.complete = len(self._panels) <= MOST_PANELS and lines <= MOST_LINES

    def figure(self, measures: Sequence[Measure]) -> Figure:
        """One row for each measure."""
        panels = list(self._panels.items())[:MOST_PANELS]
        figure = new_figure(max(7.5, 1 + 2.8 * len(panels)), 0.9 + 2.3 * len(measures))
        rows = figure.subplots(len(measures), len(panels), sharex=True, sharey="row", squeeze=False)
        for row, measure in zip(rows, measures, strict=True):
            for axes, (_, lines) in zip(row, panels, strict=True):
                for index, (name, points) in enumerate(list(lines.items())[:MOST_LINES]):
                    shift = 0 if self._numbers else (index - (len(lines) - 1) / 2) * 0.06
                    _draw(axes, measure.column, points, shift, _short(name), index)
                axes.grid(alpha=0.3)
            top = 1.05 * max(axes.dataLim.y1 for axes in row)
            top = top if top > 0 else 1.0
            row[0].set(ylabel=measure.title, ylim=(-0.03 * top, top))
            if measure.column.endswith("_share"):
                row[0].yaxis.set_major_formatter(PercentFormatter(1))
        for top, bottom, (title, _) in zip(rows[0], rows[-1], panels, strict=True):
            top.set_title(title, size=10)
            self._label_axis(bottom)
        if self._line_key:
            handles, names = rows[0, 0].get_legend_handles_labels()
            title = _short(self._line_key, 60)
            figure.legend(handles, names, title=title, loc="outside upper center", ncols=4)
        if engine := figure.get_layout_engine():  # once, not again for each file format
            engine.execute(figure)
        figure.set_layout_engine(None)
        return figure

    def _label_axis(self, axes: Axes) -> None:
        timed = self._numbers and any(text[-1].isalpha() for text in self._texts)
        axes.set_xlabel(_short(self._key, 60) + (" (s)" if timed else ""))
        if self._numbers is None:
            step = (len(self._texts) - 1) // _MOST_TICKS + 1
            names = [_short(text) for text in self._texts[::step]]
            axes.set_xticks(range(0, len(self._texts), step), names)
            axes.set_xlim(-0.5, len(self._texts) - 0.5)
            if sum(map(len, names)) * len(self._panels) > 60:
                axes.tick_params("x", labelrotation=60)
            return
        low, high = min(self._numbers), max(self._numbers)
        axes.update_datalim([(low, 0), (high, 0)], updatey=False)  # points with no value too
        if low > 0 and high >= 100 * low:
            axes.set_xscale("log")
        elif all(text.isdecimal() for text in self._texts):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.autoscale_view(scaley=False)


def _draw(
    axes: Axes,
    column: str,
    points: Sequence[tuple[float, PointResult]],
    shift: float,
    name: str,
    index: int,
) -> None:
    """Values with their intervals; a dotted bar runs to the edge where a bound is unknown."""
    points = sorted(points, key=lambda point: point[0])
    x = np.array([place + shift for place, _ in points])
    value, low, high = np.array([result.figures[column] for _, result in points], dtype=float).T
    style = line_style(index)
    size = 5 if index else 8  # the first line stays visible under an equal one
    axes.plot(x, value, label=name, marker=style["marker"], color=style["color"], markersize=size)
    for end in (low, high):
        axes.vlines(x, value, end, color=style["color"], linewidth=1)
        axes.plot(x, np.where(np.isfinite(value), end, np.nan), "_", color=style["color"])
    for end, edge in ((low, -1), (high, 1)):
        for at in np.flatnonzero(np.isfinite(value) & np.isnan(end)):
            arrow = {"arrowstyle": "->", "linestyle": ":", "color": style["color"]}
            tip = (x[at], max(edge, 0))
            axes.annotate("", tip, (x[at], value[at]), ("data", "axes fraction"), "data", arrow)
