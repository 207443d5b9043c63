"""A run's map, and its beliefs and errors over time. Each gives a figure and its caption."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ..scoring.decisions import FLAGGED
from .maps import draw_site, fit_to_site
from .page import COLOURS, label, line_style
from .run_data import ALL, MOST_DOTS, STEPS, Place, RunData
from .verdicts import CALIBRATION_CAPTION, ROC_CAPTION, draw_calibration, draw_roc

Plot = tuple[Figure, str]
_BELIEF, _FAULT, _GREY = COLOURS[0], COLOURS[1], COLOURS[7]
_MOST_LANES = 24
_MOST_LABELS = 40
_WIDTH, _LEGEND = 8.0, 1.9  # inches
_LANE = 0.75  # of the distance between lanes


def short(name: str) -> str:
    return label(name if len(name) <= 16 else f"{name[:6]}..{name[-8:]}")


def framed(
    height: float, *, left: float = 0.8, right: float = 0.2, top: float = 0.15, bottom: float = 0.55
) -> Figure:
    """With fixed margins, in inches: that draws in a third of the time of an automatic layout."""
    figure = Figure(figsize=(_WIDTH, height))
    figure.subplots_adjust(left / _WIDTH, bottom / height, 1 - right / _WIDTH, 1 - top / height)
    return figure


def map_plot(data: RunData) -> Plot:
    start = data.start
    figure = Figure()
    axes = figure.subplots()
    few = len(start.anchors) + len(start.agents) <= _MOST_LABELS
    size, grey = (8, "#555555") if few else (3.5, "#bbbbbb")
    draw_site(axes, start)
    places = data.last_fix | data.last_truth
    if links := [(places[a], places[b]) for a, b in data.ranged if a in places and b in places]:
        style = {"colors": "#bfdcc8", "linewidths": 0.6, "zorder": 0.5}
        axes.add_collection(LineCollection(links, label="last peer ranges", **style))
    _agents(axes, data, size)
    healthy = [place[:2] for anchor, place in start.anchors.items() if anchor not in data.faults]
    faulty = [place[:2] for anchor, place in start.anchors.items() if anchor in data.faults]
    _scatter(axes, healthy, "^", "healthy anchor", color=grey, ms=size, fillstyle="none")
    _scatter(axes, faulty, "^", "anchor with a fault", color=_FAULT, ms=size)
    claims = data.false_claims.items
    axes.add_collection(LineCollection(claims, colors=_FAULT, linestyles=":", linewidths=1))
    _scatter(axes, (claimed for _, claimed in claims), "x", "false position", color=_FAULT, ms=size)
    names = {anchor: place[:2] for anchor, place in start.anchors.items()}
    for name, place in (names | data.last_fix | data.last_truth).items() if few else ():
        axes.annotate(short(name), place, (5, 5), textcoords="offset points", size=8)
    fit_to_site(figure, axes)
    if data.snapshot:
        return figure, "The anchors, and each agent's last estimate."
    thinned = f" {MOST_DOTS:,} of {data.fixes.seen:,} are drawn." * (data.fixes.seen > MOST_DOTS)
    return figure, f"The anchors, and the agents' estimates over the whole run.{thinned}"


def _scatter(axes: Axes, places: Iterable[Place], marker: str, name: str, **style: Any) -> None:
    if columns := list(zip(*places, strict=True)):
        axes.plot(*columns, marker, label=name, **style)


def _agents(axes: Axes, data: RunData, size: float) -> None:
    fixes = list(data.last_fix.items()) if data.snapshot else data.fixes.items
    dot, alpha = (size * 0.75, 1.0) if data.snapshot else (3, 0.5)
    for index, name in enumerate(data.errors):
        places = [place for agent, place in fixes if name in (agent, ALL)]
        colour, title = line_style(index)["color"], short(name) if data.named else "estimates"
        _scatter(axes, places, "o", title, color=colour, ms=dot, alpha=alpha, mew=0, zorder=2.1)
    if data.snapshot:
        misses = [(fix, data.last_truth[a]) for a, fix in fixes if a in data.last_truth]
        axes.add_collection(LineCollection(misses, colors=_GREY, linewidths=0.8))
    if data.truth.seen > len(data.last_truth):
        _scatter(axes, data.truth.items, "k.", "true route", ms=1.5, mew=0, zorder=3)
    last = data.last_truth.values()
    _scatter(axes, last, "k+", "truth at the end", ms=size, mew=size / 8, zorder=3)


def _steps(
    axes: Axes, data: RunData, series: NDArray[np.floating], colour: str, name: str = ""
) -> None:
    """The mean as a line, in a band from the least to the greatest."""
    low, mean, high = np.column_stack([series, series[:, -1]])
    times = np.linspace(0, data.end, STEPS + 1)
    axes.fill_between(times, low, high, step="post", color=colour, alpha=0.3, linewidth=0)
    axes.step(times, mean, where="post", color=colour, linewidth=1.1, label=name)


def _notable(data: RunData) -> list[str]:
    """All anchors if they fit; else those longest misjudged, faulty and healthy in turn."""
    if len(data.beliefs) <= _MOST_LANES:
        return list(data.beliefs)
    times = np.linspace(0, data.end, STEPS, endpoint=False)

    def misjudged(anchor: str) -> tuple[bool, int, bool]:
        low, _, high = data.beliefs[anchor]
        faulty = np.zeros(STEPS, dtype=bool)
        for onset, end in data.faults.get(anchor, ()):
            faulty |= (onset <= times) & (times < end)
        wrong = np.where(faulty, low <= FLAGGED, high > FLAGGED)
        return anchor in data.missed, int(wrong.sum()), bool(np.isfinite(low).any())

    ranked = sorted(data.beliefs, key=misjudged, reverse=True)
    faulty = [anchor for anchor in ranked if anchor in data.faults]
    healthy = [anchor for anchor in ranked if anchor not in data.faults]
    faulty = faulty[: max(2 * _MOST_LANES // 3, _MOST_LANES - len(healthy))]
    return faulty + healthy[: _MOST_LANES - len(faulty)]


def belief_plot(data: RunData) -> Plot | None:
    if not any(np.isfinite(series).any() for series in data.beliefs.values()):
        return None
    anchors = _notable(data)
    names = [short(anchor) for anchor in anchors]
    left = max(0.8, 0.2 + 0.11 * max(map(len, names)))
    figure = framed(1.1 + max(0.33 * len(anchors), 1), left=left, top=0.45)
    axes = figure.subplots()
    floors = -np.arange(len(anchors), dtype=float)
    axes.hlines(
        floors + _LANE * FLAGGED, 0, data.end, color="#cccccc", linewidth=0.6, linestyle=":"
    )
    for anchor, floor in zip(anchors, floors.tolist(), strict=True):
        for spans, colour in ((data.faults, _FAULT), (data.blocked, _GREY)):
            if bars := [(onset, end - onset) for onset, end in spans.get(anchor, ())]:
                axes.broken_barh(bars, (floor, _LANE), color=colour, alpha=0.25, linewidth=0)
        _steps(axes, data, floor + _LANE * data.beliefs[anchor], _BELIEF)
    axes.set_yticks(floors + _LANE / 2, names)
    axes.set(xlabel="time (s)", xlim=(0, data.end), ylim=(floors[-1] - 0.2, 0.95))
    legend = {
        "P(faulty), mean": Line2D([], [], color=_BELIEF),
        "least to greatest": Patch(color=_BELIEF, alpha=0.3, linewidth=0),
        "truly faulty": Patch(color=_FAULT, alpha=0.25, linewidth=0),
    }
    if data.blocked:
        legend["blocked links"] = Patch(color=_GREY, alpha=0.25, linewidth=0)
    figure.legend(legend.values(), legend, loc="upper center", ncols=4, fontsize=9)
    caption = (
        "P(faulty) over the honest agents that hear each anchor. A lane runs from 0 to 1, "
        "and its dotted line is 0.5."
    )
    if len(anchors) < len(data.beliefs):
        caption += (
            f" Of {len(data.beliefs):,} anchors, these are the faulty and the healthy ones that "
            "were misjudged the longest."
        )
    return figure, caption


def verdict_plot(data: RunData) -> Plot | None:
    if not (data.decisions.healthy or data.decisions.faulty):
        return None
    figure = framed(3.8, top=0.2)
    roc, calibration = figure.subplots(1, 2, gridspec_kw={"wspace": 0.3})
    draw_roc(roc, {"": data.decisions})
    draw_calibration(calibration, {"": data.decisions})
    if data.decisions.roc():
        roc.legend(loc="lower right", fontsize=9)
    else:
        note = "needs both faulty\nand healthy anchors"
        roc.text(0.5, 0.5, note, ha="center", va="center", backgroundcolor="white")
    return figure, f"{ROC_CAPTION} {CALIBRATION_CAPTION}"


def error_plot(data: RunData) -> Plot | None:
    if not any(np.isfinite(series).any() for series in data.errors.values()):
        return None
    figure = framed(3.2, right=_LEGEND)
    axes = figure.subplots()
    for index, (name, series) in enumerate(data.errors.items()):
        title = short(name) + " (lies)" * (name in data.faults) if data.named else "mean"
        _steps(axes, data, series, line_style(index)["color"], title)
    onsets = {onset for spans in data.faults.values() for onset, _ in spans} - {0.0}
    if 0 < len(onsets) <= _MOST_LABELS:
        style = {"color": _GREY, "linestyle": ":", "linewidth": 1, "label": "a fault begins"}
        axes.vlines(sorted(onsets), 0, 1, transform=axes.get_xaxis_transform(), **style)
    _, mean, high = np.hstack(list(data.errors.values()))
    typical = float(np.nanmedian(mean)) if np.isfinite(mean).any() else 0.0
    caption = "Horizontal error of each agent's newest estimate, when it was made."
    if not data.named:
        caption += f" The band spans the honest ones among all {len(data.start.agents):,} agents."
    if np.nanmax(high) > 20 * typical > 0:
        knee = 10.0 ** np.ceil(np.log10(typical))
        axes.set_yscale("symlog", linthresh=knee)
        axes.yaxis.set_major_formatter("{x:g}")
        caption += f" The axis is logarithmic above {knee:g} m."
    axes.set(xlabel="time (s)", ylabel="error (m)", xlim=(0, data.end), ylim=(0, None))
    figure.legend(loc="upper right", fontsize=9)
    return figure, caption
