"""The rows of floating-car output, from XML, CSV or Parquet, as SUMO wrote them."""

import re
from pathlib import Path

import polars as pl

from closecall.errors import InputError
from closecall.formats import xml
from closecall.formats.recordings.clock import seconds
from closecall.formats.recordings.sumo.run import SumoRun
from closecall.formats.tables.sheet import Sheet
from closecall.formats.text import PARQUET
from closecall.world.tracks import LINE

ROOT = "fcd-export"
ROLES = ("vehicle", "person", "container")

_TEXT, _NUMBERS = ("id", "type", "vehicle"), ("x", "y", "z", "angle", "speed")
_USUAL = ("time", "id", "x", "y", "angle", "type", "speed", "pos", "lane", "edge", "slope")
_ATTRIBUTES = {*_USUAL, "z", "acceleration", "signals", "distance", "odometer", "vehicle", "tag"}
_NUMBER = rb"-?\d+\.\d+"
_USUAL_ROW = re.compile(
    rb"(?:[\d:.]+[;,\t]*\r?\n)*[\d:.]+([;,\t])[^;,\t\n]+(?:\1%b){3}\1[^;,\t\n]+(?:\1%b){2}"
    rb"\1(?:[^;,\t\n]+_\d+\1|\1[^;,\t\n]+)\1%b\r?\n" % (_NUMBER, _NUMBER, _NUMBER)
)
_NAMELESS_COLUMN = re.compile(rb"(\x15.\x25.\x18)\x00", re.S)  # type, repetition, empty name


def from_xml(content: bytes) -> pl.DataFrame:
    """The columns `LINE`, time, role, `_TEXT` and `_NUMBERS`; null where the file has none."""
    table = xml.elements(content, (*_TEXT, "time"), _NUMBERS)
    is_step = pl.col(xml.TAG) == "timestep"
    if (timeless := table.filter(is_step, pl.col("time").is_null())).height:
        raise InputError(f"line {timeless[LINE][0]}: the time of a <timestep> is missing")
    table = table.with_columns(time=seconds(table, "time").forward_fill())
    return table.filter(pl.col(xml.TAG).is_in(ROLES)).rename({xml.TAG: "role"})


def from_table(sheet: Sheet) -> pl.DataFrame:
    """As `from_xml`. SUMO heads all rows as those of the first, so the header tells no role."""

    def columns(name: str) -> list[str]:
        spellings = name, f"timestep_{name}", *(f"{role}_{name}" for role in ROLES)
        return [spelling for spelling in spellings if spelling in sheet.names]

    if missing := [name for name in ("time", "id", "x", "y") if not columns(name)]:
        raise InputError(f"SUMO's output has no {missing[0]}; add it to --fcd-output.attributes")
    text = (*_TEXT, "time", "tag", "lane", "edge")
    table = sheet.read(
        [column for name in _NUMBERS for column in columns(name)],
        [column for name in text for column in columns(name)],
    )
    nothing = {
        name: pl.lit(None, pl.Float64 if name in _NUMBERS else pl.String)
        for name in _NUMBERS + text
    }
    rows = table.select(
        LINE, *(pl.coalesce(*columns(name), empty).alias(name) for name, empty in nothing.items())
    ).filter(pl.any_horizontal(pl.col("id", "x", "y").is_not_null()))
    tagged = pl.when(pl.col("tag").is_in(ROLES)).then("tag")
    role = tagged.when(pl.col("lane").is_not_null()).then(pl.lit("vehicle"))
    return rows.with_columns(time=seconds(rows, "time"), role=role).drop("tag", "lane", "edge")


def is_header(names: list[str]) -> bool:
    """Whether the names are those of the header styles "tag" and "auto"."""
    return "timestep_time" in names and any(f"{role}_id" in names for role in ROLES)


def is_table(sheet: Sheet, path: Path | None) -> bool:
    """Whether SUMO wrote the table. In the style "plain", the names alone may not tell."""
    names = set(sheet.names)
    if is_header(sheet.names):
        return True
    if sheet.names[:4] != list(_USUAL[:4]):
        return False
    if "pos" in names and names & {"lane", "edge"}:
        return True
    if not names <= _ATTRIBUTES:
        return False
    run = SumoRun.of(path)
    if run.own_option or (path and "angle" in names and any(path.parent.glob("*.net.xml*"))):
        return True
    return "type" in names and sheet.read([], ["type"])["type"].str.starts_with("DEFAULT_").any()


def with_header(content: bytes) -> bytes | None:
    """Output in the header style "none" with the usual names; None if `content` is not that."""
    if content.startswith(PARQUET):
        return _parquet_with_names(content)
    if row := _USUAL_ROW.match(content[: 2**16]):
        return row[1].join(name.encode() for name in _USUAL) + b"\n" + content
    return None


def _parquet_with_names(content: bytes) -> bytes | None:
    """Polars refuses columns that all have the empty name, so they are named in the footer."""
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    footer = content[max(start, 0) : -8]
    schema = footer[: 32 * len(_USUAL)]
    nameless = len(_NAMELESS_COLUMN.findall(schema))
    if nameless < 4:
        return None
    if nameless != len(_USUAL):
        raise InputError("its columns have no names; run SUMO without --output.column-header none")
    names = (bytes([len(name)]) + name.encode() for name in _USUAL)
    footer = _NAMELESS_COLUMN.sub(lambda found: found[1] + next(names), footer, len(_USUAL))
    return b"".join((content[:start], footer, len(footer).to_bytes(4, "little"), PARQUET))
