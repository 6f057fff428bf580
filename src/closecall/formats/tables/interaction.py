"""INTERACTION's layout, which other data sets reuse: its map, and its origin."""

import glob
import re
from pathlib import Path

import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import Contents, inside, only_file
from closecall.formats.tables.sheet import open_sheet
from closecall.formats.text import read_bytes
from closecall.world.georeference import Georeference

COLUMNS = {"track_id", "timestamp_ms", "agent_type"}
UNITS = {"x": "m", "y": "m", "vx": "ms", "vy": "ms"}  # the layout fixes them

_ORIGIN = ["originlat", "originlon"]


def find_companions(contents: Contents, path: Path) -> None:
    """The map beside `path` or in `maps`, and the origin in `meta_data.csv`."""
    place = glob.escape(path.resolve().parent.name)
    named = glob.escape(path.name.split(".")[0].rpartition("_")[0])
    contents.format = "INTERACTION"
    contents.map = only_file(
        path.parent,
        f"../../maps/{place}.osm",
        f"../maps/{place}.osm",
        f"../maps/{named}.osm",
        "*.osm",
    )
    if meta := only_file(path.parent, "meta_data.csv"):
        try:
            with inside(meta.name):
                contents.georeference = Georeference.utm(*_origin(meta, path))
            contents.utm_origin = contents.georeference.offset
        except InputError as error:
            contents.notices.append(f"the origin is not known, so see --origin: {error}")


def _origin(meta: Path, path: Path) -> tuple[float, float]:
    """From the row of the recording whose number ends the name of `path`, or from all alike."""
    sheet = open_sheet(read_bytes(meta), lambda names: set(names) >= set(_ORIGIN))
    rows = sheet.read(_ORIGIN, [name for name in sheet.names if name == "id"])
    if "id" in rows.columns and (number := re.search(r"0*(\d+)$", path.name.split(".")[0])):
        own = rows.filter(pl.col("id").str.contains(f"^0*{number[1]}$"))
        rows = rows if own.is_empty() else own
    latitude, longitude = (pl.col(name).abs() for name in _ORIGIN)
    origins = rows.select(_ORIGIN).filter(latitude <= 90, longitude <= 180).unique()
    if origins.height != 1:
        raise InputError("it has no single originLat and originLon for this recording")
    return origins[0, 0], origins[0, 1]
