"""Lines through points."""

import numpy as np

from closecall.arrays import Floats


def stations(points: Floats) -> Floats:
    """Distance [m] along the line to each of its `points` (n, 2)."""
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])


def interpolate(at: Floats, known: Floats, rows: Floats) -> Floats:
    """`rows` (n, k), given at the rising positions `known` (n,), at the positions `at`."""
    return np.column_stack([np.interp(at, known, column) for column in rows.T])


def paired(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Two lines with equally many points, which face each other. No corner of either is lost."""
    if len(first) == len(second):
        return first, second
    along = [s / (s[-1] or 1.0) for s in (stations(first), stations(second))]
    shared = np.union1d(*along)
    return interpolate(shared, along[0], first), interpolate(shared, along[1], second)


def widened(centre: Floats, width: float) -> tuple[Floats, Floats]:
    """The left and right edge of a strip of `width` [m] along `centre` (n, 2)."""
    dx, dy = np.gradient(centre, axis=0).T
    left = np.column_stack([-dy, dx]) * (width / 2 / np.hypot(dx, dy))[:, None]
    return centre + left, centre - left
