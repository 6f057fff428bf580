"""Reference lines towards a goal, and an estimate of the cost that remains along one."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from closecall.arrays import Floats, Integers
from closecall.dynamics.velocity_profile import speed_limits
from closecall.plan.problems.goals import Target
from closecall.plan.problems.vehicle import GRIP, REAR_AXLE, TOP_SPEED, Points
from closecall.plan.routing.lane_route import lane_route
from closecall.world.planning_problem import InitialState, Range
from closecall.world.reference_path import ReferencePath, likeliest_first, path_along, paths_ahead
from closecall.world.road import Road

# Weights of the cost, in which 1 is a second at 1 m/s² along the road.
TIME_WEIGHT = 0.2  # for each second
SWERVE_WEIGHT = 0.5  # on the square of the acceleration across the road

# The lines.
_SPACING = 0.5  # m between their points
_BEHIND, _BEYOND = 10.0, 60.0  # m before the start, and past the goal or the furthest reach
_SMOOTHING = 1.5  # m, since maps turn in corners
_ROUTE_SMOOTHING = 0.25  # s, since a route's lane changes are short
_ROUTE_STARTS = (0.0, 5.0, 15.0)  # m ahead; in a junction, the nearest lane may be a crossing one
_ALIGNED = 0.5  # cosine of the angle between the ego and a route's start
_ROUTE_MISS = 0.4  # m: a route ranks after a lane that leads through the goal

# The pace.
_CORNERING = (4.0, 6.5, 9.0)  # m/s² for the curves' speed limits: the least that arrives in time
_CHANGING_SPEED = 0.6  # of that, before and after a curve
_SPARE_TIME = 1.1  # on the time that driving at the limits takes
_SPEEDING_DELAY = 0.2  # s for each m/s above them, or a late car would rush off the road
_LATENESS_WEIGHT = 20.0  # on the square of the seconds that are missing

# The goal, as seen from a line.
_FURTHEST = 20.0  # m to its side
_LEVEL = 0.5  # m beyond the least distance, within which a station is level with it
_AIM_INSIDE = 0.8  # m from its edges, at most
_ARRIVAL_TIMES = 6  # that are tried
_SOONEST = 0.3  # s; keeps a divisor above 0
_OVERSHOOT_WEIGHT = 1e3  # for each metre past it


class Guide(NamedTuple):
    """A smooth line, with station 0 at its first point, and where along it the target is."""

    points: Points
    tangents: Points
    curvatures: Floats
    speed_limits: Floats
    times_to_go: Floats  # s to the target at those limits, with some to spare
    target: Target
    stations: Range  # of the rear axle, in the target
    offsets: Range

    def foot(self, stations: Floats) -> Integers:
        """The number of the point that is nearest to each of the `stations`."""
        return (stations / _SPACING + 0.5).clip(0, len(self.points) - 1).astype(np.int64)

    def frenet(self, points: Points, guesses: Floats) -> Points:
        """Station + i offset, for `points` whose stations are about `guesses`."""
        foot = self.foot(guesses)
        return np.asarray(
            (points - self.points[foot]) * self.tangents[foot].conj() + foot * _SPACING
        )

    def start(self, point: Points) -> Points:
        """As `frenet`, for the ego's first position."""
        return self.frenet(point, np.array([_BEHIND]))

    def cost_to_go(self, places: Points, velocities: Points, time_left: Range) -> Floats:
        """That of a point mass on an empty straight road. Both arrays are in Frenet coordinates."""
        soonest, latest = (max(time, _SOONEST) for time in time_left)
        times = np.geomspace(soonest, latest, _ARRIVAL_TIMES if latest > soonest else 1)[:, None]
        speeds = Range(max(self.target.speed.low, 0.0), self.target.speed.high)
        along = _least_effort(places.real, velocities.real, self.stations, speeds, times)
        across = _least_effort(places.imag, velocities.imag, self.offsets, Range(0.0, 0.0), times)
        overshoot = (places.real - self.stations.high).clip(min=0)
        costs = along + SWERVE_WEIGHT * across + TIME_WEIGHT * times
        along_guide = np.arange(len(self.points)) * _SPACING
        speeding = (velocities.real - self.speed_limits[self.foot(places.real)]).clip(min=0)
        needed = np.interp(places.real, along_guide, self.times_to_go) + _SPEEDING_DELAY * speeding
        late = (needed - time_left.high).clip(min=0)
        penalties = _OVERSHOOT_WEIGHT * overshoot + _LATENESS_WEIGHT * late**2
        return np.asarray(costs.min(axis=0) + penalties)


def _least_effort(
    place: Floats, speed: Floats, places: Range, speeds: Range, time: Floats
) -> Floats:
    """The integral of the squared acceleration that ends within both ranges after `time`."""
    coasted = place + speed * time
    end_speed = (speed + 1.5 * (coasted.clip(*places) - coasted) / time).clip(*speeds)
    steady = place + (speed + end_speed) / 2 * time
    miss = steady.clip(*places) - steady
    return np.asarray((end_speed - speed) ** 2 / time + 12 * miss**2 / time**3)


def guides_to(target: Target, road: Road, start: InitialState, duration: float) -> list[Guide]:
    """Those that pass it, the nearest first: the lanes ahead, and a route with lane changes."""
    reach = min(start.speed + GRIP * duration / 2, TOP_SPEED) * duration + _BEYOND
    lanes = likeliest_first(paths_ahead(road, start.x, start.y, start.heading, reach, False), reach)
    ranked = [_guide(path, reach, _SMOOTHING, target) for path in lanes]
    if target.area is not None and road._indexed:
        smoothing = max(_ROUTE_SMOOTHING * start.speed, _SMOOTHING)
        for route in _routes(road, start, target.area):
            miss, guide = _guide(route, reach, smoothing, target)
            ranked.append((miss + _ROUTE_MISS, guide))
    if target.area is not None and not road._indexed:
        towards = np.array([(start.x, start.y), target.area.point_on_surface().coords[0]])
        ranked.append(_guide(path_along(towards, 0.0), reach, _SMOOTHING, target))
    ranked.sort(key=lambda each: each[0])

    guides: list[Guide] = []
    for miss, guide in ranked:
        end = guide.foot(np.array([guide.stations.high])).item() + 1
        if miss < _FURTHEST and not any(_alike(guide, other, end) for other in guides):
            guides.append(_paced(guide, duration))
    return guides


def _paced(guide: Guide, duration: float) -> Guide:
    """With the gentlest speed limits at which it reaches the target within `duration` [s]."""
    stations = np.arange(len(guide.points), dtype=float) * _SPACING
    for cornering in _CORNERING:
        change = _CHANGING_SPEED * cornering
        limits = speed_limits(guide.curvatures, stations, TOP_SPEED, cornering, change)
        # Speeding up after a curve is braking for it, driven backwards.
        speeds = speed_limits(guide.curvatures[::-1], stations, limits[::-1], cornering, change)
        remaining = stations[::-1] < guide.stations.low
        times = _SPARE_TIME * np.cumsum(remaining * _SPACING / speeds)[::-1]
        if np.interp(_BEHIND, stations, times) <= duration:
            break
    return guide._replace(speed_limits=limits, times_to_go=times)


def _alike(guide: Guide, other: Guide, end: int) -> bool:
    """Whether they fork only after the point `end`."""
    return bool(abs(guide.points[:end] - other.points[:end]).max() < _SPACING)


def _routes(road: Road, start: InitialState, area: Any) -> Iterator[ReferencePath]:
    """To each part of the `area`, run on along the lanes."""
    here = np.array([start.x, start.y])
    forwards = np.array([math.cos(start.heading), math.sin(start.heading)])
    for goal in shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(area))):
        for ahead in _ROUTE_STARTS:
            route = lane_route(road, here + ahead * forwards, goal)
            if len(route.path) < 2 or math.cos(route.path[0, 2] - start.heading) < _ALIGNED:
                continue
            x, y, heading = route.path[-1]
            onwards = likeliest_first(paths_ahead(road, x, y, heading, _BEYOND, False), _BEYOND)
            points = np.vstack([route.path[:, :2], onwards[0].at(np.arange(1.0, _BEYOND))])
            yield path_along(points, -ahead)
            break


def _guide(
    path: ReferencePath, reach: float, smoothing: float, target: Target
) -> tuple[float, Guide]:
    """How far [m] the `path` misses the `target`, and the guide along it."""
    from scipy.ndimage import gaussian_filter1d

    margin = math.ceil(4 * smoothing / _SPACING)  # points at each end, which smoothing distorts
    at = np.arange(-margin, (_BEHIND + reach) / _SPACING + margin) * _SPACING - _BEHIND
    points = path.extended(reach + smoothing * 4).at(at) @ [1, 1j]
    points = gaussian_filter1d(points, smoothing / _SPACING)[margin:-margin]
    moves = np.gradient(points)
    tangents = np.exp(1j * np.angle(moves))
    curvatures = np.gradient(np.unwrap(np.angle(moves))) / _SPACING
    unpaced = np.empty(0)
    guide = Guide(points, tangents, curvatures, unpaced, unpaced, target, Range(), Range())
    return (0.0, guide) if target.area is None else _with_target(guide, target.area)


def _with_target(guide: Guide, area: Any) -> tuple[float, Guide]:
    """Find the first stretch ahead that is level with the target's `area`, and has its heading."""
    first = round(_BEHIND / _SPACING)
    apart = shapely.distance(area, shapely.points(guide.points[first:, None].view(float)))
    level = np.flatnonzero(apart <= apart.min() + (_LEVEL if apart.min() else 0.0)) + first
    level = np.split(level, np.flatnonzero(np.diff(level) > 1) + 1)[0]
    rear_axles = level - round(REAR_AXLE / _SPACING)
    aligned = guide.target.allows(np.angle(guide.tangents[rear_axles]))
    level = level[aligned] if aligned.any() else level
    stations = Range(level[0] * _SPACING - REAR_AXLE, level[-1] * _SPACING - REAR_AXLE)

    middle = level[len(level) // 2]
    point, left = guide.points[middle], 1j * guide.tangents[middle]
    ends = point + left * (apart.min() + _FURTHEST) * np.array([[-1], [1]])
    parts = shapely.get_parts(shapely.LineString(ends.view(float)) & area.buffer(_SPACING / 2))
    nearest = min(parts, key=shapely.Point(point.real, point.imag).distance, default=area)
    corners = shapely.get_coordinates(area if nearest.is_empty else nearest) @ [1, 1j]
    offsets = ((corners - point) / left).real
    aim = _inner(Range(offsets.min(), offsets.max()))
    return float(apart.min()), guide._replace(stations=_inner(stations), offsets=aim)


def _inner(outer: Range) -> Range:
    margin = min((outer.high - outer.low) / 3, _AIM_INSIDE)
    return Range(outer.low + margin, outer.high - margin)
