"""Exact cell decomposition: triangles that fill the free space, and a path through them."""

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.plan.free_space.configuration_space import FreeSpace
from closecall.plan.result import Plan
from closecall.plan.routing.graph_search import Graph, search


def cell_route(space: FreeSpace, start: ArrayLike, goal: ArrayLike) -> Plan:
    """A path through the middles of the cells' shared sides. It finds one whenever there is one."""
    ends, failure = space._ends(start, goal)
    if failure:
        return failure
    region = next(part for part in space.area.geoms if part.contains(shapely.Point(ends[0])))
    cells = shapely.get_parts(shapely.constrained_delaunay_triangles(region))
    corners = shapely.get_coordinates(cells).reshape(-1, 4, 2)
    middles = ((corners[:, :-1] + corners[:, 1:]) / 2).reshape(-1, 2)
    places, sides, uses = np.unique(middles, axis=0, return_inverse=True, return_counts=True)
    # Each cell has five nodes: its sides, and the start and the goal. Those that it lacks are -1.
    holds = shapely.intersects(cells[:, None], shapely.points(ends))
    nodes = np.hstack(
        [
            np.where(uses[sides] > 1, sides, -1).reshape(-1, 3),
            np.where(holds, len(places) + np.arange(2), -1),
        ]
    )
    edges = np.stack(np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :]), axis=-1).reshape(
        -1, 2
    )
    graph = Graph.of(np.vstack([places, ends]), edges[(edges >= 0).all(axis=1)])
    found = search(graph, len(places), len(places) + 1)
    if not len(found.nodes):
        return Plan(found=False, reason="no free way leads to the goal", effort=len(cells))
    return Plan._through(graph.places[found.nodes], len(cells))
