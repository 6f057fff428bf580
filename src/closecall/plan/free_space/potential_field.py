"""A potential field: the goal attracts, and obstacles repel by their distance transform."""

import math

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers
from closecall.compiled.jit import kernel
from closecall.plan.free_space.configuration_space import FreeSpace, Walls, is_clear
from closecall.plan.result import Plan, check_positive

_CELLS = 600  # along the longer side
_INFLUENCE = 12  # cells


def potential_field(
    space: FreeSpace, start: ArrayLike, goal: ArrayLike, influence: float | None = None
) -> Plan:
    """Descend ξ‖x − goal‖² + η(1/ρ − 1/`influence`)², where ρ [m] is the distance to an obstacle.

    In a local minimum it is not `found`, and its path ends there.
    """
    from scipy.ndimage import distance_transform_edt

    ends, failure = space._ends(start, goal)
    cell = float(np.ptp(space._bounds, axis=0).max()) / _CELLS
    influence = _INFLUENCE * cell if influence is None else influence
    check_positive(influence=influence)
    if failure:
        return failure
    before, after = (
        np.ceil(abs(space._bounds - ends[0]) / cell).astype(int) + 1
    )  # the start is a cell
    x, y = (ends[0, axis] + cell * np.arange(-before[axis], after[axis] + 1) for axis in (0, 1))
    places = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    clearance = cell * distance_transform_edt(
        space._holds(places.reshape(-1, 2)).reshape(len(x), -1)
    )
    to_goal = np.hypot(*np.moveaxis(places - ends[1], -1, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        repulsion = (1 / clearance - 1 / influence).clip(min=0) ** 2 * influence**3
        # It fades near the goal, or a goal beside an obstacle would be no minimum.
        field = to_goal**2 + repulsion * np.minimum(to_goal, to_goal**3 / influence**2) / 4
    cells = np.empty((field.size, 2), np.int64)
    cells[0] = before
    path = places[tuple(cells[: _descend(space._walls, field, places, cells)].T)]
    if math.dist(path[-1], ends[1]) <= 2 * cell and space._joins(path[-1:], ends[1:])[0]:
        return Plan._through(np.vstack([path, ends[1]]), len(path))
    stuck = f"it is stuck in a local minimum at ({path[-1, 0]:.1f}, {path[-1, 1]:.1f})"
    return Plan._through(path, len(path), stuck)


@kernel
def _descend(walls: Walls, field: Floats, places: Floats, cells: Integers) -> int:
    """Fill `cells` after the first, with the neighbour of steepest descent; and count them."""
    for count in range(1, len(cells)):
        i, j, steepest = cells[count - 1, 0], cells[count - 1, 1], 0.0
        for a in range(i - 1, i + 2):
            for b in range(j - 1, j + 2):
                slope = (field[i, j] - field[a, b]) / max(math.hypot(a - i, b - j), 1.0)
                here, there = places[i, j], places[a, b]
                if slope > steepest and is_clear(walls, here[0], here[1], there[0], there[1]):
                    steepest, cells[count, 0], cells[count, 1] = slope, a, b
        if steepest == 0:
            return count
    return len(cells)
