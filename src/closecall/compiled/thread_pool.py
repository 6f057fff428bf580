"""Several threads in one kernel: they take its tasks from a board, in order, until none is left.

The calling thread works too, and never waits for a thread of the pool to arrive. So one that is
late, busy with another caller's kernel, or gone after a fork, costs nothing but its help.
"""

import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from closecall.arrays import Integers
from closecall.compiled.jit import inline

_Call = tuple[Callable[..., object], tuple[object, ...]]

_YIELD = "closecall_yield"  # the name by which kernels call the system's function


def _system_yield() -> Any:
    """The C function with which a thread gives up the rest of its time slice."""
    if sys.platform == "win32":
        return ctypes.WinDLL("kernel32").SwitchToThread
    return ctypes.CDLL(None).sched_yield


binding.add_symbol(_YIELD, ctypes.cast(_system_yield(), ctypes.c_void_p).value)


def _cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    board = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(board.data, [values[1]])


@intrinsic  # type: ignore[untyped-decorator]
def count_up(typing: Any, board: Any, place: Any) -> Any:
    """Add 1 to `board[place]` and return what it was. Whoever sees that, sees all done before."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        one = ir.IntType(64)(1)
        return builder.atomic_rmw("add", _cell(context, builder, *call), one, "acq_rel")

    return types.int64(board, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _read(typing: Any, board: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, *call), "acquire", 8)

    return types.int64(board, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _yield_core(typing: Any) -> Any:
    """Let another thread have the core: it may be the one that this waits for."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])
        return context.get_dummy_value()

    return types.none(), emit


@inline
def wait_for(board: Integers, place: int, count: int) -> None:
    """Return once `board[place]` has reached `count`. Only wait for tasks that have been taken."""
    while _read(board, place) < count:
        _yield_core()


class _ThreadPool:
    """Threads that sleep until a kernel can use them."""

    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[_Call] = queue.SimpleQueue()
        self.started = 0

    def invite(self, kernel: Callable[..., object], arguments: tuple[object, ...], n: int) -> None:
        if not self.calls.empty():  # they are behind
            return
        while self.started < n:
            self.started += 1
            threading.Thread(target=self._serve, name="closecall pool", daemon=True).start()
        for thread in range(1, n + 1):
            self.calls.put((kernel, (thread, *arguments)))

    def _serve(self) -> None:
        while True:
            kernel, arguments = self.calls.get()
            kernel(*arguments)
            del arguments


_pool = _ThreadPool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _ThreadPool.__init__(_pool))


def run_together(kernel: Any, threads: int, *arguments: object) -> None:
    """Call `kernel(thread, *arguments)` with each `thread` below `threads`; here with 0.

    Thread 0 must return only when every task is done. The others may begin after that, so they
    must touch nothing but the board until they have taken a task.
    """
    if threads > 1 and kernel.overloads:  # the first call compiles or loads, alone
        _pool.invite(kernel, arguments, threads - 1)
    kernel(0, *arguments)
