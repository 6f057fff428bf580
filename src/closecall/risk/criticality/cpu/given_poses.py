"""Stage 2 for trajectories that the caller gives: they are resampled into the packs' poses."""

import math

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import WIDTH, Real, floor, load
from closecall.geometry.overlap import Pose
from closecall.risk.criticality.inputs.bodies import disc_velocity
from closecall.risk.criticality.trajectories import Trajectories, store_pose

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(5, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1))


@kernel
def stray_of(bodies: Records, row: int, times: Floats, given: Floats) -> float:
    """How far [m] the `given` poses get from the middle of the body's disc; NaN if not finite."""
    body = bodies[row]
    speed = disc_velocity(body)
    furthest = total = 0.0
    for poses in given:
        for step in range(len(times)):
            dx = poses[step, 0] - body.world_x - speed * body.world_cos * times[step]
            dy = poses[step, 1] - body.world_y - speed * body.world_sin * times[step]
            furthest = max(furthest, dx * dx + dy * dy)
            total += dx + dy + poses[step, 2]
    return math.sqrt(furthest) if math.isfinite(total) else np.nan


@kernel
def lay_poses(
    trajectories: Trajectories, row: int, times: Floats, given: Floats, present: Floats
) -> None:
    """Fill in a body's poses from `given` (trajectories, times, 3), in the world's frame.

    Before the first of `times` they start from the `present` pose, and after the last they stay.
    """
    bodies, params_array, _, packs, poses = trajectories
    body, ego, params = bodies[row], bodies[packs[0].body], params_array[0]
    ego_heading = math.atan2(ego.world_sin, ego.world_cos)
    for number in range((len(given) + WIDTH - 1) // WIDTH):
        pack, after = packs[body.first_pack + number], 0
        for step in range(params.steps + 1):
            time = step * params.step
            while after + 1 < len(times) and times[after] < time:
                after += 1
            start = times[after - 1] if after else 0.0
            share = min((time - start) / (times[after] - start), 1.0) if times[after] > 0 else 1.0
            into = poses[pack.row + step]
            for slot in range(WIDTH):
                own = given[number * WIDTH + min(slot, pack.size - 1)]
                a, b = own[after - 1] if after else present, own[after]
                into.x[slot] = a[0] + share * (b[0] - a[0]) - ego.world_x
                into.y[slot] = a[1] + share * (b[1] - a[1]) - ego.world_y
                into.cos[slot] = a[2] - ego_heading
                into.sin[slot] = b[2] - a[2]
            _into_frame(ego, into, share)


@inline
def _into_frame(ego: Record, row: Record, share: float) -> None:
    """`row` holds world offsets, and in place of cos and sin a heading and its next change."""
    x, y = load(row.x), load(row.y)
    half = 0.5 * _wrapped(load(row.cos) + share * _wrapped(load(row.sin)))
    sin, cos = half * _polynomial(_SINE, half * half), _polynomial(_COSINE, half * half)
    ahead, left = x * ego.world_cos + y * ego.world_sin, y * ego.world_cos - x * ego.world_sin
    store_pose(row, Pose(ahead, left, cos * cos - sin * sin, 2.0 * sin * cos))


@inline
def _wrapped(angle: Real) -> Real:
    return angle - math.tau * floor(angle * (1 / math.tau) + 0.5)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Real) -> Real:
    value = 0.0 * x
    for coefficient in coefficients:
        value = value * x + coefficient
    return value
