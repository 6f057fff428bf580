"""The folder of a scan: its results, and the finished work from which it resumes.

Every piece of work is named by a hash of all that decides it, and is written whole or not at all.
So what is there is valid, whenever the last run ended and whatever has changed since.

A scan replaces and deletes only what it has recorded as its own, which it does before writing: the
work in a journal beside it, and the rest in the manifest.
"""

import csv
import itertools
import json
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from closecall.errors import InputError
from closecall.formats.output import atomic

VERSION = 2  # of the folder's format. Version 1 has no artefacts, and no record of what it wrote
MANIFEST, WORK, REPLAYS, EXPORTS = "scan.json", ".work", "replays", "exports"
CONFLICTS, FAILURES, INDEX = "conflicts.csv", "failures.csv", "index.html"
ARTEFACTS = "artefacts.csv"

_MARK = {"format": "closecall scan", "version": VERSION}
_ALWAYS = MANIFEST, CONFLICTS, FAILURES, INDEX
_JOURNAL = f"{WORK}/journal"
_RESULT = re.compile(
    r"replays/[0-9a-f]{16}\.html|exports/[0-9a-f]{16}\.(xosc|xodr|xml)|artefacts(-\d+)?\.csv"
)
_KEY = re.compile(r"[0-9a-f]{16}([-.]\w+)?")
_DRAFT = f".{'[0-9a-f]' * 16}.part"  # what `atomic` leaves if it is killed


def is_scan(path: Path) -> bool:
    """Whether `path` is the folder of a scan."""
    return _manifest(path).get("format") == _MARK["format"]


def results_in(path: Path) -> set[Path]:
    """The files that a scan wrote in the folder `path`, other than its hidden work."""
    return {path / name for name in (*_ALWAYS, *_recorded(path))} if is_scan(path) else set()


def _manifest(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(manifest := json.loads((path / MANIFEST).read_bytes()), dict):
            return manifest
    return {}


def _recorded(path: Path) -> set[str]:
    """The replays, exports and artefacts of a scan. Version 1 names its replays in its table."""
    manifest = _manifest(path)
    names = manifest.get("written")
    if manifest.get("version") == 1:
        unreadable = suppress(OSError, ValueError, csv.Error)
        with unreadable, (path / CONFLICTS).open(encoding="utf-8", newline="") as table:
            names = [row.get("replay") for row in csv.DictReader(table)]
    return set(filter(_RESULT.fullmatch, map(str, names))) if isinstance(names, list) else set()


def _journalled(path: Path) -> set[str]:
    """The keys of the work that a scan stored. Version 1 has the whole of `WORK` to itself."""
    keys: Iterable[str] = ()
    if _manifest(path).get("version") == 1:
        keys = (file.stem for file in (path / WORK).glob("*.json"))
    else:
        with suppress(OSError, ValueError):
            keys = (path / _JOURNAL).read_text("ascii").split()
    return set(filter(_KEY.fullmatch, keys))


class Folder:
    """A scan's folder, while this process holds it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._results, self._keys = _recorded(path), _journalled(path)
        self._write_journal()
        self.describe(complete=False)

    def write(self, name: str, content: bytes) -> None:
        """Write one file."""
        with suppress(OSError):  # writing says what is wrong
            (self.path / name).parent.mkdir(exist_ok=True)
        with atomic(self.path / name) as file:
            file.write(content)

    def describe(self, **facts: object) -> None:
        """Write the manifest."""
        manifest = _MARK | facts | {"written": sorted(self._results)}
        self.write(MANIFEST, json.dumps(manifest, indent=1).encode())

    def claim(self, names: Iterable[str]) -> None:
        """Record results that are about to be written."""
        if new := set(names) - self._results:
            self._results |= new
            self.describe(complete=False)

    def claim_artefacts(self) -> str:
        """`ARTEFACTS`; if the user has a file of that name, then the same with a number."""
        numbered = (f"artefacts-{number}.csv" for number in itertools.count(2))
        name = next(
            name
            for name in itertools.chain([ARTEFACTS], numbered)
            if name in self._results or not (self.path / name).exists()
        )
        self.claim([name])
        return name

    def keep(self, key: str, work: object) -> None:
        """Store finished work."""
        if key not in self._keys:
            self._keys.add(key)
            try:
                with (self.path / _JOURNAL).open("ab") as journal:
                    journal.write(f"{key}\n".encode())
            except OSError as error:
                raise InputError(f"{self.path}: cannot write there: {error.strerror}") from None
        self.write(f"{WORK}/{key}.json", json.dumps(work).encode())

    def kept(self, key: str) -> Any:
        """The work stored under `key`, or None."""
        with suppress(OSError, ValueError):
            return json.loads((self.path / WORK / f"{key}.json").read_bytes())
        return None

    def all_kept(self) -> list[str]:
        """The keys of the stored work."""
        return sorted(self._keys)

    def drop(self, key: str) -> None:
        """Delete work that is no longer needed."""
        (self.path / WORK / f"{key}.json").unlink(missing_ok=True)
        self._keys.discard(key)

    def tidy(self, keys: Collection[str], results: Collection[str]) -> None:
        """Delete what earlier scans wrote, but for the work with these `keys`, and `results`."""
        for key in self._keys.difference(keys):
            self.drop(key)
        self._write_journal()
        for name in self._results.difference(results):
            (self.path / name).unlink(missing_ok=True)
            self._results.discard(name)

    def _write_journal(self) -> None:
        self.write(_JOURNAL, "".join(f"{key}\n" for key in self.all_kept()).encode())


@contextmanager
def opened(path: Path) -> Iterator[Folder]:
    """Make or reopen a scan's folder, and hold it against other scans."""
    if is_scan(path):
        if (version := _manifest(path).get("version")) not in range(1, VERSION + 1):
            raise InputError(f"{path}: this scan has format {version!r}; upgrade closecall")
    elif taken := [name for name in _ALWAYS if (path / name).exists()]:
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
        for inner in ("", WORK, REPLAYS, EXPORTS):
            for draft in (path / inner).glob(_DRAFT):
                draft.unlink()
        yield Folder(path)
