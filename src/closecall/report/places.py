"""The map on which a scan shows its conflicts."""

from typing import TypedDict

import numpy as np
import polars as pl
import shapely

from closecall.arrays import Floats
from closecall.geometry.outline import placed
from closecall.report.page import strokes
from closecall.report.roadway import Stroke, roadway
from closecall.world.recording import Recording

_MOST_TRACKS = 600  # drawn in place of a road, spread evenly over the recording
_TOLERANCE = 0.15  # m
_LONGEST_GAP = 2.0  # s in a track that a line bridges


class Place(TypedDict):
    """A road, seen from `origin` and `heading` so that it is wider than high."""

    origin: list[float]
    heading: float
    road: list[tuple[str, list[int]]]  # as `strokes` gives it


def place_of(recording: Recording) -> Place:
    """The recording's road; without one, its tracks."""
    road = roadway(recording.road) or _tracks(recording)
    points = np.vstack([s.points for s in road]) if road else recording.tracks["x", "y"].to_numpy()
    origin = points.mean(axis=0).round()
    spread = ((points - origin) @ [1, 1j]) ** 2  # squaring makes opposite directions add up
    place = Place(origin=origin.tolist(), heading=round(np.angle(spread.sum()) / 2, 2), road=[])
    place["road"] = strokes([Stroke(style, seen_at(place, points)) for style, points in road])
    return place


def _tracks(recording: Recording) -> list[Stroke]:
    """The lines along which road users moved."""
    tracks = recording.tracks.filter(pl.col("type") != "static")["id", "time", "x", "y"]
    names = tracks["id"].unique(maintain_order=True)
    shown = names.gather_every(len(names) // _MOST_TRACKS + 1).to_list()
    lines = []
    for track in tracks.filter(pl.col("id").is_in(shown)).partition_by("id"):
        gaps = np.flatnonzero(np.diff(track["time"]) > _LONGEST_GAP) + 1
        lines += [line for line in np.split(track["x", "y"].to_numpy(), gaps) if len(line) > 1]
    thinned = (
        shapely.LineString(line).simplify(_TOLERANCE, preserve_topology=False) for line in lines
    )
    return [Stroke("track", shapely.get_coordinates(line)) for line in thinned]


def seen_at(place: Place, points: Floats) -> Floats:
    """World `points` (n, 2) on the map."""
    return placed(points - place["origin"], 0.0, 0.0, -place["heading"])
