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
    """Two lines with points that face each other, by their share of the length."""
    along = [s / (s[-1] or 1.0) for s in (stations(first), stations(second))]
    shared = np.union1d(np.concatenate(along), [0.0, 1.0])
    return interpolate(shared, along[0], first), interpolate(shared, along[1], second)


def widened(centre: Floats, width: float) -> tuple[Floats, Floats]:
    """The left and right edge of a strip of `width` [m] along `centre` (n, 2)."""
    dx, dy = np.gradient(centre, axis=0).T
    left = np.column_stack([-dy, dx]) * (width / 2 / np.hypot(dx, dy).clip(min=1e-12))[:, None]
    return centre + left, centre - left
