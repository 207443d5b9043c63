"""Whether a wall would explain a fault as well. A blocked link is no finding.

A wall only ever lengthens a range, is always in the same place, and is seldom the only one.
"""

import numpy as np

from ...records.dataset import Floats
from .fit import Fit
from .model import Fault
from .placing import afresh
from .sample import Mask

_OFF = 2.5  # sigmas: a reading this far out is long or short
_SHORT = 0.25  # a share of readings that are short until corrected, which rules a wall out
_RIGHT = 0.05  # a share of readings that the correction spoils, which rules a wall in
_LOOSE = 1.15  # sigmas: the median miss of an anchor that a shift has not really mended
_WALLS_PER_SHARE, _MOST_WALLS = 15.0, 3.0  # that can hide one anchor, by the site's blocked share
_SAME_SIGHT = np.radians(2)
_SEEN_CLEAR = 0.3  # the share of readings after an onset, along sights that were clear before


def could_be_a_wall(fit: Fit, fault: Fault) -> bool:
    if fault.kind in ("swapped", "stuck", "noisy"):
        return False
    model, noise, anchor = fit.model, fit.model.noise, fault.anchors[0]
    readings = model.sample.heard & (model.slot == anchor)
    as_listed = fit.as_listed(anchor)
    before, after = as_listed.residuals[readings], fit.residuals[readings]
    off, mended = _OFF * noise.sigma, before - after
    if ((before < -off) & (mended < -off / 2) & ~_mirrored(as_listed)[readings]).mean() > _SHORT:
        return False
    if fault.began:
        return _seen_clear(as_listed, readings, model.sample.of(anchor) & ~readings) < _SEEN_CLEAR
    walls = min(_WALLS_PER_SHARE * noise.blocked, _MOST_WALLS)
    return bool(
        np.median(mended) < walls * noise.excess
        or ((mended > off) & (np.abs(before) < np.abs(after))).mean() > _RIGHT
        or (fault.kind != "offset" and np.median(np.abs(after)) > _LOOSE * noise.sigma)
    )


def _mirrored(as_listed: Fit) -> Mask:
    """Fixes that have another place, such as across a corridor, at which nothing is short."""
    fresh, off = afresh(as_listed), _OFF * as_listed.model.noise.sigma
    elsewhere = (
        np.linalg.norm(fresh.places - as_listed.places, axis=1) > 2 * as_listed.model.noise.excess
    )
    mirrored = elsewhere & ~((fresh.residuals < -off) & fresh.model.live).any(axis=1)
    return np.broadcast_to(mirrored[:, None], fresh.residuals.shape)


def _seen_clear(fit: Fit, late: Mask, early: Mask) -> float:
    """The share of late readings whose line of sight an early, clear reading had passed along."""
    directions, distances, residuals = fit.geometry
    early = early & (np.abs(residuals) < _OFF * fit.model.noise.sigma)
    bearings: Floats = np.arctan2(directions[..., 1], directions[..., 0])
    aligned = np.cos(bearings[late][:, None] - bearings[early]) > np.cos(_SAME_SIGHT)
    as_far = distances[early] > distances[late][:, None] - 2 * fit.model.noise.sigma
    return float((aligned & as_far).any(axis=1).mean())
