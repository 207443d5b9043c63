"""How the numerical kernels are compiled, and cached on disk."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its type stubs lack some of these options
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _stamp(folder: Path) -> str:
    sources = (Path(__file__), *sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]


class _QuickCache(FunctionCache):
    """Loads machine code without first importing the whole compiler, as numba's own cache does.

    That is a quarter of an agent's start-up. Kernels of plain arithmetic need only the runtime.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # another numba may differ inside
            return super().load_overload(sig, target_context)


def entry(function: Function, **options: Any) -> Function:
    """A function that Python calls. It is cached on disk with everything that it calls.

    numba would notice a change to this function's own file only, and run stale code after an
    update to a sibling. So the cache is named after the whole folder's sources.
    """
    function.__qualname__ += f"_{_stamp(Path(inspect.getfile(function)).parent)}"
    kernel = _njit(**_OPTIONS, **options)(function)
    # It fails if neither the install folder nor the user's cache folder is writable.
    with contextlib.suppress(RuntimeError):
        kernel._cache = _QuickCache(function)
    return cast(Function, kernel)


def inner(function: Function, **options: Any) -> Function:
    """A function that only compiled code calls."""
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def hot(function: Function, **options: Any) -> Function:
    """An inner function that allocates nothing, and so need not count references to arrays."""
    return inner(function, _nrt=False, **options)
