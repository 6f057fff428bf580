"""INTERACTION keeps the vehicles and the pedestrians of one recording in two files."""

import glob
from pathlib import Path

import polars as pl

from closecall.formats.contents import inside, only_file
from closecall.formats.tables.interaction import COLUMNS
from closecall.formats.tables.sheet import Sheet, open_sheet
from closecall.formats.text import read_bytes

_VEHICLES, _PEDESTRIANS = "vehicle_tracks", "pedestrian_tracks"
_ID = "track_id"


def vehicle_file(path: Path) -> Path | None:
    """The vehicles' file, if `path` is the pedestrians' file of the same recording."""
    return _twin(path, _PEDESTRIANS, _VEHICLES)


def _twin(path: Path, own: str, other: str) -> Path | None:
    if own not in path.name:
        return None
    name = glob.escape(path.name.replace(own, other).removesuffix(".gz"))
    return only_file(path.parent, name, f"{name}.gz")


def with_twin(sheet: Sheet, path: Path | None, notices: list[str]) -> Sheet:
    """`sheet` with the rows of the recording's other file, if it has one."""
    if path is None or not set(sheet.names) >= COLUMNS:
        return sheet
    twin = vehicle_file(path) or _twin(path, _VEHICLES, _PEDESTRIANS)
    if twin is None:
        return sheet
    with inside(twin.name):
        content = read_bytes(twin)
        if len(content[: 2**16].strip().splitlines()) < 2:  # nobody walked
            return sheet
        other = open_sheet(content, lambda names: set(names) >= COLUMNS)
    notices.append(f"{twin.name} is of the same recording, and is read with it")

    def cells(numbers: list[str], text: list[str]) -> pl.DataFrame:
        def read(part: Sheet) -> pl.DataFrame:
            return part.read(*([n for n in names if n in part.names] for names in (numbers, text)))

        own = read(sheet)
        with inside(twin.name):
            more = read(other)
        vehicles, pedestrians = (own, more) if _VEHICLES in path.name else (more, own)
        if _ID in text and pedestrians[_ID].is_in(vehicles[_ID].implode()).any():
            notices.append("the two files share ids, so those of the pedestrians begin with P")
            pedestrians = pedestrians.with_columns(("P" + pl.col(_ID)).alias(_ID))
        return pl.concat([vehicles, pedestrians], how="diagonal")

    return Sheet(list(dict.fromkeys([*sheet.names, *other.names])), cells)
