"""Where a line that is drawn on a map crosses a lane."""

from collections.abc import Iterable

import numpy as np

from closecall.arrays import Floats
from closecall.world.lane import Lane

_BEYOND = 15.0  # m past either end of a lane, where its stop line may still be drawn
_ON_THE_LANE = 3.0  # m from a lane's centre, within which a line is that lane's


def station_of(lane: Lane, lines: Iterable[Floats]) -> float | None:
    """How far [m] along `lane` the nearest of the `lines` (points, 2) is; None if none is on it."""
    import shapely

    centre = lane.centre
    outwards = centre[[0, -1]] - centre[[1, -2]]
    outwards /= np.hypot(*outwards.T).clip(min=1e-9)[:, None]
    before, after = centre[[0, -1]] + _BEYOND * outwards
    extended = shapely.LineString([before, *centre, after])
    links = (shapely.shortest_line(extended, shapely.LineString(line)) for line in lines)
    link = min(links, key=shapely.length, default=None)
    if link is None or link.length > _ON_THE_LANE:
        return None
    return float(extended.project(shapely.get_point(link, 0)) - np.hypot(*(centre[0] - before)))
