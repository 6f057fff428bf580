"""The host's closed-loop RRT, after Aoude et al. It grows the same kind of tree as RRT-Reach."""

import math
import time

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers, Records
from closecall.compiled.jit import kernel
from closecall.errors import InputError
from closecall.geometry.dubins import dubins_to_point
from closecall.geometry.polyline import interpolate, stations
from closecall.plan.result import Plan, check_positive, numbers
from closecall.risk.reach.contact import find_contacts, find_obstacles, host_trajectories
from closecall.risk.reach.escapes import host_of
from closecall.risk.reach.threat import Threat
from closecall.risk.reach.tree import Tree, brake, grow_tree
from closecall.risk.reach.workspace import STEP, centre_of, pose_in, poses_along, workspace_of
from closecall.world.reference_path import paths_ahead
from closecall.world.scene import Scene

_CLEARANCE = 0.5  # of the host's half width, kept from a tree: it is only a sample
_ARRIVED = 0.5  # lengths of the host from the goal
# A second that is still to drive costs 1. One on the way costs, by itself, at the limit of
# steering, and for each width of the host beside its lane:
_TIME, _STEERING, _OFFSET = 0.2, 0.5, 0.2
_ENDING_ASKEW, _ENDING_OFFSET = 4.0, 0.5  # for each rad, and each width, off the lane at its end
_GUIDE_POINTS = 60
_AT_ONCE = 25  # plans that are checked against the trees


def closed_loop_rrt(scene: Scene, goal: ArrayLike, threat: Threat, speed: float) -> Plan:
    """A trajectory of the ego through `goal` (x, y), at up to `speed` [m/s], and then to rest.

    It keeps clear of every branch in the trees of `threat`, which may be from an earlier scene,
    and of all other objects at their present velocity. Without a safe path to the goal, the plan is
    not `found`, but still leads as near as is safe. Call it again as the scene changes.
    """
    if not isinstance(threat, Threat):
        raise InputError("give the threat that closecall.assess_threat returned")
    began, reach, age = time.perf_counter(), threat.settings.reach, threat._age_in(scene)
    x, y = numbers(goal, "the goal", 2).tolist()
    check_positive(speed=speed)
    horizon = reach.horizon - age
    host = host_of(scene, reach, horizon, speed)
    host["top_speed"] = speed  # even if it is faster now
    others = [row for row, name in enumerate(scene.ids) if name not in (scene.ego, *threat._trees)]
    workspace = workspace_of(scene, host, others, reach.host_verge)
    nobody = host_trajectories(host["shape"], [], 0.0, 0.0, horizon)
    budget = reach.model_copy(update={"nodes": reach.host_nodes})
    guide = _guide(scene, host[0], x, y)
    tree = grow_tree(workspace, nobody, budget, began + reach.seconds / 2, guide)

    remaining, costs = np.empty(len(tree.nodes)), np.empty((len(tree.states), 2))
    _measure(host, tree.states, tree.nodes, (x, y), np.empty(1, tree.states.dtype), remaining)
    _add_up_costs(host, tree.states, guide, costs)
    remaining = np.where(remaining < 2 * _ARRIVED * host[0]["shape"]["half_length"], 0.0, remaining)
    order = np.lexsort((remaining / speed + costs[tree.nodes].sum(axis=1), remaining > 0))
    braking_at_once = np.flatnonzero(order == 0)[0]  # node 0: no plan is worse
    order = order[: braking_at_once + 1]
    node, collision = _first_clear(tree, order, threat, age, began + reach.seconds)

    reason = None
    if collision < np.inf:
        reason = f"no plan is clear, so it brakes; it could collide in {collision:.2f} s"
    elif remaining[node] > 0:
        blocked = node != order[0]
        reason = "another vehicle could cut it off" if blocked else "the goal is beyond the tree"
    rows, speeds = _trajectory(tree, tree.nodes[node])
    return Plan(
        found=reason is None,
        reason=reason,
        path=rows[:, 1:],
        times=rows[:, 0],
        speeds=speeds,
        effort=len(tree.nodes),
    )


def _guide(scene: Scene, host: np.void, x: float, y: float) -> Floats:
    """Points along the lanes that pass nearest to the goal, and then straight to it."""
    shape, reverse = host["shape"], host["gear"] < 0
    start, course = (
        (shape["x"], shape["y"]),
        math.atan2(shape["sin"], shape["cos"]) + np.pi * reverse,
    )
    reach = 2 * math.dist(start, (x, y)) + shape["half_length"]
    along = np.linspace(0, reach, 4 * _GUIDE_POINTS)
    lines = [
        path.at(along)
        for path in paths_ahead(scene.road, *start, course, reach, reverse)
        if path.lanes
    ]
    line = min(
        lines, key=lambda line: np.hypot(*(line - (x, y)).T).min(), default=np.array([start])
    )
    line = np.vstack([line[: np.hypot(*(line - (x, y)).T).argmin() + 1], (x, y)])
    known = stations(line)
    return interpolate(
        np.linspace(0, min(known[-1], 1.2 * host["reach"]), _GUIDE_POINTS), known, line
    )


@kernel
def _add_up_costs(hosts: Records, states: Records, guide: Floats, costs: Floats) -> None:
    """Fill in what the branch from the root to each state costs, and what ending there does."""
    host, costs[0, 0] = hosts[0], 0.0
    for number, state in enumerate(states):
        centre, nearest, closest = centre_of(host, pose_in(state)), 0, np.inf
        for point in range(len(guide) - 1):
            squared = (guide[point, 0] - centre.x) ** 2 + (guide[point, 1] - centre.y) ** 2
            nearest, closest = (point, squared) if squared < closest else (nearest, closest)
        dx, dy = (
            guide[nearest + 1, 0] - guide[nearest, 0],
            guide[nearest + 1, 1] - guide[nearest, 1],
        )
        askew = math.atan2(state.sin * dx - state.cos * dy, state.cos * dx + state.sin * dy)
        offset = min(math.sqrt(closest) / (2 * host.shape.half_width), 2.0)
        steering = state.curvature * max(1 / host.curvature, state.speed**2 / host.cornering)
        rate = _TIME + _STEERING * steering * steering + _OFFSET * offset
        costs[number, 0] = costs[state.previous, 0] + rate * STEP
        costs[number, 1] = _ENDING_ASKEW * abs(askew) + _ENDING_OFFSET * offset


@kernel
def _measure(
    hosts: Records,
    states: Records,
    nodes: Integers,
    goal: tuple[float, float],
    spare: Records,
    left: Floats,
) -> None:
    """Fill in how far [m] the goal is `left` from each node, or from where braking there ends."""
    host = hosts[0]
    x, y = goal
    for number, node in enumerate(nodes):
        spare[0], left[number] = states[node], np.inf
        while True:
            centre = centre_of(host, pose_in(spare[0]))
            straight = math.hypot(centre.x - x, centre.y - y)
            around = dubins_to_point(pose_in(spare[0]), x, y, 1 / host.curvature) - host.offset
            near = straight < 2 * host.shape.half_length
            left[number] = min(left[number], straight if near else max(around, straight))
            if spare[0].speed <= 0:
                break
            brake(host, spare[0], spare[0])


@kernel
def _stop(hosts: Records, states: Records) -> None:
    """Fill `states` after the first, by braking."""
    for number in range(1, len(states)):
        brake(hosts[0], states[number - 1], states[number])


def _trajectory(tree: Tree, end: int) -> tuple[Floats, Floats]:
    """Rows of time, x, y and heading, and the speeds: to state `end`, then to rest."""
    host, branch = tree.workspace.vehicle, tree.branch(end)
    braking = math.ceil(branch[-1]["speed"] / host[0]["braking"] / STEP)
    states = np.empty(max(len(branch) + braking, host[0]["steps"] + 1), branch.dtype)
    states[: len(branch)] = branch
    _stop(host, states[len(branch) - 1 :])
    times = np.arange(len(states), dtype=float) * STEP
    poses = poses_along(host[0], times, states["speed"], states["curvature"][1:])
    return np.column_stack([times, poses]), host[0]["gear"] * states["speed"]


def _first_clear(
    tree: Tree, order: Integers, threat: Threat, age: float, deadline: float
) -> tuple[int, float]:
    """The first node in `order` whose plan meets nothing; else the last, and when it does."""
    shape, reach = tree.workspace.vehicle["shape"].copy(), threat.settings.reach
    clearance = _CLEARANCE * float(shape["half_width"][0])
    for name, growth in (("half_length", 1), ("half_width", 1), ("radius", math.sqrt(2))):
        shape[name] += growth * clearance
    shape["outlined"] = 0
    for start in range(0, len(order), _AT_ONCE):
        nodes = order[start : start + _AT_ONCE]
        if late := time.perf_counter() > deadline:
            nodes = np.append(nodes, order[-1])
        plans = [_trajectory(tree, tree.nodes[node])[0] for node in nodes]
        trajectories = host_trajectories(shape, plans, reach.distance, age, reach.horizon - age)
        for errant in threat._trees.values():
            find_contacts(errant.workspace, trajectories, errant.states)
        traffic = host_trajectories(
            tree.workspace.vehicle["shape"], plans, 0.0, 0.0, reach.horizon - age
        )
        find_obstacles(tree.workspace.shapes, tree.workspace.obstacles, traffic)
        times = np.minimum(trajectories.escapes["time"] - age, traffic.escapes["time"])
        if late or times.max() == np.inf:
            break
    chosen = times.argmax() if times.max() == np.inf else -1
    return int(nodes[chosen]), float(times[chosen])
