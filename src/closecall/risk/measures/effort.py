"""What it would take to avoid a collision, and what one would cost."""

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.geometry.overlap import enclosing, seen_from
from closecall.risk.measures.nearness import mttc, thw, ttc
from closecall.risk.measures.states import States, box, broadcast, chassis, relative_velocity
from closecall.settings import Settings

_BRAKING_RANGE = (1e-3, 1e4)  # m/s² searched, on a logarithmic scale
_ONCOMING = 0.1  # m/s towards the ego; less is noise about standing or crossing
_HALVINGS = 20  # which leave an error of 0.002%


def drac(ego: States, other: States) -> Floats:
    """Deceleration rate to avoid a crash [m/s²]: what brings the relative speed to 0 in time."""
    time = ttc(ego, other)
    return _over(np.hypot(*relative_velocity(ego, other)), 2 * time)


def _over(amount: Floats, time: Floats) -> Floats:
    """`amount` / `time`, which is inf once no time is left."""
    return np.where(time > 0, amount / np.where(time > 0, time, 1.0), np.inf)


def btn(ego: States, other: States) -> Floats:
    """Brake threat number: the least steady braking that avoids the other, over the ego's limit.

    The other keeps its acceleration. NaN if it would hit even a standing ego.
    """
    ego, other = broadcast(ego, other)
    coasting = mttc(ego._with(acceleration=np.zeros_like(ego.speed)), other)
    threat = np.where(coasting == 0, np.inf, 0.0)
    closing = np.isfinite(coasting) & (coasting > 0)
    ego, other = ego[closing], other[closing]

    def collides(braking: Floats) -> Flags:
        return np.isfinite(mttc(ego._with(acceleration=-np.copysign(braking, ego.speed)), other))

    low, high = (np.full(ego.x.shape, end) for end in _BRAKING_RANGE)
    futile = collides(high)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        short = collides(middle)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    threat[closing] = np.where(futile, np.nan, high / chassis(ego).braking)
    return threat


def stn(ego: States, other: States) -> Floats:
    """Steer threat number: the steady lateral acceleration that clears the other, over the grip.

    The ego moves to the nearer side, by as much as the two overlap in width at the collision.
    """
    ego, other = broadcast(ego, other)
    time, (pose, extent), (other_pose, other_extent) = ttc(ego, other), box(ego), box(other)
    place = seen_from(pose, other_pose)
    offset = place.y + other.speed * place.sin * np.where(np.isfinite(time), time, 0.0)
    reach = extent.across + enclosing(other_extent, place.cos, place.sin).across
    return _over(2 * np.maximum(reach - abs(offset), 0.0), time**2) / chassis(ego).grip


def rss(ego: States, other: States, settings: Settings | None = None) -> Floats:
    """The gap [m] less the longitudinal safe distance of responsibility-sensitive safety.

    Negative is unsafe. inf for an object that is not in the ego's path.
    """
    ego, other = broadcast(ego, other)
    rules = (settings or Settings.published()).measures
    gear = np.where(ego.speed < 0, -1.0, 1.0)

    def responding(speed: Floats) -> Floats:
        fastest = speed + rules.rss_response * rules.rss_acceleration
        return (speed + fastest) / 2 * rules.rss_response + fastest**2 / (
            2 * rules.rss_least_braking
        )

    away = gear * other.speed * np.cos(other.heading - ego.heading)
    braking_ahead = away**2 / (2 * rules.rss_most_braking)
    yielded = np.where(away > -_ONCOMING, braking_ahead, -responding(-away))
    margin: Floats = thw(ego._with(speed=gear), other) - np.maximum(
        responding(abs(ego.speed)) - yielded, 0
    )
    return margin


def delta_v(ego: States, other: States) -> Floats:
    """The ego's change of speed [m/s] if the two collide and stick; 0 if `ttc` is inf."""
    return np.where(np.isfinite(ttc(ego, other)), speed_change(ego, other), 0.0)


def speed_change(ego: States, other: States) -> Floats:
    """`delta_v`, whether or not the two are on a collision course."""
    ego, other = broadcast(ego, other)
    own, theirs = chassis(ego).mass, chassis(other).mass
    share = np.where(
        ego.types == "static", 0.0, np.where(other.types == "static", 1.0, theirs / (own + theirs))
    )
    change: Floats = share * np.hypot(*relative_velocity(ego, other))
    return change
