"""A time before which no collision is possible, from a polygon that holds all that is reachable.

The polygon has a side in each of `_SIDES` directions. Each side moves out at least as fast as the
vehicle can in its direction, given the speeds and headings that it can have by then. Roads and
obstacles are ignored, which only makes the polygon larger.
"""

import math
from collections.abc import Sequence

import numpy as np

from closecall.arrays import Floats
from closecall.geometry.angles import wrapped

_SIDES = 48
_INTERVAL = 0.01  # s


def lower_bounds(
    vehicle: np.void,
    host: Floats,
    escapes: Sequence[Floats],
    distance: float,
    age: float,
    horizon: float,
) -> Floats:
    """For each escape, the time [s] up to which it is certainly clear; inf for the whole horizon.

    `host` holds the corners of its shape. The vehicle's state is `age` [s] old. A `distance` above
    0 is the one between centres that counts as a collision.
    """
    count = math.ceil(horizon / _INTERVAL - 1e-9)
    past = math.ceil(age / _INTERVAL)
    ahead = np.linspace(0, horizon, count + 1)
    times = np.hstack([np.linspace(0, age, past, endpoint=False), age + ahead])
    sides = np.linspace(-np.pi, np.pi, _SIDES, endpoint=False)
    support = _support(vehicle, times, sides, distance)[past:]

    shape, gear = vehicle["shape"], vehicle["gear"]
    course = gear * complex(shape["cos"], shape["sin"])
    axle = complex(shape["x"], shape["y"]) - vehicle["offset"] * course
    corners = np.zeros(1) if distance else host @ [1, 1j]
    normals = np.array([np.cos(sides), np.sin(sides)])
    bounds = np.full(len(escapes), np.inf)
    for number, rows in enumerate(escapes):
        x, y, heading = (np.interp(ahead, rows[:, 0], column) for column in rows[:, 1:].T)
        points = (x + 1j * y - axle + np.outer(corners, np.exp(1j * heading))) / course
        nearest = (points[..., None].view(float) @ normals).min(axis=0)
        # Within an interval, no point of the host is further from both ends than half its travel.
        dx, dy, turn = np.diff(rows[:, 1:], axis=0).T
        travel = np.cumsum(np.hstack([0, np.hypot(dx, dy) + abs(turn) * abs(corners).max()]))
        slack = np.diff(np.interp(ahead, rows[:, 0], travel))[:, None] / 2
        clear = ((nearest[1:] + nearest[:-1]) / 2 - slack > support).any(axis=1)
        if not clear.all():
            bounds[number] = ahead[clear.argmin()]
    return bounds


def _support(vehicle: np.void, times: Floats, sides: Floats, distance: float) -> Floats:
    """(intervals, sides): how far any part can be from where the rear axle was."""
    speed, cornering, lock = vehicle["speed"], vehicle["cornering"], vehicle["curvature"]
    dt, start, end = np.diff(times)[:, None], times[:-1, None], times[1:, None]
    slowest = np.maximum(speed - vehicle["braking"] * end, 0.0)
    fastest = np.minimum(speed + vehicle["acceleration"] * end, vehicle["top_speed"])
    nimblest = np.clip(math.sqrt(cornering / lock), slowest, fastest)
    yaw_rate = np.minimum(lock * nimblest, cornering / np.maximum(nimblest, 1e-9))
    turned = np.cumsum(yaw_rate * dt, axis=0)

    def furthest(corners: Sequence[complex]) -> Floats:
        """How far a polygon reaches towards each side, at any of the headings."""
        reaches = [
            abs(corner) * np.cos(np.maximum(abs(wrapped(sides - np.angle(corner))) - turned, 0.0))
            for corner in corners
        ]
        most: Floats = np.max(reaches, axis=0)
        return most

    facing = furthest([1])
    by_speed = np.where(facing > 0, fastest, slowest) * facing
    push = furthest(
        [
            complex(along, across)
            for along in (vehicle["acceleration"], -vehicle["braking"])
            for across in (cornering, -cornering)
        ]
    )
    by_grip = speed * np.cos(sides) + np.cumsum(np.maximum(push, 0.0) * dt, axis=0)
    moves = np.minimum(by_speed, by_grip) * (end - start)
    axle = np.cumsum(moves, axis=0) - np.minimum(moves, 0.0)

    along, across = (0, 0) if distance else vehicle["shape"][["half_length", "half_width"]].item()
    box = {complex(vehicle["offset"] + x, y) for x in (along, -along) for y in (across, -across)}
    support: Floats = axle + furthest(list(box)) + distance
    return support
