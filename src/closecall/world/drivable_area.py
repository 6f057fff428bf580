"""Lanes as one area."""

from collections.abc import Iterable
from typing import Any

import shapely

from closecall.world.lane import Lane

_SEAM = 0.15  # m: gaps between lanes of up to twice this are closed
_SIMPLIFIED = 0.02  # m


def drivable_area(lanes: Iterable[Lane]) -> Any:
    """A Shapely shape."""
    rims = [shapely.make_valid(shapely.Polygon(lane._rim)) for lane in lanes]
    grown = shapely.buffer(shapely.simplify(rims, _SIMPLIFIED), _SEAM, join_style="mitre")
    return shapely.union_all(grown).buffer(-_SEAM, join_style="mitre")
