"""A closed-loop RRT: samples are inputs to a controller, and branches are what it then drives.

The errant vehicle's tree pursues the host's escapes. The host's tree heads for a goal, and keeps
only nodes from which it can stop.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats, Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.kinematic import ahead_of, kinematic_step, limited, pure_pursuit
from closecall.geometry.dubins import dubins_to_point
from closecall.risk.reach.contact import STATE, HostTrajectories, host_at, note_contacts
from closecall.risk.reach.workspace import (
    STEP,
    Workspace,
    allowed,
    limits_of,
    on_drivable_area,
    pose_in,
)
from closecall.settings import Reach

_EDGE = 10  # steps from node to node, at most
_MOST_COMPARED = 48  # nodes of one time range, evenly picked; so time grows linearly with the tree
_LOOK_AHEAD = 0.2  # s; short, so that it steers nearly as a shortest path does
_TIMED = 0.35  # share of the pursuits that aim to arrive on time; the rest are at full throttle
_GENTLER = 6  # times as far for the host
_SPEED_LAG = 0.2  # s, of the speed controller
_SAMPLES_AT_ONCE = 64  # between looks at the clock
_MOST_SAMPLES = 10  # for each node of the budget; a vehicle that is boxed in never fills it
_POINTS = 4  # drawn for one exploring sample, of which the first on the road counts
_MODE, _LENGTH, _SPEED, _WHICH, _WHERE = range(5)  # the meaning of a sample's random numbers

_GROWTH = np.dtype(
    [
        ("exploration", "f8"),
        ("range_steps", "i8"),
        ("stoppable", "i8"),  # 1 for the host
        ("states", "i8"),  # so far
        ("nodes", "i8"),
        ("pursuits", "i8"),
    ]
)


class _Store(NamedTuple):
    growth: Records  # one `_GROWTH`
    states: Records  # `STATE`
    nodes: Integers  # the state of each
    ranges: NDArray[np.int32]  # (time ranges, nodes): the states of the nodes in each
    counts: Integers  # of those
    reference_path: Floats  # (n, 2): points from the host to its goal


class Tree(NamedTuple):
    """State 0 is the root."""

    workspace: Workspace
    states: Records  # `STATE`
    nodes: Integers  # the state of each

    def branch(self, end: int) -> Records:
        """The states from the root to state `end`."""
        numbers, previous = [end], self.states["previous"]
        while numbers[-1]:
            numbers.append(previous.item(numbers[-1]))
        return self.states[numbers[::-1]]


class _Extension(NamedTuple):
    """One attempt to grow a branch."""

    start: int  # the state that it grows from
    length: int  # steps to its first node
    anyway: bool  # keep it even if it is blocked


class _Sample(NamedTuple):
    x: float
    y: float
    speed: float  # m/s to hold; NaN to arrive `when` instead
    when: float  # s
    short: float  # m by which the rear axle may fall short; -inf for full throttle
    nose: float  # m from the rear axle within which the sample may be hit


_NONE = _Sample(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)


def grow_tree(
    workspace: Workspace,
    trajectories: HostTrajectories,
    settings: Reach,
    deadline: float,
    reference_path: Floats | None = None,
) -> Tree:
    """Grow a tree until it has its nodes, or `time.perf_counter` reaches the `deadline`.

    The first contacts are left in `trajectories`. With a `reference_path`, it is the host's tree.
    """
    vehicle, growth = workspace.vehicle[0], np.zeros(1, _GROWTH)
    range_steps = max(round(settings.time_range / STEP), 1)
    growth[0] = settings.exploration, range_steps, reference_path is not None, 0, 0, 0
    store = _Store(
        growth,
        np.empty(settings.nodes * _EDGE, STATE),
        np.empty(settings.nodes, np.int64),
        np.empty((ranges := vehicle["steps"] // range_steps + 1, settings.nodes), np.int32),
        np.zeros(ranges, np.int64),
        np.empty((0, 2)) if reference_path is None else reference_path,
    )
    random = np.random.default_rng(settings.seed)
    for _ in range(_MOST_SAMPLES * settings.nodes // _SAMPLES_AT_ONCE + 1):
        _grow(
            workspace, trajectories, store, random.random((_SAMPLES_AT_ONCE, _WHERE + 2 * _POINTS))
        )
        if growth[0]["nodes"] == settings.nodes or time.perf_counter() > deadline:
            break
    return Tree(workspace, store.states[: growth[0]["states"]], store.nodes[: growth[0]["nodes"]])


@kernel
def _grow(
    workspace: Workspace, trajectories: HostTrajectories, store: _Store, draws: Floats
) -> None:
    growth = store.growth[0]
    if growth.nodes == 0:
        _add_root(workspace.vehicle[0], store)
    for draw in draws:
        sample = _NONE
        if draw[_MODE] >= growth.exploration:
            sample = _pursuing(workspace, trajectories, store, draw)
        if math.isnan(sample.x):
            sample = _exploring(workspace, draw)
        if not math.isnan(sample.x) and growth.nodes < len(store.nodes):
            # The host's best plans are those of one piece, so every other one starts at the root.
            direct = growth.stoppable > 0 and draw[-1] < 0.5
            _extend(
                workspace,
                trajectories,
                store,
                sample,
                1 + math.floor(draw[_LENGTH] * _EDGE),
                direct,
            )


@inline
def _add_root(vehicle: Record, store: _Store) -> None:
    root, (x, y, cos, sin) = store.states[0], pose_in(vehicle.shape)
    root.cos, root.sin = vehicle.gear * cos, vehicle.gear * sin
    root.x, root.y = x - vehicle.offset * root.cos, y - vehicle.offset * root.sin
    root.speed, root.curvature, root.acceleration = vehicle.speed, 0.0, 0.0
    root.step = root.previous = store.nodes[0] = store.ranges[0, 0] = 0
    store.counts[0] = store.growth[0].states = store.growth[0].nodes = 1


@inline
def _exploring(workspace: Workspace, draw: Floats) -> _Sample:
    """A point on the road within reach, and a speed: every other time the greatest."""
    vehicle = workspace.vehicle[0]
    horizon = vehicle.steps * STEP
    fastest = min(vehicle.speed + vehicle.acceleration * horizon, vehicle.top_speed)
    for place in range(_WHERE, len(draw), 2):
        # A fast vehicle cannot turn far, so most points lie ahead.
        spread = min(math.pi, 0.5 + vehicle.cornering * horizon / (2 * vehicle.speed + 1e-9))
        angle = spread * (2 * draw[place] - 1)
        distance = vehicle.reach * math.sqrt(draw[place + 1])
        distance = vehicle.gear * (distance + vehicle.shape.radius)
        along, across, shape = distance * math.cos(angle), distance * math.sin(angle), vehicle.shape
        x = shape.x + along * shape.cos - across * shape.sin
        y = shape.y + along * shape.sin + across * shape.cos
        if on_drivable_area(workspace, x, y):
            return _Sample(
                x, y, fastest * min(2 * draw[_SPEED], 1.0), horizon, vehicle.wheelbase, 0.0
            )
    return _NONE


@inline
def _pursuing(
    workspace: Workspace, trajectories: HostTrajectories, store: _Store, draw: Floats
) -> _Sample:
    """A point of the reference path, or of the host on the next escape that is within reach.

    The time is drawn from before the earliest contact so far, since later ones tell nothing new.
    """
    vehicle, growth = workspace.vehicle[0], store.growth[0]
    if growth.stoppable:
        speed = vehicle.top_speed * min(2 * draw[_SPEED], 1.0)
        aim = store.reference_path[
            min(
                math.floor(draw[_WHICH] * 1.3 * len(store.reference_path)),
                len(store.reference_path) - 1,
            )
        ]
        return _Sample(aim[0], aim[1], speed, vehicle.steps * STEP, 0.0, 0.0)
    for _ in range(len(trajectories.escapes)):
        growth.pursuits += 1
        escape = trajectories.escapes[growth.pursuits % len(trajectories.escapes)]
        latest = min(escape.time, escape.latest)
        if escape.earliest >= latest:
            continue
        when = escape.earliest + draw[_WHICH] * (latest - escape.earliest)
        host = host_at(trajectories, escape, when)
        along = min(max(4 * draw[_WHERE] - 2, -1.0), 1.0) * escape.host.half_length
        across = min(max(4 * draw[_WHERE + 1] - 2, -1.0), 1.0) * escape.host.half_width
        nose = vehicle.offset + vehicle.shape.radius
        if escape.distance > 0:
            along = 0.0
            across = 0.0
            nose = vehicle.offset + escape.distance
        x, y, _, _ = ahead_of(host, along)
        x, y = x - across * host.sin, y + across * host.cos
        if _within_reach(vehicle, store.states[0], x, y, when, nose):
            short = nose * (1.8 * draw[_SPEED] / _TIMED - 1) if draw[_SPEED] < _TIMED else -np.inf
            return _Sample(x, y, np.nan, when, short, nose)
    return _NONE


@inline
def _within_reach(
    vehicle: Record, state: Record, x: float, y: float, when: float, nose: float
) -> bool:
    """Whether the vehicle's `nose` [m] could be at a point in time, if nothing were in the way."""
    distance = math.hypot(x - state.x, y - state.y)
    if distance > 2 / vehicle.curvature + nose:  # nearer by, a side may do what the axle cannot
        distance = dubins_to_point(pose_in(state), x, y, 1 / vehicle.curvature)
    return distance <= _covered(vehicle, state, when - state.step * STEP) + 2 * nose


@inline
def _covered(vehicle: Record, state: Record, duration: float) -> float:
    """Metres at full throttle."""
    speeding = min(duration, (vehicle.top_speed - state.speed) / (vehicle.acceleration + 1e-9))
    far: float = state.speed * duration + vehicle.acceleration * speeding * (
        duration - speeding / 2
    )
    return far


@inline
def _extend(
    workspace: Workspace,
    trajectories: HostTrajectories,
    store: _Store,
    sample: _Sample,
    length: int,
    direct: bool,
) -> None:
    """Try the nearest nodes of each time range, the earliest first, until one gets through.

    If none does, the first is kept as far as it got, since a collision may come before that.
    """
    first = -1
    for time_range in range(len(store.counts) + 1):
        anyway = time_range == len(store.counts)
        nearest = (first, -1, -1)
        if not anyway:
            nearest = _nearest(workspace.vehicle[0], store, time_range, sample)
            nearest = (0, nearest[0], nearest[1]) if direct and time_range == 0 else nearest
            first = nearest[0] if first < 0 else first
        for start in nearest:
            extension = _Extension(start, length, anyway)
            if start >= 0 and _drive(workspace, trajectories, store, sample, extension):
                return


@inline
def _nearest(
    vehicle: Record, store: _Store, time_range: int, sample: _Sample
) -> tuple[Any, Any, Any]:
    """The three states, or -1, that are nearest by Dubins among those in time for the sample."""
    first = second = third = (np.inf, np.int64(-1))
    count, pursuing = store.counts[time_range], math.isnan(sample.speed)
    stride = count // _MOST_COMPARED + 1
    for place in range(store.growth[0].states % stride, count, stride):
        number = store.ranges[time_range, place]
        state = store.states[number]
        dx = sample.x - state.x
        dy = sample.y - state.y
        left = sample.when - state.step * STEP
        bound = (
            min(third[0], _covered(vehicle, state, left) + sample.nose) if pursuing else third[0]
        )
        if left > STEP / 2 and dx * dx + dy * dy < bound * bound:
            radius = max(1 / vehicle.curvature, state.speed * state.speed / vehicle.cornering)
            found = dubins_to_point(pose_in(state), sample.x, sample.y, radius), np.int64(number)
            if found[0] < first[0]:
                first, second, third = found, first, second
            elif found[0] < second[0]:
                second, third = found, second
            elif found[0] < third[0]:
                third = found
    return first[1], second[1], third[1]


@inline
def _drive(
    workspace: Workspace,
    trajectories: HostTrajectories,
    store: _Store,
    sample: _Sample,
    extension: _Extension,
) -> bool:
    """Simulate the controller towards `sample`. Returns whether the branch was added.

    It is added if nothing stops it, if it is an earlier contact, or `anyway`.
    """
    start, length, anyway = extension
    vehicle, growth, states = workspace.vehicle[0], store.growth[0], store.states
    count, nodes, previous = growth.states, growth.nodes, start
    blocked = arrived = False
    while not (blocked or arrived) and nodes < len(store.nodes):
        began = count
        while count - began < length and not (blocked or arrived):
            arrived = _steer(vehicle, states[previous], states[count], sample, growth.stoppable)
            states[count].previous = previous
            blocked = not allowed(workspace, pose_in(states[count]), states[count].step * STEP)
            previous = count
            if not blocked:
                count += 1
        if growth.stoppable and count > began and not can_stop(workspace, states[count - 1]):
            blocked, count = True, began
        if count > began:
            store.nodes[nodes] = count - 1
            nodes += 1
            length = _EDGE
    for number in range(growth.states, count):
        anyway |= note_contacts(workspace, trajectories, states, number)
    if blocked and not anyway:
        return False
    for node in range(growth.nodes, nodes):
        time_range = states[store.nodes[node]].step // growth.range_steps
        store.ranges[time_range, store.counts[time_range]] = store.nodes[node]
        store.counts[time_range] += 1
    growth.states, growth.nodes = count, nodes
    return True


@inline
def _steer(vehicle: Record, state: Record, after: Record, sample: _Sample, gently: int) -> bool:
    """One step of pure pursuit and speed control. Returns whether the branch ends there."""
    pose = pose_in(state)
    left = sample.when - state.step * STEP
    dx, dy = sample.x - state.x, sample.y - state.y
    distance = math.sqrt(dx * dx + dy * dy)
    wanted = (sample.speed - state.speed) / _SPEED_LAG
    if math.isnan(sample.speed):
        wanted = 2 * (distance - sample.short - state.speed * left) / (left * left + 1e-9)
    look_ahead = max(state.speed * _LOOK_AHEAD, vehicle.wheelbase) * (_GENTLER if gently else 1)
    curvature = pure_pursuit(pose, sample.x, sample.y, look_ahead)
    curvature, wanted = limited(state.speed, curvature, wanted, limits_of(vehicle), STEP)
    pose, after.speed = kinematic_step(pose, state.speed, curvature, wanted, STEP)
    after.x, after.y, after.cos, after.sin = pose
    after.curvature, after.acceleration, after.step = curvature, wanted, state.step + 1
    there = not math.isnan(sample.speed) and distance <= sample.short + state.speed * STEP
    return bool(there or left <= STEP or after.step >= vehicle.steps)


@inline
def brake(vehicle: Record, state: Record, after: Record) -> None:
    """One step of full braking, with the steering held. `after` may be `state`."""
    curvature, slowing = limited(state.speed, state.curvature, -np.inf, limits_of(vehicle), STEP)
    pose, after.speed = kinematic_step(pose_in(state), state.speed, curvature, slowing, STEP)
    after.x, after.y, after.cos, after.sin = pose
    after.curvature, after.acceleration, after.step = curvature, slowing, state.step + 1


@inline
def can_stop(workspace: Workspace, state: Record) -> bool:
    """Whether the vehicle can `brake` to rest from `state`, on the road and clear of obstacles."""
    vehicle, pose, speed, step = workspace.vehicle[0], pose_in(state), state.speed, state.step
    while speed > 1e-9:
        curvature, slowing = limited(speed, state.curvature, -np.inf, limits_of(vehicle), STEP)
        pose, speed = kinematic_step(pose, speed, curvature, slowing, STEP)
        step += 1
        if not allowed(workspace, pose, step * STEP):
            return False
    return True
