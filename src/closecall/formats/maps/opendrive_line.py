"""The reference line of an OpenDRIVE road, and the cubics that run along it."""

from xml.etree.ElementTree import Element

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.xml import attribute
from closecall.geometry.outline import placed
from closecall.geometry.polyline import interpolate, stations

LONGEST = 1e5  # m of one road

_FINE = 0.1  # m between the points from which a curve is interpolated
_MOST_POINTS = 20_000  # of one curve
_SHORTEST = 1e-6  # m


class ReferenceLine:
    """A road's plan view, at any station."""

    def __init__(self, road: Element) -> None:
        pieces = [
            g for g in road.findall("planView/geometry") if attribute(g, "length") > _SHORTEST
        ]
        if not pieces:
            raise InputError("it has no geometry with a length")
        pieces.sort(key=lambda piece: attribute(piece, "s"))
        self.starts = np.array([attribute(piece, "s") for piece in pieces])
        self.tables = [_table(piece) for piece in pieces]
        self.length = float(self.starts[-1] + self.tables[-1][-1, 0])
        if not -1 < self.starts[0] < self.length <= LONGEST:
            raise InputError(f"its stations must lie between 0 and {LONGEST:g} m")

    def at(self, s: Floats, offset: Floats) -> Floats:
        """The points (n, 2) at the rising stations `s`, `offset` [m] to the left."""
        piece = (np.searchsorted(self.starts, s, "right") - 1).clip(min=0)
        poses = np.empty((len(s), 3))
        numbers, firsts = np.unique(piece, return_index=True)
        for number, first, end in zip(numbers, firsts, [*firsts[1:], len(s)], strict=True):
            table = self.tables[number]
            here = slice(first, end)
            poses[here] = interpolate(s[here] - self.starts[number], table[:, 0], table[:, 1:])
        left = np.column_stack([-np.sin(poses[:, 2]), np.cos(poses[:, 2])])
        points: Floats = poses[:, :2] + offset[:, None] * left
        return points


def _table(geometry: Element) -> Floats:
    """Rows of station, x, y and heading along one piece."""
    length = min(attribute(geometry, "length"), 2 * LONGEST)
    along = np.linspace(0, length, min(int(length / _FINE) + 20, _MOST_POINTS))
    kinds = ("line", "arc", "spiral", "poly3", "paramPoly3")
    if (curve := next((child for child in geometry if child.tag in kinds), None)) is None:
        raise InputError(f"a geometry is none of {', '.join(kinds)}")
    if curve.tag in ("poly3", "paramPoly3"):
        if curve.tag == "poly3":  # its u grows no faster than its length, so this covers it
            u = [0.0, 1.0]
            v = [attribute(curve, name, 0.0) for name in "abcd"]
            p = along
        else:
            u, v = ([attribute(curve, name + axis, 0.0) for name in "abcd"] for axis in "UV")
            p = along if curve.get("pRange") == "arcLength" else along / length
        points: Floats = np.column_stack([polyval(p, u), polyval(p, v)]).astype(float)
        heading = np.unwrap(np.arctan2(polyval(p, polyder(v)), polyval(p, polyder(u))))
        covered = stations(points)
        if curve.tag == "poly3":
            points = interpolate(along, covered, points)
            heading = np.interp(along, covered, heading)
        elif covered[-1] > 0:
            along = covered * length / covered[-1]
    else:  # the curvature is linear in the station
        constant = attribute(curve, "curvature", 0.0)
        first, last = attribute(curve, "curvStart", constant), attribute(curve, "curvEnd", constant)
        heading = along * (first + (last - first) * along / (2 * length))
        middle = (heading[1:] + heading[:-1]) / 2
        turn = np.diff(heading)
        chords = (along[1] * np.sinc(turn / (2 * np.pi)))[:, None] * np.column_stack(
            [np.cos(middle), np.sin(middle)]
        )
        points = np.vstack([(0.0, 0.0), chords.cumsum(axis=0)])
    x, y, start = (attribute(geometry, name) for name in ("x", "y", "hdg"))
    return np.column_stack([along, placed(points, x, y, start), heading + start])


class Cubics:
    """The piecewise cubic of `records`, each valid from its attribute `start`; 0 before them."""

    def __init__(self, records: list[Element], start: str) -> None:
        rows = [[attribute(record, name, 0.0) for name in (start, *"abcd")] for record in records]
        table = np.array(sorted(rows, key=lambda row: row[0])).reshape(-1, 5)
        self.starts = table[:, 0]
        self._table = np.vstack([np.zeros(5), table])

    def at(self, s: Floats) -> Floats:
        """The values at the stations `s`."""
        start, a, b, c, d = self._table[np.searchsorted(self.starts, s + _SHORTEST / 10, "right")].T
        past = s - start
        values: Floats = a + past * (b + past * (c + past * d))
        return values
