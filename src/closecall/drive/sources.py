"""`load`: a recording from a file or from the catalogue."""

import os
import warnings
from pathlib import Path

from closecall.errors import InputError, InputWarning
from closecall.formats.loading import read_file
from closecall.world.recording import Recording
from closecall.world.road import Road

PREFIX = "scenario:"


def load(
    path: str | os.PathLike[str], map: str | os.PathLike[str] | Road | None = None
) -> Recording:
    """Read a recording, a map, or "scenario:NAME". `map` replaces the recording's own road.

    Whatever was derived, assumed or left out is in `Recording.notices`, and is also issued as an
    `InputWarning`. A file that cannot be used raises `InputError`.
    """
    recording = _read(path)
    if isinstance(map, Road):
        recording.road = map
    elif map is not None:
        recording.road = _read(map).road
        if not recording.road.lanes:
            raise InputError(f"{map}: the file has no lanes; give a map")
    for notice in recording.notices:
        warnings.warn(f"{path}: {notice}", InputWarning, stacklevel=2)
    return recording


def _read(path: str | os.PathLike[str]) -> Recording:
    if not (source := os.fspath(path)).startswith(PREFIX):
        return read_file(Path(path))
    from difflib import get_close_matches

    from closecall.drive.catalogue import CATALOGUE

    name = source.removeprefix(PREFIX)
    if name not in CATALOGUE:
        near = "".join(f" Is it {match}?" for match in get_close_matches(name, CATALOGUE, 1))
        raise InputError(f"{source}: no such scenario; `closecall scenarios` lists them.{near}")
    return CATALOGUE[name].play(source)
