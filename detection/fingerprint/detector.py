"""Bayesian fingerprinting (Chen and Juang 2012, eqs. 1 to 3) inside Algorithm 1 of Li et al. 2011.

A reading z of a good anchor has the likelihood f(x) N(z; mean(x), variance(x)) in the cell x, where
f is the reception frequency. A faulty anchor's reading says nothing about x: it is like that
anchor's readings anywhere, and more scattered. The ratio of the two is raised to the reading's
confidence, so a doubted reading neither moves the fix nor accuses its anchor.

Nothing that a peer says is carried to the next epoch, where it would be counted twice. So that
peers can still clear an anchor that this agent has been doubting, there are two tracks: one counts
each anchor as far as the agent itself trusts it, and one trusts them all.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import expit, logit, softmax

from ..base import Detector, Fix, Floats, Llrs, MethodError, Observation, Setup
from ..geometry import NO_ANCHORS, Frame
from ..posterior.grid import sum_product
from ..posterior.model import LLR_LIMIT
from .filters import FADING, MAX_WINDOW, Filter, FilterName
from .motion import Track
from .radio_map import shared_map

_FAULT_SCATTER = 8.0  # dB
_SPIKE_LLR = 3.5  # the most that one reading can say against an anchor: 3% may be mere spikes
_LOUDEST = 1e3  # dBm either way; readings are clipped to keep their squares finite
_RAREST = 0.05  # no survey is long enough to show that an anchor is never heard somewhere
_PERSISTENCE = 0.3  # seconds: the correlation time of a walking agent's errors
_LEAST_NOVELTY = 0.02  # what a second reading at the same instant is worth
_MEMORY = 1.0  # seconds in which earlier evidence about an anchor fades to 1/e
_MOST_REMEMBERED = 10.0  # as an LLR, so that a healed anchor is soon cleared
_NEGLIGIBLE = 10.0  # in log probability
_STALE = 10.0  # seconds without a fix, after which the window is emptied


class _Epoch(NamedTuple):
    """All that `solve` needs. The rows are the anchors heard within the window."""

    anchors: tuple[str, ...]
    centres: Floats  # (cells, 2): of those where the agent can be
    prior: Floats  # (cells,): a logarithm, from the wary track
    trusting: Floats  # (cells,): what to add to `prior` to have it from the trusting track
    ratios: Floats  # (anchors, cells): log likelihood if good, less that if faulty
    remembered: Floats  # (anchors,): this agent's own LLRs from earlier epochs
    caps: Floats  # (anchors,): on this epoch's LLRs
    reason: str


class Fingerprint(Detector):
    """Locates by signal strength, and judges anchors by how well they fit the radio map."""

    cooperative = True
    measures = "rss"

    class Options(Detector.Options):
        filter: FilterName = "combined"
        window: int = Field(default=7, ge=1, le=MAX_WINDOW)  # epochs
        floor: float = Field(default=FADING, ge=0.1, le=100)  # dB
        tracking: bool = True
        speed: float = Field(default=1.4, gt=0, le=1e3)  # metres a second, when walking
        estimate: Literal["map", "mean"] = "mean"

    def __init__(self, setup: Setup, options: Any = None) -> None:
        super().__init__(setup, options)
        if setup.survey is None:
            raise MethodError("fingerprint needs a survey: signal strengths at known points")
        if not 0 <= setup.fault_prior <= 1:
            raise MethodError(f"the fault prior must be from 0 to 1, not {setup.fault_prior}")
        self._height = float(Frame.of(setup).origin[2])
        self._filter = Filter(self.options.filter, self.options.floor)
        self._map = shared_map(setup.survey, self._filter, setup.area)
        fingerprints = self._map.fingerprints
        self._rows = {anchor: row for row, anchor in enumerate(fingerprints.anchors)}
        self._noise_variance = fingerprints.noise**2
        self._prior_llr = float(logit(setup.fault_prior))
        self._fault_means = self._map.means.mean(axis=1)
        self._fault_variances = self._map.means.var(axis=1) + _FAULT_SCATTER**2
        self._wary, self._trusting = (Track(self._map, self.options.speed) for _ in range(2))
        self._window: deque[Floats] = deque(maxlen=self.options.window)
        self._memory = np.zeros(len(self._rows))
        self._time = -math.inf
        self._epoch: _Epoch | None = None
        self._solved: dict[bytes, tuple[Floats, Floats]] = {}
        self._silence = NO_ANCHORS

    def observe(self, observation: Observation) -> None:
        self._epoch, self._solved = None, {}
        readings = self._readings(observation)
        heard = int(np.isfinite(readings).sum())
        if not heard:
            self._silence = "no surveyed anchor heard" if observation.anchors else NO_ANCHORS
            return
        elapsed, self._time = max(observation.time - self._time, 0.0), observation.time
        if elapsed > _STALE:
            self._window.clear()
        self._window.append(readings)
        rows = np.flatnonzero(np.isfinite(self._window).any(axis=0))
        samples = np.array(self._window).T[rows]
        weights = self._filter.weights(samples)
        if self.options.tracking:
            if math.isfinite(elapsed):
                self._wary.predict(elapsed)
                self._trusting.predict(elapsed)
            self._memory *= math.exp(-elapsed / _MEMORY)
            # The newest readings alone, as the track holds the others. Of errors with correlation
            # r = exp(-t / T), each further reading brings (1 - r) / (1 + r) of the information.
            novelty = max(math.tanh(elapsed / (2 * _PERSISTENCE)), _LEAST_NOVELTY)
            powers = novelty * weights[:, -1]
            levels, repeats = np.nan_to_num(samples[:, -1]), np.ones(len(rows))
        else:
            # The whole window: the map's error is common to its readings, and the noise is not.
            repeats, powers = weights.sum(axis=1), np.ones(len(rows))
            levels = (weights * np.nan_to_num(samples)).sum(axis=1) / repeats
            heard = len(rows)
        ratios, crowding = self._likelihood(rows, levels, repeats, powers)
        wary, trusting = (track.log_prior() + crowding for track in (self._wary, self._trusting))
        cells = _plausible(wary, ratios) | _plausible(trusting, ratios)
        self._epoch = epoch = _Epoch(
            anchors=tuple(self._map.fingerprints.anchors[row] for row in rows),
            centres=self._map.centres[cells],
            prior=wary[cells],
            trusting=(trusting - wary)[cells],
            ratios=np.ascontiguousarray(ratios[:, cells]),
            remembered=self._memory[rows],
            caps=_SPIKE_LLR * repeats * powers,
            reason=self._doubt(heard),
        )
        if self.options.tracking:
            _, llrs = self._step(epoch, self._incoming(epoch.anchors, {}))
            self._wary.update(crowding + expit(-self._prior_llr - llrs) @ ratios)
            self._trusting.update(crowding + ratios.sum(axis=0))
            self._memory[rows] = np.clip(llrs, -_MOST_REMEMBERED, _MOST_REMEMBERED)

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        epoch = self._epoch
        if epoch is None:
            return Fix(status="no-fix", reason=self._silence)
        incoming = self._incoming(epoch.anchors, peers)
        belief, llrs = self._step(epoch, incoming)
        p_faulty = expit(incoming + llrs)
        all_good = np.prod(1 - p_faulty)
        shares = all_good * softmax(belief + epoch.trusting) + (1 - all_good) * softmax(belief)
        centres = epoch.centres
        position = shares @ centres if self.options.estimate == "mean" else centres[shares.argmax()]
        offsets = centres - position
        covariance = (shares * offsets.T) @ offsets + np.diag(np.square(self._map.cell) / 12)
        (xx, xy), (_, yy) = covariance.tolist()
        reason = epoch.reason
        if not reason and (p_faulty <= 0.5).sum() < 3:
            reason = "too few anchors seem to work: 3 needed"
        return Fix(
            status="ambiguous" if reason else "ok",
            reason=reason,
            position=(float(position[0]), float(position[1]), self._height),
            covariance=(xx, xy, yy),
            llr=dict(zip(epoch.anchors, llrs.tolist(), strict=True)),
            p_faulty=dict(zip(epoch.anchors, p_faulty.tolist(), strict=True)),
        )

    def _readings(self, observation: Observation) -> Floats:
        """One per surveyed anchor, NaN if it was not heard."""
        if np.shape(observation.values) != (len(observation.anchors),):
            raise MethodError("each anchor needs one signal strength")
        readings = np.full(len(self._rows), np.nan)
        for anchor, value in zip(observation.anchors, observation.values, strict=True):
            if anchor in self._rows and math.isfinite(value):
                readings[self._rows[anchor]] = value
        return np.clip(readings, -_LOUDEST, _LOUDEST)

    def _likelihood(
        self, rows: np.ndarray, levels: Floats, repeats: Floats, powers: Floats
    ) -> tuple[Floats, Floats]:
        """Eq. 3 as logarithms: each anchor's ratio, and the part that belongs to no one anchor.

        The paper's P(f_m | s) is anchor m's share of all receptions at s. The second result is that
        share's divisor: it disfavours cells where more anchors would have been heard.
        """
        radio_map = self._map
        variances = radio_map.variances[rows] + self._noise_variance / repeats[:, None]
        squares = (levels[:, None] - radio_map.means[rows]) ** 2 / variances
        reception = np.maximum(radio_map.reception, _RAREST)
        good = np.log(reception[rows] / np.sqrt(variances)) - squares / 2
        scatter = self._fault_variances[rows]
        faulty = -(np.log(scatter) + (levels - self._fault_means[rows]) ** 2 / scatter) / 2
        ratios = powers[:, None] * (good - faulty[:, None])
        return ratios, -powers.sum() * np.log(reception.sum(axis=0))

    def _incoming(self, anchors: tuple[str, ...], peers: Mapping[str, Llrs]) -> Floats:
        """What the prior and the other agents say of each anchor (Li et al. 2011, eq. 17)."""
        total = np.full(len(anchors), self._prior_llr)
        if math.isfinite(self._prior_llr):
            for name in sorted(peers):  # so that the order of arrival cannot change the rounding
                total += [peers[name].get(anchor, 0.0) for anchor in anchors]
        if np.isnan(total).any():
            raise MethodError("a peer's LLR is not a number")
        return total

    def _step(self, epoch: _Epoch, incoming: Floats) -> tuple[Floats, Floats]:
        """Lines 5 to 10 of Algorithm 1; the first answer and the latest are kept for reuse."""
        incoming = incoming + epoch.remembered
        key = incoming.tobytes()
        if key not in self._solved:
            if len(self._solved) > 1:
                self._solved.popitem()
            belief, llrs = sum_product(epoch.prior, epoch.ratios, 0.0, incoming)
            llrs = epoch.remembered + np.minimum(llrs, epoch.caps)
            self._solved[key] = belief, np.clip(llrs, -LLR_LIMIT, LLR_LIMIT)
        return self._solved[key]

    def _doubt(self, heard: int) -> str:
        if heard < 3:
            return f"too few anchors: {heard} heard, 3 needed"
        if self._map.fingerprints.collinear:
            return "the survey points are collinear, so a mirror image fits as well"
        return ""


def _plausible(prior: Floats, ratios: Floats) -> np.ndarray:
    """The cells that can matter, whichever anchors the peers may call faulty."""
    best, worst = (prior + bound(ratios, 0).sum(axis=0) for bound in (np.maximum, np.minimum))
    return best >= worst.max() - _NEGLIGIBLE
