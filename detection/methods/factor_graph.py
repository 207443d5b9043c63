"""Algorithm 1 of Li, Liu and Wymeersch (2011); with no peers, Ferrara et al.'s exact method."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ..base import Detector, Fix, Floats, Llrs, MethodError, Observation, Setup
from ..geometry import NO_ANCHORS, Frame, layout_problem, range_sigmas
from ..posterior.model import Posterior, Problem

SERIOUS_STRAY = 0.1  # a fix is ambiguous if the agent is this likely to be somewhere else
SMALLEST_SIGMA = 1e-6  # metres


@cache
def _engine(name: str) -> Callable[..., Posterior]:
    """Imported on demand, as each engine's libraries take a while to load."""
    if name == "grid":
        from ..posterior.grid import grid_posterior

        return grid_posterior
    from ..posterior.fast import fast_posterior

    return fast_posterior


class FactorGraph(Detector):
    """One agent's part of the sum-product algorithm over positions and anchor states."""

    cooperative = True

    class Options(Detector.Options):
        estimate: Literal["map", "mean"] = "map"
        prior_mean: tuple[float, float] | None = None  # by default the area's centre
        prior_sigma: float | None = Field(None, ge=SMALLEST_SIGMA)  # None is the uniform prior
        engine: Literal["fast", "grid"] = "fast"
        grid_step: PositiveFloat | None = None  # by default half the smallest sigma

    def __init__(self, setup: Setup, options: Any = None) -> None:
        super().__init__(setup, options)
        options, p = self.options, setup.fault_prior
        if options.prior_mean is not None and options.prior_sigma is None:
            raise MethodError("option prior_mean of factor-graph needs prior_sigma")
        if options.grid_step is not None and options.engine != "grid":
            raise MethodError("option grid_step of factor-graph needs the option engine: grid")
        if not 0 <= p <= 1:
            raise MethodError(f"the fault prior must be from 0 to 1, not {p}")
        if not 0 < setup.max_range < math.inf:
            raise MethodError(f"the maximum range must be positive, not {setup.max_range}")
        self._frame = Frame.of(setup)
        self._prior_llr = math.log(p / (1 - p)) if 0 < p < 1 else math.copysign(math.inf, p - 0.5)
        x, y, _ = self._frame.origin.tolist()
        mean_x, mean_y = options.prior_mean or (x, y)
        self._prior = (mean_x - x, mean_y - y), (options.prior_sigma or math.inf) ** -2
        self._posterior = _engine(options.engine)
        if options.engine == "grid":
            self._posterior = partial(self._posterior, step=options.grid_step)
        self._anchors: tuple[str, ...] = ()

    def observe(self, observation: Observation) -> None:
        self._anchors = ()
        if not observation.anchors:
            return
        # Fresh float64 copies: the caller may reuse its arrays, and the engine takes one layout.
        anchors = np.ascontiguousarray(self._frame.to_local(observation.positions))
        ranges = np.array(observation.values, float)
        sigmas = np.array(range_sigmas(self.setup, observation), float)
        sigma = _checked_smallest_sigma(len(observation.anchors), anchors, ranges, sigmas)
        self._problem = Problem(
            anchors,
            ranges,
            sigmas,
            float(self.setup.max_range),
            self._frame.half,
            *self._prior,
            self.options.estimate == "mean",
        )
        self._layout_problem = layout_problem(self._frame, anchors, sigma)
        self._anchors = observation.anchors

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        anchors = self._anchors
        if not anchors:
            return Fix(status="no-fix", reason=NO_ANCHORS)
        incoming = self._incoming(peers)
        position, covariance, stray, outgoing = self._posterior(self._problem, np.array(incoming))
        llr, p_faulty = {}, {}
        for anchor, theirs, own in zip(anchors, incoming, outgoing.tolist(), strict=True):
            llr[anchor] = own
            p_faulty[anchor] = 1 / (1 + math.exp(-theirs - own)) if theirs > -600 else 0.0
        reason = self._layout_problem or self._doubt(len(anchors) - sum(p_faulty.values()), stray)
        return Fix(
            status="ambiguous" if reason else "ok",
            reason=reason,
            position=self._frame.to_world(position),
            covariance=covariance,
            llr=llr,
            p_faulty=p_faulty,
        )

    def _incoming(self, peers: Mapping[str, Llrs]) -> list[float]:
        """What the prior and the other agents say of each anchor (line 4; eq. 17).

        Peers are added in order of name, so that the order of arrival cannot change the rounding.
        """
        total = [self._prior_llr] * len(self._anchors)
        if math.isfinite(self._prior_llr):
            for name in sorted(peers):
                said = peers[name].get
                for n, anchor in enumerate(self._anchors):
                    total[n] += said(anchor, 0.0)  # unheard: no opinion
            if peers and any(map(math.isnan, total)):
                raise MethodError("a peer's LLR is not a number")
        return total

    def _doubt(self, working: float, stray: float) -> str:
        """Why a sound layout still gives no single position, if it does not."""
        needed = self._frame.dimensions + 1
        if working < needed - 0.5:
            return f"too few anchors seem to work: {needed} needed"
        if stray > SERIOUS_STRAY:
            return "the ranges fit more than one place"
        return ""


def _checked_smallest_sigma(count: int, anchors: Floats, ranges: Floats, sigmas: Floats) -> float:
    if anchors.shape != (count, 3) or not ranges.shape == sigmas.shape == (count,):
        raise MethodError("each anchor needs one position (x, y, z), one range and one sigma")
    if not math.isfinite(np.vdot(anchors, anchors) + ranges.dot(sigmas)) and not (
        np.isfinite(anchors).all() and np.isfinite([ranges, sigmas]).all()
    ):
        raise MethodError("anchors' positions, ranges and sigmas must be finite")
    sigma = min(sigmas.tolist())
    if sigma < SMALLEST_SIGMA:
        raise MethodError(f"sigma must be at least {SMALLEST_SIGMA:g} m, not {sigma:g}")
    return sigma
