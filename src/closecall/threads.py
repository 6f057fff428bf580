"""Sharing frames among threads, and noticing that a fork has lost the threads of Polars."""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

from closecall.errors import InputError

Progress: TypeAlias = Callable[[int, int], object]  # takes how much is done, and the total

_BATCH = 8  # frames that a thread takes at once
_DEFAULT_THREADS = 8  # at most: more would wait for the interpreter lock
_PROBE_WAITS, _PROBE_WAIT = 100, 0.02  # s; in steps, so that a suspended process is not misjudged

_IMPORTED_BY = os.getpid()

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked(threads: int | None, default: int) -> int:
    """How many threads to use: as asked, else `default`, and never more than there are cores."""
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}, but must be at least 1")
    return 1 if threads == 1 else min(threads or default, cores())


def mapped(
    work: Callable[[_Item], _Result],
    items: Sequence[_Item],
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[_Result]:
    """`work` for each of `items`, in their order. `progress` is called from the calling thread."""
    results: list[_Result] = []
    for batch in _in_order(
        lambda start: [work(item) for item in items[start : start + _BATCH]],
        range(0, len(items), _BATCH),
        checked(threads, _DEFAULT_THREADS),
    ):
        results += batch
        if progress:
            progress(len(results), len(items))
    return results


def _in_order(
    work: Callable[[int], _Result], tasks: Iterable[int], threads: int
) -> Iterator[_Result]:
    """`map` on threads. Few tasks wait at a time, so that an interrupt or error ends it soon."""
    tasks = iter(tasks)
    yield work(next(tasks))  # here, since the first may compile, and should be interruptible
    if threads == 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[_Result]] = deque()
        for task in tasks:
            waiting.append(pool.submit(work, task))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def check_fork() -> None:
    """Fail, where Polars would wait for ever: in a fork of a process that had used it."""
    if _is_fork() and not _polars_answers(os.getpid()):
        raise RuntimeError(
            "this process was forked after Polars had started its threads, so work on tables "
            'would hang. Start the workers with multiprocessing.get_context("spawn"), as in '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")), '
            "or use threads, or closecall.scan"
        )


def _is_fork() -> bool:
    if os.getpid() != _IMPORTED_BY:
        return True
    processes = sys.modules.get("multiprocessing")  # this may have been imported after the fork
    return bool(
        processes
        and processes.parent_process()
        and processes.get_start_method(allow_none=True) != "spawn"
    )


@functools.cache
def _polars_answers(process: int) -> bool:
    """Tried once in each `process`, since Polars cannot be asked whether its threads are there."""
    import polars as pl

    probe = threading.Thread(
        target=lambda: pl.read_csv(b"a\n2\n1").sort("a").group_by("a").len(), daemon=True
    )
    probe.start()
    for _ in range(_PROBE_WAITS):
        probe.join(_PROBE_WAIT)
    return not probe.is_alive()
