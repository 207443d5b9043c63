"""Finding a user's class by its entry point, or as `module:Class`."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points
from pkgutil import resolve_name

from .errors import InputError


@cache
def _installed() -> EntryPoints:
    return entry_points(group="anchorwatch.faults")


def installed_faults() -> list[str]:
    """The kinds of fault, of anchors and of agents, that installed packages add."""
    return sorted(_installed().names)


def load_fault(kind: str) -> object:
    """What an installed kind or `module:Class` names. It imports, and so runs, that module."""
    try:
        return resolve_name(kind) if ":" in kind else _installed()[kind].load()
    except Exception as error:  # the user's module can raise anything
        raise InputError(f"cannot load the fault {kind}: {error}") from error
