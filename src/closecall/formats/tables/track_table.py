"""Any table of tracks: ours, INTERACTION's, or one made by hand."""

from pathlib import Path

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.cases import case_names
from closecall.formats.contents import CASE, Contents, Options
from closecall.formats.tables import geographic, interaction
from closecall.formats.tables.classes import name_class_numbers, name_types
from closecall.formats.tables.columns import DEGREES, PIXELS, Column, means, recognise, track_ids
from closecall.formats.tables.ids import likeliest_id, with_whole_ids
from closecall.formats.tables.plausibility import settle_units
from closecall.formats.tables.sheet import NoTracksError, Sheet
from closecall.formats.tables.sizes import PIXEL_ADVICE
from closecall.formats.tables.times import with_seconds
from closecall.world.motion import BRISK, STANDING
from closecall.world.recording import Recording
from closecall.world.tracks import LINE, REQUIRED

SUFFIXES = (".csv", ".parquet")

_TEXT = ("id", "type", "date", CASE)
_GEOGRAPHIC = {"x": "longitude", "y": "latitude"}
_LARGEST_PIXEL = 10.0  # m
_NEARLY_ALL, _FEWEST = 0.9, 10  # a share and a number of rows, which condemn a whole table
_SAMPLED = 5000  # rows

_Found = dict[str, Column]


def read_track_table(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """The tracks in a table whose columns are recognised by name or given in `options`."""
    contents = Contents(format="track table", used={"columns", "units"})
    found = recognise(sheet.names, options.columns, options.units)
    if idle := [name for name in options.units if name not in found]:
        contents.notices.append(f"--unit has no effect for {listing(idle)}: no such column is read")
    _choose_clock(found, options, contents)
    _choose_position(found, options)
    _require(found, sheet.names)
    _drop_unreadable(sheet, found)
    if is_interaction := set(sheet.names) >= interaction.COLUMNS:
        for name in found.keys() & interaction.UNITS.keys():
            found[name] = found[name]._replace(unit=found[name].unit or interaction.UNITS[name])

    _read_quantities(sheet, found, options, contents)
    if "latitude" in found:
        _place_on_earth(contents, found, options)
    if unused := [n for n in sheet.names if n and n not in {c.name for c in found.values()}]:
        contents.notices.insert(0, f"columns that are not used: {listing(unused)}")
    name_types(contents, options)
    _settle(contents, found, options)
    if path and is_interaction:
        interaction.find_companions(contents, path)
    return contents


def _choose_clock(found: _Found, options: Options, contents: Contents) -> None:
    """Leave one column as the time."""
    frame = found.pop("frame", None)
    if "time" not in found and "date" in found and not frame:
        found["time"] = found.pop("date")
    if frame and options.rate and ("time" not in found or "frame" in options.columns):
        found["time"] = Column(frame.name, "frames", 1 / options.rate)
        contents.used.add("rate")
    elif frame and "time" not in found:
        raise InputError(
            f"{frame.name!r} counts frames; say how many there are a second with --rate"
        )
    elif "frame" in options.columns:
        contents.notices.append("--column frame has no effect without --rate")


def _choose_position(found: _Found, options: Options) -> None:
    """Leave x and y, or latitude and longitude, or both pairs."""
    for axis in [axis for axis in _GEOGRAPHIC if axis in found]:
        named = [name for name in _GEOGRAPHIC.values() if means(name, found[axis].name)]
        if found[axis].unit == DEGREES or (named and found[axis].unit is None):
            found[named[0] if named else _GEOGRAPHIC[axis]] = found.pop(axis)
    if not found.keys() >= {"latitude", "longitude"}:
        for name in _GEOGRAPHIC.values():
            found.pop(name, None)
    elif (
        not found.keys() >= {"x", "y"}
        or found["x"].unit == PIXELS
        or ("latitude" in options.columns and "x" not in options.columns)
    ):
        for axis in _GEOGRAPHIC:
            found.pop(axis, None)


def _require(found: _Found, names: list[str]) -> None:
    required = ("time", "id") if "latitude" in found else REQUIRED
    if missing := [name for name in required if name not in found]:
        raise NoTracksError(
            f"no column {listing(missing)}; name it with --column {missing[0]}=NAME, "
            f"from {listing(names, 30)}"
        )
    if pixels := [column.name for column in found.values() if column.unit == PIXELS]:
        raise InputError(f"the units of {listing(pixels)} are no metres. {PIXEL_ADVICE}")


def _drop_unreadable(sheet: Sheet, found: _Found) -> None:
    """Columns that the table can do without, and whose names mislead, as text in "course" does."""
    spare = [[name] for name, column in found.items() if column.tentative]
    if "x" in found and "latitude" in found:
        spare.append(["latitude", "longitude"])
    for names in spare:
        try:
            sheet.read([found[name].name for name in names])
        except InputError:
            for name in names:
                del found[name]


def _read_quantities(sheet: Sheet, found: _Found, options: Options, contents: Contents) -> None:
    """The recognised columns under our names, scaled where their units are stated."""
    clock, date = found["time"].name, found.pop("date", None)
    ids = [found["id"].name]
    if "id" not in options.columns and ids[0] not in track_ids(sheet.names):
        taken = {column.name for column in found.values()}
        ids += [name for name in track_ids(sheet.names) if name not in taken]
    text = [column.name for name, column in found.items() if name in _TEXT]
    text += [*ids, date.name] if date else ids
    numbers = [column.name for name, column in found.items() if name not in _TEXT]

    def cells(numbers: list[str], text: list[str]) -> pl.DataFrame:
        table = sheet.cells(numbers, text)
        timed = with_seconds(table, clock, date.name if date else None, contents.notices)
        if timed is None:
            return table
        found["time"] = Column(clock, "s", 1.0)
        if date:
            found["date"] = date
        return timed

    table = Sheet(sheet.names, cells).read(numbers, text)
    instant = [found[name].name for name in (CASE, "time") if name in found]
    if (chosen := likeliest_id(table, instant, ids)) != ids[0]:
        contents.notices.append(f"the tracks are told by {chosen!r}; see --column id={ids[0]}")
        found["id"] = Column(chosen, None, 1.0)

    def converted(name: str, column: Column) -> pl.Expr:
        values = pl.nth(table.columns.index(column.name))
        if name in _TEXT:
            return values
        values = values.cast(pl.Float64, strict=False)
        if name not in REQUIRED:  # NumPy and MATLAB write NaN for an empty cell
            values = values.fill_nan(None)
        if column.scale == 1:
            return values
        return (values * column.scale).round(6) if name == "time" else values * column.scale

    columns = (converted(name, found[name]).alias(name) for name in found if name != "date")
    tracks = table.select(LINE, *columns)
    if CASE in found and options.case is not None:  # so that other cases do not sway the units
        own = tracks.filter(case_names() == str(options.case))
        tracks = tracks if own.is_empty() else own
    contents.tracks = with_whole_ids(tracks, contents.notices)


def _place_on_earth(contents: Contents, found: _Found, options: Options) -> None:
    """Prefer the table's own x and y, unless latitude and longitude show them to be no metres."""
    if "x" in found:
        upright = geographic.fitted_georeference(contents.tracks)
        fitted = upright or geographic.fitted_georeference(contents.tracks, mirrored=True)
        if fitted is None or fitted.scale > _LARGEST_PIXEL:  # the sensor's place, or no degrees
            del found["latitude"], found["longitude"]
            return
        if upright and geographic.in_metres(upright):
            found["x"] = found["x"]._replace(unit="m")
        if found["x"].unit or "x" in options.columns:
            return
        contents.notices.append(
            f"x and y are left aside, since on Earth their unit is {fitted.scale:.3g} m"
            + ("" if upright else ", and y points down")
        )
        del found["x"], found["y"]
    geographic.project(contents, options)


def _settle(contents: Contents, found: _Found, options: Options) -> None:
    """Units and conventions, and then what depends on them."""
    has_velocity = "vx" in found and "vy" in found
    if has_velocity and "speed" not in found:
        speed = (pl.col("vx") ** 2 + pl.col("vy") ** 2).sqrt()
        contents.tracks = contents.tracks.with_columns(speed=speed)
        found = found | {"speed": found["vx"]}
    settle_units(contents, found, options)
    name_class_numbers(contents)
    contents.tracks = geographic.from_true_east(contents.tracks)
    if has_velocity:
        contents.tracks = with_velocity(
            contents.tracks, pl.col("vx"), pl.col("vy"), contents.notices
        )
    if "latitude" in found and not contents.projected:
        contents.georeference = geographic.fitted_georeference(contents.tracks)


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
    if (wrong := _opposes_motion(tracks, vx, vy, backwards)).any():
        notices.append(f"{wrong.sum()} velocities oppose the motion; they were turned")
        backwards ^= wrong
    return tracks.with_columns(speed=pl.when(backwards).then(-pl.col("speed")).otherwise("speed"))


def _opposes_motion(
    tracks: pl.DataFrame, vx: pl.Expr, vy: pl.Expr, backwards: pl.Series
) -> pl.Series:
    """Whether each velocity has the wrong sign, as the positions show.

    All have, if nearly all brisk ones do. Otherwise one move may be a jump, and counts only
    against a velocity that is `backwards` to its heading as well.
    """
    track = [name for name in (CASE, "id") if name in tracks]
    if not backwards.any():
        tracks = tracks.head(_SAMPLED)  # a table that is wrong throughout shows it early
    dx, dy, dt = (pl.col(name).diff().backward_fill(1) for name in ("x", "y", "time"))
    borne_out = ((dx * vx + dy * vy) / dt / (vx**2 + vy**2)).over(track, order_by="time")
    judged = tracks.select(pl.when(pl.col("speed") > BRISK).then(borne_out < -0.5)).to_series()
    if judged.sum() > _NEARLY_ALL * judged.count() >= _FEWEST:
        return pl.repeat(True, len(backwards), eager=True)
    return backwards & judged.fill_null(False) if backwards.any() else backwards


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
