"""Pairing tables of persons with tables of vehicles, when no configuration names the two."""

import re
from contextlib import suppress
from pathlib import Path

import polars as pl

from closecall.errors import listing
from closecall.formats.text import PARQUET, head

_FEW = 20  # files in a folder that are all looked into; among more, only those with a telling name
_TELLING = re.compile("pers|ped", re.I)


def twin_table(path: Path, notices: list[str]) -> Path | None:
    """The other table, if the folder holds just one of vehicles and one of persons alone."""
    tables = sorted(other for other in path.parent.iterdir() if other.suffix == path.suffix)
    candidates = (table for table in tables if len(tables) <= _FEW or _TELLING.search(table.name))
    persons = [table for table in candidates if holds_only_persons(table)]
    if not persons:
        return None
    vehicles = [table for table in tables if "vehicle_id" in _names(table)]
    if len(persons) == len(vehicles) == 1 and path in (*persons, *vehicles):
        return vehicles[0] if path in persons else persons[0]
    if path in vehicles:
        notices.append(
            f"the persons in {listing(table.name for table in persons)} are not read; if they are "
            "of this run, put the .sumocfg that names both files beside them"
        )
    return None


def holds_only_persons(path: Path) -> bool:
    """A table of both has this header too if a person comes first, but vehicles have lanes."""
    names = _names(path)
    if "person_id" not in names or "vehicle_id" in names:
        return False
    if "person_lane" not in names:
        return True
    with suppress(OSError, pl.exceptions.PolarsError):
        return bool(_scan(path).select(pl.col("person_lane").is_null().all()).collect().item())
    return False


def _names(path: Path) -> list[str]:
    with suppress(OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return _scan(path).collect_schema().names()
    return []


def _scan(path: Path) -> pl.LazyFrame:
    start = head(path)
    if start.startswith(PARQUET):
        return pl.scan_parquet(path, glob=False)
    if not (header := re.match(rb"timestep_time([;,\t])", start)):
        return pl.LazyFrame()
    return pl.scan_csv(path, separator=header[1].decode(), infer_schema=False, glob=False)
