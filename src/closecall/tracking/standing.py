"""Headings for vehicles that never move and whose file states none, as in a queue."""

import numpy as np

from closecall.arrays import Complexes
from closecall.geometry.polyline import stations
from closecall.tracking.heading import UNKNOWN_SD, Orientation
from closecall.tracking.samples import PEDESTRIAN, STATIC, Samples
from closecall.world.road import Road

_REACH = 30.0  # m within which lanes and passing traffic tell a direction
_NEIGHBOURS = 200  # points of those, the nearest
_AGREEMENT = 0.8  # length of their mean direction, at least; a junction gives less
_GUESSED_SD = 0.2  # rad
_LANE_SPACING = 1.0  # m
_MOST_LANE_POINTS = 2000  # for each lane


def with_headings_of_their_place(samples: Samples, facing: Orientation, road: Road) -> Orientation:
    """`facing`, in which such vehicles lie along the lanes and the traffic around them."""
    vehicles = ~np.isin(samples.kind, (PEDESTRIAN, STATIC))
    lacking = vehicles & (facing.sd >= UNKNOWN_SD) & ~samples.has_heading
    tracks = [rows for rows in samples.tracks if lacking[rows].all()]
    if not tracks:
        return facing
    from scipy.spatial import KDTree  # few recordings need it, and it is slow to load

    passing = vehicles & facing.moving
    places, directions = [samples.position[passing]], [np.exp(1j * facing.heading[passing])]
    for lane in road.lanes.values():
        if lane.drivable and lane.length > _LANE_SPACING:
            line = lane.centre[:, 0] + 1j * lane.centre[:, 1]
            count = min(int(lane.length / _LANE_SPACING) + 2, _MOST_LANE_POINTS)
            points: Complexes = np.asarray(
                np.interp(np.linspace(0.0, lane.length, count), stations(lane.centre), line)
            )
            places.append(points[:-1])
            directions.append(np.exp(1j * np.angle(np.diff(points))))
    place, direction = np.concatenate(places), np.concatenate(directions)
    if not len(place):
        return facing

    tree = KDTree(np.column_stack([place.real, place.imag]))
    heading, sd = facing.heading.copy(), facing.sd.copy()
    for rows in tracks:
        here = samples.position[rows].mean()
        distance, near = tree.query(
            [here.real, here.imag], _NEIGHBOURS, distance_upper_bound=_REACH
        )
        found = np.isfinite(distance)
        weights, around = 1 / (1 + distance[found] ** 2), direction[near[found]]
        axis = weights @ around**2
        if abs(axis) > _AGREEMENT * weights.sum():
            front = np.sqrt(axis)
            heading[rows] = np.angle(front if (weights @ around / front).real > 0 else -front)
            sd[rows] = _GUESSED_SD
    return facing._replace(heading=heading, sd=sd)
