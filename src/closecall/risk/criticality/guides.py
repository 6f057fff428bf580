"""A guide: the smoothed centre line of a route, at even spacing, which the controller follows."""

import math

from closecall.arrays import Floats, Integers, Record, Singles
from closecall.compiled.jit import inline
from closecall.geometry.overlap import Pose, seen_from
from closecall.world.lane_index import LaneIndex
from closecall.world.lane_search import lane_length

SAMPLES = 64
BEHIND = 4  # samples before the vehicle's own
X, Y, COS, SIN, CURVATURE, LEFT_EDGE, RIGHT_EDGE = range(7)  # edges: m from the line to the verge
FIELDS = 7

_SMOOTHING_PASSES = 2
_YAW_FADING = 0.5  # s in which a virtual lane loses 63% of the vehicle's present curvature


@inline
def trace_lanes(
    index: LaneIndex,
    chain: Integers,
    start: float,
    spacing: float,
    origin: Pose,
    line: Floats,
    points: Integers,
) -> None:
    """Sample a `chain` of lanes, from `start` [m] in the first. Past either end it runs straight.

    `line` (2, SAMPLES) gets the positions as seen from `origin`, and `points` the index's nearest.
    """
    link, station = 0, start - BEHIND * spacing
    point = index.first_point[chain[0]]
    for sample in range(SAMPLES):
        while link + 1 < len(chain) and station > lane_length(index, chain[link]):
            station -= lane_length(index, chain[link])
            link += 1
            point = index.first_point[chain[link]]
        last = index.first_point[chain[link] + 1] - 2
        while point < last and station > index.points[point + 1].station:
            point += 1
        a, b = index.points[point], index.points[point + 1]
        share = (station - a.station) / (b.station - a.station)
        place = seen_from(origin, Pose(a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), 1, 0))
        line[X, sample], line[Y, sample] = place.x, place.y
        points[sample] = point + (share > 0.500001)  # not on the tie that round numbers give
        station += spacing


@inline
def trace_virtual_lane(body: Record, spacing: float, line: Floats) -> None:
    """Fill `line` with a lane that runs through the body, and whose bend fades out."""
    fading = max(body.speed * _YAW_FADING, spacing)  # m
    course = math.atan2(body.gear * body.sin, body.gear * body.cos)
    line[X, BEHIND], line[Y, BEHIND] = body.x, body.y
    for sample in range(BEHIND, SAMPLES - 1):
        turned = body.curvature * fading * -math.expm1(-(sample - BEHIND + 0.5) * spacing / fading)
        line[X, sample + 1] = line[X, sample] + spacing * math.cos(course + turned)
        line[Y, sample + 1] = line[Y, sample] + spacing * math.sin(course + turned)
    for sample in range(BEHIND, 0, -1):
        turned = body.curvature * (sample - BEHIND - 0.5) * spacing
        line[X, sample - 1] = line[X, sample] - spacing * math.cos(course + turned)
        line[Y, sample - 1] = line[Y, sample] - spacing * math.sin(course + turned)


@inline
def shape_guide(line: Floats, guide: Singles) -> None:
    """Smooth `line` in place, and write it to `guide` (FIELDS, SAMPLES) with its derivatives."""
    for _ in range(_SMOOTHING_PASSES):
        for axis in range(2):
            before = line[axis, 0]
            for sample in range(1, SAMPLES - 1):
                here = line[axis, sample]
                line[axis, sample] = (before + 2 * here + line[axis, sample + 1]) / 4
                before = here
    for sample in range(SAMPLES):
        middle = min(max(sample, 1), SAMPLES - 2)
        ax, ay = line[X, middle] - line[X, middle - 1], line[Y, middle] - line[Y, middle - 1]
        bx, by = line[X, middle + 1] - line[X, middle], line[Y, middle + 1] - line[Y, middle]
        per_chord = 1.0 / math.sqrt((ax + bx) ** 2 + (ay + by) ** 2 + 1e-12)
        guide[X, sample], guide[Y, sample] = line[X, sample], line[Y, sample]
        guide[COS, sample], guide[SIN, sample] = (ax + bx) * per_chord, (ay + by) * per_chord
        guide[CURVATURE, sample] = (ax * by - ay * bx) * (2 * per_chord) ** 3
