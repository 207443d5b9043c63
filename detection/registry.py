"""Finding a method by its name, its entry point or `module:Class`."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel, ValidationError

from .base import Detector, MethodError, Setup
from .own_protocol import Protocol

ENTRY_POINT_GROUP = "anchorwatch.detectors"

# Imported on demand: a process pays only for the method that it runs.
BUILT_IN = {
    "robust": ".robust.detector:Robust",
    "spawn": ".swarm.detector:Spawn",
    "factor-graph": ".methods.factor_graph:FactorGraph",
    "em": ".methods.em:Em",
    "vbem": ".methods.em:Vbem",
    "ls": ".methods.least_squares:LeastSquares",
    "linear-ls": ".methods.least_squares:LinearLeastSquares",
    "lp": ".methods.lp:Lp",
    "lp-best3": ".methods.lp:LpBest3",
    "lp-threshold": ".methods.lp:LpThreshold",
    "raim": ".methods.raim:Raim",
    "sparse-residuals": ".methods.sparse_residuals:SparseResiduals",
    "fingerprint": ".fingerprint.detector:Fingerprint",
}


def method_names() -> list[str]:
    """The built-in methods, then those that installed packages add."""
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - BUILT_IN.keys())]


@cache
def method_class(method: str) -> type[Detector] | type[Protocol]:
    """The class behind a method's name. `module:Class` imports, and so runs, that module."""
    if method in BUILT_IN:
        module, name = BUILT_IN[method].split(":")
        return getattr(import_module(module, __package__), name)
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if ":" not in method and method not in installed.names:
        raise MethodError(f"{method} is not a method; choose from {', '.join(method_names())}")
    try:
        found = resolve_name(method) if ":" in method else installed[method].load()
    except Exception as error:  # the user's module can raise anything
        raise MethodError(f"cannot load the method {method}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Detector | Protocol)):
        raise MethodError(
            f"{method} is not a subclass of anchorwatch.detection.Detector or Protocol"
        )
    if issubclass(found, Protocol) and not _are_models(found.messages):
        raise MethodError(
            f"`messages` of {method} must be a tuple of pydantic models, as in (Note,)"
        )
    return found


def _are_models(classes: object) -> bool:
    return isinstance(classes, tuple | list) and all(
        isinstance(model, type) and issubclass(model, BaseModel) for model in classes
    )


def detector_class(method: str) -> type[Detector]:
    """The same, where there is no network for a protocol to use."""
    if issubclass(kind := method_class(method), Protocol):
        raise MethodError(
            f"{method} is a protocol, which needs a network; to try it on a data set, "
            "run a scenario with that `recording`"
        )
    return kind


def make_detector(method: str, setup: Setup, options: Mapping[str, Any] | None = None) -> Detector:
    """One agent's detector, with the method's own options checked."""
    return detector_class(method)(setup, checked_options(method, options))


def checked_options(method: str, options: Mapping[str, Any] | None) -> Any:
    kind = method_class(method)
    try:
        return kind.Options.model_validate(options or {})
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            valid = ", ".join(kind.Options.model_fields) or "none"
            raise MethodError(f"{method} has no option {key}; its options: {valid}") from None
        raise MethodError(f"option {key} of {method}: {problem['msg']}") from None
