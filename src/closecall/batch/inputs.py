"""Which files a scan reads."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from closecall.batch.folder import is_scan
from closecall.errors import InputError
from closecall.sources import PREFIX

_RECORDING = re.compile(r".*\.(xml|csv|tsv|txt|dat|parquet|xlsx|osi|mcap)(\.gz)?", re.I | re.S)
_COMPANION = re.compile(r"(.*_(tracks|recording)meta\.csv|readme|licen[cs]e|~\$).*", re.I | re.S)


def find(paths: Iterable[str | os.PathLike[str]]) -> tuple[list[str], list[str]]:
    """The files to read, each once; and those in folders whose names say they are no recordings."""
    chosen: dict[str, str] = {}
    passed = []
    for name in (os.fspath(path) for path in paths):
        if name.startswith(PREFIX):
            chosen[name] = name
        elif Path(name).is_dir():
            for path in _within(Path(name), set()):
                if _RECORDING.fullmatch(path.name) and not _COMPANION.fullmatch(path.name):
                    chosen.setdefault(os.path.realpath(path), str(path))
                else:
                    passed.append(str(path))
        elif Path(name).exists():
            chosen.setdefault(os.path.realpath(name), name)
        else:
            raise InputError(f"{name}: there is no such file or folder")
    if not chosen:
        raise InputError("found no recordings to scan; name a file to have it read anyway")
    return list(chosen.values()), passed


def _within(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Every file below `folder`, in a fixed order, but for hidden ones and the results of scans."""
    if folder.resolve() in seen or is_scan(folder):
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder: {error.strerror}") from None
    for path in entries:
        yield from _within(path, seen) if path.is_dir() else [path]


def printable(name: str) -> str:
    """A file's name, even one that is in no encoding."""
    return os.fsencode(name).decode(errors="backslashreplace")
