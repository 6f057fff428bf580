"""Shapes other than boxes, held as convex pieces."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, frozen
from closecall.errors import InputError

CIRCLE_SIDES = 32  # the polygon around a circle then exceeds its radius by 0.5% at most
_FURTHEST = 1e11  # m


@dataclass(frozen=True, eq=False)
class Outline:
    """An object's true shape in its own frame: x forwards, y to the left, in metres."""

    pieces: tuple[Floats, ...]  # convex; each (corners, 2), counter-clockwise

    @classmethod
    def from_polygons(cls, *polygons: ArrayLike) -> Self:
        """The union of simple polygons, each (corners, 2), convex or not, in either direction."""
        if not polygons:
            raise InputError("an outline needs at least one polygon")
        return cls(
            tuple(frozen(piece) for corners in polygons for piece in _convex_pieces(corners))
        )

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest (x, y)."""
        corners = np.concatenate(self.pieces)
        return corners.min(axis=0), corners.max(axis=0)

    def shifted(self, offset: Floats) -> Self:
        """The same shape moved by `offset` (x, y)."""
        return type(self)(tuple(frozen(piece + offset) for piece in self.pieces))


def box_corners(length: float, width: float) -> Floats:
    """The corners (4, 2) of a box around the origin, counter-clockwise."""
    x, y = length / 2, width / 2
    return np.array([[x, y], [-x, y], [-x, -y], [x, -y]])


def circle_corners(radius: float) -> Floats:
    """The corners of a regular polygon that just encloses a circle around the origin."""
    angles = (np.arange(CIRCLE_SIDES) + 0.5) * 2 * np.pi / CIRCLE_SIDES
    corners: Floats = np.column_stack([np.cos(angles), np.sin(angles)])
    return corners * float(radius / np.cos(np.pi / CIRCLE_SIDES))


def placed(points: Floats, x: float, y: float, heading: float) -> Floats:
    """`points` (..., 2), turned by `heading` about the origin and then moved to (`x`, `y`)."""
    cos, sin = np.cos(heading), np.sin(heading)
    moved: Floats = points @ np.array([[cos, sin], [-sin, cos]]) + np.array([x, y])
    return moved


def _convex_pieces(polygon: ArrayLike) -> list[Floats]:
    import shapely  # slow to import, and most scenes hold only boxes

    corners = np.array(polygon, dtype=float)
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise InputError("a polygon needs at least three corners, each (x, y)")
    if not (abs(corners) <= _FURTHEST).all():
        raise InputError(
            f"a polygon has a corner that is not a finite number up to {_FURTHEST:g} m"
        )
    shape = shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
    if shape.area == 0:
        raise InputError("a polygon has no area; give corners that are not all on one line")
    if shape.convex_hull.area <= shape.area * (1 + 1e-9):
        pieces = [shape.convex_hull]
    else:
        pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    return [np.array(piece.exterior.coords[:-1]) for piece in shapely.orient_polygons(pieces)]
