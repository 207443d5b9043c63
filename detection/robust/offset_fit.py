"""The anchors' own errors that best explain the evidence, and which anchors are plainly off.

Most offsets are small, with a spread that is learned from them. A few are not. For each anchor, the
Bayes factor for a wide prior on its offset has a closed form; the best one is taken while it wins.
This weighs "one anchor is short" against all the places seen, and pays its prior once, where a
single epoch pays it each time and would rather shift the position and call other links blocked.
"""

from typing import NamedTuple

import numpy as np

from ..base import Floats
from .constants import Anchors
from .linearized import COMMON, EACH

_OFFSETS = slice(COMMON, None, EACH)


class Expected(NamedTuple):
    """Variances before the evidence."""

    offset: float  # common
    scale: float
    own: float  # an anchor's offset
    survey: float  # an anchor's x, or its y


class Fit(NamedTuple):
    errors: Floats  # (slots, 3): each anchor's offset, and its survey error in x and y
    off: np.ndarray  # (slots,): whether its offset is no ordinary one
    doubt: Floats  # covariance of all unknowns, less what is left once the anchors' are known
    own: float  # variance of an ordinary offset, as learned
    survey: float
    common: Floats  # (2, 3 slots): how the common offset and scale follow the anchors' errors
    offset: tuple[float, float, float]  # the common one: see `Calibration.adopt`


def fit_errors(
    evidence: Floats,
    expected: Expected,
    last: Fit | None,
    *,
    moved: bool,
    limit: float,
    fault_prior: float,
    c: Anchors,
) -> Fit:
    """`evidence` is as from `accumulate`, in metres. The spreads move on from the `last` fit's."""
    own, survey = (last.own, last.survey) if last else (expected.own, expected.survey)
    prior = np.full(len(evidence), survey)
    prior[:COMMON], prior[_OFFSETS] = (expected.offset, expected.scale), own
    precision = evidence[:, :-1] + np.diag(1.0 / prior)
    covariance = np.linalg.inv(precision)
    mean = covariance.dot(evidence[:, -1])
    wide = own + (c.outlying * limit) ** 2
    off = _free_outliers(mean, covariance, own, wide, c.short_odds * fault_prior, c.long_odds)
    errors = mean[COMMON:].reshape(-1, EACH)
    # The spreads, by MacKay's rule: squares over the number of unknowns that are well determined.
    usual, weight = ~off & (np.abs(errors[:, 0]) < limit), c.spread_weight
    seen = (1.0 - covariance.diagonal() / prior)[COMMON:].reshape(-1, EACH)[usual].sum(axis=0)
    squares = (errors[usual] ** 2).sum(axis=0)
    own = (weight * expected.own + squares[0]) / (weight + seen[0])
    survey = (2 * weight * expected.survey + squares[1:].sum()) / (2 * weight + seen[1:].sum())
    common = np.linalg.inv(precision[:COMMON, :COMMON])
    if not moved:
        covariance[:COMMON, :COMMON] -= common
    per_scale = -precision[0, 1] / precision[0, 0]
    offset = mean[0] - per_scale * mean[1], per_scale, precision[0, 0] ** -0.5
    follow = -common.dot(precision[:COMMON, COMMON:])
    return Fit(errors, off, covariance, float(own), float(survey), follow, offset)


def _free_outliers(
    mean: Floats, covariance: Floats, narrow: float, wide: float, short: float, long: float
) -> np.ndarray:
    """Widens the prior of the offsets that need it, in place. `short` and `long` are prior odds."""
    change = 1.0 / wide - 1.0 / narrow  # in the prior's precision
    off = np.zeros(len(mean[_OFFSETS]), bool)
    for _ in range((len(off) - 2) // 2):  # most anchors, and three at least, are ordinary
        offsets = mean[_OFFSETS]
        left = np.maximum(1.0 + change * covariance.diagonal()[_OFFSETS], narrow / wide)
        odds = np.where(offsets < 0, short + 1e-300, long) * np.sqrt(narrow / wide / left)
        support = np.where(off, -1.0, np.log(odds) - 0.5 * change * offsets * offsets / left)
        best = int(support.argmax())
        if support[best] < 0:
            break
        off[best], column = True, covariance[COMMON + EACH * best].copy()
        mean -= column * (change * offsets[best] / left[best])
        covariance -= np.outer(column, column * (change / left[best]))
    return off
