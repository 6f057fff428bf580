"""When the branches of a tree first touch the host on each of its escapes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.kinematic import along_arc
from closecall.geometry.overlap import Pose, Shapes
from closecall.risk.reach.workspace import SHAPE, STEP, Arena, centre_of, gap, moved_on, pose_in

_RESOLUTION = 0.0005  # s

STATE = np.dtype(  # of a tree: the rear axle after one step, and the inputs during that step
    [
        *((name, "f8") for name in (*Pose._fields, "speed", "curvature", "acceleration")),
        ("step", "i4"),
        ("previous", "i4"),
    ]
)
CHASE = np.dtype(  # of one escape. Its times count from the tree's root
    [
        ("host", SHAPE),
        ("distance", "f8"),  # m between the centres that count as a collision; 0 for true shapes
        ("first", "i8"),  # of its samples
        ("end", "i8"),
        ("pace", "f8"),  # m/s that no point of the host exceeds
        ("earliest", "f8"),  # s before which no contact is possible, or of interest
        ("latest", "f8"),  # s: the horizon
        ("time", "f8"),  # s of the first contact found; inf for none
        ("witness", "i8"),  # the state at the end of the step in which it happens
    ]
)


class Quarry(NamedTuple):
    """The host on each of its escapes."""

    chases: Records  # `CHASE`
    samples: Floats  # rows of time, x, y and heading, between which it moves linearly
    places: Floats  # (escapes, steps + 1, 2): where it is at each step of the tree


def quarry_of(
    host: Records, escapes: Sequence[Floats], distance: float, age: float, horizon: float
) -> Quarry:
    """For a tree that is `age` [s] old. Each escape has rows of time from now, x, y and heading."""
    chases, ends = np.zeros(len(escapes), CHASE), np.cumsum([0, *map(len, escapes)])
    chases["host"], chases["first"], chases["end"] = host, ends[:-1], ends[1:]
    chases["distance"], chases["time"] = distance, np.inf
    chases["earliest"], chases["latest"] = age, age + horizon
    times = np.arange(math.ceil((age + horizon) / STEP) + 2) * STEP - age
    places = np.empty((len(escapes), len(times), 2))
    for chase, rows, place in zip(chases, escapes, places, strict=True):
        dt, dx, dy, turn = np.diff(rows, axis=0).T
        chase["pace"] = ((np.hypot(dx, dy) + abs(turn) * chase["host"]["radius"]) / dt).max()
        place[:, 0], place[:, 1] = (np.interp(times, rows[:, 0], rows[:, axis]) for axis in (1, 2))
    samples = np.vstack([np.empty((0, 4)), *escapes])
    samples[:, 0] += age
    return Quarry(chases, samples, places)


@inline
def host_at(quarry: Quarry, chase: Record, time: float) -> Pose:
    """Where one escape has taken the host at `time`."""
    low, high, rows = chase.first, chase.end - 1, quarry.samples
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle, 0] <= time else (low, middle)
    a, b = rows[low], rows[high]
    share = min(max((time - a[0]) / (b[0] - a[0]), 0.0), 1.0)
    x, y = a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])
    heading = a[3] + share * (b[3] - a[3])
    return Pose(x, y, math.cos(heading), math.sin(heading))


@inline
def _apart(shapes: Shapes, chase: Record, host: Pose, other: Record, pose: Pose) -> float:
    if chase.distance > 0:
        beyond: float = math.hypot(host.x - pose.x, host.y - pose.y) - chase.distance
        return beyond
    return gap(shapes, chase.host, host, other, pose)


@inline
def note_contacts(arena: Arena, quarry: Quarry, states: Records, number: int) -> bool:
    """Look along the whole step that ends in state `number`. Returns whether a time was lowered.

    Time advances by as much as the gap allows, so nothing passes through between two steps.
    """
    vehicle, state, lowered = arena.vehicle[0], states[number], False
    before, began = states[state.previous], (state.step - 1) * STEP
    size = vehicle.shape.radius + abs(vehicle.offset)
    own_pace = max(before.speed, state.speed) * (1 + abs(state.curvature) * size)
    for escape, chase in enumerate(quarry.chases):
        time, end = (
            max(began, chase.earliest),
            min(began + STEP, chase.latest, chase.time - _RESOLUTION),
        )
        if time > end:
            continue
        dx, dy = (
            quarry.places[escape, state.step, 0] - state.x,
            quarry.places[escape, state.step, 1] - state.y,
        )
        near = size + max(chase.host.radius, chase.distance) + (own_pace + chase.pace) * STEP
        while dx * dx + dy * dy <= near * near:
            since = time - began
            distance = (before.speed + state.acceleration * since / 2) * since
            pose = centre_of(vehicle, along_arc(pose_in(before), state.curvature, distance))
            apart = _apart(arena.shapes, chase, host_at(quarry, chase, time), vehicle.shape, pose)
            if apart <= 0:
                chase.time, chase.witness, lowered = time, number, True
            free = apart / (own_pace + chase.pace + 1e-9)
            if apart <= 0 or time + free > end or time == end:
                break
            time = min(time + max(free, _RESOLUTION), end)
    return lowered


@kernel
def find_contacts(arena: Arena, quarry: Quarry, states: Records) -> None:
    """Fill in each escape's first contact with any branch."""
    for number in range(1, len(states)):
        note_contacts(arena, quarry, states, number)


@kernel
def find_obstacles(shapes: Shapes, obstacles: Records, quarry: Quarry) -> None:
    """Fill in when each escape first meets one of the `obstacles`, which is then the `witness`."""
    for chase in quarry.chases:
        for other in obstacles:
            time, end = chase.earliest, min(chase.latest, chase.time)
            while time <= end:
                there = moved_on(other, time - chase.earliest)
                apart = gap(shapes, chase.host, host_at(quarry, chase, time), other, there)
                if apart <= 0:
                    chase.time, chase.witness = time, other.row
                    break
                time += max(
                    apart / (chase.pace + math.hypot(other.vx, other.vy) + 1e-9), _RESOLUTION
                )
