"""Stage 2, trajectory generation (sections IV-B.1 and IV-B.3): roll out every hypothesis.

The models and the steering law are in `closecall.dynamics`.
A CPU runs `drive` on gangs of packs, and a GPU runs `begin` and `move` on packs of one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from closecall.arrays import Record, Records, Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import (
    PACKED,
    WIDTH,
    Real,
    clip,
    floor,
    gather,
    like,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.motion import Motion, demanded, pose_of
from closecall.dynamics.pedestrian import pedestrian_step
from closecall.dynamics.single_track import single_track_step
from closecall.dynamics.steering import PathError, eased, side_slip, steering_for, wanted_steering
from closecall.dynamics.two_track import slip_for, two_track_step
from closecall.geometry.overlap import Pose, seen_from
from closecall.risk.criticality.hypotheses import PACK
from closecall.risk.criticality.inputs.bodies import SINGLE_TRACK, TWO_TRACK, chassis_in
from closecall.risk.criticality.inputs.habits import BRAKING_FOR_A_BEND
from closecall.risk.criticality.inputs.sampled_path import BEHIND, SAMPLES
from closecall.risk.criticality.lanes import ROUTE

POSES = np.dtype([(name, PACKED) for name in Pose._fields])  # of one pack at one step

_NEXT_ROUTE = ROUTE.itemsize // 4  # float32 values from a field to the same field of the next
_NEXT_PACK = PACK.itemsize // 4
_PREVIEW = 0.2  # s ahead at which a driver reads the curve, for the lag of steering and tyres
_SETTLING = 0.5  # s in which a driver takes up the speed limit of a bend
_SMALLEST_RADIUS = 0.3  # a parallel path keeps at least this share of the path's radius


class Trajectories(NamedTuple):
    """The hypotheses of one frame, and their poses once they are rolled out."""

    bodies: Records  # `BODY`
    params_array: Records  # one `KERNEL_PARAMETERS`
    routes: Records  # `ROUTE`
    packs: Records  # `PACK`, the ego's first
    poses: Records  # `POSES`


# A function that stores the pose of a pack at a step, and the `POSES` that it stores it in.
_Log = tuple[Callable[[Records, Record, int, Pose], None], Records]


class _Controls(NamedTuple):
    steering: Real  # rad, as it is now
    demand: Real  # m/s² that the profile asks for


class _Arc(NamedTuple):
    """The piece of a reference path that a driver steers by for one block of steps."""

    anchor: Pose
    curvature: Real  # 1/m at the anchor
    coming: Real  # 1/m a little further on


@inline
def prepare(trajectories: Trajectories, pack: Record) -> None:
    """Put a `pack` in the state that it starts from: the present, or its parents' last."""
    bodies, _, routes, packs, poses = trajectories
    body = bodies[pack.body]
    if pack.parent_pack >= 0:
        _resume(packs[pack.parent_pack], pack)
    else:
        for slot in range(WIDTH):
            route = routes[body.first_route + math.floor(pack.route[slot])]
            pack.excursion[slot] = np.inf if route.off_road else 0.0
        begin(body, pack, poses)


@inline
def store_pose(row: Record, pose: Pose) -> None:
    """Write a pack of poses to one of `POSES`."""
    store(row.x, pose.x)
    store(row.y, pose.y)
    store(row.cos, pose.cos)
    store(row.sin, pose.sin)


@inline
def load_pose(row: Record) -> Pose:
    """The pack of poses in one of `POSES`."""
    return Pose(load(row.x), load(row.y), load(row.cos), load(row.sin))


@inline
def begin(body: Record, pack: Record, poses: Records) -> None:
    """Put every slot in the body's present state, which for a vehicle is a steady turn."""
    store_pose(poses[pack.row], Pose(body.x, body.y, body.cos, body.sin))
    if body.model < SINGLE_TRACK:
        return
    chassis = chassis_in(body)
    slip = side_slip(body.curvature, body.speed, chassis, body.gear)
    forward = body.gear * body.speed / sqrt(1 + slip * slip)
    yaw_rate = body.speed * body.curvature
    surge = body.gear * body.acceleration
    sway = forward * yaw_rate
    now = Motion(body.x, body.y, body.cos, body.sin, forward, forward * slip, yaw_rate, surge, sway)
    _store_motion(pack, now)
    store(pack.steering, body.gear * steering_for(body.curvature, body.speed, chassis))
    store(pack.progress, BEHIND)


@inline
def move(body: Record, params: Record, first_route: Record, pack: Record, poses: Records) -> None:
    """Take a pack through its sections, from the state that it holds."""
    if body.model < SINGLE_TRACK:
        walk(body, params, first_route.reference_path, pack, poses)
    else:
        drive(body, params, first_route, pack, (_keep_pose, poses))


@inline
def _keep_pose(poses: Records, pack: Record, step: int, pose: Pose) -> None:
    store_pose(poses[pack.row + step], pose)


@inline
def walk(body: Record, params: Record, turns: Record, pack: Record, poses: Records) -> None:
    """Roll out a pack of a pedestrian, or of an object that has neither speed nor acceleration."""
    target, acceleration = load(pack.target), load(pack.acceleration)
    turn_cos, turn_sin = gather(turns.cos, target), gather(turns.sin, target)
    cos = body.cos * turn_cos - body.sin * turn_sin
    sin = body.sin * turn_cos + body.cos * turn_sin
    distance = like(target, 0.0)
    speed = distance + body.speed
    for step in range(1, params.steps + 1):
        distance, speed = pedestrian_step(
            distance, speed, acceleration, body.top_speed, params.step
        )
        x, y = body.x + body.gear * distance * cos, body.y + body.gear * distance * sin
        store_pose(poses[pack.row + step], Pose(x, y, cos, sin))


@inline
def _resume(first_parent: Record, pack: Record) -> None:
    """Put each slot in the state in which its parent ended."""
    parent = load(pack.parent)
    parent = where(parent < WIDTH, parent, parent + (_NEXT_PACK - WIDTH))
    for own, theirs in zip(state_of(pack), state_of(first_parent)):  # noqa: B905
        store(own, gather(theirs, parent))


@inline
def state_of(pack: Record) -> tuple[Singles, ...]:
    """The fields of its `STATE`."""
    motion = pack.x, pack.y, pack.cos, pack.sin, pack.forward, pack.sideways, pack.yaw_rate
    return motion + (pack.surge, pack.sway, pack.steering, pack.progress, pack.excursion)  # noqa: RUF005


@inline
def drive(body: Record, params: Record, first_route: Record, pack: Record, log: _Log) -> None:
    """Roll out a pack or a gang of a vehicle from the state that it holds."""
    keep, poses = log
    chassis = chassis_in(body)
    reference_path = first_route.reference_path
    gear = body.gear
    dt = params.step
    route = load(pack.route) * _NEXT_ROUTE
    per_metre = first_route.per_metre
    motion, steering, progress = _load_motion(pack), load(pack.steering), load(pack.progress)
    for section in range(pack.first_section, pack.end_section):
        target = gather(first_route.offset[section], route + load(pack.target))
        for block in range(params.first_block[section], params.first_block[section + 1]):
            start = max(params.first_step[block], 1)
            end = params.first_step[block + 1]
            rate = abs(motion.forward) * per_metre  # samples a second
            sample = _nearest(progress + rate * ((end - start) * dt / 2))
            # Steering swings the centre inwards at once, as if the curve had been read earlier.
            preview = rate * _PREVIEW - gear * chassis.rear * per_metre
            arc = _arc(reference_path, route + sample, route + _nearest(sample + preview))
            excess = abs(motion.forward) - gather(reference_path.speed_limit, route + sample)
            most = maximum(excess * (-1 / _SETTLING), -BRAKING_FOR_A_BEND)  # m/s²
            for step in range(start, end):
                since = (2 * step - 1) * (dt / 2) - load(pack.delay)
                demand = demanded(
                    load(pack.initial_acceleration), load(pack.acceleration), since, params.jerk
                )
                _, error = _path_error(arc, motion, gear, target)
                controls = _Controls(steering, minimum(demand, most))
                motion, steering = _step(body, chassis, params, motion, error, controls)
                keep(poses, pack, step, pose_of(motion))
            along, error = _path_error(arc, motion, gear, like(target, 0.0))
            progress = sample + along * per_metre
            left = error.offset - gather(reference_path.left_edge, route + sample)
            right = -error.offset - gather(reference_path.right_edge, route + sample)
            excursion = maximum(left, right) + body.half_width
            store(pack.excursion, maximum(load(pack.excursion), excursion))
    _store_motion(pack, motion)
    store(pack.steering, steering)
    store(pack.progress, progress)


@inline
def _step(
    body: Record,
    chassis: Chassis,
    params: Record,
    motion: Motion,
    error: PathError,
    controls: _Controls,
) -> tuple[Motion, Real]:
    """The motion and the steering angle after one step of driver and vehicle."""
    steering, demand = controls
    gear = body.gear
    turn = params.steering_rate * params.step
    wanted = wanted_steering(motion, error, demand, chassis, gear, params.look_ahead)
    steering = clip(wanted, steering - turn, steering + turn)
    demand = eased(demand, motion, error, steering, chassis)
    if body.model == TWO_TRACK:
        slip = slip_for(gear * demand, chassis)
        return two_track_step(motion, steering, slip, chassis, gear, params.step), steering
    return single_track_step(motion, steering, gear * demand, chassis, gear, params.step), steering


@inline
def _load_motion(pack: Record) -> Motion:
    x, y, cos, sin = load_pose(pack)
    forward, sideways, yaw_rate = load(pack.forward), load(pack.sideways), load(pack.yaw_rate)
    return Motion(x, y, cos, sin, forward, sideways, yaw_rate, load(pack.surge), load(pack.sway))


@inline
def _store_motion(pack: Record, motion: Motion) -> None:
    store_pose(pack, pose_of(motion))
    store(pack.forward, motion.forward)
    store(pack.sideways, motion.sideways)
    store(pack.yaw_rate, motion.yaw_rate)
    store(pack.surge, motion.surge)
    store(pack.sway, motion.sway)


@inline
def _nearest(sample: Real) -> Real:
    return floor(clip(sample + 0.5, 0.0, SAMPLES - 1.0))


@inline
def _arc(reference_path: Record, here: Real, further: Real) -> _Arc:
    anchor = Pose(
        gather(reference_path.x, here),
        gather(reference_path.y, here),
        gather(reference_path.cos, here),
        gather(reference_path.sin, here),
    )
    return _Arc(
        anchor, gather(reference_path.curvature, here), gather(reference_path.curvature, further)
    )


@inline
def _path_error(arc: _Arc, motion: Motion, gear: float, target: Real) -> tuple[Real, PathError]:
    """How far [m] a vehicle is along an `arc`, and its error to the parallel at `target` [m]."""
    place = seen_from(arc.anchor, Pose(motion.x, motion.y, gear * motion.cos, gear * motion.sin))
    turned = arc.curvature * place.x
    offset = place.y - 0.5 * turned * place.x
    curvature = arc.coming / maximum(1.0 - arc.coming * offset, _SMALLEST_RADIUS)
    return place.x, PathError(offset - target, place.sin - turned * place.cos, curvature)
