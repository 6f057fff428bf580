"""The search of Hybrid A*: continuous poses, of which each cell of a lattice keeps the cheapest."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.kinematic import ahead_of, along_arc
from closecall.geometry.overlap import Pose, seen_from
from closecall.geometry.reeds_shepp import SEGMENTS, list_words
from closecall.plan.routing.heap import pop, push

CLEARANCE = 0.004  # m that the footprint always keeps

_HEURISTIC_WEIGHT = 1.7  # above 1: a quicker search, for a path that need not be the shortest
_CUSP_COST = 1.5  # m of driving that a change of gear costs
_STEERING_COST = 0.1  # m for each metre after a change of steering by the full lock
_SHOTS = 4  # of the shortest Reeds-Shepp words, tried from each node
_SIGHT = 2.0  # m beyond which a wall's distance does not matter

NODE = np.dtype(
    [
        *((name, "f8") for name in (*Pose._fields, "cost", "curvature", "distance")),
        ("parent", "i8"),
    ]
)


class Lot(NamedTuple):
    """The obstacles and the car."""

    walls: Floats  # (n, 4): segments
    offset: float  # m from the rear axle to the centre
    half_length: float
    half_width: float
    radius: float  # m: the least of a turn


class Lattice(NamedTuple):
    """The goal, the resolution and the heuristic of one search."""

    goal: Pose
    cell: float  # m
    sector: float  # rad
    stride: float  # m of a move, if nothing is in its way
    detours: Floats  # (rows, columns): m from the goal around the obstacles, for a disc
    low_x: float  # of the first cell of `detours`
    low_y: float
    spacing: float  # m between its cells


class Buffers(NamedTuple):
    """The arrays that one search works in."""

    nodes: Records  # `NODE`; the first is the start
    heap: Records
    visited: Integers  # a hash set of cells, 0 where empty; its size is a power of two
    words: Floats
    totals: Floats
    near: Floats  # as `Lot.walls`


@inline
def clearance(lot: Lot, walls: Floats, axle: Pose) -> float:
    """At most the distance [m] from the footprint to `walls`, and above 0 only if it is clear."""
    centre, least = ahead_of(axle, lot.offset), _SIGHT
    for wall in walls:
        ax, ay, _, _ = seen_from(centre, Pose(wall[0], wall[1], 1.0, 0.0))
        bx, by, _, _ = seen_from(centre, Pose(wall[2], wall[3], 1.0, 0.0))
        along = max(min(ax, bx), -max(ax, bx)) - lot.half_length
        apart = max(along, max(min(ay, by), -max(ay, by)) - lot.half_width)
        if apart < least:
            dx, dy = abs(bx - ax), abs(by - ay)
            beside = abs(ax * by - ay * bx) - lot.half_length * dy - lot.half_width * dx
            least = min(least, max(apart, beside / (math.sqrt(dx * dx + dy * dy) + 1e-12)))
    return least


@inline
def free_distance(lot: Lot, walls: Floats, pose: Pose, curvature: float, distance: float) -> float:
    """How much of a signed `distance` [m] the car can drive. No part of the way goes unchecked."""
    swing = math.hypot(
        1 + abs(curvature) * lot.half_width, curvature * (lot.offset + lot.half_length)
    )
    safe = done = 0.0
    while True:
        room = clearance(lot, walls, along_arc(pose, curvature, math.copysign(done, distance)))
        if room < CLEARANCE and done > 0:
            return math.copysign(safe, distance)
        if done >= abs(distance):
            return distance
        safe, done = done, min(done + max(0.9 * room, 1e-5) / swing, abs(distance))


@kernel
def explore(
    lot: Lot, lattice: Lattice, buffers: Buffers, count: int, budget: int
) -> tuple[int, int, int]:
    """Expand up to `budget` nodes, of which there are `count`.

    Returns the new count, and the node and the word that reach the goal, or -1.
    """
    nodes, reach = buffers.nodes, lot.offset + lot.half_length + lot.half_width + lattice.stride
    while budget and buffers.heap[0].node and count + 10 < len(nodes):
        number = pop(buffers.heap)[1]
        node = nodes[number]
        pose = Pose(node.x, node.y, node.cos, node.sin)
        if _visit(lattice, buffers.visited, pose, True):
            continue
        budget -= 1
        word = _shoot(lot, lattice, buffers, pose)
        if word >= 0:
            return count, number, word
        near = buffers.near[: _gather(lot.walls, pose, reach + 2 * _SIGHT, buffers.near)]
        for move in range(10):
            curvature = (move // 2 - 2) / (2 * lot.radius)
            distance = free_distance(
                lot, near, pose, curvature, lattice.stride * (1 - 2 * (move & 1))
            )
            after = along_arc(pose, curvature, distance)
            detour = _detour(lattice, after)
            if detour == np.inf or _visit(lattice, buffers.visited, after, False):
                continue
            child, turning = nodes[count], abs(curvature - node.curvature) * lot.radius
            child.x, child.y, child.cos, child.sin = after
            child.curvature, child.distance, child.parent = curvature, distance, number
            child.cost = node.cost + abs(distance) + _STEERING_COST * turning * abs(distance)
            child.cost += _CUSP_COST * (distance * node.distance < 0) * min(4 * lattice.cell, 1.0)
            words = list_words(after, lattice.goal, lot.radius, buffers.words, buffers.totals)
            push(
                buffers.heap,
                child.cost
                + _HEURISTIC_WEIGHT * max(detour, buffers.totals[_shortest(buffers.totals, words)]),
                count,
            )
            count += 1
    return count, -1, -1


@inline
def _shortest(totals: Floats, count: int) -> int:
    best = 0
    for word in range(count):
        best = word if totals[word] < totals[best] else best
    return best


@inline
def _shoot(lot: Lot, lattice: Lattice, buffers: Buffers, start: Pose) -> int:
    """The shortest of the first few Reeds-Shepp words to the goal that is clear, or -1."""
    count = list_words(start, lattice.goal, lot.radius, buffers.words, buffers.totals)
    longest = 1.5 * buffers.totals[_shortest(buffers.totals, count)] + 1e-9
    if _detour(lattice, start) > 1.1 * longest + 4 * lattice.spacing:
        return -1
    for _ in range(_SHOTS):
        word, pose, clear = _shortest(buffers.totals, count), start, True
        if buffers.totals[word] > longest:
            break
        for segment in range(SEGMENTS):
            curvature, distance = buffers.words[word, segment, 0], buffers.words[word, segment, 1]
            clear = clear and (
                distance == 0
                or free_distance(lot, lot.walls, pose, curvature, distance) == distance
            )
            pose = along_arc(pose, curvature, distance)
        if clear:
            return word
        buffers.totals[word] = np.inf
    return -1


@inline
def _gather(walls: Floats, pose: Pose, reach: float, near: Floats) -> int:
    count = 0
    for wall in walls:
        x = max(min(wall[0], wall[2]) - pose.x, pose.x - max(wall[0], wall[2]))
        y = max(min(wall[1], wall[3]) - pose.y, pose.y - max(wall[1], wall[3]))
        for column in range(4):
            near[count, column] = wall[column]
        count += max(x, y) < reach
    return count


@inline
def _detour(lattice: Lattice, pose: Pose) -> float:
    column = math.floor((pose.x - lattice.low_x) / lattice.spacing + 0.5)
    row = math.floor((pose.y - lattice.low_y) / lattice.spacing + 0.5)
    inside = 0 <= row < lattice.detours.shape[0] and 0 <= column < lattice.detours.shape[1]
    distance: float = lattice.detours[row, column] if inside else np.inf
    return distance


@inline
def _visit(lattice: Lattice, visited: Integers, pose: Pose, mark: bool) -> bool:
    """Whether the cell of `pose` has been expanded. With `mark`, from now on it has."""
    x, y = (
        math.floor((pose.x - lattice.low_x) / lattice.cell),
        math.floor((pose.y - lattice.low_y) / lattice.cell),
    )
    sector = math.floor((math.atan2(pose.sin, pose.cos) + math.pi) / lattice.sector)
    key = (((x + 99) << 44) + ((y + 99) << 20) + sector) | 1 << 19
    place = (x * 73856093 ^ y * 19349663 ^ sector * 83492791) & (len(visited) - 1)
    while visited[place] and visited[place] != key:
        place = (place + 1) & (len(visited) - 1)
    known: bool = visited[place] == key
    visited[place] = key if mark else visited[place]
    return known
