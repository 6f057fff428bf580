"""Where a scan's tasks run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from closecall.batch.fingerprints import of_closecall
from closecall.errors import InputError, lacking_extra
from closecall.threads import cores

_WAITING = 4  # tasks for each worker; the bound keeps memory flat
_CONNECTING = 10.0  # s
_PROTOCOL = 4  # of pickle; 5 would leave arrays read-only, which kernels are not compiled for


class Failure(NamedTuple):
    """Why one file could not be scanned."""

    reason: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Even a fault of closecall's own is one file's failure, and must not end the scan."""
        return cls(str(error) if isinstance(error, InputError) else f"unexpected {error!r}")


class Workers:
    """Runs tasks, and hands each one's result or `Failure` to a function in the calling thread."""

    def __init__(self, executor: Executor | None = None, count: Callable[[], int] = int) -> None:
        self._executor, self._count = executor, count
        self._running: dict[Future[Any], Callable[[Any], None]] = {}

    def submit(self, task: Callable[[], object], done: Callable[[Any], None]) -> None:
        """Start `task`, once there is room for it."""
        if self._executor is None:
            done(_attempt(task))
            return
        self.wait(leaving=_WAITING * max(self._count(), 1) - 1)
        with _interruption(), _deferring_ctrl_c():
            future = self._executor.submit(_run, of_closecall(), pickle.dumps(task, _PROTOCOL))
        self._running[future] = done

    def wait(self, leaving: int = 0) -> None:
        """Take results until no more than `leaving` tasks are left."""
        while len(self._running) > leaving:
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                with _interruption():
                    result = future.result()
                self._running.pop(future)(result)


@contextmanager
def _interruption() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the workers failed ({error!r}); run the scan again to resume") from None


@contextmanager
def _deferring_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile inherits this, and is not interrupted in its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _attempt(task: Callable[[], object]) -> object:
    try:
        return task()
    except Exception as error:
        return Failure.of(error)


def _run(source: str, task: bytes) -> object:
    if source != of_closecall():
        raise InputError("a worker has another release of closecall; install the same on all")
    return _attempt(pickle.loads(task))


@contextmanager
def started(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    """The workers of a Dask `scheduler`, or `count` processes: by default one for each core."""
    if count is not None and (count < 1 or scheduler):
        raise InputError("give a number of workers of at least 1, or a scheduler, but not both")
    if scheduler:
        with _client(scheduler) as client:
            if not client.nthreads():
                logging.getLogger("closecall").warning("The cluster has no workers yet; waiting.")
            yield Workers(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
    elif (processes := count or cores()) == 1:
        yield Workers()
    else:
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _serve_parent)
        try:
            yield Workers(pool, lambda: processes)
        finally:
            pool.shutdown(cancel_futures=True)


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise lacking_extra("cluster", "a scheduler") from None
    try:
        return Client(scheduler, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{scheduler}: cannot reach a Dask scheduler there: {error}") from None


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def end_with(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()
