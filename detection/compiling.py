"""How the numerical kernels are compiled, and cached on disk."""

import contextlib
import hashlib
import inspect
import pickle
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its type stubs lack some of these options
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _stamp(folder: Path) -> str:
    sources = (Path(__file__), *sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]


class _Checksummed(CompileResultCacheImpl):
    """Damage inside the machine code raises no error by itself: it crashes, or computes wrongly."""

    def reduce(self, cres: Any) -> Any:
        stored = dumps(super().reduce(cres))
        return zlib.crc32(stored), stored

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        checksum, stored = payload
        if zlib.crc32(stored) != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(target_context, pickle.loads(stored))


class _Cache(FunctionCache):
    """numba's cache, except that a file which cannot be read or written only costs a compilation.

    These classes are not public, so pyproject.toml bounds numba's version.
    """

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba first imports its whole compiler, which is a quarter of an agent's start-up.
        # Kernels of plain arithmetic need only the runtime.
        with contextlib.suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with contextlib.suppress(Exception):  # unpickling a damaged file can raise anything
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            return super().save_overload(sig, data)
        # Saving reads the index, so a damaged one must go. On a full disk this fails as well.
        with contextlib.suppress(OSError):
            self.flush()
            super().save_overload(sig, data)


def entry(function: Function, **options: Any) -> Function:
    """A function that Python calls. It is cached on disk with everything that it calls.

    numba would notice a change to this function's own file only, and run stale code after an
    update to a sibling. So the cache is named after the whole folder's sources.
    """
    function.__qualname__ += f"_{_stamp(Path(inspect.getfile(function)).parent)}"
    kernel = _njit(**_OPTIONS, **options)(function)
    # It fails if neither the install folder nor the user's cache folder is writable.
    with contextlib.suppress(RuntimeError):
        kernel._cache = _Cache(function)
    return cast(Function, kernel)


def inner(function: Function, **options: Any) -> Function:
    """A function that only compiled code calls."""
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def hot(function: Function, **options: Any) -> Function:
    """An inner function that allocates nothing, and so need not count references to arrays."""
    return inner(function, _nrt=False, **options)
