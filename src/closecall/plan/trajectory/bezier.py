"""Bézier turns through a course of straight legs, after section 3.2 of AutoMate's report D3.5.

A turn is symmetric. Its control points lie on its two legs, which may both be displaced outwards.
Between turns, a quintic curve moves from one displacement to the next.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel
from closecall.errors import InputError
from closecall.plan.result import Plan, check_positive, numbers

FITNESSES = ("curvature", "derivative")

_GRAIN = 0.1  # m between the places that a control point tries, unless there would be more than
_MOST_PLACES = 60
_SAMPLES = 24  # over half a turn
_END_CURVATURE, _END_SHARPNESS = 0.01, 0.5  # 1/m and 1/m², at most
_PEAK = 1.02  # the curvature in the middle, which the fitness sees, must be all but the greatest
_SPACING = 0.05  # m between the poses of the result, roughly
_LONGEST_TURN = 30.0  # m from its corner
_SHIFT_PEAKS = (5.7735, 60.0)  # of a quintic step of 1 over 1: its curvature, and the derivative


class _Turn(NamedTuple):
    """What the search for one turn's control points is given."""

    angle: float  # rad between the legs
    half_lane: float  # m
    half_width: float  # m, of the car
    most_curvature: float  # 1/m
    order: int
    fitness: int  # in `FITNESSES`


def bezier_course(
    waypoints: ArrayLike,
    *,
    lane_width: float = 3.0,
    width: float = 1.8,
    most_curvature: float = 0.5,
    order: int = 4,
    fitness: str = "curvature",
) -> Plan:
    """A smooth path along the lane whose centre line has these `waypoints`, for a car `width` wide.

    `fitness` adds up the "curvature", or its "derivative", at each turn's start, middle and end.
    The turns are chosen together, so that each leaves the next the room and the side that it needs.
    """
    check_positive(lane_width=lane_width, width=width, most_curvature=most_curvature)
    if order not in (3, 4, 5) or fitness not in FITNESSES:
        raise InputError('the order is 3, 4 or 5, and the fitness "curvature" or "derivative"')
    points = numbers(waypoints, "the waypoints", -2, 2) @ [1, 1j]
    if not np.diff(points).all():
        raise InputError("two waypoints in a row are the same")
    if width > lane_width:
        return Plan(found=False, reason="the car is wider than the lane")
    points = points[
        [True, *(abs(np.angle(np.diff(points)[1:] / np.diff(points)[:-1])) > 1e-6), True]
    ]
    legs, kind = np.diff(points), FITNESSES.index(fitness)
    shifts = np.linspace(
        0, (lane_width - width) / 2, min(math.ceil((lane_width - width) / 2 / _GRAIN), 12) + 1
    )

    # Each stage has rows of: fitness, shift to the left, room taken on a leg, and the distances.
    stages = [np.zeros((1, 6))]
    for number, (before, after) in enumerate(pairwise(legs), 1):
        angle, room = float(np.angle(after / before)), min(abs(before), abs(after), _LONGEST_TURN)
        places = np.linspace(0, room, min(math.ceil(room / _GRAIN), _MOST_PLACES) + 1)
        table = np.empty((len(shifts), len(places), 6))
        turn = _Turn(abs(angle), lane_width / 2, width / 2, most_curvature, order, kind)
        _search(turn, shifts, places, np.empty((6, 2)), table)
        table[..., 1] *= -np.sign(angle)
        stages.append(table[np.isfinite(table[..., 0])])
        if not len(stages[-1]):
            return Plan(found=False, reason=f"no curve of order {order} fits turn {number}")
    chosen = _best_chain([*stages, stages[0]], abs(legs), most_curvature, kind)
    if chosen is None:
        return Plan(found=False, reason="the turns are too close together")
    return Plan(found=True, path=_sampled(points, chosen, order), effort=sum(map(len, stages[1:])))


def _best_chain(stages: list[Floats], legs: Floats, most: float, kind: int) -> list[Floats] | None:
    """One row of each stage, with the least fitness of the turns and the shifts between them."""
    totals, choices = np.zeros(1), []
    for (before, after), leg in zip(pairwise(stages), legs, strict=True):
        room, shift = leg - before[:, None, 2] - after[:, 2], abs(before[:, None, 1] - after[:, 1])
        curvature = _SHIFT_PEAKS[0] * shift / np.maximum(room, 1e-9) ** 2
        cost = _SHIFT_PEAKS[1] * shift / np.maximum(room, 1e-9) ** 3 if kind else curvature
        through = totals[:, None] + np.where((room > -1e-9) & (curvature <= most), cost, np.inf)
        totals = through.min(axis=0) + after[:, 0]
        choices.append(through.argmin(axis=0))
    if totals[0] == np.inf:
        return None
    rows = [0]
    for choice in choices[::-1]:
        rows.append(choice[rows[-1]])
    return [stage[row] for stage, row in zip(stages, rows[::-1], strict=True)]


def _sampled(points: np.ndarray, chosen: list[Floats], order: int) -> Floats:
    directions, curves = np.diff(points) / abs(np.diff(points)), []
    for number, (direction, (before, after)) in enumerate(
        zip(directions, pairwise(chosen), strict=True)
    ):
        start, end = (
            points[number] + direction * before[2],
            points[number + 1] - direction * after[2],
        )
        curves.append(
            np.linspace(start, end, 6) + 1j * direction * np.repeat([before[1], after[1]], 3)
        )
        if number + 1 < len(directions):
            onward, distances = directions[number + 1], after[3 : 3 + (order + 1) // 2]
            corner = curves[-1][-1] + direction * distances[0]
            middle = [corner] * (order == 4)
            curves.append(
                np.hstack(
                    [corner - direction * distances, middle, corner + onward * distances[::-1]]
                )
            )
    poses: list[Floats] = []
    for control in (each for each in curves if abs(each[-1] - each[0]) > 1e-6):
        t = np.linspace(0, 1, math.ceil(abs(np.diff(control)).sum() / _SPACING) + 1)[
            len(poses) > 0 :
        ]
        place, tangent = _bernstein(control, t), _bernstein(np.diff(control), t)
        poses.append(np.column_stack([place.real, place.imag, np.angle(tangent)]))
    path = np.vstack(poses)
    path[:, 2] = np.unwrap(path[:, 2])
    return path


def _bernstein(control: np.ndarray, t: Floats) -> Any:
    n = len(control) - 1
    return np.sum(
        [math.comb(n, k) * (1 - t) ** (n - k) * t**k * p for k, p in enumerate(control)], axis=0
    )


@kernel
def _search(turn: _Turn, shifts: Floats, places: Floats, control: Floats, table: Floats) -> None:
    """For each shift and each distance of the outer points, fill in the best of the inner ones."""
    angle, half_lane, half_width, most, order, kind = turn
    cos, sin = math.cos(angle), math.sin(angle)
    table[:, :, 0] = np.inf
    for outer in range(1, len(places)):
        for second in range(outer):
            for third in range(max(second, 1) if order == 5 else 1):
                distances = places[outer], places[second], places[third]
                for number in range((order + 2) // 2):  # the corner is at 0, and it turns left
                    control[number, 0], control[number, 1] = -distances[number], 0.0
                    control[order - number, 0] = distances[number] * cos
                    control[order - number, 1] = distances[number] * sin
                fitness = _fitness(control, order, kind, most)
                for number in range(len(shifts) if fitness < np.inf else 0):
                    row, inside = table[number, outer], half_lane + shifts[number]
                    if fitness < row[0] and _clears_kerb(control, order, angle, inside, half_width):
                        row[0], row[1] = fitness, shifts[number]
                        row[2] = max(distances[0] - shifts[number] * math.tan(angle / 2), 0.0)
                        row[3], row[4], row[5] = distances
                        row[0] = fitness if row[2] > 0 else np.inf


@inline
def _derivative(control: Floats, order: int, degree: int, t: float) -> tuple[float, float]:
    """The curve's derivative of this `degree`; of 0, its point."""
    x = y = 0.0
    rest, weight = order - degree, 1.0
    for factor in range(degree):
        weight *= order - factor
    for k in range(rest + 1):
        share, sign = weight * (1 - t) ** (rest - k) * t**k, -1.0 if degree & 1 else 1.0
        for j in range(degree + 1):
            x, y = x + share * sign * control[k + j, 0], y + share * sign * control[k + j, 1]
            sign *= -(degree - j) / (j + 1)
        weight *= (rest - k) / (k + 1)
    return x, y


@inline
def _curvature(control: Floats, order: int, t: float) -> tuple[float, float]:
    """The curvature, and the speed of the parameter."""
    (vx, vy), (ax, ay) = _derivative(control, order, 1, t), _derivative(control, order, 2, t)
    speed = math.sqrt(vx * vx + vy * vy) + 1e-12
    return (vx * ay - vy * ax) / speed**3, speed


@inline
def _fitness(control: Floats, order: int, kind: int, most: float) -> float:
    """inf if the curve is too tight anywhere, or not straight at its ends."""
    (start, speed), middle = _curvature(control, order, 0.0), _curvature(control, order, 0.5)[0]
    if abs(start) > _END_CURVATURE or middle > most:
        return np.inf
    for sample in range(1, _SAMPLES):
        if abs(_curvature(control, order, 0.5 * sample / _SAMPLES)[0]) > min(_PEAK * middle, most):
            return np.inf
    # By symmetry the end is as the start, and the derivative in the middle is 0.
    sharpness = abs(_curvature(control, order, 1e-5)[0] - start) / (1e-5 * speed)
    if sharpness > _END_SHARPNESS:  # straight at the very end, but all but a jump
        return np.inf
    return 2 * sharpness + 1e-3 * middle if kind else 2 * abs(start) + middle


@inline
def _clears_kerb(
    control: Floats, order: int, angle: float, inside: float, half_width: float
) -> bool:
    """Whether the curve keeps `half_width` from the inner kerb, which is `inside` of both legs."""
    corner = -inside * math.tan(angle / 2)
    for sample in range(2 * _SAMPLES, 0, -1):
        x, y = _derivative(control, order, 0, 0.25 * sample / _SAMPLES)
        if y > inside or math.hypot(max(x - corner, 0.0), inside - y) < half_width - 1e-9:
            return False
    return True
