"""The radio map: each anchor's expected strength and reception frequency on a grid of cells."""

from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from ..base import Floats, MethodError, Survey
from .filters import Filter
from .kriging import Kriging
from .points import Fingerprints

Area = tuple[float, float, float, float]

_CELLS_PER_SPACING = 3
_FEWEST_CELLS, _MOST_CELLS = 900, 10_000
_LONGEST_SIDE = 400  # cells
_REACH = 0.25  # of the survey's longer side: how far beyond its points a map still says something


@dataclass(frozen=True, eq=False)
class RadioMap:
    """Tables are (anchors, cells). Cell i * len(ys) + j is centred on (xs[i], ys[j])."""

    fingerprints: Fingerprints
    kriging: Kriging
    area: Area
    xs: Floats
    ys: Floats
    cell: tuple[float, float]  # width and depth, metres
    centres: Floats  # (cells, 2)
    means: Floats  # dBm
    variances: Floats  # of the means' errors, dB^2
    reception: Floats  # 0 to 1

    @classmethod
    def build(cls, fingerprints: Fingerprints, area: Area) -> "RadioMap":
        """Cover as much of `area` as the survey reaches."""
        kriging, places = Kriging(fingerprints), fingerprints.positions
        reach = max(_REACH * np.ptp(places, axis=0).max(), kriging.spacing)
        low = np.maximum(area[:2], places.min(axis=0) - reach)
        sides = np.minimum(area[2:], places.max(axis=0) + reach) - low
        if not (sides > 0).all():
            raise MethodError(f"the area {area} lies outside the survey")
        finest, coarsest = np.sqrt(sides.prod() / [_MOST_CELLS, _FEWEST_CELLS])
        step = np.clip(kriging.spacing / _CELLS_PER_SPACING, finest, coarsest)
        counts = np.clip(np.round(sides / step), 1, _LONGEST_SIDE)
        width, depth = cell = (sides / counts).tolist()
        xs, ys = (a + (np.arange(n) + 0.5) * d for a, n, d in zip(low, counts, cell, strict=True))
        centres = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        tables = *kriging.strength(centres), kriging.reception(centres)
        x0, y0, x1, y1 = *low.tolist(), *(low + sides).tolist()
        return cls(
            fingerprints, kriging, (x0, y0, x1, y1), xs, ys, (width, depth), centres, *tables
        )


def shared_map(survey: Survey, screen: Filter, area: Area) -> RadioMap:
    """The map of a survey, built once per process for all the agents that have an equal one."""
    digest = blake2b()
    for names in (survey.points, survey.anchors):
        digest.update("\0".join(names).encode(errors="surrogatepass") + b"\1")
    for numbers in (survey.positions, survey.rss):
        digest.update(np.asarray(numbers, float).tobytes())
    return _cached_map(_ByContent(digest.digest(), survey), screen, tuple(area))


@dataclass(frozen=True)
class _ByContent:
    digest: bytes
    survey: Survey = field(compare=False)


@lru_cache(maxsize=8)
def _cached_map(key: _ByContent, screen: Filter, area: Area) -> RadioMap:
    return RadioMap.build(Fingerprints.of(key.survey, screen), area)
