"""Where a scan's tasks run: in this process, on this machine's cores, or on a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from multiprocessing.synchronize import Event
from typing import Any, NamedTuple, TypeVar

from closecall.batch.fingerprints import of_closecall
from closecall.errors import InputError, lacking_extra
from closecall.threads import cores

_WAITING = 2  # tasks for each worker; the bound keeps memory flat
_CONNECTING = 10.0  # s
_CHECKING = 1.0  # s between looks at whether the workers are still there
_START_UP = 1.2  # s that a process takes to import closecall and load its kernels
_MOST_ON_WINDOWS = 61  # processes in a pool
_YOUNG_OBJECTS = 200_000  # between collections; fewer slow the loading of the kernels
_PROTOCOL = 4  # of pickle; 5 would leave arrays read-only, which kernels are not compiled for

_Result = TypeVar("_Result")


class Failure(NamedTuple):
    """Why one file could not be scanned."""

    reason: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Even a fault of closecall's own is one file's failure, and must not end the scan."""
        return cls(str(error) if isinstance(error, InputError) else f"unexpected {error!r}")


class Workers:
    """Runs tasks, and hands each one's result or `Failure` to a function in the calling thread.

    Without an `executor`, they run in that thread too.
    """

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor
        self._running: dict[Future[Any], Callable[[Any], None]] = {}

    def count(self) -> int:
        """How many tasks can run at once."""
        return 1

    def where_they_pay(self, seconds: Collection[float]) -> "Workers":
        """The quickest for tasks that take about so many `seconds`."""
        return self

    def submit(self, task: Callable[[], object], done: Callable[[Any], None]) -> None:
        """Start `task`, once there is room for it."""
        if self._executor is None:
            done(attempt(task))
            return
        self.wait(leaving=_WAITING * self.count() - 1)
        with self._interruption(), _deferring_ctrl_c():
            future = self._executor.submit(_run, of_closecall(), pickle.dumps(task, _PROTOCOL))
        self._running[future] = done

    def wait(self, leaving: int = 0) -> None:
        """Take results until no more than `leaving` tasks are left."""
        while len(self._running) > leaving:
            finished = wait(self._running, _CHECKING, FIRST_COMPLETED).done
            if not finished and (loss := self._loss()):
                raise InputError(loss)
            for future in finished:
                with self._interruption():
                    result = future.result()
                self._running.pop(future)(result)

    def _loss(self) -> str | None:
        """Why no task will ever finish, if that is known."""
        return None

    def _cause(self, error: Exception) -> str:
        return self._loss() or f"the workers failed ({error!r}); run the scan again to resume"

    @contextmanager
    def _interruption(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(self._cause(error)) from None


class _Processes(Workers):
    """Each starts only when a task finds all others busy."""

    def __init__(self, count: int) -> None:
        context = multiprocessing.get_context("spawn")
        self._count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
        self._ready = context.Event()
        self.pool = ProcessPoolExecutor(self._count, context, _serve_parent, (self._ready,))
        super().__init__(self.pool)

    def count(self) -> int:
        return self._count

    def where_they_pay(self, seconds: Collection[float]) -> Workers:
        shared = max([sum(seconds) / self._count, *seconds])
        start_up = 0.0 if self._ready.is_set() else _START_UP
        return self if start_up + shared < sum(seconds) else Workers()

    def _cause(self, error: Exception) -> str:
        if self._ready.is_set():
            return super()._cause(error)
        return (
            "the worker processes could not start. They import the main script, so call scan "
            'there under `if __name__ == "__main__":`; or give workers=1'
        )


class _Cluster(Workers):
    """The workers of a Dask scheduler."""

    def __init__(self, client: Any, address: str) -> None:
        super().__init__(client.get_executor(pure=False))
        self._client, self._address = client, address

    def count(self) -> int:
        with self._interruption():
            return max(int(sum(self._client.nthreads().values())), 1)

    def _loss(self) -> str | None:
        if self._client.status == "running":
            return None
        return f"{self._address}: the Dask scheduler was lost; run the scan again to resume"

    def _cause(self, error: Exception) -> str:
        cause = f"the Dask scheduler or its workers were lost ({error!r})"
        return self._loss() or f"{self._address}: {cause}; run the scan again to resume"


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


def attempt(task: Callable[[], _Result]) -> _Result | Failure:
    """The result of `task`, or why there is none."""
    try:
        return task()
    except Exception as error:
        return Failure.of(error)


def _run(source: str, task: bytes) -> object:
    if source != of_closecall():
        raise InputError("a worker has another release of closecall; install the same on all")
    return attempt(pickle.loads(task))


@contextmanager
def started(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    """The workers of a Dask `scheduler`, or `count` processes: by default one for each core."""
    if count is not None and (count < 1 or scheduler):
        raise InputError("give a number of workers of at least 1, or a scheduler, but not both")
    if scheduler:
        with _client(scheduler) as client:
            if not client.scheduler_info().get("workers"):
                logging.getLogger("closecall").warning("The cluster has no workers yet; waiting.")
            yield _Cluster(client, scheduler)
    elif (count or cores()) == 1:
        yield Workers()
    else:
        processes = _Processes(count or cores())
        try:
            yield processes
        finally:
            processes.pool.shutdown(cancel_futures=True)


def leave_unguarded_import() -> None:
    """End a worker that meets a scan while it imports the main script. Its parent says why."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit("closecall: a worker process met the call of scan while importing the main script")


@contextmanager
def _client(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise lacking_extra("cluster", "a scheduler") from None
    try:
        client = Client(scheduler, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{scheduler}: cannot reach a Dask scheduler there: {error}") from None

    def while_connected(_: logging.LogRecord) -> bool:
        """A client that has lost its scheduler logs tracebacks. The scan's error says it all."""
        return bool(client.status == "running")

    log = logging.getLogger("distributed.client")
    log.addFilter(while_connected)
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler is gone
            client.close()
        log.removeFilter(while_connected)


def _serve_parent(ready: Event) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def end_with(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()
    gc.set_threshold(_YOUNG_OBJECTS)
    ready.set()
