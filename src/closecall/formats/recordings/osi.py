"""ASAM OSI traces of ground truth or sensor views, as `.osi` or `.mcap`, through betterosi."""

import glob
import tempfile
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import polars as pl

from closecall.errors import InputError, lacking_extra
from closecall.formats.contents import Contents, only_file
from closecall.formats.tables.track_table import with_velocity
from closecall.geometry.polyline import widened
from closecall.world.lane import Lane
from closecall.world.road import Road

_MCAP = b"\x89MCAP"
_LANE_WIDTH = 3.5  # m
_JOINED = 0.5  # m between the ends of two lanes that are paired
_NUMBERS = ("time", "x", "y", "heading", "length", "width", "height", "vx", "vy")
_SCHEMA = {"id": pl.String, "type": pl.String} | dict.fromkeys(_NUMBERS, pl.Float64)
_VEHICLES = {
    "truck": ("HEAVY_TRUCK", "SEMITRACTOR", "SEMITRAILER", "TRAILER", "TRAM", "TRAIN"),
    "bus": ("BUS",),
    "motorcycle": ("MOTORBIKE", "MOTORCYCLE"),
    "bicycle": ("BICYCLE", "STANDUP_SCOOTER", "WHEELCHAIR"),
}
_NO_OBSTACLE = ("BRIDGE", "OVERHEAD_STRUCTURE", "SPEED_BUMP")


def is_osi(content: bytes) -> bool:
    """Whether `content` is MCAP, or begins with a length and a field that OSI starts with."""
    length = int.from_bytes(content[:4], "little")
    plausible = length + 4 <= len(content) and content[4:5] in (b"\n", b"\x12")
    return content.startswith(_MCAP) or (
        plausible and b"\0" in content[2:4] and content[:2] != b"\xff\xfe"
    )


def read_osi(content: bytes, path: Path) -> Contents:
    """The objects of every message, and the lanes of the first that has some."""
    rows: list[tuple[Any, ...]] = []
    standing: list[Any] = []
    lanes: list[Any] = []
    reference, hosts = "", set()
    for truth in _messages(content):
        time = truth.timestamp.seconds + truth.timestamp.nanos / 1e9 if truth.timestamp else 0.0
        standing = truth.stationary_object or standing  # some writers send them only once
        lanes, reference = lanes or truth.lane, reference or truth.map_reference
        hosts |= {str(truth.host_vehicle_id.value)} if truth.host_vehicle_id else set()
        rows += [_row(actor, _type(actor), time) for actor in truth.moving_object if actor.base]
        obstacles = (o for o in standing if o.base and _name(o.classification) not in _NO_OBSTACLE)
        rows += [_row(obstacle, "static", time) for obstacle in obstacles]
    if not rows and not lanes:
        raise InputError("the OSI trace holds no objects and no lanes")
    notices = [f"the host vehicle is {host}" for host in sorted(hosts)]
    tracks = with_velocity(
        pl.DataFrame(rows, schema=_SCHEMA, orient="row"), pl.col("vx"), pl.col("vy"), notices
    )
    named = glob.escape(PureWindowsPath(reference).name) if reference.endswith(".xodr") else ""
    return Contents(
        format="ASAM OSI",
        tracks=tracks,
        road=_road(lanes),
        map=only_file(path.parent, named or "*.xodr", "*.xodr"),
        notices=notices,
    )


def _messages(content: bytes) -> Iterator[Any]:
    try:
        import betterosi
    except ImportError:
        raise lacking_extra("osi", "reading OSI") from None
    with tempfile.TemporaryDirectory() as folder:  # betterosi goes by the file's name
        trace = Path(folder, "trace.mcap" if content.startswith(_MCAP) else "trace.osi")
        trace.write_bytes(content)
        try:
            yield from betterosi.read(str(trace), return_ground_truth=True)
        except Exception as error:  # its decoders raise many kinds
            reason = f"{type(error).__name__}: {error}".replace(str(trace), "it")[:120]
            raise InputError(f"the OSI trace is broken or cut short ({reason})") from None


def _name(classified: Any) -> str:
    return str(getattr(getattr(classified, "type", None), "name", ""))


def _type(actor: Any) -> str:
    if _name(actor) != "VEHICLE":
        return "pedestrian" if _name(actor) in ("PEDESTRIAN", "ANIMAL") else "unknown"
    named = _name(actor.vehicle_classification)
    return next((kind for kind, names in _VEHICLES.items() if named in names), "car")


def _row(actor: Any, kind: str, time: float) -> tuple[Any, ...]:
    def values(part: str, *names: str) -> list[float | None]:
        return [getattr(getattr(actor.base, part, None), name, None) for name in names]

    velocity = [0.0, 0.0] if kind == "static" else values("velocity", "x", "y")
    place = *values("position", "x", "y"), *values("orientation", "yaw")
    name = str(actor.id.value if actor.id else 0)
    return (
        name,
        kind,
        round(time, 6),
        *place,
        *values("dimension", "length", "width", "height"),
        *velocity,
    )


def _road(lanes: list[Any]) -> Road:
    """Driving lanes of a usual width around their centre lines."""
    about = {
        str(lane.id.value if lane.id else 0): lane.classification
        for lane in lanes
        if _name(lane.classification) in ("DRIVING", "INTERSECTION")
    }
    lines = {
        name: np.array([(p.x, p.y) for p in lane.centerline])[
            :: 1 if lane.centerline_is_driving_direction else -1
        ]
        for name, lane in about.items()
        if len(lane.centerline) > 1
    }
    names = np.array(list(lines))
    starts = np.array([line[0] for line in lines.values()])
    built = []
    for name, line in lines.items():
        left, right = widened(line, _LANE_WIDTH)
        sides: dict[str, Any] = {}
        for link in (*about[name].left_adjacent_lane_id, *about[name].right_adjacent_lane_id):
            if (other := lines.get(str(link.value))) is not None:
                chord = line[-1] - line[0]
                across = other.mean(axis=0) - line.mean(axis=0)
                side = "left" if chord[0] * across[1] > chord[1] * across[0] else "right"
                sides[f"{side}_neighbour"] = str(link.value)
                sides[f"{side}_oncoming"] = bool(chord @ (other[-1] - other[0]) < 0)
        following = names[(np.hypot(*(starts - line[-1]).T) < _JOINED) & (names != name)]
        built.append(
            Lane(id=name, left=left, right=right, successors=tuple(following.tolist()), **sides)
        )
    return Road(built)
