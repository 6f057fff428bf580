"""Which lanes a vehicle is in, and where they lead."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.compiled.jit import inline, subroutine
from closecall.geometry.overlap import Pose
from closecall.world.lane_index import TIE, LaneIndex, project

MOST_CHAINS = 32  # followed for one vehicle; further forks take their first branch
_LONGEST_CHAIN = 128  # lanes
_WIDEST_ANGLE = 0.8  # rad between a vehicle's course and its lane
_ANGLE_SPREAD = 0.15  # rad: how well vehicles line up with the lane that they follow
_OFFSET_SPREAD = 1.0  # m: how close they keep to its centre
_VERGE = 0.75  # m beside the road within which a vehicle still follows it
_JOINT = 0.5  # m past a lane's end that still count as the lane


class Chains(NamedTuple):
    """Sequences of lanes that one vehicle may follow; `find_chains` fills the first rows."""

    lanes: Integers  # (MOST_CHAINS, _LONGEST_CHAIN)
    size: Integers  # lanes in each chain
    start: Floats  # m along the first lane, where the vehicle is
    weight: Floats  # relative likelihood


@subroutine
def empty_chains() -> Chains:
    """Room for the chains of one vehicle."""
    return Chains(
        np.empty((MOST_CHAINS, _LONGEST_CHAIN), np.int64),
        np.empty(MOST_CHAINS, np.int64),
        np.empty(MOST_CHAINS),
        np.empty(MOST_CHAINS),
    )


@inline
def find_chains(index: LaneIndex, course: Pose, reverse: bool, reach: float, chains: Chains) -> int:
    """Fill `chains` with the ways `reach` [m] ahead of a vehicle, and return their number."""
    count = _drop_continuations(index, chains, _match(index, course, reverse, chains))
    chain = 0
    while chain < count:
        size = chains.size[chain]
        ahead = -chains.start[chain]
        for lane in chains.lanes[chain, :size]:
            ahead += lane_length(index, lane)
        last = chains.lanes[chain, size - 1]
        following = index.successors[index.first_successor[last] : index.first_successor[last + 1]]
        if ahead > reach + TIE or len(following) == 0 or size == _LONGEST_CHAIN:
            chain += 1
            continue
        chains.weight[chain] /= len(following)
        chains.lanes[chain, size], chains.size[chain] = following[0], size + 1
        for branch in following[1 : 1 + MOST_CHAINS - count]:
            _copy(chains, chain, count)
            chains.lanes[count, size] = branch
            count += 1
    return count


@inline
def lane_length(index: LaneIndex, lane: int) -> float:
    """The length [m] of a lane's centre line."""
    return float(index.points[index.first_point[lane + 1] - 1].station)


@inline
def _match(index: LaneIndex, course: Pose, reverse: bool, chains: Chains) -> int:
    """Start a chain in each lane that fits. In junctions, lanes overlap and several do.

    Only the best rank counts: inside a lane that the vehicle faces along, then inside one that it
    faces against, then beside one.
    """
    count, best = 0, 3
    for lane in range(len(index.first_point) - 1):
        place = project(index, lane, course.x, course.y, _VERGE + _JOINT)
        outside = max(abs(place.offset), place.distance - place.beyond) - place.half_width
        if place.beyond > _JOINT + TIE or outside > _VERGE + TIE:
            continue
        along = course.cos * place.cos + course.sin * place.sin
        angle = math.atan2(course.sin * place.cos - course.cos * place.sin, along)
        rank = (lane % 2 != reverse) + 2 * (outside > TIE)
        if abs(angle) > _WIDEST_ANGLE + TIE or rank > best:
            continue
        if rank < best:
            count, best = 0, rank
        if count < MOST_CHAINS:
            misfit = (angle / _ANGLE_SPREAD) ** 2 + min(abs(place.offset) / _OFFSET_SPREAD, 5.0) ** 2
            chains.lanes[count, 0], chains.size[count] = lane, 1
            chains.start[count], chains.weight[count] = place.station, math.exp(-misfit / 2)
            count += 1
    return count


@inline
def _drop_continuations(index: LaneIndex, chains: Chains, count: int) -> int:
    """At a joint both lanes match. Keep the earlier, whose chain goes on through the later."""
    for later in range(count):
        for earlier in range(count):
            lane = chains.lanes[earlier, 0]
            at_end = chains.start[earlier] > lane_length(index, lane) - 4 * _JOINT - TIE
            if at_end and earlier != later and chains.start[later] < 4 * _JOINT + TIE:
                for link in range(index.first_successor[lane], index.first_successor[lane + 1]):
                    if index.successors[link] == chains.lanes[later, 0]:
                        chains.weight[later] = 0.0
    kept = 0
    for chain in range(count):
        if chains.weight[chain] > 0:
            _copy(chains, chain, kept)
            kept += 1
    return kept


@inline
def _copy(chains: Chains, source: int, target: int) -> None:
    for position in range(chains.size[source]):
        chains.lanes[target, position] = chains.lanes[source, position]
    chains.size[target] = chains.size[source]
    chains.start[target], chains.weight[target] = chains.start[source], chains.weight[source]
