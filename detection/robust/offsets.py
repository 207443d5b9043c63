"""Each anchor's own offset and survey error, learned as the agent moves.

At one place these cannot be told from a shift of the position. So only the part of the residuals
that no position explains is evidence, and a place counts once however long the agent stays. What
is learned corrects the ranges; what is not widens the region. An anchor whose offset is plainly
short is faulty, as no obstacle shortens a range.
"""

from typing import NamedTuple

import numpy as np

from ..base import Floats
from .calibration import Calibration
from .constants import Anchors
from .linearized import COMMON, EACH, accumulate, range_errors, shift_covariance
from .numerics import kernel
from .offset_fit import Expected, Fit, fit_errors

_LEAST_VARIANCE = 1e-12  # of an error that the user has ruled out


class Tolerances(NamedTuple):
    """The options of these names, in metres."""

    offset_spread: float
    survey_error: float
    largest_offset: float


class Reading(NamedTuple):
    """One epoch, as the offsets need it."""

    slots: np.ndarray
    ranges: Floats  # as measured
    noise: Floats  # each link's, as a multiple of the common one
    corrections: Floats  # metres that were taken off
    short: np.ndarray  # whether each anchor is known to read short


class Offsets:
    def __init__(self, tolerances: Tolerances, fault_prior: float, constants: Anchors) -> None:
        self._tolerances, self._fault_prior = tolerances, fault_prior
        self._constants = constants
        self._slots: dict[str, int] = {}  # the least recently heard comes first
        self._heard: tuple[tuple[str, ...], np.ndarray] = (), np.zeros(0, np.intp)
        self._past, self._here = np.zeros((2, COMMON, COMMON + 1))  # see `accumulate`
        self._places, self._stay = 0, 0  # places left behind, and epochs at this one
        self._worth, self._fitted_worth = 0.0, 0.0  # of the past; of all at the last fit
        self._fit: Fit | None = None
        self._stale = True  # whether the slots have changed since the fit
        self._applied, self._short = np.zeros((0, EACH)), np.zeros(0, bool)
        self._refuted = np.zeros(0, np.intp)  # epochs in a row

    def knows(self, anchors: tuple[str, ...]) -> bool:
        """Whether any of these was heard in the last epoch."""
        return not set(anchors).isdisjoint(self._heard[0])

    def read(
        self,
        anchors: tuple[str, ...],
        positions: Floats,
        ranges: Floats,
        noise: Floats,
        near: Floats,
        calibration: Calibration,
        persistence: float,
        seen: float,
    ) -> Reading:
        """The corrections for an agent that is `near` a horizontal position."""
        if anchors != self._heard[0]:
            self._heard = anchors, self._assign(anchors)
        slots, worth = self._heard[1], self._worth + self._worth_here(persistence)
        if self._stale or worth > (1.0 + self._constants.refit_growth) * self._fitted_worth:
            self._refit(calibration, persistence, seen)
        corrections = range_errors(self._applied, slots, positions, near[0], near[1])
        return Reading(slots, ranges, noise, corrections, self._short.take(slots))

    def doubt(self, reading: Reading, lines: Floats, weights: Floats, held: Floats) -> Floats:
        """The covariance of the position that is due to what is not known of the anchors."""
        assert self._fit is not None
        return shift_covariance(self._fit.doubt, reading.slots, lines, weights, held)

    def leave_place(self, persistence: float) -> None:
        c = self._constants
        lasting = max(persistence, c.least_multipath)
        worth = self._worth_here(lasting) if self._places else min(self._worth_here(lasting), 1.0)
        self._past *= 1.0 - c.forgetting
        self._past += self._here * (worth / max(self._stay, 1))
        self._worth += worth
        self._fitted_worth = min(self._fitted_worth, self._worth)
        self._here[:], self._stay = 0.0, 0
        self._places += 1

    def learn(
        self,
        reading: Reading,
        lines: Floats,
        residuals: Floats,
        good: Floats,
        sigma: float,
        held: Floats,
    ) -> None:
        """Takes in an epoch's corrected `residuals`, in metres, and how likely each is `good`."""
        c = self._constants
        weights = _review(reading, residuals, good, sigma, self._refuted, c)
        accumulate(self._here, reading.slots, lines, weights, reading.ranges, held)
        self._stay += 1
        if c.patience in self._refuted.tolist():
            for slot in np.flatnonzero(self._refuted == c.patience).tolist():
                self._forget(slot)

    def _worth_here(self, persistence: float) -> float:
        """This place's epochs, in independent ones."""
        if not self._stay:
            return 0.0
        repeats = self._constants.repeats if self._places else 1.0
        return 1.0 / (persistence * repeats + (1.0 - persistence) / self._stay)

    def _refit(self, calibration: Calibration, persistence: float, seen: float) -> None:
        c, given, sigma = self._constants, self._tolerances, calibration.sigma * seen**0.5
        here = self._worth_here(persistence)
        evidence = (self._past + self._here * (here / max(self._stay, 1))) / sigma**2
        lasting = c.lasting_share * persistence * sigma**2 if self._stay else 0.0
        offset, scale = calibration.plausible()
        expected = Expected(
            offset=offset**2 + _LEAST_VARIANCE,
            scale=scale**2 + _LEAST_VARIANCE,
            own=given.offset_spread**2 + lasting + _LEAST_VARIANCE,
            survey=given.survey_error**2 + _LEAST_VARIANCE,
        )
        limit = max(c.limit * sigma, given.largest_offset)
        fit = self._fit = fit_errors(
            evidence,
            expected,
            self._fit,
            moved=self._places > 0,
            limit=limit,
            fault_prior=self._fault_prior,
            c=c,
        )
        before = self._applied.ravel()
        offsets = fit.errors[:, 0]
        self._short = fit.off & (offsets < -limit)
        self._applied = fit.errors.clip(-limit, limit) * (self._places > 0)
        self._applied[self._short, 0] = offsets[self._short]
        change = self._applied.flatten()
        change[: len(before)] -= before
        calibration.shift(*fit.common.dot(change).tolist())
        if self._places >= c.lead_places:
            calibration.adopt(*fit.offset)
        self._fitted_worth, self._stale = self._worth + here, False

    def _assign(self, anchors: tuple[str, ...]) -> np.ndarray:
        """Gives each anchor a slot: its own, a new one, or that of one long unheard."""
        slots, new = self._slots, [anchor for anchor in anchors if anchor not in self._slots]
        for anchor in anchors:
            if anchor in slots:
                slots[anchor] = slots.pop(anchor)
        for anchor in new:
            if len(slots) < max(self._constants.remembered, len(anchors)):
                slots[anchor] = len(slots)
            else:
                slots[anchor] = slots.pop(next(iter(slots)))
                self._forget(slots[anchor])
        if added := len(slots) - len(self._refuted):
            self._refuted = np.concatenate([self._refuted, np.zeros(added, np.intp)])
            self._past, self._here = _grown(self._past, added), _grown(self._here, added)
            self._stale = True
        return np.array([slots[anchor] for anchor in anchors], np.intp)

    def _forget(self, slot: int) -> None:
        """Drops what is known of one anchor, and what was inferred of the others through it."""
        own = slice(COMMON + EACH * slot, COMMON + EACH * (slot + 1))
        for evidence in (self._past, self._here):
            block = evidence[own, own] + 1e-6 * np.eye(EACH)
            evidence -= evidence[:, own].dot(np.linalg.solve(block, evidence[own]))
            evidence[own], evidence[:, own] = 0.0, 0.0
        self._refuted[slot], self._stale = 0, True


def _grown(evidence: Floats, anchors: int) -> Floats:
    size = len(evidence)
    grown = np.zeros((size + EACH * anchors, size + EACH * anchors + 1))
    grown[:size, :size], grown[:size, -1] = evidence[:, :-1], evidence[:, -1]
    return grown


@kernel
def _review(
    reading: Reading, residuals: Floats, good: Floats, sigma: float, refuted: np.ndarray, c: Anchors
) -> Floats:
    """Each range's weight as evidence. It also counts the epochs that refute each correction.

    A range that is somewhat short counts even if it was not believed: it may be the one to learn.
    """
    weights = np.empty(len(residuals))
    for i in range(len(residuals)):
        unit, slot = sigma * reading.noise[i], reading.slots[i]
        t, uncorrected = residuals[i] / unit, (residuals[i] + reading.corrections[i]) / unit
        refutes = abs(t) > c.limit and abs(uncorrected) < 0.5 * abs(t)
        refuted[slot] = refuted[slot] + 1 if refutes else 0
        weight, width = good[i] * good[i], (t / c.short_width) ** 2
        if reading.short[i] or (t < 0.0 and width < c.outlying**2):
            weight = max(0.0 if reading.short[i] else weight, 1.0 / (1.0 + width))
        elif t > 0.0:
            weight = max(weight, (1.0 + (t / c.long_width) ** 2) ** -2)
        weights[i] = weight / (reading.noise[i] * reading.noise[i])
    return weights
