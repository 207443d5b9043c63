"""Finding a fault behaviour by its name, its entry point or `module:Class`."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points
from pkgutil import resolve_name

from ..protocol.errors import InputError, suggest
from .faults import BUILT_IN, Fault


@cache
def _installed() -> EntryPoints:
    return entry_points(group="anchorwatch.faults")


def fault_kinds() -> list[str]:
    """The built-in kinds, then those that installed packages add."""
    return [*BUILT_IN, *sorted(_installed().names - BUILT_IN.keys())]


def fault_class(kind: str) -> type[Fault]:
    """The class behind a kind. `module:Class` imports, and so runs, that module."""
    if kind in BUILT_IN:
        return BUILT_IN[kind]
    if ":" not in kind and kind not in _installed().names:
        raise InputError(f"{kind} is not a kind of anchor fault; {suggest(kind, fault_kinds())}")
    try:
        found = resolve_name(kind) if ":" in kind else _installed()[kind].load()
    except Exception as error:  # the user's module can raise anything
        raise InputError(f"cannot load the fault {kind}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Fault)):
        raise InputError(f"{kind} is not a subclass of anchorwatch.anchors.Fault")
    return found
