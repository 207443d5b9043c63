"""Pure numerics: range models, posteriors and every estimator, behind one interface."""

from .base import Detector, Fix, MethodError, Observation, Setup, Survey
from .registry import make_detector

__all__ = ["Detector", "Fix", "MethodError", "Observation", "Setup", "Survey", "make_detector"]
