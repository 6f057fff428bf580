"""Where a map's lanes nearly meet, but are not linked."""

import numpy as np

from closecall.arrays import Floats
from closecall.errors import listing
from closecall.world.road import Road

_ALONG, _ACROSS = 5.0, 1.0  # m from one lane's end to the start of another that seems to follow it
_ALIGNED = 0.8  # the cosine between their directions, at least


def joint_notices(road: Road) -> list[str]:
    """A warning that names the dead ends which lie just before another lane."""
    lanes = [lane for lane in road.lanes.values() if lane.drivable]
    dead_ends = [lane for lane in lanes if not lane.successors]
    if len(lanes) < 2 or not dead_ends:
        return []
    import shapely

    starts = np.array([lane.left[0] + lane.right[0] for lane in lanes]) / 2
    ends = np.array([lane.left[-1] + lane.right[-1] for lane in dead_ends]) / 2
    near = shapely.STRtree(shapely.points(starts)).query(shapely.points(ends), "dwithin", _ALONG)
    misses: dict[str, str] = {}
    for end, start in near.T:
        before, after = dead_ends[end], lanes[start]
        gap = starts[start] - ends[end]
        way = _direction(before.centre[-2:])
        ahead, aside = gap @ way, way[0] * gap[1] - way[1] * gap[0]
        aligned = way @ _direction(after.centre[:2]) > _ALIGNED
        if after is not before and aligned and ahead > -_ACROSS and abs(aside) < _ACROSS:
            place = f"at x {ends[end, 0]:.1f}, y {ends[end, 1]:.1f}"
            words = (
                f"{before.id} ends {np.hypot(*gap):.2f} m from the start of {after.id} ({place})"
            )
            misses.setdefault(before.id, words)
    if not misses:
        return []
    return [f"some lanes fail to join: {listing(misses.values())}"]


def _direction(points: Floats) -> Floats:
    step: Floats = points[1] - points[0]
    return step / max(float(np.hypot(*step)), 1e-9)
