"""The objects of a trace as tracks."""

import glob
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import Contents, Notes, only_file
from closecall.formats.maps.osi_lanes import road_of, type_name
from closecall.formats.recordings.levels import level_notices
from closecall.formats.recordings.osi.messages import ground_truths
from closecall.formats.recordings.osi.obstacles import Clearance, Stays
from closecall.formats.tables.track_table import with_velocity
from closecall.geometry.outline import Outline, placed

_NUMBERS = ("x", "y", "z", "heading", "length", "width", "height", "vx", "vy")
_SCHEMA = {"frame": pl.Int64, "id": pl.String, "type": pl.String} | dict.fromkeys(
    _NUMBERS, pl.Float64
)
_VEHICLES = {
    "truck": ("HEAVY_TRUCK", "SEMITRACTOR", "SEMITRAILER", "TRAILER", "TRAM", "TRAIN"),
    "bus": ("BUS",),
    "motorcycle": ("MOTORBIKE", "MOTORCYCLE"),
    "bicycle": ("BICYCLE", "STANDUP_SCOOTER", "WHEELCHAIR", "MICROMOBILITY_DEVICE"),
}
_THINNEST = 0.1  # m, for a stationary object that states no length or width

_Row = tuple[Any, ...]


class _Rows:
    """Makes rows of `_SCHEMA`, and keeps the outlines of the objects that have a polygon."""

    def __init__(self) -> None:
        self.outlines: dict[str, Outline] = {}
        self.notes = Notes()

    def of(self, frame: int, name: str, kind: str, base: Any) -> _Row:
        """The row of an object with the state `base`."""

        def values(part: str, *names: str) -> list[Any]:
            return [getattr(getattr(base, part, None), field, None) for field in names]

        x, y, z = values("position", "x", "y", "z")
        (heading,) = values("orientation", "yaw")
        length, width, height = values("dimension", "length", "width", "height")
        velocity = values("velocity", "x", "y")
        if base.position and (corners := self._polygon(name, base)) is not None:
            low, high = corners.min(axis=0), corners.max(axis=0)
            with np.errstate(all="ignore"):  # an absurd pose is refused later
                x, y = placed((low + high) / 2, x, y, heading or 0.0).tolist()
            length, width = (high - low).tolist()
        if kind == "static":
            if not length or not width:
                self.notes.add(f"a missing length or width is taken as {_THINNEST:g} m, for", name)
            length, width = length or _THINNEST, width or _THINNEST
            heading = heading or 0.0
            velocity = [0.0, 0.0]
        return frame, name, kind, x, y, z, heading, length, width, height, *velocity

    def _polygon(self, name: str, base: Any) -> Any:
        """The corners of the `base_polygon`, in the object's frame; None if it has no valid one."""
        if not base.base_polygon:
            return None
        corners = np.array([(corner.x, corner.y) for corner in base.base_polygon])
        with suppress(InputError):
            if np.isfinite(corners).all():
                if name not in self.outlines:
                    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
                    self.outlines[name] = Outline.from_polygons(corners - centre)
                return corners
        self.notes.add("a base_polygon with no area was replaced by the box, for", name)
        return None


def read_osi(content: bytes, path: Path) -> Contents:
    """The objects of every message, and the lanes of the first that has some."""
    maker = _Rows()
    stays = Stays()
    rows: list[_Row] = []
    lanes: list[Any] = []
    times = []
    reference = ""
    hosts = set()
    for frame, truth in enumerate(ground_truths(content)):
        stamp = truth.timestamp
        times.append(round(stamp.seconds + stamp.nanos / 1e9, 6) if stamp else 0.0)
        lanes = lanes or truth.lane
        reference = reference or truth.map_reference
        if truth.host_vehicle_id:
            hosts.add(str(truth.host_vehicle_id.value))
        rows += [maker.of(frame, _id(o), _type(o), o.base) for o in truth.moving_object if o.base]
        stays.update(frame, truth.stationary_object)
    moving = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    tracks = pl.concat([moving, _obstacles(stays, moving, maker, len(times))])
    if tracks.is_empty() and not lanes:
        raise InputError("the OSI trace holds no objects and no lanes")
    notices = [f"the host vehicle is {host}" for host in sorted(hosts)]
    notices += maker.notes.notices() + level_notices(moving)
    tracks = tracks.with_columns(time=pl.Series(times, dtype=pl.Float64).gather(tracks["frame"]))
    named = glob.escape(PureWindowsPath(reference).name) if reference.endswith(".xodr") else ""
    return Contents(
        format="ASAM OSI",
        tracks=with_velocity(tracks, pl.col("vx"), pl.col("vy"), notices),
        outlines=maker.outlines,
        road=road_of(lanes),
        map=only_file(path.parent, named or "*.xodr", "*.xodr"),
        notices=notices,
    )


def _obstacles(stays: Stays, moving: pl.DataFrame, maker: _Rows, frames: int) -> pl.DataFrame:
    """A row for each stationary obstacle in each frame that it is in."""
    clearance = Clearance(moving)
    taken = set(moving["id"].unique())
    rows, ends = [], []
    for stay in stays:
        name = _id(stay.message)
        if reason := clearance.why_passable(stay.message):
            maker.notes.add(f"{reason} are no obstacles, and are left out", name)
            continue
        name = f"static:{name}" if name in taken else name
        rows.append(maker.of(stay.first, name, "static", stay.message.base))
        ends.append(frames if stay.end is None else stay.end)
    table = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    spans = pl.int_ranges("frame", pl.lit(pl.Series(ends, dtype=pl.Int64)))
    return table.with_columns(frame=spans).explode("frame") if rows else table


def _id(thing: Any) -> str:
    return str(thing.id.value if thing.id else 0)


def _type(actor: Any) -> str:
    if type_name(actor) != "VEHICLE":
        return "pedestrian" if type_name(actor) in ("PEDESTRIAN", "ANIMAL") else "unknown"
    named = type_name(actor.vehicle_classification)
    return next((kind for kind, names in _VEHICLES.items() if named in names), "car")
