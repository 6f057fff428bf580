"""The trajectory files (.trj) of FHWA's Surrogate Safety Assessment Model, versions 1.04 and 3.0.

A FORMAT and a DIMENSIONS record come first. Then each TIMESTEP is followed by its VEHICLEs.
"""

import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import Contents, only_file
from closecall.formats.recordings.levels import level_notices
from closecall.formats.recordings.sumo.parking import without_stacked
from closecall.world.units import FOOT

_DIMENSIONS, _TIMESTEP, _VEHICLE = b"\1", b"\2", b"\3"  # the first byte of each record
_ORDERS = {b"\0L": "<", b"\0B": ">"}
_LAST_FLAT_VERSION = 1.05  # later ones have a byte that says whether there are heights
_METRES = {0: FOOT, 1: 1.0}  # in the unit of length, by its code
_PLANAR = ("x", "y", "rear_x", "rear_y", "length", "width", "speed", "acceleration")
_STEP_BYTES = 5
_AT_A_TIME = 256  # vehicle records that are checked in one go
_EXPORTER_SIZE = (4.8, 1.7)  # m: what SUMO's traceExporter gives to every vehicle by default


class _Header(NamedTuple):
    order: str  # of the bytes, as `struct` spells it
    heights: bool | None  # None if the version has none
    metres: float  # in one unit of length
    scale: float  # units of length in one unit of x and y
    size: int  # bytes


def is_trj(content: bytes) -> bool:
    """Whether `content` begins with a FORMAT record."""
    order = _ORDERS.get(content[:2])
    if order is None or len(content) < 6:
        return False
    (version,) = struct.unpack_from(f"{order}f", content, 2)
    return bool(1 <= version < 10)


def read_trj(content: bytes, path: Path) -> Contents:
    """The front is the position, and the rear tells the heading."""
    header = _header(content)
    try:
        table = _records(content, header, heights=bool(header.heights))
    except InputError as error:
        if header.heights is not False:
            raise
        try:  # SSAM itself expects heights in version 3.0, whatever the header says
            table = _records(content, header, heights=True)
        except InputError:
            raise error from None
    along, across = pl.col("x") - pl.col("rear_x"), pl.col("y") - pl.col("rear_y")
    tracks = table.select(
        "time",
        pl.col("id").cast(pl.String),
        pl.col("^(x|y|z)$") * (header.metres * header.scale),
        pl.col("speed") * header.metres,
        (pl.col("length", "width") * header.metres).round(4),
        heading=pl.when((along != 0) | (across != 0)).then(pl.arctan2(across, along)),
        type=pl.lit(None, pl.String),
    )
    notices = level_notices(tracks)
    exported = tracks["length", "width"].unique().rows() == [_EXPORTER_SIZE]
    if exported:
        notices.append(
            "every vehicle is 4.8 m by 1.7 m, as SUMO's traceExporter writes them; "
            "SUMO's own floating-car output would give each its true size"
        )
    network = only_file(path.parent, "*.net.xml*")
    if network or exported:
        tracks = without_stacked(tracks, notices)
    return Contents(
        format="SSAM trajectories", tracks=tracks, reference="front", map=network, notices=notices
    )


def _header(content: bytes) -> _Header:
    if not is_trj(content):
        raise InputError("it does not begin with the FORMAT record of SSAM's .trj")
    order = _ORDERS[content[:2]]
    (version,) = struct.unpack_from(f"{order}f", content, 2)
    start = 7 if version > _LAST_FLAT_VERSION else 6
    layout = struct.Struct(f"{order}cBf4i")
    if len(content) < start + layout.size:
        raise InputError("the .trj file is cut short in its header; export it again")
    kind, units, scale, *_ = layout.unpack_from(content, start)
    if kind != _DIMENSIONS or units not in _METRES or not 0 < scale < math.inf:
        raise InputError("the DIMENSIONS record of the .trj file is broken; export it again")
    heights = bool(content[6]) if version > _LAST_FLAT_VERSION else None
    return _Header(order, heights, _METRES[units], scale, start + layout.size)


def _records(content: bytes, header: _Header, *, heights: bool) -> pl.DataFrame:
    """Each VEHICLE record with its time, in the file's units."""
    numbers = (*_PLANAR, "z", "rear_z") if heights else _PLANAR
    fields = {"record": "u1", "id": "i4", "link": "i4", "lane": "u1"} | dict.fromkeys(numbers, "f4")
    record = np.dtype([(name, header.order + kind) for name, kind in fields.items()])
    stamps, vehicles = bytearray(), bytearray()
    counts = []
    at = header.size
    while at < len(content):
        if content[at : at + 1] != _TIMESTEP:
            raise InputError(f"the .trj file is broken at byte {at}; export it again")
        first = at + _STEP_BYTES
        end = _end_of_vehicles(content, first, record.itemsize)
        if end > len(content):
            raise InputError("the .trj file is cut short; export it again")
        if end > first:
            stamps += content[at + 1 : first]
            vehicles += content[first:end]
            counts.append((end - first) // record.itemsize)
        at = end
    if not counts:
        raise InputError("the .trj file holds no vehicle")
    rows = np.frombuffer(vehicles, record)
    # Through their shortest decimals, since 0.1 s in single precision is 0.10000000149 s.
    times = np.frombuffer(stamps, f"{header.order}f4").astype(str).astype(float)
    with np.errstate(invalid="ignore"):  # damage may give a signalling NaN, refused later
        columns = {name: rows[name].astype(float) for name in numbers}
    return pl.DataFrame({"time": times.repeat(counts), "id": rows["id"].astype(int), **columns})


def _end_of_vehicles(content: bytes, at: int, size: int) -> int:
    """Where the VEHICLE records of `size` bytes that begin `at` end."""
    while content[at : at + 1] == _VEHICLE:
        kinds = content[at : at + _AT_A_TIME * size : size]
        at += size * (len(kinds) - len(kinds.lstrip(_VEHICLE)))
    return at
