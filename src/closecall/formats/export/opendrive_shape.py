"""Lanes as OpenDRIVE wants them: a reference line without kinks, and a width along it."""

import cmath
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.geometry.polyline import stations
from closecall.world.lane import Lane

_TOLERANCE = 0.005  # m by which a centre line or a width is simplified
_ROUNDING = 0.5  # m before and after a corner, within which it is rounded
_STRAIGHT = 1e-7  # rad
_SAME_WAY = 0.5  # rad, and ...
_SAME_WIDTH = 0.3  # ... m within which the lanes at a joint are made to agree
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Piece(NamedTuple):
    """Of a reference line. Points and directions are complex numbers, x + iy."""

    start: complex  # m
    direction: complex
    length: float  # m
    cubic: tuple[complex, complex, complex] | None  # of p, p² and p³ in its own frame; or straight


class Shape:
    """A lane's centre line and its widths. Index 0 is its start, and -1 its end."""

    def __init__(self, lane: Lane) -> None:
        corners = _simplified(lane.centre) @ [1, 1j]
        points = [corners[0]]
        for start, chord in zip(corners, np.diff(corners), strict=False):
            if abs(chord) > 3 * _ROUNDING:
                inset = _ROUNDING * chord / abs(chord)
                points += [start + inset, start + chord - inset]
            points.append(start + chord)
        self._points = np.array(points)
        chords = np.exp(1j * np.angle(np.diff(self._points)))
        self.directions = np.exp(1j * np.angle(np.r_[chords, 0] + np.r_[0, chords]))
        self.widths = _widths(lane)

    def pieces(self) -> list[Piece]:
        """Straight lines, and cubic Hermite curves."""
        merged: list[Piece] = []
        for piece in self._segments():
            if merged and merged[-1].cubic is None and piece.cubic is None:
                merged[-1] = merged[-1]._replace(length=merged[-1].length + piece.length)
            else:
                merged.append(piece)
        return merged

    def _segments(self) -> Iterator[Piece]:
        for number, chord in enumerate(np.diff(self._points).tolist()):
            start, first = self._points[number], self.directions[number]
            end, span = chord / first, abs(chord)
            last = span * self.directions[number + 1] / first
            if max(abs(cmath.phase(end)), abs(cmath.phase(last))) < _STRAIGHT:
                yield Piece(start, first, span, None)
                continue
            b, c, d = span, 3 * end - 2 * span - last, span + last - 2 * end
            p = (_NODES + 1) / 2
            length = abs(b + 2 * c * p + 3 * d * p**2) @ _WEIGHTS / 2
            yield Piece(start, first, float(length), (b, c, d))


def join(ends: Sequence[tuple[Shape, int]]) -> None:
    """Give lanes that meet one direction and one width there, so that their edges meet too."""
    directions = np.array([shape.directions[end] for shape, end in ends])
    widths = np.array([shape.widths[end, 1] for shape, end in ends])
    mean = np.exp(1j * np.angle(directions.sum()))
    for shape, end in ends:
        if abs(np.angle(directions / mean)).max() <= _SAME_WAY:
            shape.directions[end] = mean
        if np.ptp(widths) <= _SAME_WIDTH:
            shape.widths[end, 1] = widths.mean()


def _simplified(points: Floats) -> Floats:
    kept: Floats = shapely.get_coordinates(shapely.LineString(points).simplify(_TOLERANCE))
    return kept[np.diff(stations(kept), prepend=-1.0) > 0]


def _widths(lane: Lane) -> Floats:
    """Rows of a share of the length, and the width [m] there, square to the centre line."""
    distinct = np.diff(stations(lane.centre), prepend=-1.0) > 0
    centre, across = lane.centre[distinct], (lane.left - lane.right)[distinct]
    dx, dy = np.gradient(centre, axis=0).T
    width = abs(dx * across[:, 1] - dy * across[:, 0]) / np.hypot(dx, dy).clip(min=1e-12)
    rows = _simplified(np.column_stack([stations(centre), width]))
    rows[:, 0] /= rows[-1, 0]
    return rows
