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
_SAME_WAY = 1.2  # rad from their mean direction, and ...
_SAME_PLACE = 0.3  # ... m in place and width, within which the lanes at a joint are made to meet
_TAPER = 2.0  # m over which a lane takes on the width of a joint
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Piece(NamedTuple):
    """Of a reference line. Points and directions are complex numbers, x + iy."""

    start: complex  # m
    direction: complex
    length: float  # m
    cubic: tuple[complex, complex, complex] | None  # of p, p² and p³ in its own frame; or straight


class End(NamedTuple):
    """The start or the end of a lane."""

    centre: complex  # m
    direction: complex
    width: float  # m, square to the direction
    span: float  # m from edge to edge, which is more where the lane is cut at a slant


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
        self._directions = np.exp(1j * np.angle(np.r_[chords, 0] + np.r_[0, chords]))
        self._spans = np.hypot(*(lane.left - lane.right).T)
        self._taper = min(_TAPER / lane.length, 1 / 3)  # share of the length
        self.widths = _widths(lane)

    def end(self, index: int) -> End:
        """At `index`."""
        centre, direction = self._points[index], self._directions[index]
        return End(centre, direction, self.widths[index, 1], self._spans[index])

    def move_end(self, index: int, to: End) -> None:
        """Change the lane near `index` alone."""
        self._points[index], self._directions[index] = to.centre, to.direction
        kept = self._taper if index == 0 else 1 - self._taper
        has_row = self.widths[1, 0] <= kept if index == 0 else self.widths[-2, 0] >= kept
        if not has_row and abs(to.width - self.widths[index, 1]) > _TOLERANCE:
            shares = np.union1d(self.widths[:, 0], [kept])
            self.widths = np.column_stack([shares, np.interp(shares, *self.widths.T)])
        self.widths[index, 1] = to.width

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
            start, first = self._points[number], self._directions[number]
            end, span = chord / first, abs(chord)
            last = span * self._directions[number + 1] / first
            if max(abs(cmath.phase(end)), abs(cmath.phase(last))) < _STRAIGHT:
                yield Piece(start, first, span, None)
                continue
            b, c, d = span, 3 * end - 2 * span - last, span + last - 2 * end
            p = (_NODES + 1) / 2
            length = abs(b + 2 * c * p + 3 * d * p**2) @ _WEIGHTS / 2
            yield Piece(start, first, float(length), (b, c, d))


def join(ends: Sequence[tuple[Shape, int]]) -> bool:
    """Give the lanes at a joint one place, direction and width, so that their edges meet.

    False, and nothing changes, if they are too far from meeting.
    """
    given = (shape.end(index) for shape, index in ends)
    centres, directions, widths, spans = map(np.array, zip(*given, strict=True))
    direction = np.exp(1j * np.angle(directions.sum()))
    mean = End(centres.mean(), direction, widths.mean(), spans.mean())
    if (
        abs(centres - mean.centre).max() > _SAME_PLACE
        or abs(np.angle(directions / direction)).max() > _SAME_WAY
        or min(np.ptp(widths), np.ptp(spans)) > _SAME_PLACE
    ):
        return False
    for shape, index in ends:
        shape.move_end(index, mean)
    return True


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
