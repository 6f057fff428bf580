"""Routes on the lane graph, with lane changes."""

import itertools

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers
from closecall.errors import InputError
from closecall.geometry.polyline import stations
from closecall.plan.result import Plan, numbers
from closecall.plan.routing.graph_search import Graph, search
from closecall.plan.routing.lane_graph import Network, network_of
from closecall.world.joints import joint_notices
from closecall.world.road import Road

_SETTLING, _UNSETTLED_COST = 30.0, 1.0  # m from either end; m more for a change right at one
_FURTHEST = 10.0  # m from a lane, for the start and the goal
_SPACING = 4.0  # m between the points of a route, at most
_JOINT = 0.05  # m within which one lane's end and the next one's start are one point


def lane_route(road: Road, start: ArrayLike, goal: ArrayLike, method: str = "astar") -> Plan:
    """The shortest route along the lanes' centre lines, between the points nearest to the two.

    It keeps to the direction of traffic, and crosses no solid line or kerb. Where a lane opens or
    closes, it uses the part that is too narrow for a car only if it must.
    """
    ends = {"start": numbers(start, "the start", 2), "goal": numbers(goal, "the goal", 2)}
    if not road._indexed:
        raise InputError("the map has no drivable lane")
    network, near = network_of(road), {}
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
        reason = "; ".join(["no lanes lead to the goal", *joint_notices(road)])
        return Plan(found=False, reason=reason, effort=found.expanded)
    nodes = found.nodes[1:-1].tolist()
    pieces = [
        network.change(a, b) if (a, b) in network.beside else places[b]
        for a, b in itertools.pairwise(nodes)
    ]
    points = np.vstack([places[nodes[0]], *pieces])
    distinct = np.diff(stations(points)) > _JOINT
    distinct[0] = True
    line = shapely.LineString(points[np.append(distinct, True)])
    line = line.segmentize(_SPACING) if line.length else line
    return Plan._through(shapely.get_coordinates(line), found.expanded)


def _nearest(network: Network, point: Floats) -> tuple[Integers, Floats]:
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
