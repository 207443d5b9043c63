"""Estimates with 95% confidence intervals, from independent trials.

A trial may give several values, one for each of its faults. These share a network and are not
independent, so n values count as the n / deff independent ones that would be as precise (Kish's
design effect). With one value a trial, deff is 1 and the intervals are the exact binomial ones.

What never happened, a run that did not converge or a fault that was missed, is infinite: it ranks
above every number, and a quantile or a bound that falls on it is None.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_TAIL = 0.025


class Interval(NamedTuple):
    value: float | None = None
    low: float | None = None
    high: float | None = None


def mean(values: Sequence[float], least: float = 0.0, most: float = math.inf) -> Interval:
    """With Student's interval, cut off at what the figure can be."""
    if len(values) < 2:
        return Interval(*values)
    centre = float(np.mean(values))
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    half = float(special.stdtrit(len(values) - 1, 1 - _TAIL) * error)
    return Interval(centre, max(least, centre - half), min(most, centre + half))


def paired_difference(pairs: Sequence[tuple[float, float]]) -> Interval:
    """The mean of each first value less its second. There is none if any is infinite."""
    differences = [first - second for first, second in pairs]
    return mean(differences, least=-math.inf) if np.isfinite(differences).all() else Interval()


def share(hits: Sequence[int], counts: Sequence[int]) -> Interval:
    """sum(hits) / sum(counts) over the trials, with the Clopper-Pearson interval."""
    if not sum(counts):
        return Interval()
    p, n = sum(hits) / sum(counts), _effective_size(hits, counts)
    low = special.betaincinv(p * n, n - p * n + 1, _TAIL) if p > 0 else 0.0
    high = special.betaincinv(p * n + 1, n - p * n, 1 - _TAIL) if p < 1 else 1.0
    return Interval(p, float(low), float(high))


def quantile(trials: Sequence[Sequence[float]], level: float) -> Interval:
    """Of all the trials' values, between two order statistics: no distribution is assumed.

    The number of values below the true quantile is Binomial(n, level), which gives the two ranks.
    """
    ranked = sorted(value for trial in trials for value in trial)
    if not ranked:
        return Interval()
    place = level * (len(ranked) - 1)
    below, above = ranked[math.floor(place)], ranked[math.ceil(place)]
    counts = [len(trial) for trial in trials]
    # Ties are common, as delays are whole numbers of hops: take the less favourable side of one.
    n = int(
        min(
            _effective_size([sum(value < below for value in trial) for trial in trials], counts),
            _effective_size([sum(value <= below for value in trial) for trial in trials], counts),
        )
    )
    cumulative = special.bdtr(np.arange(n + 1), n, level)
    first, last = map(int, np.searchsorted(cumulative, (_TAIL, 1 - _TAIL)))
    bounds = (
        ranked[(first - 1) * len(ranked) // n] if first else math.inf,
        ranked[math.ceil((last + 1) * len(ranked) / n) - 1] if last < n else math.inf,
    )
    figures = (below + (above - below) * (place % 1), *bounds)
    return Interval(*(figure if math.isfinite(figure) else None for figure in figures))


def _effective_size(hits: ArrayLike, counts: ArrayLike) -> float:
    """p (1 - p) / var(p), with var(p) from the spread between trials.

    Where that spread cannot be seen, each trial counts once.
    """
    hits, counts = np.asarray(hits, dtype=float), np.asarray(counts, dtype=float)
    trials, total = int(np.count_nonzero(counts)), float(counts.sum())
    p = hits.sum() / total
    if trials in (1, total) or p in (0, 1):
        return trials
    variance = trials / (trials - 1) * np.sum((hits - p * counts) ** 2) / total**2
    size = min(total, p * (1 - p) / variance) if variance else total
    # The variance is itself estimated, from few trials perhaps (Korn and Graubard's correction).
    doubt = special.stdtrit(total - 1, 1 - _TAIL) / special.stdtrit(trials - 1, 1 - _TAIL)
    return max(1.0, float(size * doubt**2))
