"""Where lanes cross, which tells a town's roads from a motorway."""

from weakref import WeakKeyDictionary

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.world.road import Road

_NEAR_JUNCTION = 60.0  # m from a place where lanes cross, within which a road is a town's
_CROSSING = 0.5  # the least sine of the angle between lanes that cross
_CROSSINGS: WeakKeyDictionary[Road, Floats] = WeakKeyDictionary()


def near_junction(road: Road, x: float, y: float) -> bool:
    """Whether lanes cross near this place. A motorway's only part and merge."""
    if road not in _CROSSINGS:
        _CROSSINGS[road] = _crossings(road)
    places = _CROSSINGS[road]
    return bool(len(places) and np.hypot(*(places - (x, y)).T).min() < _NEAR_JUNCTION)


def _crossings(road: Road) -> Floats:
    """The places (n, 2) where the centre lines of two lanes cross."""
    index = road._index
    spans = index.lanes[["first_point", "end_point"]][::2].tolist()  # the odd ones run backwards
    if not spans:
        return np.empty((0, 2))
    points = np.column_stack([index.points["x"], index.points["y"]])
    starts = np.concatenate([np.arange(first, end - 1) for first, end in spans])
    lanes = np.repeat(np.arange(len(spans)), [end - first - 1 for first, end in spans])
    segments = shapely.linestrings(np.stack([points[starts], points[starts + 1]], axis=1))
    headings = np.angle((points[starts + 1] - points[starts]) @ [1, 1j])
    one, other = shapely.STRtree(segments).query(segments)
    steep = (lanes[one] < lanes[other]) & (abs(np.sin(headings[one] - headings[other])) > _CROSSING)
    met = shapely.intersection(segments[one[steep]], segments[other[steep]])
    return np.asarray(shapely.get_coordinates(met), float)
