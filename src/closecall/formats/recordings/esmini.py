"""esmini: the log of `--csv_logger`, and the table that `dat2csv` makes of a recording.

Positions are of an entity's reference point, which for a vehicle is the middle of the rear axle.
"""

import glob
import re
from pathlib import Path, PureWindowsPath

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.contents import Contents, Options, only_file
from closecall.formats.recordings.levels import level_notices
from closecall.formats.recordings.wide_rows import Groups, Header, find_header, unfolded
from closecall.formats.tables.sheet import Sheet
from closecall.formats.text import head
from closecall.world.kinds import kind_of

COLUMNS = {"time", "id", "name", "x", "y", "h", "p", "r"}  # of dat2csv

_LOGGED = {  # the log's names without their units; early versions misspell "entity"
    "entity_name": "name",
    "entitity_name": "name",
    "entity_id": "id",
    "entitity_id": "id",
    "current_speed": "speed",
    "world_position_x": "x",
    "world_position_y": "y",
    "world_position_z": "z",
    "world_heading_angle": "heading",
    "bb_x": "ahead",  # of the box's centre, from the reference point
    "bb_y": "left",
    "bb_length": "length",
    "bb_width": "width",
    "bb_height": "height",
}
_NEEDED = ("name", "id", "x", "y", "heading")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")


def log_header(text: bytes) -> Header | None:
    """The header, if `text` is a log."""
    return find_header(text, rb"index \[-\]\W+timestamp")


def read_log(text: bytes, path: Path) -> Contents:
    """A line has a block of cells for each entity that exists then, whatever the header lists."""
    header = log_header(text)
    if header is None:
        raise InputError("it has no header of Index, TimeStamp and the entities' states")
    block = [at for at, name in enumerate(header.names) if re.match(r"#1\s", name)]
    stems = {header.names[at][2:].partition("[")[0].strip(): at - block[0] for at in block}
    places = {_LOGGED[stem]: at for stem, at in stems.items() if stem in _LOGGED}
    if missing := [name for name in _NEEDED if name not in places]:
        raise InputError(
            f"line {header.line}: the header lacks the {listing(missing)} of entity #1"
        )
    sheet = unfolded(text, header, Groups({"time": 1}, places, block[0], len(block)))
    tracks = sheet.read(
        [name for name in sheet.names if name not in ("id", "name")], ["id", "name"]
    )
    contents = _contents(tracks, "esmini log", only_file(path.parent, "*.xodr"))
    if {"ahead", "left"} <= set(places):
        cos, sin = pl.col("heading").cos(), pl.col("heading").sin()
        contents.reference = "centre"
        contents.tracks = contents.tracks.with_columns(
            x=pl.col("x") + pl.col("ahead") * cos - pl.col("left") * sin,
            y=pl.col("y") + pl.col("ahead") * sin + pl.col("left") * cos,
        )
    return contents


def read_dat2csv(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """The line above the header names the map."""
    more = [name for name in ("z", "speed") if name in sheet.names]
    table = sheet.read(["time", "x", "y", "h", *more], ["id", "name"])
    beside = None
    lost = []
    if path:
        named = re.search(r"OpenDRIVE: *([^,;\r\n]+\.xodr)", head(path).decode(errors="replace"))
        name = PureWindowsPath(named[1]).name if named else ""
        own = glob.escape(name) or "*.xodr"
        beside = only_file(
            path.parent, own, f"xodr/{own}", f"../xodr/{own}", f"resources/xodr/{own}"
        )
        if name and not beside:
            lost.append(f"its map {name} is not beside it; give it with --map")
    contents = _contents(table.rename({"h": "heading"}), "esmini dat2csv", beside)
    contents.notices += lost
    return contents


def _contents(tracks: pl.DataFrame, format: str, map: Path | None) -> Contents:
    """Neither layout has types, but an entity's name often tells."""
    names = dict(tracks["id", "name"].drop_nulls().unique("id", maintain_order=True).rows())
    kinds = {number: kind for number, name in names.items() if (kind := _kind_in(name))}
    notices = [f"the entities are {listing(f'{n} ({name})' for n, name in names.items())}"]
    if kinds:
        guesses = listing(f"{names[number]} is a {kind}" for number, kind in kinds.items())
        notices.append(f"going by their names, {guesses}")
    tracks = tracks.with_columns(
        type=pl.col("id").replace_strict(kinds, default=None, return_dtype=pl.String),
        heading=pl.arctan2(pl.col("heading").sin(), pl.col("heading").cos()),
    )
    notices += level_notices(tracks)
    return Contents(format=format, tracks=tracks, reference="rear-axle", map=map, notices=notices)


def _kind_in(name: str) -> str | None:
    """A word such as "parked" tells only how an entity starts."""
    kinds = (kind_of(word) for word in _WORD.findall(name))
    return next((kind for kind in kinds if kind not in (None, "static", "unknown", "car")), None)
