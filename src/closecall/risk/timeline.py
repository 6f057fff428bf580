"""The assessment table: one row for each frame of a recording."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import polars as pl

from closecall.errors import InputError
from closecall.risk.criticality.assessment import assess
from closecall.risk.criticality.settings import Settings
from closecall.world.recording import Recording

_VERDICT = {
    "criticality": pl.Float64,
    "escape": pl.String,
    "escape_risk": pl.Float64,
    "unavoidable": pl.Boolean,
    "threat": pl.String,
    "time_to_impact": pl.Float64,
    "contact": pl.Boolean,
}
_BATCH = 8  # frames that a thread takes at once
_DEFAULT_THREADS = 8  # at most: more would wait for the interpreter lock

_Row = tuple[Any, ...]


def assess_recording(
    recording: Recording,
    ego: str,
    settings: Settings | None = None,
    measures: Iterable[str] | str = (),
    *,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> pl.DataFrame:
    """Assess every frame in which `ego` exists, and add a column for each of `measures`.

    Frames are shared among `threads`, by default one for each core; the result does not depend on
    their number. `progress(done, total)` is called now and then, from the calling thread.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}, but must be at least 1")
    ego, times = str(ego), recording.times(ego).tolist()
    classic = pl.DataFrame({"time": times})
    if measures:
        from closecall.risk.measures import table  # most runs need none, and start sooner

        classic = table(recording, ego, measures, settings)

    def assess_batch(start: int) -> list[_Row]:
        results = (assess(recording.scene(t, ego), settings) for t in times[start : start + _BATCH])
        return [tuple(getattr(result, name) for name in _VERDICT) for result in results]

    rows: list[_Row] = []
    threads = threads or min(_cores(), _DEFAULT_THREADS)
    for batch in _in_order(assess_batch, range(0, len(times), _BATCH), threads):
        rows += batch
        if progress:
            progress(len(rows), len(times))
    verdicts = pl.DataFrame(rows, schema=_VERDICT, orient="row")
    return classic.select("time", pl.lit(ego).alias("ego"), *verdicts, pl.exclude("time"))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    work: Callable[[int], list[_Row]], tasks: Iterable[int], threads: int
) -> Iterator[list[_Row]]:
    """`map` on threads. Few tasks wait at a time, so that an interrupt or error ends it soon."""
    tasks = iter(tasks)
    yield work(next(tasks))  # here, since the first may compile, and should be interruptible
    if threads == 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[list[_Row]]] = deque()
        for task in tasks:
            waiting.append(pool.submit(work, task))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
