"""A road as the few lines that a picture needs."""

from typing import NamedTuple

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.world.road import Road

_TOLERANCE = 0.03  # m


class Stroke(NamedTuple):
    """An area to fill or a line to draw."""

    style: str  # an area: "lane" or "path"; a line: "solid", "dashed" or "track"
    points: Floats  # (n, 2)


def roadway(road: Road, near: Floats | None = None, reach: float = 0.0) -> list[Stroke]:
    """The lanes, then their markings: all, or those within `reach` [m] of the points `near`."""
    lanes = sorted(road.lanes.values(), key=lambda lane: lane.drivable)
    if near is not None and lanes:
        rims = shapely.STRtree([shapely.Polygon(lane._rim) for lane in lanes])
        found = rims.query(shapely.multipoints(near), "dwithin", reach)
        lanes = [lanes[number] for number in np.sort(found)]
    areas = [Stroke("lane" if lane.drivable else "path", _thinned(lane._rim)) for lane in lanes]
    lines: dict[bytes, Stroke] = {}  # neighbours share one, whose dashes must not fill each other
    for lane in (lane for lane in lanes if lane.drivable):
        for points, marking, neighbour in (
            (lane.left, lane.left_marking, lane.left_neighbour),
            (lane.right, lane.right_marking, lane.right_neighbour),
        ):
            style = marking or ("dashed" if neighbour else "solid")
            if style != "none":
                ends = np.sort(points[[0, -1]], axis=0).round(1) + 0.0
                key = np.append(ends, round(shapely.LineString(points).length)).tobytes()
                lines[key] = Stroke("dashed" if style == "dashed" else "solid", _thinned(points))
    return [*areas, *lines.values()]


def _thinned(points: Floats) -> Floats:
    line = shapely.simplify(shapely.LineString(points), _TOLERANCE, preserve_topology=False)
    thinned: Floats = shapely.get_coordinates(line)
    return thinned
