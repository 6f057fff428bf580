"""Routes on a grid of free and blocked cells."""

import math
import os
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Flags, Floats, frozen
from closecall.errors import InputError
from closecall.formats.planning import read_grid
from closecall.plan.result import Plan, numbers
from closecall.plan.routing.graph_search import Graph, search

_MOVES = ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1))
_MOST_CELLS = 4096**2


class Grid:
    """`blocked` is (rows, columns). A place is (column, row).

    With 8 `neighbours`, a diagonal move costs √2 and may cut no corner; with 4 there is none.
    """

    def __init__(self, blocked: ArrayLike, neighbours: int = 8) -> None:
        try:
            self.blocked, self.neighbours = frozen(np.array(blocked, bool)), neighbours
        except ValueError:
            raise InputError("each row of a grid must have the same number of cells") from None
        if self.blocked.ndim != 2 or not 0 < self.blocked.size <= _MOST_CELLS:
            raise InputError(f"a grid has rows and columns, and {_MOST_CELLS:,} cells at most")
        if neighbours not in (4, 8):
            raise InputError(f"a cell has 4 or 8 neighbours, not {neighbours}")

    @classmethod
    def load(cls, path: str | os.PathLike[str], neighbours: int = 8) -> Self:
        """Read a map in the format of the Moving AI benchmarks."""
        return cls(read_grid(Path(path)), neighbours)

    def route(
        self, start: ArrayLike, goal: ArrayLike, method: str = "astar", heuristic: str | None = None
    ) -> Plan:
        """By "astar", "dijkstra", or "grassfire", which takes the fewest moves.

        The `heuristic` is "octile", "euclidean" or "manhattan"; by default the best admissible one.
        """
        first, last = self._node(start, "the start"), self._node(goal, "the goal")
        found = search(self._graph, first, last, method, heuristic or self._heuristic)
        reason = obstruction(self.blocked, first, last, connected=len(found.nodes) > 0)
        if reason:
            return Plan(found=False, reason=reason, effort=found.expanded)
        return Plan._through(self._graph.places[found.nodes], found.expanded)

    @property
    def _heuristic(self) -> str:
        return "octile" if self.neighbours == 8 else "manhattan"

    def _node(self, place: ArrayLike, name: str) -> int:
        (column, row), (rows, columns) = numbers(place, name, 2), self.blocked.shape
        if not (0 <= column < columns and 0 <= row < rows and column % 1 == row % 1 == 0):
            raise InputError(f"{name} must be a cell from (0, 0) to ({columns - 1}, {rows - 1})")
        return int(row * columns + column)

    @cached_property
    def _graph(self) -> Graph:
        rows, columns = self.blocked.shape
        nodes = np.arange(rows * columns, dtype=np.int32)
        steps = np.array([dx + dy * columns for dx, dy in _MOVES[: self.neighbours]], np.int32)
        targets = (nodes[:, None] + steps).clip(0, len(nodes) - 1).ravel()
        places = np.column_stack([nodes % columns, nodes // columns]).astype(float)
        first = np.arange(len(nodes) + 1) * self.neighbours
        return Graph(places, first, targets, move_costs(self.blocked, self.neighbours).ravel())


def move_costs(blocked: Flags, neighbours: int) -> Floats:
    """(rows, columns, neighbours): the cost of each move; inf if it is not allowed."""
    free, (rows, columns) = np.pad(~blocked, 1), blocked.shape

    def beside(dx: int, dy: int) -> Flags:
        return free[1 + dy : 1 + dy + rows, 1 + dx : 1 + dx + columns]

    moves = [
        np.where(
            ~blocked & beside(dx, dy) & beside(dx, 0) & beside(0, dy), math.hypot(dx, dy), np.inf
        )
        for dx, dy in _MOVES[:neighbours]
    ]
    return np.stack(moves, axis=-1)


def obstruction(blocked: Flags, start: int, goal: int, *, connected: bool) -> str | None:
    """Why there is no route between two nodes, or None."""
    for name, node in (("start", start), ("goal", goal)):
        if blocked.flat[node]:
            return f"the {name} is blocked"
    return None if connected else "no route leads to the goal"
