"""The host's escapes: those that the map offers, or the caller's.

Each is rows of time [s] from now, x, y and heading of the host's centre.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Records
from closecall.compiled.jit import kernel
from closecall.dynamics.evasive_manoeuvres import lateral_targets
from closecall.dynamics.kinematic import Limits, ahead_of, limited, pure_pursuit
from closecall.dynamics.path_following import PathState, next_state, tracking_error
from closecall.dynamics.velocity_profile import speed_limits
from closecall.errors import InputError
from closecall.geometry.frenet import pose_on
from closecall.geometry.overlap import Pose
from closecall.geometry.polyline import stations
from closecall.risk.criticality.assessment import Escape
from closecall.risk.reach.workspace import STEP, centre_of, limits_of, vehicle_of
from closecall.settings import Reach
from closecall.world.gear import reverses, travel_direction
from closecall.world.reference_path import ReferencePath, likeliest_first, paths_ahead
from closecall.world.scene import Scene

Escapes: TypeAlias = Mapping[str, ArrayLike] | Iterable[Escape]

_POINTS = 200  # along a path
_LOOK_AHEAD, _LOOK_AHEAD_WHEELBASES = 0.35, 2  # s of pure pursuit, and its least distance
_CHANGE_TIME, _CHANGE_LENGTHS = 2.0, 3.0  # a lane change takes so many s, and vehicle lengths
_GRIP_SHARE = 0.8  # of the host's cornering and braking, with which it plans for a curve
_SMOOTHING = 10  # points; lane polylines turn in corners, which the host rounds
_TURN = 0.5  # rad
_STRAYING = 1.5  # half widths off its path, beyond which the host has not made a turn
_RISKIER = 0.05  # than the least risky
_JUMP = 1.0  # lengths of the host, between it and the start of an escape


def host_of(scene: Scene, settings: Reach, horizon: float, top_speed: float = 0.0) -> Records:
    """The ego as a `VEHICLE`, which by default is never faster than now."""
    lock, grip = math.tan(settings.steering), settings.host_cornering
    limits = Limits(settings.host_acceleration, settings.host_braking, top_speed, lock, grip)
    return vehicle_of(scene, scene.index(scene.ego), limits, horizon)


def offered_escapes(scene: Scene, settings: Reach, horizon: float) -> dict[str, Floats]:
    """Carry on, brake, and every turn and lane change that the host can make at its speed."""
    host, ego = host_of(scene, settings, horizon), scene._ego_state
    speed = host[0]["speed"]
    reach = speed * (horizon + _LOOK_AHEAD) + 2 * ego.length
    course = travel_direction(ego.heading, ego.speed)
    paths = paths_ahead(scene.road, ego.x, ego.y, course, reach, reverses(ego.speed))
    own, *branches = likeliest_first(paths, reach)
    along = np.linspace(-ego.length, reach, _POINTS)

    def driven(line: Floats, top_speed: float = speed) -> Floats:
        rows = np.empty((host[0]["steps"] + 1, 4))
        limits = _speed_limits(line, top_speed, settings)
        _follow(host, line, stations(line) - ego.length, limits, ego.heading, rows)
        return rows

    centre = own.at(along)
    found = {"carry on": driven(centre), "brake": driven(centre, 0.0)}
    if speed == 0:
        return found
    names: Counter[str] = Counter()
    for branch in branches:
        line = branch.at(along)
        rows = driven(line)
        end = rows[-1, 1:3]
        astray = np.hypot(*(line - end).T).min() - (along[1] - along[0]) / 2
        apart = min(np.hypot(*(other[-1, 1:3] - end)) for other in found.values())
        if apart > ego.length / 4 and astray < _STRAYING * np.median(branch.half_widths):
            turn = branch.turn(reach)
            name = f"turn {'left' if turn > 0 else 'right'}" if abs(turn) > _TURN else "go straight"
            names[name] += 1
            found[name if names[name] == 1 else f"{name} ({names[name]})"] = rows
    span = max(speed * _CHANGE_TIME, ego.length * _CHANGE_LENGTHS)
    return found | {name: driven(line) for name, line in _lane_changes(own, along, span).items()}


def _lane_changes(reference: ReferencePath, along: Floats, span: float) -> dict[str, Floats]:
    """A line to each neighbour that is there for the second half of the `span` [m] of a change."""
    centre = reference.at(along)
    dx, dy = np.gradient(centre, axis=0).T
    left = np.column_stack([-dy, dx]) / np.hypot(dx, dy)[:, None]
    done = (1 - np.cos(np.pi * np.clip(along / span, 0, 1))) / 2
    _, *neighbours = lateral_targets(reference, span / 2, span / 2)
    lines = {}
    for lane in neighbours:
        name = "left lane" if lane.offset > 0 else "right lane"
        if lane.oncoming:
            name += " (oncoming)"
        lines[name] = centre + left * (lane.offset * done)[:, None]
    return lines


def _speed_limits(line: Floats, top_speed: float, settings: Reach) -> Floats:
    """The host's, at each point of `line`."""
    dx, dy = np.diff(line, axis=0).T
    headings = np.unwrap(np.arctan2(dy, dx))
    turns = np.convolve(np.diff(headings), np.ones(_SMOOTHING) / _SMOOTHING, "same")
    curvatures = np.hstack([0, turns / np.hypot(dx, dy).mean(), 0])
    cornering = _GRIP_SHARE * settings.host_cornering
    braking = _GRIP_SHARE * settings.host_braking
    return speed_limits(curvatures, stations(line), top_speed, cornering, braking)


@kernel
def _follow(
    vehicles: Records, line: Floats, along: Floats, limits: Floats, heading: float, rows: Floats
) -> None:
    """Fill `rows` by pure pursuit of a `line` with the stations `along`, at its speed `limits`."""
    vehicle = vehicles[0]
    shape = vehicle.shape
    centre = Pose(shape.x, shape.y, vehicle.gear * shape.cos, vehicle.gear * shape.sin)
    state = PathState(ahead_of(centre, -vehicle.offset), vehicle.speed, -vehicle.offset)
    spacing = (along[-1] - along[0]) / (len(along) - 1)
    for step, row in enumerate(rows):
        centre = centre_of(vehicle, state.pose)
        row[0], row[1], row[2], row[3] = step * STEP, centre.x, centre.y, heading

        error = tracking_error(line, along, state)
        station = state.station + error.x
        look_ahead = max(state.speed * _LOOK_AHEAD, _LOOK_AHEAD_WHEELBASES * vehicle.wheelbase)
        aim = pose_on(line, along, station + look_ahead)
        curvature = pure_pursuit(state.pose, aim.x, aim.y, np.inf)
        nearest = min(max(round((station - along[0]) / spacing), 0), len(limits) - 1)
        acceleration = (limits[nearest] - state.speed) / STEP
        curvature, acceleration = limited(
            state.speed, curvature, acceleration, limits_of(vehicle), STEP
        )
        heading += curvature * (state.speed + acceleration * STEP / 2) * STEP
        state = next_state(state, error, curvature, acceleration, STEP)


def checked_escapes(scene: Scene, given: Escapes, notices: list[str]) -> dict[str, Floats]:
    """The caller's escapes, each beginning with the present."""
    if not isinstance(given, Mapping):
        listed = list(given) if isinstance(given, Iterable) else [given]
        if not all(isinstance(each, Escape) for each in listed):
            raise InputError("give the escapes of an assessment, or rows for each name in a dict")
        # Dodging an errant vehicle by running into another is no escape.
        least = min((each.risk for each in listed), default=0.0)
        sound = [each for each in listed if each.risk <= least + _RISKIER]
        if len(sound) < len(listed):
            notices.append(
                f"{len(listed) - len(sound)} escapes are left out as riskier than the rest"
            )
        given = {each.description: np.column_stack([each.times, each.poses]) for each in sound}
    if not given:
        raise InputError("give at least one escape")
    row, escapes = scene.index(scene.ego), {}
    now = np.array([0.0, scene.x[row], scene.y[row], scene.heading[row]])
    for name, values in given.items():
        try:
            rows = np.array(values, float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.ndim != 2 or rows.shape[1] != 4 or not rows.size or not (abs(rows) < 1e12).all():
            raise InputError(f"escape {name!r}: give rows of finite time, x, y and heading")
        rows = np.vstack([now, rows]) if rows[0, 0] > 0 else rows
        if len(rows) < 2 or rows[0, 0] < 0 or (np.diff(rows[:, 0]) <= 0).any():
            raise InputError(f"escape {name!r}: its times must rise, in seconds from now")
        if np.hypot(*(rows[0, 1:3] - now[1:3])) > _JUMP * scene.length[row]:
            raise InputError(f"escape {name!r} must start at the ego, ({now[1]:g}, {now[2]:g})")
        rows[:, 3] = np.unwrap(rows[:, 3])
        escapes[str(name)] = rows
    return escapes
