"""Which files a scan reads."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from closecall.batch.folder import results_in
from closecall.errors import InputError
from closecall.formats.loading import part_of
from closecall.sources import PREFIX

_SUFFIXES = "xml|csv|tsv|txt|dat|parquet|xlsx|osi|mcap|trj|fzp|pp"
_RECORDING = re.compile(rf".*\.({_SUFFIXES})(\.gz)?", re.I | re.S)
_COMPANION = re.compile(
    r"(.*_(tracks|recording)meta\.csv|meta_data\.csv|readme|licen[cs]e|~\$"
    r"|.*\.(rou|add|trips|nod|edg|con|tll|typ|net)\.xml).*",  # SUMO's inputs
    re.I | re.S,
)


def find(paths: Iterable[str | os.PathLike[str]]) -> tuple[list[str], list[str]]:
    """The files to read, each once; and the others, which are no recordings by themselves."""
    chosen: dict[str, str] = {}
    passed = []
    for name in (os.fspath(path) for path in paths):
        if name.startswith(PREFIX):
            chosen[name] = name
        elif Path(name).is_dir():
            for path in _within(Path(name), set(), set()):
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
    parts = {real for real, name in chosen.items() if _whole(name) in chosen}
    passed += [name for real, name in chosen.items() if real in parts]
    return [name for real, name in chosen.items() if real not in parts], passed


def _whole(name: str) -> str | None:
    """The file with which `name` is read, if it holds only that recording's pedestrians."""
    whole = None if name.startswith(PREFIX) else part_of(Path(name))
    return None if whole is None else os.path.realpath(whole)


def _within(folder: Path, seen: set[Path], results: set[Path]) -> Iterator[Path]:
    """Every file below `folder`, in a fixed order, but for hidden ones and the results of scans."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    results |= results_in(folder)
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder: {error.strerror}") from None
    for path in entries:
        if path not in results:
            yield from _within(path, seen, results) if path.is_dir() else [path]


def size_of(name: str) -> int:
    """In bytes; 0 for what is no file."""
    try:
        return Path(name).stat().st_size
    except OSError:
        return 0


def printable(name: str) -> str:
    """A file's name, even one that is in no encoding."""
    return os.fsencode(name).decode(errors="backslashreplace")
