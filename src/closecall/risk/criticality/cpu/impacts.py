"""How hard the ego hits each object, for those who weigh a collision by its harm."""

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import (
    PACKED,
    Real,
    bits,
    floor,
    load,
    lowest_bit,
    maximum,
    splat,
    sqrt,
    store,
    where,
)
from closecall.risk.criticality.trajectories import Trajectories

# Of one ego pack with one body. The relative speed and its square count as 0 without a contact.
IMPACT = np.dtype([(name, PACKED) for name in ("probability", "speed", "speed_squared")])


@inline
def sum_impacts(
    trajectories: Trajectories, number: int, met: Integers, chances: Records, impacts: Records
) -> None:
    """Add to the `impacts`, one for each body, of ego pack `number`, which spans the horizon."""
    ego = trajectories.packs[number]
    columns = trajectories.packs[len(trajectories.packs) - len(met) :]
    for column, other in enumerate(columns):
        slots, impact = met[column], impacts[other.body]
        while slots:
            slot = lowest_bit(slots)
            slots &= slots - 1
            weight = other.probability[slot] * load(chances[column, slot].probability)
            steps = maximum(floor(load(chances[column, slot].step) + 0.5), 1.0)
            squared, pending = splat(0.0), bits(weight > 0.0)
            while pending:
                first = chances[column, slot].step[lowest_bit(pending)]
                step = max(int(first + np.float32(0.5)), 1)
                then = (steps >= step) & (steps <= step)
                pending &= ~bits(then) & pending - 1
                now = _relative_speed_squared(trajectories, ego, other, slot, step)
                squared = where(then, now, squared)
            store(impact.probability, load(impact.probability) + weight)
            store(impact.speed, load(impact.speed) + weight * sqrt(squared))
            store(impact.speed_squared, load(impact.speed_squared) + weight * squared)


@inline
def _relative_speed_squared(
    trajectories: Trajectories, ego: Record, other: Record, slot: int, step: int
) -> Real:
    poses, duration = trajectories.poses, trajectories.params_array[0].step
    own, own_before = poses[ego.row + step], poses[ego.row + step - 1]
    theirs, theirs_before = poses[other.row + step], poses[other.row + step - 1]
    dx = load(own.x) - load(own_before.x) - (theirs.x[slot] - theirs_before.x[slot])
    dy = load(own.y) - load(own_before.y) - (theirs.y[slot] - theirs_before.y[slot])
    return (dx * dx + dy * dy) * (1 / (duration * duration))
