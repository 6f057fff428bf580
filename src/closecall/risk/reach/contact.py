"""When the branches of a tree first touch the host on each of its escapes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.kinematic import along_arc
from closecall.geometry.overlap import Pose, Shapes
from closecall.risk.reach.workspace import (
    SHAPE,
    STEP,
    Workspace,
    centre_of,
    moved_on,
    pose_in,
    separation,
)

_RESOLUTION = 0.0005  # s

STATE = np.dtype(  # of a tree: the rear axle after one step, and the inputs during that step
    [
        *((name, "f8") for name in (*Pose._fields, "speed", "curvature", "acceleration")),
        ("step", "i4"),
        ("previous", "i4"),
    ]
)
ESCAPE = np.dtype(  # of one escape. Its times count from the tree's root
    [
        ("host", SHAPE),
        ("distance", "f8"),  # m between the centres that count as a collision; 0 for true shapes
        ("first", "i8"),  # of its samples
        ("end", "i8"),
        ("top_speed", "f8"),  # m/s that no point of the host exceeds
        ("earliest", "f8"),  # s before which no contact is possible, or of interest
        ("latest", "f8"),  # s: the horizon
        ("time", "f8"),  # s of the first contact found; inf for none
        ("witness", "i8"),  # the state at the end of the step in which it happens
    ]
)


class HostTrajectories(NamedTuple):
    """The host on each of its escapes."""

    escapes: Records  # `ESCAPE`
    samples: Floats  # rows of time, x, y and heading, between which it moves linearly
    positions: Floats  # (escapes, steps + 1, 2): where it is at each step of the tree


def host_trajectories(
    host: Records, escapes: Sequence[Floats], distance: float, age: float, horizon: float
) -> HostTrajectories:
    """For a tree that is `age` [s] old. Each escape has rows of time from now, x, y and heading."""
    records = np.zeros(len(escapes), ESCAPE)
    ends = np.cumsum([0, *map(len, escapes)])
    records["host"], records["first"], records["end"] = host, ends[:-1], ends[1:]
    records["distance"], records["time"] = distance, np.inf
    records["earliest"], records["latest"] = age, age + horizon
    times = np.arange(math.ceil((age + horizon) / STEP) + 2) * STEP - age
    positions = np.empty((len(escapes), len(times), 2))
    for escape, rows, place in zip(records, escapes, positions, strict=True):
        dt, dx, dy, turn = np.diff(rows, axis=0).T
        escape["top_speed"] = ((np.hypot(dx, dy) + abs(turn) * escape["host"]["radius"]) / dt).max()
        place[:, 0], place[:, 1] = (np.interp(times, rows[:, 0], rows[:, axis]) for axis in (1, 2))
    samples = np.vstack([np.empty((0, 4)), *escapes])
    samples[:, 0] += age
    return HostTrajectories(records, samples, positions)


@inline
def host_at(trajectories: HostTrajectories, escape: Record, time: float) -> Pose:
    """Where one escape has taken the host at `time`."""
    low, high, rows = escape.first, escape.end - 1, trajectories.samples
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle, 0] <= time else (low, middle)
    a, b = rows[low], rows[high]
    share = min(max((time - a[0]) / (b[0] - a[0]), 0.0), 1.0)
    x, y = a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])
    heading = a[3] + share * (b[3] - a[3])
    return Pose(x, y, math.cos(heading), math.sin(heading))


@inline
def _apart(shapes: Shapes, escape: Record, host: Pose, other: Record, pose: Pose) -> float:
    if escape.distance > 0:
        beyond: float = math.hypot(host.x - pose.x, host.y - pose.y) - escape.distance
        return beyond
    return separation(shapes, escape.host, host, other, pose)


@inline
def note_contacts(
    workspace: Workspace, trajectories: HostTrajectories, states: Records, number: int
) -> bool:
    """Look along the whole step that ends in state `number`. Returns whether a time was lowered.

    Time advances by as much as the gap allows, so nothing passes through between two steps.
    """
    vehicle, state, lowered = workspace.vehicle[0], states[number], False
    before, began = states[state.previous], (state.step - 1) * STEP
    size = vehicle.shape.radius + abs(vehicle.offset)
    own_top_speed = max(before.speed, state.speed) * (1 + abs(state.curvature) * size)
    for index, escape in enumerate(trajectories.escapes):
        time = max(began, escape.earliest)
        end = min(began + STEP, escape.latest, escape.time - _RESOLUTION)
        if time > end:
            continue
        dx = trajectories.positions[index, state.step, 0] - state.x
        dy = trajectories.positions[index, state.step, 1] - state.y
        near = (
            size
            + max(escape.host.radius, escape.distance)
            + (own_top_speed + escape.top_speed) * STEP
        )
        while dx * dx + dy * dy <= near * near:
            since = time - began
            distance = (before.speed + state.acceleration * since / 2) * since
            pose = centre_of(vehicle, along_arc(pose_in(before), state.curvature, distance))
            apart = _apart(
                workspace.shapes, escape, host_at(trajectories, escape, time), vehicle.shape, pose
            )
            if apart <= 0:
                escape.time, escape.witness, lowered = time, number, True
            free = apart / (own_top_speed + escape.top_speed + 1e-9)
            if apart <= 0 or time + free > end or time == end:
                break
            time = min(time + max(free, _RESOLUTION), end)
    return lowered


@kernel
def find_contacts(workspace: Workspace, trajectories: HostTrajectories, states: Records) -> None:
    """Fill in each escape's first contact with any branch."""
    for number in range(1, len(states)):
        note_contacts(workspace, trajectories, states, number)


@kernel
def find_obstacles(shapes: Shapes, obstacles: Records, trajectories: HostTrajectories) -> None:
    """Fill in when each escape first meets one of the `obstacles`, which is then the `witness`."""
    for escape in trajectories.escapes:
        for other in obstacles:
            time = escape.earliest
            end = min(escape.latest, escape.time)
            while time <= end:
                there = moved_on(other, time - escape.earliest)
                apart = separation(
                    shapes, escape.host, host_at(trajectories, escape, time), other, there
                )
                if apart <= 0:
                    escape.time, escape.witness = time, other.row
                    break
                closing_speed = escape.top_speed + math.hypot(other.vx, other.vy) + 1e-9
                time += max(apart / closing_speed, _RESOLUTION)
