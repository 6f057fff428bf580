"""PTV Vissim's vehicle record (.fzp) and pedestrian record (.pp), with any choice of columns."""

import glob
import re
from pathlib import Path

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.contents import CASE, Contents, inside, only_file
from closecall.formats.recordings.clock import seconds
from closecall.formats.recordings.levels import level_notices
from closecall.formats.recordings.wide_rows import Header, find_header
from closecall.formats.tables.delimited import as_numbers
from closecall.formats.tables.sheet import open_sheet
from closecall.formats.text import as_utf8, read_bytes
from closecall.world.motion import BRISK
from closecall.world.tracks import LINE
from closecall.world.units import FOOT, KM_H, MPH

_HEADER = rb"\$(?:vehicle|pedestrian):|(?:\w+ *; *)*vehnr *;"  # the last is Vissim 5's
_KEYWORD = re.compile(rb"^[ \t\"]*\$\w+:")
_TEXT = {  # each of ours, from the first of Vissim's attributes that is there
    "time": ("simsec", "t", "simtmofday"),
    "id": ("no", "vehnr"),
    "type": ("vehtype\\category", "vehtype\\name", "vehtypename", "vehtype", "vehtype\\no", "type"),
    CASE: ("simrun",),
    "front": ("coordfront",),
    "rear": ("coordrear",),
    "centre": ("coordcent",),
}
_NUMBERS = {
    "front_x": ("coordfrontx", "worldx"),
    "front_y": ("coordfronty", "worldy"),
    "front_z": ("coordfrontz", "worldz"),
    "rear_x": ("coordrearx", "rworldx"),
    "rear_y": ("coordreary", "rworldy"),
    "centre_x": ("coordcentx",),
    "centre_y": ("coordcenty",),
    "speed": ("speed", "vms", "v"),
    "acceleration": ("acceleration",),
    "length": ("length",),
    "width": ("width",),
    "height": ("height",),
}
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft": FOOT, "in": 0.0254, "mi": 1609.344}
_SPEEDS = {"km/h": KM_H, "mph": MPH, "m/s": 1.0, "ft/s": FOOT}
_UNITS = _LENGTHS | _SPEEDS | {"m/s2": 1.0, "ft/s2": FOOT}
_USUAL_TYPES = {  # the numbers of a new network
    "100": "car",
    "200": "truck",
    "300": "bus",
    "400": "tram",
    **dict.fromkeys(("500", "510", "520"), "pedestrian"),
    **dict.fromkeys(("600", "610", "620"), "bicycle"),
}
_TYPE_NAMES = {
    **dict.fromkeys(("hgv", "lkw"), "truck"),
    **dict.fromkeys(("man", "woman", "mann", "frau"), "pedestrian"),
    **dict.fromkeys(("bike man", "bike woman"), "bicycle"),
    "pkw": "car",
}
_SHORTEST = 0.1  # m from front to rear that tell a heading


def is_record(text: bytes) -> bool:
    """Whether `text` has the header of a vehicle or pedestrian record."""
    return find_header(text, _HEADER) is not None


def vehicle_file(path: Path) -> Path | None:
    """The vehicle record, if `path` is the pedestrian record of the same run."""
    return _twin(path, ".pp", ".fzp")


def _twin(path: Path, own: str, other: str) -> Path | None:
    stem, found, _ = path.name.rpartition(own)
    patterns = (glob.escape(stem + other + packed) for packed in ("", ".gz"))
    return only_file(path.parent, *patterns) if found else None


def read_record(text: bytes, path: Path) -> Contents:
    """The record in `text`, with the other one of its run if that lies beside it."""
    notices: list[str] = []
    tracks = _tracks(text, notices)
    if twin := vehicle_file(path) or _twin(path, ".fzp", ".pp"):
        with inside(twin.name):
            more = _tracks(as_utf8(read_bytes(twin)), notices)
        notices.append(f"{twin.name} is of the same run, and is read with it")
        tracks = pl.concat([tracks, more], how="diagonal")
    notices += level_notices(tracks)
    if tracks["of_centre"].all():
        return Contents(format="Vissim record", tracks=tracks, notices=notices)
    if tracks["of_centre"].any():
        notices.append("pedestrians' centres are taken as their fronts; record Coordinate front")
    return Contents(format="Vissim record", tracks=tracks, reference="front", notices=notices)


def _tracks(text: bytes, notices: list[str]) -> pl.DataFrame:
    header = find_header(text, _HEADER)
    if header is None:
        raise InputError("it has no header that begins with $VEHICLE:")
    table, names = _cells(text, header)
    comments = text[: header.end].decode(errors="replace")
    stated = {ours: _stated_unit(comments, theirs) for ours, theirs in names.items()}
    for point in ("front", "rear", "centre"):
        if point in table.columns:
            table = _with_coordinates(table, point)
            stated |= {f"{point}_{axis}": stated[point] for axis in "xyz"}
    table = table.with_columns(
        pl.col(name) * _UNITS[unit]
        for name, unit in stated.items()
        if unit and name in _NUMBERS and name in table.columns
    )
    table = _with_pose(table.with_columns(time=seconds(table, "time")))
    if "speed" in names and not stated["speed"]:
        stated["speed"] = fitting = _speed_unit(table, notices)
        table = table.with_columns(pl.col("speed") * _SPEEDS[fitting])
    if stated.get("speed") in ("mph", "ft/s"):  # imperial settings, but coordinates stay metric
        bare = [
            n for n in ("length", "width", "height", "acceleration") if stated.get(n, "") is None
        ]
        table = table.with_columns(pl.col(name) * FOOT for name in bare)
    if "rear_x" in table.columns and "length" not in table.columns:
        table = table.with_columns(length=pl.col("extent").cum_max().over("id", order_by="time"))
    if header.names[0].startswith("$pedestrian"):  # numbered apart from the vehicles
        return table.with_columns(id="pedestrian:" + pl.col("id"), type=pl.lit("pedestrian"))
    return _with_types(table, notices)


def _cells(text: bytes, header: Header) -> tuple[pl.DataFrame, dict[str, str]]:
    """The columns that we know under our names, and Vissim's name for each."""
    start = max(text.rfind(end, 0, header.end) for end in (b"\n", b"\r")) + 1
    names = _KEYWORD.sub(b"", text[start : header.end].replace(b'"', b""))
    sheet = open_sheet(names + text[header.end :], lambda _: True)
    found = {
        ours: theirs
        for ours, spellings in (_TEXT | _NUMBERS).items()
        if (theirs := next((name for name in spellings if name in sheet.names), None))
    }
    lacks = {
        "Simulation second": "time" not in found,
        "Number": "id" not in found,
        "Coordinate front": found.keys().isdisjoint({"front", "centre"})
        and not found.keys() >= {"front_x", "front_y"}
        and not found.keys() >= {"centre_x", "centre_y"},
    }
    if missing := [name for name, lacking in lacks.items() if lacking]:
        raise InputError(
            f"Vissim's record lacks {listing(missing)}; add that to the record's attributes, "
            "under Evaluation, Configuration, Direct Output, and simulate again"
        )

    def numbered(numbers: list[str], words: list[str]) -> pl.DataFrame:
        return sheet.cells(numbers, words).with_columns(pl.col(LINE) + header.line - 1)

    table = sheet._replace(cells=numbered).read(
        [theirs for ours, theirs in found.items() if ours in _NUMBERS],
        [theirs for ours, theirs in found.items() if ours in _TEXT],
    )
    return table.rename({theirs: ours for ours, theirs in found.items()}), found


def _stated_unit(comments: str, name: str) -> str | None:
    """The unit in the comment that explains the attribute `name`."""
    line = re.search(rf"^\W*{re.escape(name)} *:(.*)$", comments, re.I | re.M)
    units = [unit.replace("²", "2") for unit in re.findall(r"\[(.+?)\]", line[1] if line else "")]
    return next((unit for unit in reversed(units) if unit in _UNITS), None)


def _with_coordinates(table: pl.DataFrame, point: str) -> pl.DataFrame:
    """The cells "x y z" of the column `point` as three columns."""
    names = [f"{point}_{axis}" for axis in "xyz"]
    parts = pl.col(point).str.replace_all(r"\s\s+", " ").str.splitn(" ", 3)
    return as_numbers(
        table.drop(names, strict=False)
        .with_columns(parts.struct.rename_fields(names))
        .unnest(point),
        names,
    )


def _with_pose(table: pl.DataFrame) -> pl.DataFrame:
    """With x and y of the front, and with the heading and the `extent` if the rear is known."""
    point = "front" if {"front_x", "front_y"} <= set(table.columns) else "centre"
    table = table.rename({f"{point}_{axis}": axis for axis in "xyz"}, strict=False)
    if point == "centre" or not {"rear_x", "rear_y"} <= set(table.columns):
        return table.drop("rear_x", strict=False).with_columns(of_centre=point == "centre")
    along, across = pl.col("x") - pl.col("rear_x"), pl.col("y") - pl.col("rear_y")
    extent = (along**2 + across**2).sqrt()
    return table.with_columns(
        heading=pl.when(extent > _SHORTEST).then(pl.arctan2(across, along)),
        extent=pl.when(extent > _SHORTEST).then(extent.round(3)),
        of_centre=False,
    )


def _speed_unit(table: pl.DataFrame, notices: list[str]) -> str:
    """The unit that fits the motion; km/h, Vissim's default, if nothing moves."""
    track = [name for name in (CASE, "id") if name in table.columns]
    dx, dy, dt = (pl.col(name).diff().over(track) for name in ("x", "y", "time"))
    moving = (dx**2 + dy**2).sqrt() / dt
    ratio = table.select((moving / pl.col("speed")).filter(moving > BRISK / 4).median()).item()
    unit = min(("km/h", "mph", "m/s"), key=lambda unit: abs(_SPEEDS[unit] - (ratio or 0)))
    if unit != "km/h":
        notices.append(f"speeds are read as {unit}, which fits the motion")
    return unit


def _with_types(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    if "type" not in table.columns:
        return table
    if numbers := sorted(set(table["type"].unique()) & set(_USUAL_TYPES)):
        usual = listing(f"{number} {_USUAL_TYPES[number]}" for number in numbers)
        notices.append(f"vehicle types are read as Vissim numbers them by default: {usual}")
    kinds = _USUAL_TYPES | _TYPE_NAMES
    return table.with_columns(
        pl.col("type").str.to_lowercase().replace_strict(kinds, default=pl.col("type"))
    )
