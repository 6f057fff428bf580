"""NGSIM: the agency's CSV export, and the original text files, which have no header."""

import re
from pathlib import Path

import polars as pl

from closecall.formats.contents import CASE, Contents, Options
from closecall.formats.tables.sheet import Sheet
from closecall.world.tracks import LINE
from closecall.world.units import FOOT

COLUMNS = {"vehicle_id", "frame_id", "global_time", "local_x", "local_y"}

_TEXT_COLUMNS = "vehicle_id frame_id total_frames global_time local_x local_y global_x global_y "
_TEXT_COLUMNS += "v_length v_width v_class v_vel v_acc"
_TEXT_WIDTHS = (18, 24)  # cells in a row of a motorway and of a street
_LONGEST_METRIC = 8.0  # a median length below this is not in feet
_CLASSES = {1.0: "motorcycle", 2.0: "car", 3.0: "truck"}


def with_header(text: bytes) -> bytes | None:
    """An original text file as CSV; None if `text` is not one."""
    cells = text[:1000].strip().split(b"\n")[0].split()
    if len(cells) not in _TEXT_WIDTHS or not all(
        re.fullmatch(rb"-?[\d.]+", cell) for cell in cells
    ):
        return None
    names = _TEXT_COLUMNS.split()
    header = ",".join([*names, *(f"cell {n}" for n in range(len(names), len(cells)))])
    lines = pl.Series(text.decode().splitlines()).str.strip_chars().str.replace_all(r"\s+", ",")
    return f"{header}\n{lines.str.join(chr(10)).item()}".encode()


def read_ngsim(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """Feet, of the front's centre. `Local_Y` is along the road, our x; `Local_X` to the right."""
    lengths = {"v_length": "length", "v_width": "width", "v_vel": "speed", "v_acc": "acceleration"}
    lengths = {theirs: ours for theirs, ours in lengths.items() if theirs in sheet.names}
    classes = ["v_class"] if "v_class" in sheet.names else []
    places = ["location"] if "location" in sheet.names else []
    table = sheet.read(
        [*sorted(COLUMNS - {"vehicle_id"}), *lengths, *classes], ["vehicle_id", *places]
    )
    typical = table.select(pl.col("v_length").median()).item() if "v_length" in lengths else None
    metric = typical is not None and typical < _LONGEST_METRIC
    unit = 1.0 if metric else FOOT
    # Periods repeat ids and overlap in time, but each counts its frames from an instant of its own.
    start = (pl.col("global_time") - 100 * pl.col("frame_id")).round().cast(pl.Int64, strict=False)
    tracks = table.select(
        LINE,
        *((pl.col(theirs) * unit).alias(ours) for theirs, ours in lengths.items()),
        *(pl.col(name).replace_strict(_CLASSES, default=None).alias("type") for name in classes),
        pl.concat_str(*places, start, separator="-", ignore_nulls=True).alias(CASE),
        id="vehicle_id",
        time=pl.col("frame_id") / 10,
        x=pl.col("local_y") * unit,
        y=-pl.col("local_x") * unit,
    )
    notices = ["lengths are read as metres, since the vehicles would be tiny in feet"] * metric
    return Contents(format="NGSIM", tracks=tracks, reference="front", notices=notices)
