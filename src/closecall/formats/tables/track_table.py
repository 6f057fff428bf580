"""Any table of tracks: ours, INTERACTION's, or one made by hand."""

import glob
from pathlib import Path

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.contents import CASE, Contents, Options, only_file
from closecall.formats.tables.columns import COMPASS, Column, recognise
from closecall.formats.tables.plausibility import (
    heading_from,
    heading_unit,
    settle_speed,
    speed_ratio,
    steps_of,
)
from closecall.formats.tables.sheet import Sheet
from closecall.world.motion import BRISK, STANDING
from closecall.world.recording import Recording
from closecall.world.tracks import LINE, typed

SUFFIXES = (".csv", ".parquet")

_TEXT = ("id", "type", CASE)
_INTERACTION = {"track_id", "timestamp_ms", "agent_type"}
_DATE_TIME = r"\d:\d\d"


def read_track_table(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """The tracks in a table whose columns are recognised by name or given in `options`."""
    found = recognise(sheet.names, options.columns, options.units)
    unused = [name for name in sheet.names if name and name not in {c.name for c in found.values()}]
    notices = [f"columns that are not used: {listing(unused)}"] if unused else []
    _choose_clock(found, options, sheet.names)
    tracks = _quantities(sheet, found)

    checks_heading = "heading" in found and found["heading"].unit is None
    if "vx" in found and "vy" in found and "speed" not in found:
        tracks = tracks.with_columns(speed=(pl.col("vx") ** 2 + pl.col("vy") ** 2).sqrt())
    if checks_heading or "speed" in tracks:
        steps = steps_of(tracks, *(name for name in (CASE, "id") if name in found))
        if "speed" in tracks and (ratio := speed_ratio(steps)):
            stated = {name for name, column in found.items() if column.unit}
            tracks = settle_speed(
                tracks, ratio, stated | ({"speed"} if "vx" in stated else set()), notices
            )
        if checks_heading:
            unit = heading_unit(tracks, steps, notices)
            tracks = tracks.with_columns(heading_from(unit, pl.col("heading")).alias("heading"))
    if "vx" in found and "vy" in found:
        tracks = with_velocity(tracks, pl.col("vx"), pl.col("vy"), notices)

    if path and set(sheet.names) >= _INTERACTION:
        place = glob.escape(path.resolve().parent.name)
        named = glob.escape(path.name.split(".")[0].rpartition("_")[0])
        beside = only_file(path.parent, f"../../maps/{place}.osm", f"../maps/{named}.osm", "*.osm")
        return Contents(format="INTERACTION", tracks=tracks, map=beside, notices=notices)
    return Contents(format="track table", tracks=tracks, notices=notices)


def _choose_clock(found: dict[str, Column], options: Options, names: list[str]) -> None:
    """Leave one column as the time, and see that nothing required is missing."""
    frame = found.pop("frame", None)
    if frame and options.rate and ("time" not in found or "frame" in options.columns):
        found["time"] = Column(frame.name, "frames", 1 / options.rate)
    elif frame and "time" not in found:
        raise InputError(
            f"{frame.name!r} counts frames; say how many there are a second with --rate"
        )
    if missing := [name for name in ("time", "id", "x", "y") if name not in found]:
        raise InputError(
            f"no column {listing(missing)}; name it with --column {missing[0]}=NAME, "
            f"from {listing(names, 30)}"
        )


def _quantities(sheet: Sheet, found: dict[str, Column]) -> pl.DataFrame:
    """The recognised columns under our names, in SI units where theirs are stated."""
    clock = found["time"].name
    text = [column.name for name, column in found.items() if name in _TEXT]
    numbers = [column.name for name, column in found.items() if name not in _TEXT]
    table = Sheet(sheet.names, lambda *names: _with_dates(sheet.cells(*names), clock)).read(
        numbers, text
    )

    def converted(name: str, column: Column) -> pl.Expr:
        values = pl.nth(table.columns.index(column.name))
        if name in _TEXT:
            return values
        if column.unit == COMPASS or (name == "heading" and column.scale != 1):
            return heading_from(column.unit or "", values)
        if column.scale == 1:
            return values.cast(pl.Float64, strict=False)
        scaled = values.cast(pl.Float64, strict=False) * column.scale
        return scaled.round(6) if name == "time" else scaled

    ids = table[found["id"].name]
    if ids.str.ends_with(".0").all() and ids.str.contains(r"^\d+\.0$").all():  # saved as floats
        table = table.with_columns(ids.str.strip_suffix(".0"))
    return table.select(LINE, *(converted(*item).alias(item[0]) for item in found.items()))


def _with_dates(cells: pl.DataFrame, clock: str) -> pl.DataFrame:
    """`cells` with ISO date-times in the column `clock` as seconds since the first."""
    column = cells[clock]
    if column.dtype != pl.String or not column.str.contains(_DATE_TIME).any():
        return cells
    text = column.str.replace(" ", "T").str.replace(",", ".").str.replace("Z$", "+00:00")
    text = text.str.replace(r"^(.{19}[.\d]*)$", "${1}+00:00")
    dates = text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", strict=False, time_unit="us")
    if len(wrong := (dates.is_null() & column.is_not_null()).arg_true()):
        place = f"line {cells[LINE][wrong[0]]}: {clock} is {column[wrong[0]][:40]!r}"
        raise InputError(f"{place}, but must be like 2026-03-01T12:00:00.1")
    return cells.with_columns(typed(dates, text=False))


def with_velocity(
    tracks: pl.DataFrame, vx: pl.Expr, vy: pl.Expr, notices: list[str]
) -> pl.DataFrame:
    """Fill in the heading from a velocity, and the speed, which is negative in reverse."""
    speed = (vx**2 + vy**2).sqrt()
    course = pl.when(speed >= STANDING).then(pl.arctan2(vy, vx))
    size = pl.coalesce(pl.col("speed").abs(), speed) if "speed" in tracks else speed
    if "heading" not in tracks:
        return tracks.with_columns(heading=course, speed=size)
    tracks = tracks.with_columns(heading=pl.coalesce("heading", course), speed=size)
    cos, sin = pl.col("heading").cos(), pl.col("heading").sin()
    backwards = tracks.select((vx * cos + vy * sin < 0).fill_null(False)).to_series()
    if backwards.any():
        track = [name for name in (CASE, "id") if name in tracks]
        dx, dy, dt = (pl.col(name).diff().backward_fill(1) for name in ("x", "y", "time"))
        onwards = ((dx * cos + dy * sin) / dt).over(track, order_by="time")
        belied = (onwards > pl.col("speed") / 2) & (pl.col("speed") > BRISK)
        wrong = backwards & tracks.select(belied.fill_null(False)).to_series()
        if wrong.any():
            notices.append(
                f"{wrong.sum()} velocities oppose both heading and motion; they were turned"
            )
        backwards &= ~wrong
    return tracks.with_columns(speed=pl.when(backwards).then(-pl.col("speed")).otherwise("speed"))


def left_out(recording: Recording) -> list[str]:
    """What a track table cannot hold of `recording`, in words."""
    losses = {
        "a track table holds only the bounding box of": list(recording.outlines),
        "planning problems are not written": recording.egos[len(recording.ids) :],
    }
    notes = [f"{words}: {listing(ids)}" for words, ids in losses.items() if ids]
    if recording.road.lanes:
        notes.append(f"a track table holds no lanes; assess it with --map {recording.source}")
    return notes
