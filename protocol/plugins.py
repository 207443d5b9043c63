"""Finding a user's class by its entry point, or as `module:Class`."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from pkgutil import resolve_name
from typing import TypeVar

from .errors import InputError, suggest

Base = TypeVar("Base")


@cache
def _installed() -> EntryPoints:
    return entry_points(group="anchorwatch.faults")


def installed_faults() -> list[str]:
    """The kinds of fault, of anchors and of agents, that installed packages add."""
    return sorted(_installed().names)


def users_fault(kind: str, base: type[Base], *, of: str, others: Iterable[str]) -> type[Base]:
    """The subclass of `base` behind a kind that is not built in, `of` an "anchor" or an "agent"."""
    if ":" not in kind and kind not in installed_faults():
        raise InputError(f"{kind} is not a kind of {of} fault; {suggest(kind, list(others))}")
    found = load_fault(kind)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{kind} is not a subclass of anchorwatch.{of}s.{base.__name__}")
    return found


def load_fault(kind: str) -> object:
    """What an installed kind or `module:Class` names. It imports, and so runs, that module."""
    try:
        return resolve_name(kind) if ":" in kind else _installed()[kind].load()
    except Exception as error:  # the user's module can raise anything
        raise InputError(f"cannot load the fault {kind}: {error}") from error
