"""A scene in the form that kernels read, in a frame centred on and aligned with the ego."""

import functools
import math
from itertools import accumulate

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.chassis import Chassis, chassis_of
from closecall.geometry.bevelled_box import BevelledBox, bevelled_around, hollow
from closecall.geometry.overlap import Pose, Shapes, seen_from
from closecall.risk.criticality.inputs.kernel_parameters import EGO, FIXED, PEDESTRIAN, VEHICLE
from closecall.world.gear import STANDSTILL, reverses
from closecall.world.lane_index import TIE
from closecall.world.scene import QUANTITIES, UNCERTAINTIES, Scene

STILL, KINEMATIC, SINGLE_TRACK, TWO_TRACK = range(4)  # the models

FURTHEST_ERROR = 3.0  # standard deviations beyond which an error counts as impossible

_TOP_REVERSE_SPEED = 8.0  # m/s
_REACH_MARGIN = 1.1  # on the bound of physics, for the error of integration
_TWO_WHEELERS = ("motorcycle", "bicycle")
_X, _Y, _HEADING, _SPEED, _LENGTH, _WIDTH, _ACCELERATION, _YAW_RATE, _ = range(len(QUANTITIES))

BODY = np.dtype(
    [
        *((name, "f8") for name in Chassis._fields),
        ("model", "f8"),
        ("world_x", "f8"),
        ("world_y", "f8"),
        ("world_cos", "f8"),
        ("world_sin", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        ("cos", "f8"),
        ("sin", "f8"),
        ("half_length", "f8"),
        ("half_width", "f8"),
        # Of the `BevelledBox` around its outline, once `fit_bevels` has run.
        *((name, "f8") for name in BevelledBox._fields[2:]),
        ("hollow", "f8"),  # m from a point of that box to the outline, at most
        ("gear", "f8"),  # 1 forwards, -1 in reverse
        ("speed", "f8"),  # m/s in the direction of travel
        ("acceleration", "f8"),  # m/s² in that direction, within the body's limits
        ("curvature", "f8"),  # 1/m of its present turn, within its limits
        *((name, "f8") for name in UNCERTAINTIES),
        ("role", "i8"),
        ("given", "i8"),  # the number of trajectories that the caller gives for it, or 0
        ("stray", "f8"),  # m that those get from the middle of its disc
        ("near", "i8"),  # 0 if no hypothesis can bring it into contact with the ego
        # The stages fill in the rest.
        ("first_route", "i8"),
        ("routes", "i8"),
        ("guided", "f8"),  # 1 if it steers by a mapped lane
        ("hypotheses", "i8"),  # their number, even if the body is not near
        ("first_pack", "i8"),  # of those in its last section
        ("share", "f8"),  # probability that it is the first to be hit
    ]
)


_ONLY_BOXES = Shapes(np.empty((0, 2), np.float32), *(np.empty(0, np.int64) for _ in range(3)))


def bodies_of(scene: Scene, horizon: float) -> Records:
    """One `BODY` for each object, in the scene's order."""
    ego = scene.index(scene.ego)
    sizes = scene.length.tobytes() + scene.width.tobytes() + scene.height.tobytes()
    bodies: Records = np.frombuffer(bytearray(_all_unplaced(scene.types, sizes, ego)), BODY)
    _place(bodies, ego, horizon, scene._states, scene._uncertainties)
    return bodies


@functools.lru_cache(maxsize=4)
def _all_unplaced(kinds: tuple[str, ...], sizes: bytes, ego: int) -> bytes:
    """Successive frames mostly have the same objects. An unknown height becomes 0."""
    columns = np.fmax(np.frombuffer(sizes), 0.0).reshape(3, -1).tolist()
    return b"".join(map(_unplaced, kinds, *columns, (row == ego for row in range(len(kinds)))))


@functools.lru_cache(maxsize=4096)
def _unplaced(kind: str, length: float, width: float, height: float, is_ego: bool) -> bytes:
    """A `BODY` with only its chassis and model filled in."""
    known = *chassis_of(kind, length, width, height or None), model_of(kind, is_ego)
    return np.array(known, float).tobytes().ljust(BODY.itemsize, b"\0")


def model_of(kind: str, is_ego: bool) -> int:
    """The model that moves an object of this type."""
    if kind in ("static", "pedestrian"):
        return STILL if kind == "static" else KINEMATIC
    return TWO_TRACK if is_ego and kind not in _TWO_WHEELERS else SINGLE_TRACK


def shapes_of(scene: Scene) -> Shapes:
    """The scene's shapes, for the exact test of polygons."""
    if not scene.outlines:
        return _ONLY_BOXES
    pieces = [scene._pieces(row) for row in range(len(scene.ids))]
    flat = [piece for body in pieces for piece in body]
    return Shapes(
        np.concatenate(flat, dtype=np.float32),
        np.array([0, *accumulate(map(len, flat))]),
        np.array([0, *accumulate(map(len, pieces))]),
        np.array([name in scene.outlines for name in scene.ids], dtype=np.int64),
    )


@kernel
def fit_bevels(bodies: Records, shapes: Shapes) -> None:
    """Fill in each body's bevel, and its hollow."""
    for row, body in enumerate(bodies):
        starts = shapes.first_corner[shapes.first_piece[row] : shapes.first_piece[row + 1] + 1]
        corners = shapes.corners[starts[0] : starts[-1]]
        box = bevelled_around(corners, body.half_length, body.half_width)
        _, _, body.cut_along, body.cut_across, body.normal_x, body.normal_y = box
        body.hollow = np.inf
        for piece in range(len(starts) - 1):
            corners = shapes.corners[starts[piece] : starts[piece + 1]]
            body.hollow = min(body.hollow, hollow(box, corners))


@kernel
def _place(bodies: Records, ego: int, horizon: float, states: Floats, errors: Floats) -> None:
    """Fill in pose, size and motion from `states` (QUANTITIES, objects), and `errors`."""
    heading = states[_HEADING, ego]
    origin = Pose(states[_X, ego], states[_Y, ego], math.cos(heading), math.sin(heading))
    for row, body in enumerate(bodies):
        heading = states[_HEADING, row]
        pose = Pose(states[_X, row], states[_Y, row], math.cos(heading), math.sin(heading))
        body.world_x, body.world_y, body.world_cos, body.world_sin = pose
        body.x, body.y, body.cos, body.sin = seen_from(origin, pose)
        body.half_length, body.half_width = states[_LENGTH, row] / 2, states[_WIDTH, row] / 2
        body.gear, body.role = 1.0, FIXED
        body.position_sd, body.heading_sd = errors[0, row], errors[2, row]
        if body.model != STILL:
            body.speed_sd = errors[1, row]
            body.role = PEDESTRIAN if body.model == KINEMATIC else EGO if row == ego else VEHICLE
            _set_motion(
                body, states[_SPEED, row], states[_ACCELERATION, row], states[_YAW_RATE, row]
            )
    mark_near(bodies, ego, horizon)


@kernel
def mark_near(bodies: Records, ego: int, horizon: float) -> None:
    """Say for each body whether it can meet the ego."""
    for body in bodies:
        body.near = _can_meet(bodies[ego], body, horizon)


@inline
def _set_motion(body: Record, speed: float, acceleration: float, yaw_rate: float) -> None:
    if reverses(speed, STANDSTILL + TIE):
        body.gear, body.top_speed = -1.0, min(body.top_speed, _TOP_REVERSE_SPEED)
    body.speed = max(body.gear * speed, 0.0)
    body.top_speed = max(body.top_speed, body.speed)
    body.acceleration = min(max(body.gear * acceleration, -body.braking), body.drive)
    if body.speed > 0:
        tightest = min(
            body.steering / (body.front + body.rear), body.grip / body.speed / body.speed
        )
        body.curvature = min(max(yaw_rate / body.speed, -tightest), tightest)
        body.curvature *= min(body.speed, 1.0)  # at a crawl, a yaw rate is mostly noise


@inline
def _can_meet(a: Record, b: Record, horizon: float) -> bool:
    """Whether the discs that two bodies cannot leave come to touch."""
    a_vx, a_vy, a_radius = _disc(a, horizon)
    b_vx, b_vy, b_radius = _disc(b, horizon)
    dx, dy, vx, vy = b.x - a.x, b.y - a.y, b_vx - a_vx, b_vy - a_vy
    closest = min(max(-(dx * vx + dy * vy) / (vx * vx + vy * vy + TIE), 0.0), horizon)
    return math.hypot(dx + vx * closest, dy + vy * closest) <= a_radius + b_radius


@inline
def _disc(body: Record, horizon: float) -> tuple[float, float, float]:
    """The velocity and radius of a disc that holds the body throughout, whatever it does."""
    size = math.hypot(body.half_length, body.half_width) + TIE
    swing = min(body.heading_sd, 1.0) * (size + body.speed * horizon)
    size += FURTHEST_ERROR * (body.position_sd + body.speed_sd * horizon + swing)
    velocity = disc_velocity(body)
    if body.given:
        return velocity * body.cos, velocity * body.sin, size + body.stray
    if body.model == STILL:
        return 0.0, 0.0, size
    if body.model == KINEMATIC:
        return 0.0, 0.0, size + _REACH_MARGIN * body.top_speed * horizon
    slip = (
        body.speed
        * abs(body.curvature)
        * (body.rear + body.speed * body.speed / body.rear_stiffness)
    )
    stray = slip * horizon + body.grip * horizon * horizon / 2
    return velocity * body.cos, velocity * body.sin, size + _REACH_MARGIN * stray


@inline
def disc_velocity(body: Record) -> float:
    """The velocity [m/s] of its disc, along its heading."""
    velocity: float = body.gear * body.speed
    return velocity if body.model >= SINGLE_TRACK else 0.0


@inline
def chassis_in(body: Record) -> Chassis:
    """The body's parameters, by value, so that they stay in registers."""
    return Chassis(
        body.mass,
        body.front,
        body.rear,
        body.track,
        body.centre_height,
        body.inertia,
        body.grip,
        body.braking,
        body.drive,
        body.top_speed,
        body.front_stiffness,
        body.rear_stiffness,
        body.steering,
    )
