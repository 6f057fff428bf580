"""What follows if everyone carries on, and what each of the ego's escapes would change."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.chassis import Chassis, wheelbase
from closecall.dynamics.kinematic import kinematic_step
from closecall.dynamics.lateral_control import Tracker, chassis_in, course_of, steer
from closecall.geometry.frenet import curvature_on, pose_on
from closecall.geometry.overlap import Extent, Pose, boxes_apart, seen_from
from closecall.world.reference_path import (
    ReferencePath,
    lane_offsets,
    path_along,
    paths_ahead,
)
from closecall.world.road import Road
from closecall.world.scene import Scene

STEP, HORIZON = 0.05, 7.0  # s

_STEPS = round(HORIZON / STEP) + 1
_JERK, _SWAY_JERK = 30.0, 20.0  # m/s³, along and across
_STEERING_ERROR = 0.015  # 1/m, between a vehicle's curvature and its way's
_STEERING_RATE = 0.5  # rad/s
_DRIFTING, _TURNING, _SPEEDING = 2.0, 0.5, 0.7  # s in which drift, yaw and acceleration fade
_ORDINARY = 3.0  # m/s² sideways, with which a driver ends a lane change
_FOLLOWER_BRAKES = 6.0  # m/s² that one who is behind is expected to use
_STANDING = 0.1  # lengths a second, below which a speed is noise
_MOST_OBJECTS = 24
_NO_ROAD = Road()


class Move(NamedTuple):
    """Something that the ego can do along a way."""

    acceleration: float  # m/s²
    target: float  # m to the left of the way
    cornering: float  # m/s² that it may use to get there


class Start(NamedTuple):
    """An object as it is now. It moves the way that `pose` points."""

    pose: Pose
    speed: float
    curvature: float
    acceleration: float
    station: float
    heading_for: float  # the offset of the next lane's centre that it drifts towards, or NaN
    on_lane: bool


class Result(NamedTuple):
    """How a move ends."""

    loss: float  # over the objects: 0 if clear, up to 1 for a near miss, else 1 + the impact speed
    time: float  # s to the first collision, or inf
    speed: float  # m/s between the two in it
    threat: str | None


def ways_of(scene: Scene, row: int, reach: float, bend: float = 0.0) -> list[ReferencePath]:
    """The ways that an object may be on, the likeliest first: by how it fits and how it steers.

    Off the lanes, a vehicle's is an arc of curvature `bend` [1/m], for up to a quarter turn.
    """
    x, y, heading, speed, length, _, _, yaw_rate, _ = scene._states[:, row].tolist()
    road = _NO_ROAD if scene.types[row] in ("pedestrian", "static") else scene.road
    ways = paths_ahead(road, x, y, heading + math.pi * (speed < -_STANDING * length), reach, False)

    if bend and road is scene.road and not ways[0].lanes and speed > 0:
        along = np.linspace(-length, reach, 200)
        moves = np.exp(1j * (heading + np.clip(bend * along, -np.pi / 2, np.pi / 2))) * (
            along[1] - along[0]
        )
        line = np.cumsum(moves) - moves / 2
        line += complex(x, y) - np.interp(0, along, line)
        return [path_along(line[:, None].view(float), length)]

    def misfit(way: ReferencePath) -> float:
        steering = (way.curvature(0.0) - yaw_rate / max(abs(speed), length / 4)) / _STEERING_ERROR
        return float(1 + steering**2) * (1 + abs(way.turn(5 * length))) / way.weight

    return ways if len(ways) == 1 else sorted(ways, key=misfit)


class Outlook:
    """One scene. Everyone keeps their present motion, bent by their lane, and nobody reacts."""

    def __init__(self, scene: Scene, ego: Tracker) -> None:
        own = scene.index(scene.ego)
        self._chassis, rows = chassis_in(scene, own), [*_relevant(scene, own), own]
        self._names, self._sizes = (
            [scene.ids[row] for row in rows],
            scene._states[4:6, rows].T.copy() / 2,
        )
        self._paths = np.empty((len(rows), _STEPS, 7))  # pose, speed, curvature and acceleration
        bend = 0.0 if ego.way.lanes else abs(ego.way.curvature(ego.station))  # others' bend no more
        for row, path in zip(rows, self._paths, strict=True):
            way, station = ego.way, ego.station
            if row != own:
                speed = abs(scene.speed.item(row))
                turning = min(max(scene.yaw_rate.item(row) / max(speed, 1.0), -bend), bend)
                way, station = ways_of(scene, row, speed * HORIZON + 10, turning)[0], 0.0
            _carry_on(
                way.points,
                way.stations,
                _start(scene, row, way, station),
                chassis_in(scene, row),
                path,
            )

    def carrying_on(self, horizon: float, margin: float) -> Result:
        """Up to `horizon` [s]. A miss by less than `margin` [m] is a near one."""
        return self._judged(self._paths[-1, : round(horizon / STEP) + 1], margin)

    def result(
        self, line: Tracker, move: Move, wait: float, horizon: float, margin: float
    ) -> Result:
        """If the ego carries on for `wait` [s], and then makes `move` along a `line`."""
        path, begin = self._paths[-1, : round(horizon / STEP) + 1].copy(), round(wait / STEP)
        station, move = line.station + path.item(0, 4) * wait, Move(*map(float, move))
        _make(line.way.points, line.way.stations, station, move, self._chassis, path[begin:])
        return self._judged(path, margin)

    def _judged(self, path: Floats, margin: float) -> Result:
        loss, step, speed, first = _judge(path, self._paths[:-1], self._sizes, float(margin))
        return Result(loss, step * STEP, speed, self._names[first] if first >= 0 else None)


def _relevant(scene: Scene, ego: int) -> list[int]:
    """Those that could be met soonest, but for followers who can still brake in time."""
    way = np.exp(-1j * scene.heading[ego])
    place = (scene.x - scene.x[ego] + 1j * (scene.y - scene.y[ego])) * way
    velocity, reach = (
        scene.speed * np.exp(1j * scene.heading) * way,
        (scene.length + scene.length[ego]) / 2,
    )
    behind = (place.real < -reach) & (abs(place.imag) < (scene.width + scene.width[ego]) / 2 + 0.5)
    closing = (velocity.real - scene.speed[ego]).clip(min=0)
    ignored = behind & (closing**2 <= 2 * _FOLLOWER_BRAKES * (-place.real - reach))
    ignored[ego] = True
    soonest = (abs(place) - reach - scene.width / 2) / (
        abs(scene.speed) + abs(scene.speed[ego]) + 3
    )
    order = np.argsort(soonest, kind="stable")
    return [int(row) for row in order[~ignored[order] & (soonest[order] < HORIZON)][:_MOST_OBJECTS]]


def _start(scene: Scene, row: int, way: ReferencePath, station: float) -> Start:
    x, y, heading, speed, length, _, acceleration, _, _ = scene._states[:, row].tolist()
    pose, pace, curvature = course_of(scene, row)
    if scene.ids[row] != scene.ego:  # trackers tell the heading from the motion
        pose = Pose(x, y, math.cos(heading), math.sin(heading))
        if scene.types[row] == "static" or abs(speed) < _STANDING * min(length, 4.5):
            pace = acceleration = 0.0
        elif speed < 0:
            pose, pace, acceleration = Pose(x, y, -pose.cos, -pose.sin), -speed, -acceleration
    error = seen_from(way.pose(station), pose)
    side = math.copysign(1.0, error.sin)
    onward = [
        c for c, _ in lane_offsets(way, station, 0.0) if side * (c - error.y) > 0 and way.lanes
    ]
    heading_for = min(onward, key=lambda centre: side * centre, default=math.nan)
    return Start(pose, pace, curvature, acceleration, float(station), heading_for, bool(way.lanes))


@kernel
def _carry_on(
    points: Floats, stations: Floats, start: Start, chassis: Chassis, path: Floats
) -> None:
    pose, speed, station, acceleration = start.pose, start.speed, start.station, start.acceleration
    excess = start.curvature - curvature_on(points, stations, station, 0.0)
    side = start.heading_for - seen_from(pose_on(points, stations, station), pose).y
    for step, row in enumerate(path):
        error, time = seen_from(pose_on(points, stations, station), pose), step * STEP
        bend = curvature_on(points, stations, station, 0.0)
        curvature = bend + excess * math.exp(-time / _DRIFTING)
        if start.on_lane:
            curvature = (
                bend
                + excess * math.exp(-time / _TURNING)
                - error.sin / (max(speed, 1.0) * _DRIFTING)
            )
        if not math.isnan(side):  # it goes no further than that lane's centre
            ending = steer(error, bend, speed, start.heading_for, _ORDINARY, chassis)
            curvature = min(curvature, ending) if side > 0 else max(curvature, ending)
        station += error.x + speed * STEP
        pose, speed = _stepped(row, pose, speed, curvature, acceleration)
        acceleration *= 1 - STEP / _SPEEDING * (acceleration > 0)


@kernel
def _make(
    points: Floats, stations: Floats, station: float, move: Move, chassis: Chassis, path: Floats
) -> None:
    """Fill `path` from its first row on."""
    pose, speed, curvature, acceleration = _pose(path[0]), path[0, 4], path[0, 5], path[0, 6]
    for row in path:
        error, bend = (
            seen_from(pose_on(points, stations, station), pose),
            curvature_on(points, stations, station, 0.0),
        )
        wanted = steer(error, bend, speed, move.target, move.cornering, chassis)
        most = STEP * min(_SWAY_JERK / (speed * speed + 1e-9), _STEERING_RATE / wheelbase(chassis))
        curvature += min(max(wanted - curvature, -most), most)
        acceleration += min(max(move.acceleration - acceleration, -_JERK * STEP), _JERK * STEP)
        station += error.x + speed * STEP
        pose, speed = _stepped(row, pose, speed, curvature, acceleration)


@inline
def _stepped(
    row: Floats, pose: Pose, speed: float, curvature: float, acceleration: float
) -> tuple[Pose, float]:
    """Note the state in `row`, and return the next."""
    row[0], row[1], row[2], row[3] = pose.x, pose.y, pose.cos, pose.sin
    row[4], row[5], row[6] = speed, curvature, acceleration
    return kinematic_step(pose, speed, curvature, max(acceleration, -speed / STEP), STEP)


@inline
def _pose(row: Floats) -> Pose:
    return Pose(row[0], row[1], row[2], row[3])


@kernel
def _judge(
    path: Floats, others: Floats, sizes: Floats, margin: float
) -> tuple[float, float, float, int]:
    """The loss; and of the first collision the step, the speed, and which of the `others`."""
    loss, earliest, speed, first, own = 0.0, np.inf, 0.0, -1, Extent(sizes[-1, 0], sizes[-1, 1])
    for number, other in enumerate(others):
        worst, extent = 0.0, Extent(sizes[number, 0], sizes[number, 1])
        for step, a in enumerate(path):
            b = other[step]
            apart = boxes_apart(_pose(a), own, _pose(b), extent)
            worst = max(worst, 1 - apart / margin)
            if apart <= 0:
                worst = 1 + math.hypot(a[4] * a[2] - b[4] * b[2], a[4] * a[3] - b[4] * b[3])
                if step < earliest:
                    earliest, speed, first = float(step), worst - 1, number
                break
        loss += worst
    return loss, earliest, speed, first
