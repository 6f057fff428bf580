"""Time to brake, steer and react: how long the ego can wait before a manoeuvre is too late.

Until the manoeuvre starts, both keep their velocities. So it is rolled out once, on the ego's own
vehicle model, and only its start is searched for.
"""

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import WIDTH, Mask, Real, bits, clip, load, splat, where
from closecall.compiled.scratch import scratch
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.motion import Motion, demanded, pose_of
from closecall.dynamics.single_track import single_track_step
from closecall.dynamics.steering import PathError, eased, steering_limit
from closecall.dynamics.two_track import slip_for, two_track_step
from closecall.geometry.overlap import Extent, Pose, boxes_overlap, seen_from, time_to_overlap
from closecall.risk.criticality.inputs.bodies import SINGLE_TRACK, TWO_TRACK, chassis_in, model_of
from closecall.risk.criticality.trajectories import POSES, store_pose
from closecall.risk.measures.nearness import ttc
from closecall.risk.measures.states import States, box, broadcast, chassis
from closecall.settings import Settings

_BRAKE, _LEFT, _RIGHT, _KICK_DOWN = range(4)  # the manoeuvres, one in each slot
_STEP = 0.02  # s
_SWERVE = 0.7  # sine of the turn at which a swerve straightens out
_SHORTEST, _LONGEST = 3.0, 15.0  # s of a manoeuvre; it lasts until braking has ended
_ROUNDS = 3  # of the search, each `WIDTH` times finer
_SLOTS = np.arange(WIDTH, dtype=np.float32)

_OTHER = ("x", "y", "cos", "sin", "other_speed", "other_along", "other_across")  # seen from the ego
_FIELDS = (*Chassis._fields, "model", "speed", "along", "across", "ttc", *_OTHER)
_PAIR = np.dtype([(name, "f8") for name in _FIELDS])


def ttb(ego: States, other: States, settings: Settings | None = None) -> Floats:
    """Time to brake [s]: 0 if it is too late, NaN if the other would hit even a standing ego."""
    return last_moments(ego, other, settings)["ttb"]


def tts(ego: States, other: States, settings: Settings | None = None) -> Floats:
    """Time to steer [s] to the better side, at the limit of grip: 0 if it is too late."""
    return last_moments(ego, other, settings)["tts"]


def ttr(ego: States, other: States, settings: Settings | None = None) -> Floats:
    """Time to react [s]: the latest of braking, steering and full acceleration."""
    return last_moments(ego, other, settings)["ttr"]


def last_moments(ego: States, other: States, settings: Settings | None) -> dict[str, Floats]:
    """All three. They are inf off a collision course, and NaN on one if the ego is no vehicle."""
    ego, other = broadcast(ego, other)
    settings = settings or Settings.published()
    time = ttc(ego, other)
    latest = np.repeat(time[..., None], 4, axis=-1)
    ahead = np.isfinite(time) & (time > 0)
    if ahead.any():
        ego, other = ego[ahead], other[ahead]
        (pose, extent), (other_pose, other_extent) = box(ego), box(other)
        model = np.array([model_of(kind, is_ego=True) for kind in ego.types.tolist()])
        own = *chassis(ego), model, ego.speed, *extent, time[ahead]
        table = np.column_stack([*own, *seen_from(pose, other_pose), other.speed, *other_extent])
        found = np.empty((len(table), 4))
        poses = scratch("poses", round(_LONGEST / _STEP) + 1, POSES)
        limits = settings.latency, settings.jerk, settings.steering_rate
        _search(table.reshape(-1).view(_PAIR), *limits, poses, found)
        futile = np.isfinite(ttc(ego._with(speed=np.zeros_like(ego.speed)), other))
        found[futile & (found[:, _BRAKE] == 0), _BRAKE] = np.nan
        found[model < SINGLE_TRACK] = np.nan
        latest[ahead] = found
    steering = np.maximum(latest[..., _LEFT], latest[..., _RIGHT])
    return {"ttb": latest[..., _BRAKE], "tts": steering, "ttr": np.fmax.reduce(latest, axis=-1)}


@kernel
def _search(
    pairs: Records, latency: float, jerk: float, rate: float, poses: Records, found: Floats
) -> None:
    """Fill `found` (pairs, 4) with the latest start of each manoeuvre that avoids the other."""
    for number, pair in enumerate(pairs):
        steps = _roll_out(pair, latency, jerk, rate, poses)
        for manoeuvre in range(4):
            start, spacing = 0.0, pair.ttc
            for _ in range(_ROUNDS):
                spacing /= WIDTH
                hits = bits(
                    _collides(pair, poses, steps, manoeuvre, start + spacing * load(_SLOTS))
                )
                latest = WIDTH - 1
                while latest and hits >> latest & 1:
                    latest -= 1
                start += spacing * latest
            found[number, manoeuvre] = start


@inline
def _roll_out(pair: Record, latency: float, jerk: float, rate: float, poses: Records) -> int:
    """Fill `poses` with the manoeuvres, from the origin; return the number of steps."""
    vehicle = chassis_in(pair)
    gear = -1.0 if pair.speed < 0 else 1.0
    slot, zero = load(_SLOTS), splat(0.0)
    aim = where(slot < _LEFT, -vehicle.braking, where(slot > _RIGHT, vehicle.drive, 0.0))
    side = where((slot < _LEFT) | (slot > _RIGHT), 0.0, where(slot < _RIGHT, 1.0, -1.0))
    motion = Motion(zero, zero, splat(1.0), zero, splat(pair.speed), zero, zero, zero, zero)
    steering, straight = zero, PathError(zero, zero, zero)
    stopping = latency + vehicle.braking / jerk + abs(pair.speed) / vehicle.braking
    steps: int = round(min(max(stopping, _SHORTEST), _LONGEST) / _STEP)
    store_pose(poses[0], pose_of(motion))
    for step in range(1, steps + 1):
        demand = demanded(0.0, aim, (step - 0.5) * _STEP - latency, jerk)
        side = where(abs(motion.sin) > _SWERVE, 0.0, side)
        wanted = side * steering_limit(abs(motion.forward), zero, demand, vehicle)
        steering = clip(wanted, steering - rate * _STEP, steering + rate * _STEP)
        demand = gear * eased(demand, motion, straight, steering, vehicle)
        if pair.model == TWO_TRACK:
            motion = two_track_step(
                motion, steering, slip_for(demand, vehicle), vehicle, gear, _STEP
            )
        else:
            motion = single_track_step(motion, steering, demand, vehicle, gear, _STEP)
        store_pose(poses[step], pose_of(motion))
    return steps


@inline
def _collides(pair: Record, poses: Records, steps: int, manoeuvre: int, start: Real) -> Mask:
    """Whether a manoeuvre from each of the `start` times meets the other, then or afterwards."""
    own, theirs = Extent(pair.along, pair.across), Extent(pair.other_along, pair.other_across)
    vx, vy = pair.other_speed * pair.cos, pair.other_speed * pair.sin
    x = pair.x + (vx - pair.speed) * start
    y = pair.y + vy * start
    hit = start < 0.0
    for step in range(steps + 1):
        row = poses[step]
        ego = Pose(row.x[manoeuvre], row.y[manoeuvre], row.cos[manoeuvre], row.sin[manoeuvre])
        other = Pose(
            x + vx * (step * _STEP), y + vy * (step * _STEP), splat(pair.cos), splat(pair.sin)
        )
        hit = hit | boxes_overlap(ego, own, other, theirs)
    before = poses[steps - 1]
    vx, vy = vx - (ego.x - before.x[manoeuvre]) / _STEP, vy - (ego.y - before.y[manoeuvre]) / _STEP
    return hit | (time_to_overlap(ego, own, other, theirs, splat(vx), splat(vy)) < np.inf)
