"""Which lanes a vehicle is in, and where they lead."""

import math

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline
from closecall.geometry.overlap import Pose
from closecall.world.lane_index import TIE, LaneIndex, project

MOST_CHAINS = 32  # followed for one vehicle; further forks take their first branch
_LONGEST_CHAIN = 128  # lanes
_WIDEST_ANGLE = 0.8  # rad between a vehicle's course and its lane
SKEWED = 0.3  # rad beyond which it may not be following the lane at all
_ANGLE_SPREAD = 0.15  # rad: how well vehicles line up with the lane that they follow
_OFFSET_SPREAD = 1.0  # m: how close they keep to its centre
_VERGE = 2.5  # m beside a lane within which a vehicle still follows it; turning drivers cut corners
_UNFIT = 5  # a rank
_JOINT = 0.5  # m past a lane's end that still count as the lane

CHAIN = np.dtype(  # a sequence of lanes that one vehicle may follow
    [
        ("size", "i8"),
        ("start", "f8"),  # m along the first lane, where the vehicle is
        ("ahead", "f8"),  # m from there to the end of the last lane
        ("angle", "f8"),  # rad between the vehicle and the first lane
        ("beside", "i8"),  # 1 if the vehicle's centre is outside that lane
        ("weight", "f8"),  # relative likelihood
        ("lanes", "i8", _LONGEST_CHAIN),
    ]
)


@inline
def match_lanes(index: LaneIndex, course: Pose, reverse: bool, chains: Records) -> int:
    """Start a chain in each lane that fits a vehicle, and return their number.

    In junctions, lanes overlap and several fit. Only those of the best `_rank` count.
    """
    count, best = 0, _UNFIT
    for number, lane in enumerate(index.lanes):
        place = project(lane, index.points, index.boxes, course.x, course.y, _VERGE + _JOINT)
        outside = max(abs(place.offset), place.distance - place.beyond) - place.half_width
        if place.beyond > _JOINT + TIE or outside > _VERGE + TIE:
            continue
        along = course.cos * place.cos + course.sin * place.sin
        angle = math.atan2(course.sin * place.cos - course.cos * place.sin, along)
        rank = _rank(lane, number, reverse, abs(angle) > SKEWED + TIE, outside > TIE)
        if abs(angle) > _WIDEST_ANGLE + TIE or rank > best or rank == _UNFIT:
            continue
        if rank < best:
            count, best = 0, rank
        if count < MOST_CHAINS:
            turned = angle / _ANGLE_SPREAD
            shifted = min(abs(place.offset) / _OFFSET_SPREAD, 5.0)
            chain = chains[count]
            chain.lanes[0], chain.size, chain.angle = number, 1, abs(angle)
            chain.beside = outside > TIE
            chain.start, chain.ahead = place.station, lane.length - place.station
            chain.weight = math.exp(-(turned * turned + shifted * shifted) / 2)
            count += 1
    return count


@inline
def _rank(lane: Record, number: int, reverse: bool, skewed: bool, beside: bool) -> int:
    """From 0 for the best fit to `_UNFIT`."""
    if number % 2 == reverse:  # the vehicle faces the way of the lane's traffic
        return (_UNFIT if beside else 3) if skewed else 2 if beside else 0
    overtaking = False
    for side in range(2):
        overtaking |= lane.neighbours[side] >= 0 and lane.neighbours[side] % 2 == reverse
    return _UNFIT if beside else 1 if overtaking and not skewed else 4


@inline
def extend_chains(index: LaneIndex, reach: float, chains: Records, count: int) -> int:
    """Follow `count` fresh chains `reach` [m] ahead, through forks, and return their new number."""
    for later in range(count):  # at a joint both lanes fit, and the earlier leads into the later
        for earlier in range(count):
            at_joint = max(chains[earlier].ahead, chains[later].start) < 4 * _JOINT + TIE
            lane = index.lanes[chains[earlier].lanes[0]]
            for link in range(lane.first_link, lane.end_link):
                if at_joint and earlier != later and index.links[link] == chains[later].lanes[0]:
                    chains[later].weight = 0.0
    kept = 0
    for number in range(count):
        if chains[number].weight > 0:
            chains[kept] = chains[number]
            kept += 1

    number = 0
    while number < kept:
        chain = chains[number]
        last = index.lanes[chain.lanes[chain.size - 1]]
        branches = last.end_link - last.first_link
        if chain.ahead > reach + TIE or branches == 0 or chain.size == _LONGEST_CHAIN:
            number += 1
            continue
        chain.weight /= branches
        for link in range(
            last.first_link + 1, min(last.end_link, last.first_link + 1 + MOST_CHAINS - kept)
        ):
            chains[kept] = chain
            _append(chains[kept], index.links[link], index.lanes)
            kept += 1
        _append(chain, index.links[last.first_link], index.lanes)
    return kept


@inline
def _append(chain: Record, number: int, lanes: Records) -> None:
    chain.lanes[chain.size] = number
    chain.size += 1
    chain.ahead += lanes[number].length
