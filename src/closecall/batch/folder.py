"""The folder of a scan: its results, and the finished work from which it resumes.

Every chunk of work is named by a hash of all that decides it, and is written whole or not at all.
So what is there is valid, whenever the last run ended and whatever has changed since.
"""

import json
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from closecall.errors import InputError
from closecall.formats.output import atomic

VERSION = 1  # of the folder's format
MANIFEST, WORK, REPLAYS = "scan.json", ".work", "replays"
CONFLICTS, FAILURES, INDEX = "conflicts.csv", "failures.csv", "index.html"

_MARK = {"format": "closecall scan", "version": VERSION}
_OURS = re.compile(r"[0-9a-f]{16}(-\w+)?\.(json|html)")
_DRAFT = ".????????????????.part"  # what `atomic` leaves if it is killed


def is_scan(path: Path) -> bool:
    """Whether `path` is the folder of a scan."""
    return _manifest(path).get("format") == _MARK["format"]


def _manifest(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(manifest := json.loads((path / MANIFEST).read_bytes()), dict):
            return manifest
    return {}


class Folder:
    """A scan's folder, while this process holds it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write(self, name: str, content: bytes) -> None:
        """Write one file."""
        with atomic(self.path / name) as file:
            file.write(content)

    def describe(self, **facts: object) -> None:
        """Write the manifest."""
        self.write(MANIFEST, json.dumps(_MARK | facts, indent=1).encode())

    def keep(self, key: str, work: object) -> None:
        """Store finished work."""
        self.write(f"{WORK}/{key}.json", json.dumps(work).encode())

    def kept(self, key: str) -> Any:
        """The work stored under `key`, or None."""
        with suppress(OSError, ValueError):
            return json.loads((self.path / WORK / f"{key}.json").read_bytes())
        return None

    def drop(self, key: str) -> None:
        """Delete work that is no longer needed."""
        (self.path / WORK / f"{key}.json").unlink(missing_ok=True)

    def tidy(self, keys: Collection[str]) -> None:
        """Delete the work and the replays of earlier scans, but for those with these `keys`."""
        for path in (*(self.path / WORK).iterdir(), *(self.path / REPLAYS).iterdir()):
            if _OURS.fullmatch(path.name) and path.stem not in keys:
                path.unlink()


@contextmanager
def opened(path: Path) -> Iterator[Folder]:
    """Make or reopen a scan's folder, and hold it against other scans."""
    if is_scan(path):
        if (version := _manifest(path).get("version")) != VERSION:
            raise InputError(f"{path}: this scan has format {version!r}; upgrade closecall")
    elif taken := [n for n in (MANIFEST, CONFLICTS, FAILURES, INDEX) if (path / n).exists()]:
        raise InputError(f"{path}: {taken[0]} is there and is no scan's; choose another folder")
    try:
        for inner in (WORK, REPLAYS):
            (path / inner).mkdir(parents=True, exist_ok=True)
        lock = (path / WORK / "lock").open("ab")
    except OSError as error:
        raise InputError(f"{path}: cannot make the folder: {error.strerror}") from None
    with lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{path}: another scan is writing here; wait for it") from None
            except OSError:
                pass  # a network file system without locks
        for inner in ("", WORK, REPLAYS):
            for draft in (path / inner).glob(_DRAFT):
                draft.unlink()
        folder = Folder(path)
        folder.describe(complete=False)
        yield folder
