"""Routes on the lane graph, with lane changes."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers
from closecall.errors import InputError
from closecall.geometry.polyline import stations
from closecall.plan.graph import Graph, search
from closecall.plan.result import Plan, numbers
from closecall.world.road import Road

_CHANGE_LENGTH = 15.0  # m along the road, where the lanes are that long
_CHANGE_COST = 5.0  # m of driving that are as bad as a lane change
_SETTLING, _UNSETTLED_COST = 30.0, 1.0  # m from either end; m more for a change right at one
_ROOM = 2.4  # m of width that a car needs
_SQUEEZE_COST = 20.0  # for each metre driven where a lane has no width at all
_FURTHEST = 10.0  # m from a lane, for the start and the goal
_JOINT = 0.05  # m within which one lane's end and the next one's start are one point
_BESIDE = 6.0  # m to a neighbour's centre, at most


class _Network(NamedTuple):
    places: Floats  # the points of the road's index
    half_widths: Floats
    segments: Integers  # the first point of each piece of a centre line
    edges: Integers  # (n, 2)
    extra: Floats  # cost of each
    changes: slice  # those of the edges that change lane


def lane_route(road: Road, start: ArrayLike, goal: ArrayLike, method: str = "astar") -> Plan:
    """The shortest route along the lanes' centre lines, between the points nearest to the two.

    It keeps to the direction of traffic, and crosses no solid line or kerb. Where a lane opens or
    closes, it uses the part that is too narrow for a car only if it must.
    """
    ends = {"start": numbers(start, "the start", 2), "goal": numbers(goal, "the goal", 2)}
    if not road._indexed:
        raise InputError("the map has no drivable lane")
    network, near = _network(road), {}
    for name, point in ends.items():
        near[name] = _nearest(network, point)
        if not len(near[name][0]):
            return Plan(found=False, reason=f"the {name} is over {_FURTHEST:g} m from any lane")
    (leaving, firsts), (arriving, lasts), count = near["start"], near["goal"], len(network.places)
    places = np.vstack([network.places, firsts, lasts, *ends.values()])
    entries, exits = count + np.arange(len(firsts)), count + len(firsts) + np.arange(len(lasts))
    source, sink = len(places) - 2, len(places) - 1
    links = [(source, node) for node in entries] + [(node, sink) for node in exits]
    links += [*zip(entries, leaving + 1, strict=True), *zip(arriving, exits, strict=True)]
    for a, b in zip(*np.nonzero(leaving[:, None] == arriving), strict=True):
        onwards = (lasts[b] - firsts[a]) @ (places[leaving[a] + 1] - places[leaving[a]])
        links += [(entries[a], exits[b])] * bool(onwards >= 0)
    extra = np.append(network.extra, np.zeros(len(links)))
    apart = np.linalg.norm(places[network.edges[network.changes]] - places[-2:], axis=2)
    extra[network.changes] += _UNSETTLED_COST * ((1 - apart / _SETTLING).clip(min=0) ** 2).sum(1)
    found = search(
        Graph.of(places, np.vstack([network.edges, np.array(links)]), extra), source, sink, method
    )
    if not len(found.nodes):
        return Plan(found=False, reason="no lanes lead to the goal", effort=found.expanded)
    points = places[found.nodes[1:-1]]
    distinct = np.diff(stations(points)) > _JOINT
    distinct[0] = True
    return Plan._through(points[np.append(distinct, True)], found.expanded)


def _nearest(network: _Network, point: Floats) -> tuple[Integers, Floats]:
    """The segments that a point may be on, since lanes overlap in junctions; and where on each."""
    a, b = network.places[network.segments], network.places[network.segments + 1]
    share = (((point - a) * (b - a)).sum(axis=1) / ((b - a) ** 2).sum(axis=1)).clip(0, 1)
    feet = a + share[:, None] * (b - a)
    apart = np.hypot(*(feet - point).T)
    chosen = (apart <= apart.min() + network.half_widths[network.segments] / 4) & (
        apart <= _FURTHEST
    )
    # Only where the distance is least along its line, or the route would begin some way ahead.
    chosen &= ((share > 0) & (share < 1)) | (apart <= apart.min() + 1e-9)
    return network.segments[chosen], feet[chosen]


@functools.lru_cache(maxsize=4)
def _network(road: Road) -> _Network:
    index, points = road._index, road._index.points
    places, segments, joints, changes = np.column_stack([points["x"], points["y"]]), [], [], []
    for name, lane in zip(road._indexed, index.lanes[::2], strict=True):
        own, given = np.arange(lane["first_point"], lane["end_point"]), road._lanes[name]
        segments.append(own[:-1])
        following = index.lanes["first_point"][index.links[lane["first_link"] : lane["end_link"]]]
        joints += [(own[-1], first) for first in following]
        for side, marking in enumerate((given.left_marking, given.right_marking)):
            number = lane["neighbours"][side]
            if number >= 0 and number % 2 == 0 and marking not in ("solid", "kerb"):
                theirs = np.arange(*index.lanes[["first_point", "end_point"]][number].item())
                changes.append(_changes(places, points["station"], own[:-1], theirs))
    along = np.concatenate(segments)
    driving = np.vstack([np.column_stack([along, along + 1]), np.reshape(joints, (-1, 2))])
    edges = np.vstack([driving, *changes]).astype(np.int64)
    lacking = (1 - 2 * points["half_width"][edges].min(axis=1) / _ROOM).clip(min=0)
    extra = _SQUEEZE_COST * lacking * np.hypot(*(places[edges[:, 1]] - places[edges[:, 0]]).T)
    changing = slice(len(driving), len(edges))
    extra[changing] += _CHANGE_COST
    return _Network(places, points["half_width"], along, edges, extra, changing)


def _changes(places: Floats, stations: Floats, own: Integers, theirs: Integers) -> Integers:
    """Edges from each of the points `own` to one of the neighbour's further on."""
    from scipy.spatial import KDTree

    apart, nearest = KDTree(places[theirs]).query(places[own])
    ahead = stations[theirs].searchsorted(stations[theirs[nearest]] + _CHANGE_LENGTH - 1e-6)
    ahead = ahead.clip(max=len(theirs) - 1)
    room = stations[theirs[ahead]] - stations[theirs[nearest]]
    usable = (apart < _BESIDE) & (room >= min(_CHANGE_LENGTH, stations[theirs[-1]]) / 2)
    edges: Integers = np.column_stack([own, theirs[ahead]])[usable]
    return edges
