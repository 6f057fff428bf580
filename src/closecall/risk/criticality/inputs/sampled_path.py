"""A route's reference path as the steering controller reads it: smoothed and evenly sampled."""

import math

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline
from closecall.geometry.overlap import Pose, seen_from

SAMPLES = 64
BEHIND = 4  # samples before the vehicle's own

SAMPLED_PATH = np.dtype(
    [
        *((name, "f4", SAMPLES) for name in ("x", "y", "cos", "sin", "curvature")),
        ("left_edge", "f4", SAMPLES),  # m to the far side of the neighbour, or of the lane itself
        ("right_edge", "f4", SAMPLES),
        ("speed_limit", "f4", SAMPLES),  # m/s, for the bends from there on
    ]
)
TRACE = np.dtype([("x", "f8"), ("y", "f8"), ("point", "i8")])  # a sample, and its cross-section

_SMOOTHING_PASSES = 2
_PAST_MIDDLE = 0.500001  # not the tie that round numbers give


@inline
def trace_lanes(
    lanes: Records, points: Records, chain: Record, spacing: float, origin: Pose, line: Records
) -> None:
    """Fill `line` along a `chain` of lanes, seen from `origin`. Past its ends it is straight."""
    link = 0
    station = chain.start - BEHIND * spacing
    lane = lanes[chain.lanes[0]]
    point = lane.first_point
    for sample in line:
        while link + 1 < chain.size and station > lane.length:
            station -= lane.length
            link += 1
            lane = lanes[chain.lanes[link]]
            point = lane.first_point
        while point < lane.end_point - 2 and station > points[point + 1].station:
            point += 1
        a, b = points[point], points[point + 1]
        share = (station - a.station) / (b.station - a.station)
        place = Pose(a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), 1.0, 0.0)
        sample.x, sample.y, _, _ = seen_from(origin, place)
        sample.point = point + (share > _PAST_MIDDLE)
        station += spacing


@inline
def trace_virtual_lane(body: Record, fading_time: float, spacing: float, line: Records) -> None:
    """Fill `line` with a lane that runs through the body, and whose curvature fades out."""
    fading = max(body.speed * fading_time, spacing)  # m
    course = math.atan2(body.gear * body.sin, body.gear * body.cos)
    x = y = 0.0
    for number, sample in enumerate(line):
        sample.x, sample.y, sample.point = x, y, 0
        along = (number - BEHIND + 0.5) * spacing
        bent = along if along < 0 else -fading * math.expm1(-along / fading)
        x += spacing * math.cos(course + body.curvature * bent)
        y += spacing * math.sin(course + body.curvature * bent)
    x, y = body.x - line[BEHIND].x, body.y - line[BEHIND].y
    for sample in line:
        sample.x, sample.y = sample.x + x, sample.y + y


@inline
def smooth_path(line: Records, points: Records, reference_path: Record) -> None:
    """Smooth `line` in place, and write it to `reference_path` with its derivatives and edges."""
    for _ in range(_SMOOTHING_PASSES):
        x, y = line[0].x, line[0].y
        for number in range(1, SAMPLES - 1):
            here, after = line[number], line[number + 1]
            smooth_x, smooth_y = (x + 2 * here.x + after.x) / 4, (y + 2 * here.y + after.y) / 4
            x, y, here.x, here.y = here.x, here.y, smooth_x, smooth_y
    for number, sample in enumerate(line):
        middle = min(max(number, 1), SAMPLES - 2)
        before, here, after = line[middle - 1], line[middle], line[middle + 1]
        dx, dy = after.x - before.x, after.y - before.y
        per_chord = 1.0 / math.sqrt(dx * dx + dy * dy + 1e-12)
        bulge = ((here.x - before.x) * dy - (here.y - before.y) * dx) * per_chord
        reference_path.x[number], reference_path.y[number] = sample.x, sample.y
        reference_path.cos[number], reference_path.sin[number] = dx * per_chord, dy * per_chord
        reference_path.curvature[number] = 8 * bulge * per_chord * per_chord
        far = points[sample.point].far
        reference_path.left_edge[number], reference_path.right_edge[number] = far[0], far[1]
