"""Where vehicles are across their lanes."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Records
from closecall.compiled.jit import kernel
from closecall.geometry.overlap import Pose
from closecall.world.lane_index import LaneIndex, project
from closecall.world.lane_search import CHAIN, MOST_CHAINS, match_lanes
from closecall.world.road import Road

_NARROWEST = 0.1  # m of half width, so that callers can divide by it
_SEARCH_MARGIN = 5.0  # m: wider than any that `match_lanes` accepts


class LanePositions(NamedTuple):
    """Each pose in the lane that fits it best. NaN off the lanes."""

    offset: Floats  # m to the left of the lane's centre
    half_width: Floats  # m
    sin: Floats  # of the pose's angle to the lane


def lane_positions(road: Road, x: Floats, y: Floats, heading: Floats) -> LanePositions:
    """Match each pose to a lane of `road`."""
    positions = LanePositions(*np.full((3, len(x)), np.nan))
    poses = np.column_stack([x, y, np.cos(heading), np.sin(heading)])
    _locate(road._index, poses, np.empty(MOST_CHAINS + 1, CHAIN), positions)
    return positions


@kernel
def _locate(index: LaneIndex, poses: Floats, chains: Records, positions: LanePositions) -> None:
    for number, row in enumerate(poses):
        pose = Pose(row[0], row[1], row[2], row[3])
        best = 0.0
        count = match_lanes(index, pose, False, chains)
        for chain in chains[:count]:
            if chain.weight > best:
                best = chain.weight
                lane = index.lanes[chain.lanes[0]]
                foot = project(lane, index.points, index.boxes, pose.x, pose.y, _SEARCH_MARGIN)
                positions.offset[number] = foot.offset
                positions.half_width[number] = max(foot.half_width, _NARROWEST)
                positions.sin[number] = pose.sin * foot.cos - pose.cos * foot.sin
