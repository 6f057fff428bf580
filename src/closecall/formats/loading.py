"""`load`: tell a file's format from its content, and read it."""

import os
import warnings
from pathlib import Path

from closecall.errors import InputError, InputWarning
from closecall.formats import xml
from closecall.formats.commonroad import read_commonroad
from closecall.formats.text import read_bytes
from closecall.formats.track_table import read_track_table
from closecall.world.recording import Recording
from closecall.world.road import Road

_LEADING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte-order marks, the zeros of UTF-16, white space


def load(
    path: str | os.PathLike[str], map: str | os.PathLike[str] | Road | None = None
) -> Recording:
    """Read a recording or a map. `map`, a file or a `Road`, replaces the recording's own road.

    Whatever was derived, assumed or left out is in `Recording.notices`, and is also issued as an
    `InputWarning`. A file that cannot be used raises `InputError`.
    """
    recording = _read(Path(path))
    if isinstance(map, Road):
        recording.road = map
    elif map is not None:
        recording.road = _read(Path(map)).road
        if not recording.road.lanes:
            raise InputError(f"{map}: the file has no lanes; give a map")
    for notice in recording.notices:
        warnings.warn(f"{path}: {notice}", InputWarning, stacklevel=2)
    return recording


def _read(path: Path) -> Recording:
    try:
        content = read_bytes(path)
        if not (start := content.lstrip(_LEADING)[:1]):
            raise InputError("the file is empty")
        if start != b"<":
            return read_track_table(content, str(path))
        root = xml.parse(xml.prepared(content))
        if root.tag != "commonRoad":
            raise InputError(f"XML with the root <{root.tag}> is not a format that closecall reads")
        return read_commonroad(root, str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
