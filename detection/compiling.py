"""How the numerical kernels are compiled, and cached on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its type stubs lack some of these options
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _stamp(folder: Path) -> str:
    sources = (Path(__file__), *sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]


def entry(function: Function, **options: Any) -> Function:
    """A function that Python calls. It is cached on disk with everything that it calls.

    numba would notice a change to this function's own file only, and run stale code after an
    update to a sibling. So the cache is named after the whole folder's sources.
    """
    function.__qualname__ += f"_{_stamp(Path(inspect.getfile(function)).parent)}"
    try:
        return cast(Function, _njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(Function, _njit(**_OPTIONS, **options)(function))


def inner(function: Function, **options: Any) -> Function:
    """A function that only compiled code calls."""
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def hot(function: Function, **options: Any) -> Function:
    """An inner function that allocates nothing, and so need not count references to arrays."""
    return inner(function, _nrt=False, **options)
