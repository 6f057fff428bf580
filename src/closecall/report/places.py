"""The map on which a scan shows its conflicts."""

from typing import TypedDict

import numpy as np

from closecall.arrays import Floats
from closecall.geometry.outline import placed
from closecall.report.page import strokes
from closecall.report.roadway import Stroke, roadway
from closecall.world.recording import Recording


class Place(TypedDict):
    """A road, seen from `origin` and `heading` so that it is wider than high."""

    origin: list[float]
    heading: float
    road: list[tuple[str, list[int]]]  # as `strokes` gives it


def place_of(recording: Recording) -> Place:
    """The recording's road; without one, where its tracks are."""
    road = roadway(recording.road)
    points = np.vstack([s.points for s in road]) if road else recording.tracks["x", "y"].to_numpy()
    origin = points.mean(axis=0).round()
    spread = ((points - origin) @ [1, 1j]) ** 2  # squaring makes opposite directions add up
    place = Place(origin=origin.tolist(), heading=round(np.angle(spread.sum()) / 2, 2), road=[])
    place["road"] = strokes([Stroke(style, seen_at(place, points)) for style, points in road])
    return place


def seen_at(place: Place, points: Floats) -> Floats:
    """World `points` (n, 2) on the map."""
    return placed(points - place["origin"], 0.0, 0.0, -place["heading"])
