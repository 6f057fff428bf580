"""The optimiser's problem, after Ziegler et al.: a cost and constraints over a trajectory's points.

Points are complex numbers. Three fixed ones come first, and carry the present position, velocity
and acceleration. Every term depends on at most four points in a row.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats, Integers
from closecall.errors import InputError
from closecall.plan.result import check_positive
from closecall.plan.trajectory.end_state import Beyond, Leaders

Points = NDArray[np.complex128]

FIXED, SPAN = 3, 4  # points

_CIRCLES = 3
_CREEPING = 0.05  # m/s below which a velocity no longer tells the yaw rate
_BRISK, _SLIDE = 1.0, 8  # m/s from which points slide along the trajectory, and steps beyond it
_NEAR = 6.0  # m beyond which an obstacle is left out of one iteration
_RESERVE_SCALE = 10.0  # m left after braking that weigh as much as 1 m in another constraint


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The weights of the squared terms of the cost, and the limits."""

    offset: float = 1.0  # from the centre line
    speed: float = 0.3  # the velocity's difference from the wanted one, along that line
    acceleration: float = 0.5
    jerk: float = 0.3
    yaw_rate: float = 0.5
    most_acceleration: float = 5.0  # m/s², in any direction
    most_curvature: float = 0.2  # 1/m

    def __post_init__(self) -> None:
        check_positive(most_acceleration=self.most_acceleration, most_curvature=self.most_curvature)
        if not all(0 <= weight < np.inf for weight in vars(self).values()):
            raise InputError("each weight must be 0 or more")


class Line(NamedTuple):
    """The centre line, at even spacing."""

    points: Points
    tangents: Points
    curvatures: Floats
    left: Floats  # m to the boundary on each side; large if there is none
    right: Floats
    end: int  # the first point past the end of the road, or their number


class Obstacles(NamedTuple):
    """Convex polygons, each in one step: the half-planes whose intersection it is."""

    steps: Integers
    normals: Points  # (polygons, sides)
    supports: Floats  # (polygons, sides)


class _Local(NamedTuple):
    """What is near one trajectory, held still while its derivatives are taken."""

    headings: Points
    moves: Points
    feet: Integers  # (1 + circles, steps): the line's nearest point to each centre and circle
    steps: Integers  # for each pair of a circle and an obstacle that are near each other:
    circles: Integers
    normals: Points  # the side that parts them best
    supports: Floats
    leaders: Leaders


def covering_radius(length: float, width: float) -> float:
    """Of the circles in a row that cover a box."""
    return float(np.hypot(length / _CIRCLES, width) / 2)


@dataclass(frozen=True)
class Problem:
    """Arrays of points may have further axes in front."""

    past: Points  # the fixed points
    heading: complex
    line: Line
    obstacles: Obstacles
    beyond: Beyond
    objective: Objective
    speed: float
    step: float
    length: float
    width: float

    @property
    def radius(self) -> float:
        """Of the circles that cover the ego."""
        return covering_radius(self.length, self.width)

    def _end_speed(self, points: Points) -> Floats:
        """The speed [m/s] at the last point, by a one-sided difference of second order."""
        return np.asarray(abs(points[..., -3:] @ [0.5, -2.0, 1.5]) / self.step, float)

    def _moves(self, points: Points) -> Points:
        """The mean step [m] before and after each point."""
        now = np.broadcast_to(self.past[-1:], (*points.shape[:-1], 1))
        steps = np.diff(np.concatenate([now, points], -1))
        moves: Points = (steps + np.concatenate([steps[..., 1:], steps[..., -1:]], -1)) / 2
        return moves

    def _steered(self, points: Points) -> Points:
        """Headings, as unit vectors. They turn towards the motion, but never on the spot."""
        turns = self.objective.most_curvature * abs(np.diff(points, prepend=self.past[-1]))
        heading, headings = self.heading, []
        for move, most in zip(self._moves(points).tolist(), turns.tolist(), strict=True):
            heading *= cmath.exp(1j * min(max(cmath.phase(move / heading), -most), most))
            headings.append(heading)
        return np.array(headings)

    def _circles(self, points: Points, headings: Points) -> Points:
        """(circles, 1 + steps), from the present on."""
        along = (np.arange(_CIRCLES)[:, None] - (_CIRCLES - 1) / 2) * self.length / _CIRCLES
        centres = points[..., None, :] + along * headings[..., None, :]
        now = np.broadcast_to(self.past[-1] + along * self.heading, (*centres.shape[:-1], 1))
        return np.concatenate([now, centres], -1)

    def around(self, points: Points) -> _Local:
        """Find the headings, and the nearest parts of the line and of the obstacles."""
        feet, headings = [self._feet(points)], self._steered(points)
        circles = self._circles(points, headings)
        reach = int(self.length / abs(self.line.points[1] - self.line.points[0])) + 2
        window = (feet[0][:, None] + np.arange(-reach, reach + 1)).clip(
            0, len(self.line.points) - 1
        )
        nearest = abs(self.line.points[window] - circles[:, 1:, None]).argmin(axis=-1)
        feet += list(window[np.arange(len(points)), nearest])

        steps, normals, supports = self.obstacles
        ends = [(circles[:, steps + end, None] * normals.conj()).real for end in (0, 1)]
        gaps = np.minimum(*ends) - supports
        circle, polygon = np.nonzero(gaps.max(axis=-1, initial=-np.inf) < self.radius + _NEAR)
        side = gaps[circle, polygon].argmax(axis=-1)
        nose = (_CIRCLES - 1) / 2 * self.length / _CIRCLES
        end_speed = float(self._end_speed(points))
        return _Local(
            headings,
            self._moves(points),
            np.array(feet),
            steps[polygon],
            circle,
            normals[polygon, side],
            supports[polygon, side],
            self.beyond.leaders(points[-1], feet[0][-1], end_speed, nose),
        )

    def _feet(self, points: Points) -> Integers:
        """Only about as far along as the trajectory has come, since a line may cross itself."""
        line, travelled = self.line.points, np.cumsum(abs(np.diff(points, prepend=self.past[-1])))
        along = (np.arange(len(line)) - abs(line[: len(line) // 3] - self.past[-1]).argmin()) * abs(
            line[1] - line[0]
        )
        first = along[:-1].searchsorted(0.75 * travelled - 10)
        last = np.maximum(along.searchsorted(1.25 * travelled + 10, "right") - 1, first)
        window = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])
        feet: Integers = first + abs(line[window] - points[:, None]).argmin(axis=1)
        return feet

    def _on_line(self, points: Points, feet: Integers) -> tuple[Floats, Points, Floats]:
        """The offset to the left, the tangent, and the distance past the foot: by the arc there."""
        line = self.line
        curvature = line.curvatures[feet]
        place = (points - line.points[feet]) * line.tangents[feet].conj()
        turned = curvature * place.real / np.maximum(1 - curvature * place.imag, 0.3)
        return (
            place.imag - turned * place.real / 2,
            line.tangents[feet] * np.exp(1j * turned),
            place.real,
        )

    def mover(self, points: Points, moves: Points) -> Callable[[float], Points]:
        """Gives `points` after a share of `moves`, which bend with the trajectory itself.

        Straight moves would run off a curve, and only tiny ones would gain.
        """
        from scipy.interpolate import CubicSpline
        from scipy.ndimage import gaussian_filter1d

        before, last = np.diff(points[-3:])
        turn = np.angle(last * before.conjugate() + (_BRISK * self.step) ** 2)
        beyond = points[-1] + np.cumsum(last * np.exp(1j * turn * np.arange(1, _SLIDE + 1)))
        steps = np.diff(
            np.concatenate([self.past, points, beyond]), prepend=2 * self.past[0] - self.past[1]
        )
        every = np.cumsum(gaussian_filter1d(steps, 2.0))  # or sliding would amplify its ripples
        along = np.cumsum(np.hypot(abs(np.diff(every, prepend=every[0])), _BRISK * self.step))
        spline, at = CubicSpline(along, every), along[FIXED:-_SLIDE]
        tangents = spline(at, 1)
        slides = (moves * tangents.conj()).real

        def moved(share: float) -> Points:
            to = np.clip(at + share * slides, along[0], along[-1])
            turns = np.exp(1j * np.angle(spline(to, 1) * tangents.conj() + 0.01))
            bent: Points = (
                points
                + spline(to)
                - every[FIXED:-_SLIDE]
                + (share * moves - (to - at) * tangents) * turns
            )
            return bent

        return moved

    def terms(self, points: Points, local: _Local) -> tuple[Floats, Floats]:
        """Residuals, whose squares add up to the cost, and constraints, which must be 0 or more."""
        goal, dt, line = self.objective, self.step, self.line
        every = np.concatenate(
            [np.broadcast_to(self.past, (*points.shape[:-1], FIXED)), points], -1
        )
        velocity = np.diff(every) / dt
        acceleration = np.diff(velocity) / dt
        jerk, mean = np.diff(acceleration) / dt, (velocity[..., 2:] + velocity[..., 1:-1]) / 2
        velocity, acceleration = velocity[..., 2:], acceleration[..., 1:]
        offset, tangent, _ = self._on_line(points, local.feet[0])
        squared = abs(mean) ** 2 + _CREEPING**2
        yaw_rate, miss = (
            (mean.conj() * acceleration).imag / squared,
            velocity - self.speed * tangent,
        )
        residuals = [  # along and across the line, so that merely turning with it changes none
            np.sqrt(weight * dt) * part
            for weight, term in (
                (goal.offset, offset),
                (goal.speed, miss / tangent),
                (goal.acceleration, acceleration / tangent),
                (goal.jerk, jerk / tangent),
                (goal.yaw_rate, yaw_rate),
            )
            for part in ((term.real, term.imag) if np.iscomplexobj(term) else (term,))
        ]

        # Near those of `local`, the headings follow the motion; less so as that dies down.
        swing = np.angle(self._moves(points) * local.moves.conj() + (_BRISK * dt / 2) ** 2)
        headings, turning = (
            local.headings * np.exp(1j * swing),
            goal.most_curvature * np.sqrt(squared),
        )
        circles, slide = self._circles(points, headings), (velocity / headings).imag
        leeway = 1.2 * goal.most_curvature * abs(velocity) ** 2 * dt + _CREEPING / 5
        across = self._on_line(circles[..., 1:], local.feet[1:])[0]
        limits = [
            (goal.most_acceleration**2 - abs(acceleration) ** 2) / (2 * goal.most_acceleration),
            *(turning - yaw_rate, turning + yaw_rate),
            (velocity * tangent.conj()).real + _CREEPING / 10,  # it does not reverse
            *(leeway - slide, leeway + slide),  # nor move sideways, beyond a step's turn
            *np.moveaxis(line.left[local.feet[1:]] - self.radius - across, -2, 0),
            *np.moveaxis(line.right[local.feet[1:]] - self.radius + across, -2, 0),
        ]
        # Both ends of a circle's move are beyond one side, and so is all of the move.
        ends = (circles[..., local.circles, local.steps + end] for end in (0, 1))
        limits += [(end * local.normals.conj()).real - local.supports - self.radius for end in ends]
        reserves = self.beyond.reserves(local.leaders, points[..., -1], self._end_speed(points))
        limits.append(reserves / _RESERVE_SCALE)
        return np.concatenate(residuals, -1), np.concatenate(limits, -1)

    def last_points(self, count: int, local: _Local, residuals: int) -> tuple[Integers, Integers]:
        """For each of the `terms`, the last free point on which it may depend."""
        own = np.arange(count)
        ahead = np.minimum(own + 1, count - 1)
        limits = [*[own] * 4, *[ahead] * (2 + 2 * _CIRCLES), local.steps, ahead[local.steps]]
        limits.append(np.full(len(local.leaders.gaps), count - 1))
        return np.tile(own, residuals // count), np.concatenate(limits)
