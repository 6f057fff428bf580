"""What the ego must not touch in each step: the edges of the road, and those of the others."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
from closecall.geometry.outline import box_corners, placed
from closecall.geometry.overlap import Extent, Pose, boxes_apart
from closecall.plan.problems.vehicle import LENGTH, WIDTH, Cars
from closecall.world.planning_problem import Occupancy, Range
from closecall.world.recording import Recording

ROOMY = 0.7  # m of clearance, beyond which it is not measured


def tracked_occupancies(recording: Recording, step: float) -> Iterator[Occupancy]:
    """The true shape of each track at each of its samples. A static one is there for ever."""
    outlines, static = recording.outlines, set()
    rows = recording.tracks["time", "id", "type", "x", "y", "heading", "length", "width"]
    for time, name, kind, x, y, heading, length, width in rows.iter_rows():
        if name in static:
            continue
        steps = Range(round(time / step), round(time / step))
        if kind == "static":
            static.add(name)
            steps = Range()
        for piece in outlines[name].pieces if name in outlines else [box_corners(length, width)]:
            yield Occupancy(name, steps, placed(piece, x, y, heading))


class ForbiddenSpace:
    """The outside of `road`, a Shapely shape or None, and the `occupancies`."""

    def __init__(self, road: Any, occupancies: Sequence[Occupancy]) -> None:
        self._ids = [each.id for each in occupancies]
        self._steps = np.reshape([each.steps for each in occupancies], (-1, 2))
        self._polygons = np.array([shapely.Polygon(each.corners) for each in occupancies], object)
        self._large = shapely.area(self._polygons) > LENGTH * WIDTH
        shapely.prepare(self._polygons[self._large])

        kerbs = shapely.get_rings(shapely.get_parts(road))
        rings = np.append(shapely.get_exterior_ring(self._polygons), kerbs)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        joined = ring[:-1] == ring[1:]
        starts, ends = (part[joined] @ [1, 1j] for part in (corners[:-1], corners[1:]))
        middles, angles = (starts + ends) / 2, np.angle(ends - starts)
        self._edges = np.column_stack(
            [middles.real, middles.imag, np.cos(angles), np.sin(angles), abs(ends - starts) / 2]
        )
        steps = np.vstack([self._steps, np.tile(Range(), (len(kerbs), 1))])
        self._edge_steps = steps[ring[:-1][joined]]

    def touched(self, shape: Any, step: int) -> str | None:
        """The id of an obstacle that a Shapely `shape` touches in this `step`."""
        rows = np.flatnonzero(_during(self._steps, step))
        rows = rows[shapely.intersects(self._polygons[rows], shape)]
        return self._ids[int(rows[0])] if len(rows) else None

    def clearances(self, cars: Cars, step: int, duration: float, group: int) -> Floats:
        """Each car's distance [m] to the nearest edge, up to `ROOMY`; 0 or less for a collision.

        Every `group` cars in a row are near each other. One that covers more than its length in
        the step's `duration` [s] counts as that long, so that it cannot jump over an edge.
        """
        centres = cars.centre
        halves = np.maximum(cars.speed * duration, LENGTH) / 2
        boxes = np.column_stack(
            [centres.real, centres.imag, np.cos(cars.heading), np.sin(cars.heading), halves]
        )
        clearances = np.full(len(boxes), ROOMY)
        edges = self._edges[_during(self._edge_steps, step)]
        _lower_to_edges(boxes.reshape(-1, group, 5), edges, clearances.reshape(-1, group))

        # Inside a large polygon that has just appeared, a car touches no edge.
        large = self._polygons[self._large & _during(self._steps, step)]
        around = shapely.box(*boxes[:, :2].min(axis=0), *boxes[:, :2].max(axis=0))
        for polygon in large[shapely.intersects(large, around)]:
            west, south, east, north = polygon.bounds
            x, y = centres.real, centres.imag
            rows = (clearances > 0) & (x > west) & (x < east) & (y > south) & (y < north)
            clearances[rows] *= ~shapely.contains_xy(polygon, x[rows], y[rows])
        return clearances


def _during(steps: Floats, step: int) -> Any:
    return (steps[:, 0] <= step) & (step <= steps[:, 1])


@kernel
def _lower_to_edges(groups: Floats, edges: Floats, clearances: Floats) -> None:
    """A box or an edge is x, y, the cosine and sine of its direction, and half its length."""
    for group in range(len(groups)):
        boxes = groups[group]
        x, y, reach = boxes[0, 0], boxes[0, 1], 0.0
        for box in boxes:
            reach = max(reach, ((box[0] - x) ** 2 + (box[1] - y) ** 2) ** 0.5 + box[4])
        reach += WIDTH / 2 + ROOMY
        for edge in edges:
            dx, dy = x - edge[0], y - edge[1]
            along, across = dx * edge[2] + dy * edge[3], dy * edge[2] - dx * edge[3]
            if abs(across) > reach or abs(along) > reach + edge[4]:
                continue
            line, extent = Pose(edge[0], edge[1], edge[2], edge[3]), Extent(edge[4], 0.0)
            for number in range(len(boxes)):
                box = boxes[number]
                pose = Pose(box[0], box[1], box[2], box[3])
                apart = boxes_apart(pose, Extent(box[4], WIDTH / 2), line, extent)
                clearances[group, number] = min(clearances[group, number], apart)
