"""Grassfire, Dijkstra and A* on any graph whose nodes have places."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats, Integers, Records
from closecall.compiled.jit import inline, kernel
from closecall.errors import InputError, listing
from closecall.plan.routing.heap import heap_for, pop, push

METHODS = ("grassfire", "dijkstra", "astar")
HEURISTICS = ("none", "euclidean", "manhattan", "octile")

_TIE = 1e-10  # among equal estimates, the node that has come further goes first


class Graph(NamedTuple):
    """Each node owns a range of the edges. An edge that costs inf is closed."""

    places: Floats  # (nodes, 2)
    first_edge: Integers  # of each node, then the total
    targets: NDArray[np.int32]
    costs: Floats

    @classmethod
    def of(cls, places: Floats, edges: Integers, extra: Floats | float = 0.0) -> "Graph":
        """From directed `edges` (n, 2), each of which costs its length and its `extra`."""
        order, (sources, targets) = np.argsort(edges[:, 0], kind="stable"), edges.T
        costs = np.hypot(*(places[targets] - places[sources]).T) + extra
        first = sources[order].searchsorted(np.arange(len(places) + 1))
        return cls(
            np.ascontiguousarray(places), first, targets[order].astype(np.int32), costs[order]
        )


class Search(NamedTuple):
    """What a search found."""

    nodes: Integers  # from the start to the goal; none if there is no path
    distances: Floats  # of each node that it reached
    expanded: int


class _Labels(NamedTuple):
    """What a best-first search knows of each node."""

    distances: Floats
    parents: Integers
    closed: NDArray[np.bool_]


def search(
    graph: Graph, start: int, goal: int, method: str = "astar", heuristic: str = "euclidean"
) -> Search:
    """The cheapest path, or for "grassfire" the one of fewest edges. A `goal` of -1 reaches all."""
    if method not in METHODS:
        raise InputError(f"no method {method!r}; choose from {listing(METHODS)}")
    if heuristic not in HEURISTICS[1:]:
        raise InputError(f"no heuristic {heuristic!r}; choose from {listing(HEURISTICS[1:])}")
    distances, parents = np.full(len(graph.places), np.inf), np.empty(len(graph.places), np.int64)
    room = np.empty(len(graph.places), np.int64)
    if method == "grassfire":
        expanded = _grassfire(graph, start, goal, distances, parents, room)
    else:
        kind = HEURISTICS.index(heuristic) * (method == "astar")
        closed, heap = np.zeros(len(parents), bool), heap_for(len(graph.costs) + 1)
        expanded = _best_first(graph, start, goal, kind, _Labels(distances, parents, closed), heap)
    count = _trace(parents, start, goal, room) if goal >= 0 and distances[goal] < np.inf else 0
    return Search(room[:count][::-1], distances, expanded)


@inline
def estimate(places: Floats, a: int, b: int, kind: int) -> float:
    """The distance between two nodes by one of `HEURISTICS`."""
    dx, dy = abs(places[a, 0] - places[b, 0]), abs(places[a, 1] - places[b, 1])
    if kind == 1:
        return math.sqrt(dx * dx + dy * dy)
    distance: float = dx + dy if kind == 2 else max(dx, dy) + (math.sqrt(2) - 1) * min(dx, dy)
    return distance if kind else 0.0


@kernel
def _best_first(
    graph: Graph, start: int, goal: int, kind: int, labels: _Labels, heap: Records
) -> int:
    """A*, or with no heuristic Dijkstra's algorithm. Returns the number of nodes expanded."""
    distances, parents, closed = labels
    distances[start], expanded = 0.0, 0
    push(heap, 0.0, start)
    while heap[0].node and not (goal >= 0 and closed[goal]):
        node = pop(heap)[1]
        if closed[node]:
            continue
        closed[node], expanded = True, expanded + 1
        for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
            target, distance = graph.targets[edge], distances[node] + graph.costs[edge]
            if distance < distances[target] - _TIE and not closed[target]:
                distances[target], parents[target] = distance, node
                push(
                    heap, distance * (1 - _TIE) + estimate(graph.places, target, goal, kind), target
                )
    return expanded


@kernel
def _grassfire(
    graph: Graph, start: int, goal: int, steps: Floats, parents: Integers, queue: Integers
) -> int:
    steps[start], queue[0], taken, queued = 0.0, start, 0, 1
    while taken < queued and not (goal >= 0 and steps[goal] < np.inf):
        node, taken = queue[taken], taken + 1
        for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
            target = graph.targets[edge]
            if graph.costs[edge] < np.inf and steps[target] == np.inf:
                steps[target], parents[target] = steps[node] + 1, node
                queue[queued], queued = target, queued + 1
    return taken


@kernel
def _trace(parents: Integers, start: int, goal: int, nodes: Integers) -> int:
    nodes[0], count = goal, 1
    while nodes[count - 1] != start:
        nodes[count], count = parents[nodes[count - 1]], count + 1
    return count
