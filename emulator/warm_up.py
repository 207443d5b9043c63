"""Loading a method's compiled code before the clock starts, so that no epoch pays for it."""

import numpy as np

from ..detection import Observation, Setup, make_detector
from ..detection.registry import BUILT_IN, detector_class


def warm_up(method: str) -> None:
    """The first time on a machine this compiles, which takes a while; later it reads a cache."""
    if detector_class(method).measures == "range" and method in BUILT_IN:
        anchors = np.array([[0, 0, 0], [9, 0, 0], [9, 9, 0], [0, 9, 0], [4, 1, 0]], dtype=float)
        ranges = np.linalg.norm(anchors - (3, 4, 0), axis=1)
        detector = make_detector(method, Setup(area=(0, 0, 9, 9), max_range=20, sigma=0.3))
        for time in (0.0, 1.0):
            detector.observe(Observation(time, tuple("abcde"), anchors, ranges))
            detector.solve({})
            detector.solve({"peer": {"a": 1.0}})
