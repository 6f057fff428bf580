"""DataFromSky's export with one line for each vehicle, and pNEUMA, which was made with it."""

import re
from pathlib import Path

import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import Contents, Options
from closecall.formats.recordings.wide_rows import Groups, Header, find_header, unfolded
from closecall.formats.tables.track_table import read_track_table
from closecall.world.tracks import LINE

_OPENING = "trajectory("
_POSITION = re.compile(r"(x|y|lat|lon|latitude|longitude)\s*(\[.*\])?")
_OF_THE_VEHICLE = re.compile(r"track[ _]id|type|(track )?(length|width).*")
_PNEUMA = {"speed": "speed [km/h]", "time": "time [s]"}  # its header leaves the units out


def wide_header(text: bytes) -> Header | None:
    """The header, if `text` has one line for each vehicle."""
    header = find_header(text, rb"track[ _]id\W+type\b")
    if header is None or (first := _first_repeated(header.names)) is None:
        return None
    if header.names[first].startswith(_OPENING) or "traveled_d" in header.names[:first]:
        return header
    lines = text[header.end : header.end + 2**20].splitlines()[:20]
    separator = header.separator.encode()
    widest = max((line.rstrip(separator + b" ").count(separator) + 1 for line in lines), default=0)
    names = list(filter(None, header.names))
    return header if widest >= 2 * len(names) - first else None


def _first_repeated(names: list[str]) -> int | None:
    places = (at for at, n in enumerate(names) if n.startswith(_OPENING) or _POSITION.fullmatch(n))
    return next(places, None)


def read_wide(text: bytes, path: Path, options: Options) -> Contents:
    """The samples of each line become rows, which are then read like any table."""
    header = wide_header(text)
    if header is None:
        raise InputError("it has no header of Track ID, Type and the samples of a trajectory")
    first = _first_repeated(header.names) or 0
    names = [name.removeprefix(_OPENING).strip("() ") for name in header.names[first:]]
    while not names[-1] and len(names) > 1:
        names.pop()
    is_pneuma = "traveled_d" in header.names
    if is_pneuma:
        names = [_PNEUMA.get(name, name) for name in names]
    leading = {n: at for at, n in enumerate(header.names[:first]) if _OF_THE_VEHICLE.fullmatch(n)}
    repeated = {name: at for at, name in enumerate(names) if name not in leading}
    if not leading or not repeated:
        raise InputError(f"line {header.line}: the header is broken; export the file again")
    sheet = unfolded(text, header, Groups(leading, repeated, first, len(names)))
    contents = read_track_table(sheet, path, options)
    _check_order(contents.tracks)
    contents.format = "pNEUMA" if is_pneuma else "DataFromSky"
    return contents


def _check_order(tracks: pl.DataFrame) -> None:
    """A line that is cut within its last time has all its cells, but goes back in time."""
    same_line = pl.col(LINE) == pl.col(LINE).shift()
    if (wrong := tracks.filter(same_line, pl.col("time").diff() < 0)).height:
        raise InputError(
            f"line {wrong[LINE][0]}: the time goes back to {wrong['time'][0]:g} s, so the line is "
            "cut short or has lost a cell; complete or remove it"
        )
