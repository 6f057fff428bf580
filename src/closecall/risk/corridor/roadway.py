"""The part of the road that the ego may use, narrowed by the doubt about its pose."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np
import shapely
from shapely import affinity

from closecall.world.drivable_area import drivable_area
from closecall.world.gear import reverses, travel_direction
from closecall.world.reference_path import paths_ahead
from closecall.world.road import Road
from closecall.world.scene import Scene

_BEHIND = 12.0  # m: the ego's rear may still be before a lane that begins this near


def road_corridor(scene: Scene, reach: float, risk: float, pose_error: tuple[float, float]) -> Any:
    """A Shapely shape within `reach` [m] of the ego, or None if the ego is on no lane.

    `pose_error` holds the standard deviations of the ego's position [m] and heading [rad]. At any
    one place, the true boundary lies inside the shape with at most the probability `risk`.
    """
    ego = scene._ego_state
    x = ego.x
    y = ego.y
    course = travel_direction(ego.heading, ego.speed, standstill=0.0)
    paths = paths_ahead(scene.road, x, y, course, 1.0, reverses(ego.speed, standstill=0.0))
    if not paths[0].lanes:
        return None
    own = {scene.road._indexed[path.lanes[0] // 2] for path in paths}
    lanes = _united(scene.road, _open_lanes(scene.road, own, np.array([x, y]), reach))
    quantile = NormalDist().inv_cdf(1 - risk / 2)
    narrowing, turn = (quantile * error for error in pose_error)
    area = lanes.intersection(shapely.Point(x, y).buffer(reach + narrowing, quad_segs=8))
    area = area.buffer(-narrowing) if narrowing else area
    for angle in (-turn, turn) if turn else ():
        turned = affinity.rotate(lanes.buffer(-narrowing), angle, (x, y), use_radians=True)
        area = area.intersection(turned)
    return shapely.MultiPolygon([part for part in shapely.get_parts(area) if part.area > 0])


def _open_lanes(road: Road, own: set[str], centre: np.ndarray, reach: float) -> frozenset[str]:
    """Those that can be reached without crossing a solid line or a kerb, and those just behind.

    The lane of oncoming traffic is open only across a line that is known to be dashed.
    """
    lanes = road._lanes
    found = set(own)
    waiting = [(name, False) for name in own]
    while waiting:
        name, against = waiting.pop()
        lane = lanes[name]
        if shapely.LineString(lane.centre).distance(shapely.Point(centre)) > reach:
            continue
        links = [] if against else [(link, False) for link in lane.successors]
        for link, oncoming, marking in (
            (lane.left_neighbour, lane.left_oncoming, lane.left_marking),
            (lane.right_neighbour, lane.right_oncoming, lane.right_marking),
        ):
            crossable = marking == "dashed" or (marking in (None, "none") and not oncoming)
            if link and crossable and not against:
                links.append((link, oncoming))
        for link, oncoming in links:
            if link not in found and lanes[link].drivable:
                found.add(link)
                waiting.append((link, oncoming))
    begun = own | {name for name in found if math.dist(lanes[name].centre[0], centre) < _BEHIND}
    return frozenset(found.union(*(_predecessors(road).get(name, ()) for name in begun)))


@functools.lru_cache(maxsize=4)
def _predecessors(road: Road) -> dict[str, list[str]]:
    before: dict[str, list[str]] = {}
    for lane in road._lanes.values():
        for link in lane.successors if lane.drivable else ():
            before.setdefault(link, []).append(lane.id)
    return before


@functools.lru_cache(maxsize=16)
def _united(road: Road, names: frozenset[str]) -> Any:
    return drivable_area(road._lanes[name] for name in sorted(names))
