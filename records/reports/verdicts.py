"""How well P(faulty) tells faulty anchors from healthy: the ROC curve, and the calibration."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ..scoring.decisions import FLAGGED, Histogram
from .page import line_style

ROC_CAPTION = (
    "The ROC curve: the shares of the decisions on faulty and on healthy anchors that lie above "
    "each threshold of P(faulty). The marker is the threshold 0.5."
)
CALIBRATION_CAPTION = (
    "Calibration: of the decisions with about this P(faulty), the share whose anchor was faulty. "
    "A well-calibrated method lies on the diagonal. A larger marker stands for more decisions."
)
_LIMITS = (-0.04, 1.04)


def _frame(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.plot((0, 1), (0, 1), color="#bbbbbb", linewidth=0.8, linestyle="--", zorder=0)
    axes.set(xlabel=xlabel, ylabel=ylabel, xlim=_LIMITS, ylim=_LIMITS, aspect="equal")
    axes.grid(alpha=0.3)


def draw_roc(axes: Axes, histograms: Mapping[str, Histogram]) -> None:
    _frame(axes, "false-alarm rate", "detection rate")
    for index, (name, histogram) in enumerate(histograms.items()):
        if curve := histogram.roc():
            at_half = int((histogram.columns()[0] > FLAGGED).sum())
            title = f"{name}: " * bool(name) + f"area {histogram.area():.4f}"
            axes.plot(*curve, markevery=[at_half], label=title, **line_style(index))


def draw_calibration(axes: Axes, histograms: Mapping[str, Histogram]) -> None:
    _frame(axes, "P(faulty) that the agent gave", "share that was faulty")
    for index, (name, histogram) in enumerate(histograms.items()):
        if histogram.healthy or histogram.faulty:
            said, faulty, count = histogram.calibration()
            style = line_style(index)
            axes.plot(said, faulty, label=name, linewidth=0.8, markersize=3, **style)
            axes.scatter(said, faulty, (3 + 2 * np.log10(count)) ** 2, alpha=0.7, lw=0, **style)
