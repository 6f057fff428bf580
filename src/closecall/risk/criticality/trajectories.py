"""Stage 2, second half: drive every hypothesis through its model, a pack at a time."""

import math
from typing import NamedTuple

from closecall.arrays import Record, Records, Singles
from closecall.compiled.jit import hot_kernel, inline
from closecall.compiled.pack import (
    WIDTH,
    Real,
    clip,
    floor,
    gather,
    load,
    maximum,
    splat,
    store,
    where,
)
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.motion import Motion, demanded, pose_of
from closecall.dynamics.pedestrian import pedestrian_step
from closecall.dynamics.single_track import single_track_step
from closecall.dynamics.steering import PathError, side_slip, steering_for, wanted_steering
from closecall.dynamics.two_track import slip_for, two_track_step
from closecall.geometry.overlap import Pose, seen_from
from closecall.risk.criticality import guides
from closecall.risk.criticality.bodies import KINEMATIC, STILL, TWO_TRACK, chassis_in
from closecall.risk.criticality.hypotheses import (
    ACCELERATION,
    DELAY,
    PARENT,
    ROUTE,
    TARGET,
    Hypotheses,
)
from closecall.risk.criticality.lanes import OFFSET, Routes
from closecall.risk.criticality.plan import EGO, Plan, section_start

STEERING, PROGRESS, EXCURSION = range(len(Motion._fields), len(Motion._fields) + 3)
END_FIELDS = EXCURSION + 1  # what is kept of a pack's last step: its `Motion`, and those three

_PREVIEW = 0.15  # s ahead at which a driver reads the bend, for the lag of steering and tyres
_INSIDE_BEND = 0.3  # a parallel path keeps at least this share of the guide's radius


class _Drive(NamedTuple):
    """What carries over from one step of a vehicle to the next."""

    motion: Motion
    steering: Real  # rad
    progress: Real  # samples along the guide
    excursion: Real  # m: the furthest that its side has been past the road's edge


@hot_kernel
def roll_out(
    bodies: Records, found: Routes, listed: Hypotheses, plan: Plan, poses: Singles, ends: Singles
) -> None:
    """Fill `poses` (rows, 4, WIDTH) and `ends` (END_FIELDS, packs, WIDTH)."""
    for number, pack in enumerate(listed.packs):
        body = bodies[pack.body]
        if pack.parent < 0:
            store_pose(poses[pack.row], Pose(body.x, body.y, body.cos, body.sin))
        if body.model == STILL or body.model == KINEMATIC:
            _walk(body, number, found, listed, plan, poses, ends)
        else:
            _drive(body, number, found, listed, plan, poses, ends)


@inline
def store_pose(row: Singles, pose: Pose) -> None:
    """Write a pack of poses to `row` (4, WIDTH)."""
    store(row[0], pose.x)
    store(row[1], pose.y)
    store(row[2], pose.cos)
    store(row[3], pose.sin)


@inline
def load_pose(row: Singles) -> Pose:
    """The pack of poses in `row` (4, WIDTH)."""
    return Pose(load(row[0]), load(row[1]), load(row[2]), load(row[3]))


@inline
def _walk(
    body: Record,
    number: int,
    found: Routes,
    listed: Hypotheses,
    plan: Plan,
    poses: Singles,
    ends: Singles,
) -> None:
    """Roll out a pack of a pedestrian, or of an object that has neither speed nor acceleration."""
    pack, slots = listed.packs[number], listed.slots
    for slot in range(WIDTH):
        route, target = int(slots[ROUTE, number, slot]), int(slots[TARGET, number, slot])
        heading = math.atan2(body.sin, body.cos) + found.targets[OFFSET, 0, route, target]
        ends[0, number, slot], ends[1, number, slot] = math.cos(heading), math.sin(heading)
    cos, sin = load(ends[0, number]), load(ends[1, number])
    acceleration = load(slots[ACCELERATION, number])
    distance, speed = splat(0.0), splat(body.speed)
    for step in range(1, section_start(plan, pack.end_section)):
        distance, speed = pedestrian_step(
            distance, speed, acceleration, body.top_speed, plan.values[0].step
        )
        walked = body.gear * distance
        store_pose(poses[pack.row + step], Pose(body.x + walked * cos, body.y + walked * sin, cos, sin))
    store(ends[EXCURSION, number], 0.0)


@inline
def _drive(
    body: Record,
    number: int,
    found: Routes,
    listed: Hypotheses,
    plan: Plan,
    poses: Singles,
    ends: Singles,
) -> None:
    """Roll out a pack of a vehicle."""
    pack, slots, values, chassis = listed.packs[number], listed.slots, plan.values[0], chassis_in(body)
    dt, gear, turn = values.step, body.gear, values.steering_rate * values.step
    route = load(slots[ROUTE, number])
    target = route * found.targets.shape[3] + load(slots[TARGET, number])
    aim, delay = load(slots[ACCELERATION, number]), load(slots[DELAY, number])
    per_metre = 1.0 / found.routes[found.first[pack.body]].spacing
    if pack.parent < 0:
        motion, steering, progress, excursion = _start(body, chassis)
    else:
        motion, steering, progress, excursion = _resume(ends, pack.parent, load(slots[PARENT, number]))

    for section in range(pack.first_section, pack.end_section):
        offset = gather(found.targets[OFFSET, section], target)
        for step in range(max(section_start(plan, section), 1), section_start(plan, section + 1)):
            speed = abs(motion.forward)
            sample = floor(clip(progress + 0.5, 0.0, guides.SAMPLES - 1))
            preview = clip(sample + speed * (_PREVIEW * per_metre) + 0.5, 0.0, guides.SAMPLES - 1)
            base = route * guides.SAMPLES
            along, error = _locate(found.guides, base + sample, base + preview, motion, gear)
            progress = sample + (along + speed * dt) * per_metre
            if body.role == EGO:
                left = error.offset - gather(found.guides[guides.LEFT_EDGE], base + sample)
                right = -error.offset - gather(found.guides[guides.RIGHT_EDGE], base + sample)
                excursion = maximum(excursion, maximum(left, right) + body.half_width)

            demand = demanded(body.acceleration, aim, (step - 0.5) * dt - delay, values.jerk)
            demand = where((speed >= chassis.top_speed) & (demand > 0.0), 0.0, demand)
            error = PathError(error.offset - offset, error.heading, error.curvature)
            wanted = wanted_steering(motion, error, demand, chassis, gear, values.look_ahead)
            steering = clip(wanted, steering - turn, steering + turn)
            if body.model == TWO_TRACK:
                slip = slip_for(gear * demand, chassis)
                motion = two_track_step(motion, steering, slip, chassis, gear, dt)
            else:
                motion = single_track_step(motion, steering, gear * demand, chassis, gear, dt)
            store_pose(poses[pack.row + step], pose_of(motion))

    for field, value in enumerate(motion):
        store(ends[field, number], value)
    store(ends[STEERING, number], steering)
    store(ends[PROGRESS, number], progress)
    store(ends[EXCURSION, number], excursion)


@inline
def _start(body: Record, chassis: Chassis) -> _Drive:
    """A pack of the vehicle as it is now, in a steady turn."""
    slip = side_slip(body.curvature, body.speed, chassis, body.gear)
    forward = body.gear * body.speed / math.sqrt(1 + slip * slip)
    yaw_rate = body.speed * body.curvature
    motion = Motion(
        splat(body.x),
        splat(body.y),
        splat(body.cos),
        splat(body.sin),
        splat(forward),
        splat(forward * slip),
        splat(yaw_rate),
        splat(body.gear * body.acceleration),
        splat(forward * yaw_rate),
    )
    steering = body.gear * steering_for(body.curvature, body.speed, chassis)
    return _Drive(motion, splat(steering), splat(guides.BEHIND), splat(0.0))


@inline
def _resume(ends: Singles, pack: int, parent: Real) -> _Drive:
    """A pack in which each slot is where its `parent` ended, counted from `pack`."""
    slot = parent + pack * WIDTH
    motion = Motion(
        gather(ends[0], slot),
        gather(ends[1], slot),
        gather(ends[2], slot),
        gather(ends[3], slot),
        gather(ends[4], slot),
        gather(ends[5], slot),
        gather(ends[6], slot),
        gather(ends[7], slot),
        gather(ends[8], slot),
    )
    return _Drive(
        motion, gather(ends[STEERING], slot), gather(ends[PROGRESS], slot), gather(ends[EXCURSION], slot)
    )


@inline
def _locate(
    table: Singles, sample: Real, preview: Real, motion: Motion, gear: float
) -> tuple[Real, PathError]:
    """How far [m] a vehicle is past its guide's `sample`, and its error to the guide's arc there."""
    anchor = Pose(
        gather(table[guides.X], sample),
        gather(table[guides.Y], sample),
        gather(table[guides.COS], sample),
        gather(table[guides.SIN], sample),
    )
    curvature = gather(table[guides.CURVATURE], preview)
    place = seen_from(anchor, Pose(motion.x, motion.y, gear * motion.cos, gear * motion.sin))
    turned = curvature * place.x
    offset = place.y - 0.5 * turned * place.x
    parallel = curvature / maximum(1.0 - curvature * offset, _INSIDE_BEND)
    return place.x, PathError(offset, place.sin - turned * place.cos, parallel)
