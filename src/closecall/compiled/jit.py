"""The decorators that compile kernels."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from closecall.compiled.cache import KernelCache, cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, and less to compile and to load.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use and cache it.

    It runs without the interpreter lock, and allocates nothing: its caller provides the memory.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if (folder := cache_folder()) and not numba.config.DISABLE_JIT:
        with suppress(OSError):  # without its source, nothing tells when a kernel is stale
            compiled._cache = cache = KernelCache(function, folder)
            compiled.compile = cache.ending_turn(compiled.compile)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Let kernels inline `function`. Python can still call it."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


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
