"""How near two objects are, in space and time, if neither turns. All in closed form."""

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.geometry.overlap import (
    Extent,
    Pose,
    boxes_overlap,
    enclosing,
    seen_from,
    time_to_overlap,
)
from closecall.risk.measures.states import States, box, broadcast, relative_velocity
from closecall.settings import Measures

_CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
_TOUCH = 1e-7  # m: rounding, where a root is checked or two distances compared
_THRESHOLD = Measures().ttc_threshold


def ttc(ego: States, other: States) -> Floats:
    """Time to collision [s] at constant velocities: 0 if the boxes overlap, inf if never."""
    ego, other = broadcast(ego, other)
    time: Floats = time_to_overlap(*box(ego), *box(other), *relative_velocity(ego, other))
    return time


def thw(ego: States, other: States) -> Floats:
    """Time headway [s]: until the ego reaches where the other is now; inf if not in its path."""
    return ttc(ego, other._with(speed=np.zeros_like(other.speed)))


def mttc(ego: States, other: States) -> Floats:
    """Time to collision [s] at constant accelerations, where braking ends at rest.

    Contact begins when the distance along one of the four axes falls to the boxes' reach on it.
    Between stops that distance is a quadratic, so the answer is the first root with an overlap.
    """
    ego, other = broadcast(ego, other)
    place = seen_from(box(ego)[0], box(other)[0])
    extents = box(ego)[1], box(other)[1]
    around_ego, around_other = (enclosing(extent, place.cos, place.sin) for extent in extents)
    one, zero = np.ones_like(place.x), np.zeros_like(place.x)
    # For each axis: the share of each one's travel that lies along it, the distance, the reach.
    own = np.array([one, zero, place.cos, -place.sin])
    theirs = np.array([place.cos, place.sin, one, zero])
    distance = own * place.x + np.array([zero, one, place.sin, place.cos]) * place.y
    reach = np.array([*np.add(extents[0], around_other), *np.add(extents[1], around_ego)])

    first = np.where((abs(distance) <= reach).all(axis=0), 0.0, np.inf)
    for start in (zero, _stop_time(ego), _stop_time(other)):
        start = np.where(np.isfinite(start), start, 0.0)
        constant, linear, square = (
            theirs * b - own * a
            for a, b in zip(_travel(ego, start), _travel(other, start), strict=True)
        )
        for edge in (-reach, reach):
            for root in _roots(square / 2, linear, distance + constant - edge):
                time = (start + np.where(np.isfinite(root) & (root >= 0), root, 0.0))[:, None]
                apart = distance + theirs * _travel(other, time)[0] - own * _travel(ego, time)[0]
                overlap = (abs(apart) <= reach + _TOUCH).all(axis=1)
                first = np.minimum(first, np.where(overlap, time[:, 0], np.inf).min(axis=0))
    return first


def _stop_time(states: States) -> Floats:
    """When braking brings each to rest; inf if it does not brake. Nothing starts to reverse."""
    braking = np.where(states.speed < 0, states.acceleration, -states.acceleration)
    return np.where(braking > 0, abs(states.speed) / np.where(braking > 0, braking, 1.0), np.inf)


def _travel(states: States, time: Floats) -> tuple[Floats, Floats, Floats]:
    """Distance covered, speed and acceleration at `time`."""
    stop = _stop_time(states)
    moved = np.minimum(time, stop)
    speed = states.speed + states.acceleration * moved
    return (
        (states.speed + speed) / 2 * moved,
        speed * (time < stop),
        states.acceleration * (time < stop),
    )


def _roots(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Of a t² + b t + c, also for a = 0; not finite where there is none."""
    a, b = (np.where(abs(term) < _TOUCH, 0.0, term) for term in (a, b))
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        return q / a, c / q


def gap(ego: States, other: States) -> Floats:
    """The shortest distance [m] between the boxes; 0 if they overlap."""
    ego, other = broadcast(ego, other)
    apart = np.minimum(_corner_distance(ego, other), _corner_distance(other, ego))
    return np.where(boxes_overlap(*box(ego), *box(other)), 0.0, apart)


def _corners(pose: Pose, extent: Extent) -> tuple[Floats, Floats]:
    """x and y, each with a first axis for the four corners."""
    along, across = (np.multiply.outer(_CORNERS[:, axis], extent[axis]) for axis in range(2))
    return (
        pose.x + along * pose.cos - across * pose.sin,
        pose.y + along * pose.sin + across * pose.cos,
    )


def _corner_distance(a: States, b: States) -> Floats:
    """From the box `a` to the nearest corner of `b`."""
    (pose, extent), (b_pose, b_extent) = box(a), box(b)
    x, y = _corners(seen_from(pose, b_pose), b_extent)
    outside = np.maximum(abs(x) - extent.along, 0), np.maximum(abs(y) - extent.across, 0)
    distance: Floats = np.hypot(*outside).min(axis=0)
    return distance


def dce(ego: States, other: States) -> Floats:
    """Distance of closest encounter [m]: the least `gap` from now on, at constant velocities."""
    return closest_encounter(ego, other)[0]


def ttce(ego: States, other: States) -> Floats:
    """Time [s] until the closest encounter is first reached; 0 if the gap will not shrink."""
    return closest_encounter(ego, other)[1]


def closest_encounter(ego: States, other: States) -> tuple[Floats, Floats]:
    """`dce` and `ttce`. Without a collision, the least gap is now or between two corners."""
    ego, other = broadcast(ego, other)
    (own_x, own_y), (x, y) = _corners(*box(ego)), _corners(*box(other))
    dx, dy = (np.concatenate(a[:, None] - b) for a, b in ((x, own_x), (y, own_y)))
    vx, vy = relative_velocity(ego, other)
    times = np.maximum(-(dx * vx + dy * vy) / np.maximum(vx * vx + vy * vy, _TOUCH**2), 0.0)
    distances = np.concatenate([[gap(ego, other)], np.hypot(dx + vx * times, dy + vy * times)])
    times = np.concatenate([np.zeros_like(times[:1]), times])
    least, collision = distances.min(axis=0), ttc(ego, other)
    when = np.where(distances <= least + _TOUCH, times, np.inf).min(axis=0)
    hit = np.isfinite(collision)
    return np.where(hit, 0.0, least), np.where(hit, collision, when)


def tet(time: ArrayLike, ttc: ArrayLike, threshold: float = _THRESHOLD) -> Floats:
    """Time exposed [s]: for how long, up to each of `time`, `ttc` has been within `threshold`."""
    return _integral(time, np.asarray(ttc, float) <= threshold)


def tit(time: ArrayLike, ttc: ArrayLike, threshold: float = _THRESHOLD) -> Floats:
    """Time integrated [s²]: up to each of `time`, the integral of what `ttc` lacks."""
    return _integral(time, np.fmax(threshold - np.asarray(ttc, float), 0.0))


def _integral(time: ArrayLike, values: np.ndarray) -> Floats:
    """Each value holds for the interval that ends with it."""
    time = np.asarray(time, float)
    if time.ndim != 1 or time.shape != values.shape or not (np.diff(time) > 0).all():
        raise InputError("time must be a rising series, with one ttc for each instant")
    return np.cumsum(np.diff(time, prepend=time[:1]) * values)
