"""The decorators that compile kernels, and the cache that keeps them between runs.

Numba's own cache misses a change to a function inlined from another file, and needs a writable
install. So the cache lives in the user's cache folder, under a hash of every module that imports
from this package. A kernel may therefore read constants only from such modules.
"""

import functools
import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, and less to compile and to load.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use and cache it.

    It runs without the interpreter lock, and allocates nothing: its caller provides the memory.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if (folder := cache_folder()) and not numba.config.DISABLE_JIT:
        numbas_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _KernelCache(function)
        finally:
            numba.config.CACHE_DIR = numbas_folder
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Let kernels inline `function`. Python can still call it."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing all of the compiler, which takes a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(
            OSError, EOFError, pickle.UnpicklingError
        ):  # a damaged entry is compiled anew
            return self._load_overload(signature, context)
        self.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs time, not the result
            super().save_overload(signature, compiled)


@functools.cache
def cache_folder() -> Path | None:
    """The first folder in which compiled kernels can be kept, or None if there is none."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"from closecall.compiled" in source or path.parent.name == "compiled":
            digest.update(source)
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("CLOSECALL_CACHE"):
        yield Path(chosen)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if parent := os.environ.get(variable):
            yield Path(parent, "closecall")
    with suppress(RuntimeError):  # an account without a home
        yield Path.home() / ".cache" / "closecall"
    with suppress(OSError, AttributeError):  # Windows has no user ids
        private = Path(tempfile.gettempdir(), f"closecall-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # the cache holds code
            yield private


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("closecall.") and not self.told:
            self.told = True
            kept = (
                "later runs start at once" if cache_folder() else "set CLOSECALL_CACHE to keep them"
            )
            logging.getLogger("closecall").warning(
                "Compiling the kernels for this machine. This takes up to a minute; %s.", kept
            )

    def on_end(self, ended: Any) -> None:
        """Nothing needs saying when a compilation ends."""


event.register("numba:compile", _CompileNotice())
