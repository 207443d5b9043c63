"""Algorithm 1 of Li, Liu and Wymeersch (2011); with no peers, Ferrara et al.'s exact method."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from scipy.special import expit, logit

from ..base import Detector, Fix, Llrs, Observation
from ..geometry import NO_ANCHORS, Frame, layout_problem, range_sigmas
from ..posterior.grid import grid_posterior
from ..posterior.model import LLR_LIMIT, Problem


class FactorGraph(Detector):
    """One agent's part of the sum-product algorithm over positions and anchor states."""

    cooperative = True

    class Options(Detector.Options):
        estimate: Literal["map", "mean"] = "map"
        prior_mean: tuple[float, float] | None = None
        prior_sigma: PositiveFloat | None = None
        engine: Literal["fast", "grid"] = "fast"
        grid_step: PositiveFloat | None = None

    def observe(self, observation: Observation) -> None:
        self._frame = frame = Frame.of(self.setup)
        self._anchors = observation.anchors
        if not self._anchors:
            return
        sigmas = range_sigmas(self.setup, observation)
        x, y = np.subtract(self.options.prior_mean or frame.origin[:2], frame.origin[:2])
        self._problem = Problem(
            frame.to_local(observation.positions),
            observation.values,
            sigmas,
            self.setup.max_range,
            frame.half,
            (x, y),
            (self.options.prior_sigma or np.inf) ** -2,
        )
        self._reason = layout_problem(frame, self._problem.anchors, sigmas.min())

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        if not self._anchors:
            return Fix(status="no-fix", reason=NO_ANCHORS)
        incoming = np.full(len(self._anchors), logit(self.setup.fault_prior))
        for peer in peers.values():
            incoming += [peer.get(anchor, 0.0) for anchor in self._anchors]
        step = self.options.grid_step or self._problem.sigmas.min() / 2
        posterior = grid_posterior(self._problem, incoming.clip(-LLR_LIMIT, LLR_LIMIT), step)
        position = posterior.mode if self.options.estimate == "map" else posterior.mean
        dx, dy, _ = (posterior.mean - position).tolist()
        xx, xy, yy = posterior.covariance
        return Fix(
            status="ambiguous" if self._reason else "ok",
            reason=self._reason,
            position=self._frame.to_world(position),
            covariance=(xx + dx * dx, xy + dx * dy, yy + dy * dy),
            llr=dict(zip(self._anchors, posterior.llrs.tolist(), strict=True)),
            p_faulty=dict(
                zip(self._anchors, expit(incoming + posterior.llrs).tolist(), strict=True)
            ),
        )
