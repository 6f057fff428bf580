"""Planners that sample the free space: the probabilistic roadmap, and random trees."""

import math
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers, Records
from closecall.compiled.jit import inline, kernel
from closecall.errors import InputError
from closecall.plan.free_space.configuration_space import FreeSpace, Walls, is_clear
from closecall.plan.result import Plan, check_positive
from closecall.plan.routing.graph_search import Graph, search

_GOAL_BIAS = 0.05
_STEP = 0.05  # of the diagonal
_NEAR_WALL = 0.005  # of the diagonal: the scale of a sample's distance from an obstacle
_BATCH = 256  # samples at first; each further batch is twice the last
_MOST_SAMPLES = 5_000_000
_FIRST_SAMPLES, _MOST_GROWN = 4000, 256_000
_MOST_LINKS = 200  # that the start and the goal try

_NODE = np.dtype([("place", "f8", 2), ("parent", "i8"), ("halves", "i8", 2), ("axis", "i8")])


def _free_points(space: FreeSpace, random: np.random.Generator, count: int, near: bool) -> Floats:
    """Uniformly, or `near` a wall. It may return fewer if hardly any of the bounds is free."""
    found, (low, high), walls = [np.empty((0, 2))], space._bounds, space._walls.segments
    lengths = np.hypot(*(walls[:, 2:] - walls[:, :2]).T)
    for _ in range(200):
        if sum(map(len, found)) >= count:
            break
        points = random.uniform(low, high, (2 * count, 2))
        if near:
            chosen = walls[random.choice(len(walls), len(points), p=lengths / lengths.sum())]
            points = chosen[:, :2] + random.random((len(points), 1)) * (
                chosen[:, 2:] - chosen[:, :2]
            )
            points += random.normal(0, _NEAR_WALL * math.dist(low, high), points.shape)
        found.append(points[space._holds(points)])
    return np.vstack(found)[:count]


def _check_samples(samples: int, seed: int) -> None:
    whole = isinstance(samples, Integral) and isinstance(seed, Integral)
    if not (whole and 0 < int(samples) <= _MOST_SAMPLES and int(seed) >= 0):
        raise InputError(f"give from 1 to {_MOST_SAMPLES:,} samples, and a seed: whole numbers")


class Roadmap:
    """Free `samples`, each joined to its nearest `neighbours`. It serves any number of routes.

    The share `near_obstacles` of them is drawn close to a wall, which finds narrow passages.
    Without a number of samples it starts with 4,000, and doubles them whenever a route needs more.
    """

    def __init__(
        self,
        space: FreeSpace,
        samples: int | None = None,
        *,
        neighbours: int = 12,
        near_obstacles: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._grows, samples = samples is None, _FIRST_SAMPLES if samples is None else samples
        _check_samples(samples, seed)
        if not (0 <= near_obstacles <= 1 and 0 < neighbours <= 100):
            raise InputError("near_obstacles is a share from 0 to 1, and neighbours 1 to 100")
        self._space, self._neighbours, self._near = space, neighbours, near_obstacles
        self._random, self._places, self._drawn = np.random.default_rng(seed), np.empty((0, 2)), 0
        self._add(samples)

    def _add(self, samples: int) -> None:
        from scipy.spatial import KDTree

        space, neighbours, near = self._space, self._neighbours, round(self._near * samples)
        new = (
            _free_points(space, self._random, *kind)
            for kind in ((samples - near, False), (near, True))
        )
        self._places, self._drawn = np.vstack([self._places, *new]), self._drawn + samples
        self._tree = KDTree(self._places)
        nearest = self._tree.query(self._places, list(range(2, neighbours + 2)))[1]
        edges = np.column_stack([np.repeat(np.arange(len(nearest)), neighbours), nearest.ravel()])
        edges = edges[edges[:, 1] < len(nearest)]
        edges = edges[space._joins(self._places[edges[:, 0]], self._places[edges[:, 1]])]
        self._edges = np.vstack([edges, edges[:, ::-1]])

    def route(self, start: ArrayLike, goal: ArrayLike) -> Plan:
        """The shortest path over the roadmap."""
        ends, failure = self._space._ends(start, goal)
        if failure:
            return failure
        places, count = np.vstack([self._places, ends]), len(self._places)
        leaving, arriving = self._tree.query(ends, list(range(1, _MOST_LINKS + 1)))[1]
        links = [(count, node) for node in (*leaving[leaving < count], count + 1)]
        edges = np.array(links + [(node, count + 1) for node in arriving[arriving < count]])
        edges = edges[self._space._joins(places[edges[:, 0]], places[edges[:, 1]])]
        found = search(Graph.of(places, np.vstack([self._edges, edges])), count, count + 1)
        if not len(found.nodes) and self._grows and self._drawn < _MOST_GROWN:
            self._add(self._drawn)
            return self.route(start, goal)
        if not len(found.nodes):
            return Plan(found=False, reason="the roadmap has a gap; use more samples", effort=count)
        return Plan._through(places[found.nodes], count)


class _Forest(NamedTuple):
    """The tree from the start, and the one from the goal."""

    trees: Records  # (2, capacity) of `_NODE`
    sizes: Integers  # nodes in each
    stack: Floats  # for `_nearest`


def rrt(
    space: FreeSpace,
    start: ArrayLike,
    goal: ArrayLike,
    *,
    two_trees: bool = False,
    samples: int = 200_000,
    step: float | None = None,
    seed: int = 0,
) -> Plan:
    """Grow a random tree from `start`, or one from each end, by up to `step` [m] at a time."""
    _check_samples(samples, seed)
    step = _STEP * math.dist(*space._bounds) if step is None else step
    check_positive(step=step)
    ends, failure = space._ends(start, goal)
    if failure:
        return failure
    trees, sizes = np.empty((2, samples + 1), _NODE), np.ones(2, np.int64)
    trees[:, 0] = [(end, -1, (0, 0), 0) for end in ends]
    forest = _Forest(trees, sizes, np.empty((samples + 2, 2)))
    random, drawn = np.random.default_rng(seed), 0
    while drawn < samples:
        points = random.uniform(
            space._bounds[0], space._bounds[1], (min(drawn + _BATCH, samples - drawn), 2)
        )
        if not two_trees:
            points[random.random(len(points)) < _GOAL_BIAS] = ends[1]
        used, *bridge = _grow(space._walls, forest, points, float(step), bool(two_trees))
        drawn += used
        if bridge[0] >= 0:
            first, second = (_branch(tree, node) for tree, node in zip(trees, bridge, strict=True))
            return Plan._through(np.vstack([first[::-1], second]), drawn)
    return Plan(found=False, reason=f"no path within {samples:,} samples", effort=drawn)


def _branch(tree: Records, node: int) -> Floats:
    nodes, parents = [node], tree["parent"]
    while nodes[-1]:
        nodes.append(parents.item(nodes[-1]))
    places: Floats = tree["place"][nodes]
    return places


@kernel
def _grow(
    walls: Walls, forest: _Forest, points: Floats, step: float, both: bool
) -> tuple[int, int, int]:
    """Returns the points used, and the node of each tree at which the two join, or -1."""
    trees, sizes, stack = forest
    for number, point in enumerate(points):
        own = number & 1 if both else 0
        tree, other = trees[own], trees[1 - own]
        parent = _nearest(tree, point[0], point[1], stack)
        ax, ay = tree[parent].place[0], tree[parent].place[1]
        share = min(step / (math.hypot(point[0] - ax, point[1] - ay) + 1e-300), 1.0)
        x, y = ax + share * (point[0] - ax), ay + share * (point[1] - ay)
        if not is_clear(walls, ax, ay, x, y):
            continue
        node, facing = sizes[own], _nearest(other, x, y, stack)
        _insert(tree, node, parent, x, y)
        sizes[own] += 1
        if is_clear(walls, x, y, other[facing].place[0], other[facing].place[1]):
            return (number + 1, facing, node) if own else (number + 1, node, facing)
    return len(points), -1, -1


@inline
def _insert(tree: Records, node: int, parent: int, x: float, y: float) -> None:
    """The nodes are also a k-d tree: each splits the plane into two `halves` along its `axis`."""
    above = 0
    while True:
        axis = tree[above].axis
        half = np.int64((y if axis else x) >= tree[above].place[axis])
        if not tree[above].halves[half]:
            break
        above = tree[above].halves[half]
    tree[above].halves[half], new = node, tree[node]
    new.place[0], new.place[1], new.parent, new.axis = x, y, parent, 1 - axis
    new.halves[0] = new.halves[1] = 0


@inline
def _nearest(tree: Records, x: float, y: float, stack: Floats) -> int:
    """`stack` holds the halves that are still to search, each with its least squared distance."""
    best, least, waiting = 0, np.inf, 1
    stack[0, 0] = stack[0, 1] = 0.0
    while waiting:
        waiting -= 1
        node, bound = math.floor(stack[waiting, 0]), stack[waiting, 1]
        while bound < least:
            dx, dy = x - tree[node].place[0], y - tree[node].place[1]
            best, least = (node, dx * dx + dy * dy) if dx * dx + dy * dy < least else (best, least)
            across = dy if tree[node].axis else dx
            near, far = (
                tree[node].halves[np.int64(across >= 0)],
                tree[node].halves[np.int64(across < 0)],
            )
            if far:
                stack[waiting, 0], stack[waiting, 1] = far, max(bound, across * across)
                waiting += 1
            node, bound = near, bound if near else np.inf
    return best
