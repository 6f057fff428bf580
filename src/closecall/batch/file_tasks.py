"""Work on whole files. A worker reads the file itself, if it sees the same one as the scan."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from closecall.batch.method import Method
from closecall.batch.workers import Failure, Workers, attempt
from closecall.world.recording import Recording


class FileTask(NamedTuple):
    """`work` runs on a worker; `done` gets its result, or a `Failure`, in the scan's process."""

    name: str
    work: Callable[[Recording], object]
    done: Callable[[Any], None]


class _Unseen:
    """A worker's answer if it has no such file, or another one of that name."""


def run_all(tasks: Iterable[FileTask], method: Method, workers: Workers) -> None:
    """Returns when all are done. What a worker cannot see is read here, and sent."""
    unseen = []

    def answered(task: FileTask, result: object) -> None:
        if isinstance(result, _Unseen):
            unseen.append(task)
        else:
            task.done(result)

    for task in tasks:
        there = partial(_read_there, method, task.name, _stamps(method, task.name), task.work)
        workers.submit(there, partial(answered, task))
    workers.wait()
    for task in unseen:
        recording = attempt(partial(method.read, task.name))
        if isinstance(recording, Failure):
            task.done(recording)
        else:
            workers.submit(partial(task.work, recording), task.done)
    workers.wait()


def _read_there(
    method: Method, name: str, stamps: list[object], work: Callable[[Recording], object]
) -> object:
    return work(method.read(name)) if _stamps(method, name) == stamps else _Unseen()


def _stamps(method: Method, name: str) -> list[object]:
    """What tells a file and its map from any copy, and is equal on machines that share them."""
    paths = name, method.reading.get("map")
    return [_stamp(Path(path)) for path in paths if isinstance(path, str | os.PathLike)]


def _stamp(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, os.access(path, os.R_OK)
