"""The decorators that compile kernels, and the cache that keeps them between runs.

Numba's own cache misses a change to a function inlined from another file, and needs a writable
install. So the cache lives in the user's cache folder, under a hash of every module that imports
from this package. A kernel may therefore read constants only from such modules.
"""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

_INLINED = {"forceinline": True, "error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use and cache it. It runs without the interpreter lock."""
    return _compile(function)


def hot_kernel(function: _Function) -> _Function:
    """A `kernel` that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """Let kernels inline `function`, which allocates nothing. Python can still call it."""
    return cast(_Function, register_jitable(**_INLINED)(function))


def subroutine(function: _Function) -> _Function:
    """Let kernels call `function`, which may allocate. Python can still call it."""
    return cast(_Function, register_jitable(error_model="numpy", _nrt=True)(function))


def _compile(function: _Function, **options: bool) -> _Function:
    folder = cache_folder()
    numbas_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        decorate = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)
        return cast(_Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = numbas_folder


@functools.cache
def cache_folder() -> Path | None:
    """The first folder in which compiled kernels can be kept, or None if there is none."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"from closecall.compiled" in source:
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
            kept = "later runs start at once" if cache_folder() else "set CLOSECALL_CACHE to keep them"
            logging.getLogger("closecall").warning(
                "Compiling the kernels for this machine. This takes up to a minute; %s.", kept
            )

    def on_end(self, ended: Any) -> None:
        """Nothing needs saying when a compilation ends."""


event.register("numba:compile", _CompileNotice())
