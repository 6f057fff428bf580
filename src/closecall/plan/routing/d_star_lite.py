"""D* Lite, after Koenig and Likhachev: a route that is repaired as cells change."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers, Records
from closecall.compiled.jit import inline, kernel
from closecall.plan.result import Plan
from closecall.plan.routing.graph_search import HEURISTICS, Graph, estimate
from closecall.plan.routing.grid import Grid, move_costs, obstruction
from closecall.plan.routing.heap import heap_for, pop, push

_SECOND = 1e-7  # weight of a key's second part, which only breaks ties
_ROUNDING = 1e-9


class _State(NamedTuple):
    graph: Graph
    settled: Floats  # g: each node's distance to the goal
    expected: Floats  # rhs: the same, by its neighbours' `settled`
    keys: Floats  # of each node in the heap; NaN if it is not there. Other entries are stale
    heap: Records
    goal: int
    heuristic: int


class Replanner:
    """Routes to one `goal` on a `grid` that changes, from a start that moves."""

    def __init__(self, grid: Grid, goal: ArrayLike) -> None:
        self._grid, self._blocked, size = grid, grid.blocked.copy(), grid.blocked.size
        graph = grid._graph._replace(costs=grid._graph.costs.copy())
        unknown = np.full(size, np.inf), np.full(size, np.inf), np.full(size, np.nan)
        last, heuristic = grid._node(goal, "the goal"), HEURISTICS.index(grid._heuristic)
        self._state = _State(graph, *unknown, heap_for(2 * size + 20), last, heuristic)
        self._changed, self._start, self._moved = {last}, last, 0.0

    def change(self, cells: ArrayLike, *, blocked: bool) -> None:
        """Block or free `cells`, each (column, row)."""
        (rows, columns), neighbours = self._blocked.shape, self._grid.neighbours
        costs = self._state.graph.costs.reshape(rows, columns, neighbours)
        for node in [
            self._grid._node(cell, "each cell") for cell in np.atleast_2d(cells) if len(cell)
        ]:
            row, column = divmod(node, columns)
            self._blocked[row, column] = blocked
            top, left = max(row - 2, 0), max(column - 2, 0)
            around = move_costs(self._blocked[top : row + 3, left : column + 3], neighbours)
            for y in range(max(row - 1, 0), min(row + 2, rows)):
                for x in range(max(column - 1, 0), min(column + 2, columns)):
                    costs[y, x] = around[y - top, x - left]
                    self._changed.add(y * columns + x)

    def route(self, start: ArrayLike) -> Plan:
        """A shortest route from `start`. Its `effort` counts only the work since the last."""
        state, first = self._state, self._grid._node(start, "the start")
        self._moved += estimate(state.graph.places, self._start, first, state.heuristic)
        changed, self._changed, self._start = (
            np.array(sorted(self._changed), np.int64),
            set(),
            first,
        )
        expanded, nodes = (
            _repair(state, changed, first, self._moved),
            np.empty(len(state.keys), np.int64),
        )
        reason = obstruction(
            self._blocked, first, state.goal, connected=state.settled[first] < np.inf
        )
        if reason:
            return Plan(found=False, reason=reason, effort=expanded)
        return Plan._through(state.graph.places[nodes[: _descend(state, first, nodes)]], expanded)


@inline
def _key(state: _State, node: int, start: int, moved: float) -> float:
    least: float = min(state.settled[node], state.expected[node])
    return (
        least * (1 + _SECOND) + estimate(state.graph.places, start, node, state.heuristic) + moved
    )


@inline
def _best_neighbour(state: _State, node: int) -> tuple[float, Any]:
    graph, best = state.graph, (np.inf, np.int64(node))
    for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
        distance = graph.costs[edge] + state.settled[graph.targets[edge]]
        best = (distance, np.int64(graph.targets[edge])) if distance < best[0] else best
    return best


@inline
def _review(state: _State, node: Any, start: int, moved: float) -> None:
    """Work out what `node` expects, and queue it if that is not what it has settled on."""
    state.expected[node] = 0.0 if node == state.goal else _best_neighbour(state, node)[0]
    if not abs(state.expected[node] - state.settled[node]) > _ROUNDING:  # or both are inf
        state.keys[node] = np.nan
    elif state.keys[node] != _key(state, node, start, moved):
        state.keys[node] = _key(state, node, start, moved)
        push(state.heap, state.keys[node], node)
    if state.heap[0].node >= len(state.heap) - 3:  # drop the stale entries
        state.heap[0].node = 0
        for queued, key in enumerate(state.keys):
            if key == key:
                push(state.heap, key, queued)


@kernel
def _repair(state: _State, changed: Integers, start: int, moved: float) -> int:
    graph, heap, expanded = state.graph, state.heap, 0
    for node in changed:
        _review(state, node, start, moved)
    while heap[0].node and heap[1].key <= _key(state, start, start, moved) + 100 * _ROUNDING:
        key, node = pop(heap)
        if key != state.keys[node]:
            continue
        state.keys[node] = np.nan
        if key >= _key(state, node, start, moved) - _ROUNDING:  # else the start has moved since
            better, expanded = state.expected[node] < state.settled[node], expanded + 1
            state.settled[node] = state.expected[node] if better else np.inf
            for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
                if graph.costs[edge] < np.inf:
                    _review(state, np.int64(graph.targets[edge]), start, moved)
        _review(state, node, start, moved)
    return expanded


@kernel
def _descend(state: _State, start: int, nodes: Integers) -> int:
    nodes[0], count = start, 1
    while nodes[count - 1] != state.goal and count < len(nodes):
        nodes[count], count = _best_neighbour(state, nodes[count - 1])[1], count + 1
    return count
