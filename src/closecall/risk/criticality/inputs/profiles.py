"""The acceleration profiles of each role: those of section IV-B.2, and those of drivers."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from closecall.settings import Drivers, Settings

CHANGES = (-4.5, -2.5, -1.2, -0.5, 0.0, 0.6, 1.5)  # m/s² by which a vehicle that carries on strays
# A pedestrian's acceleration [m/s²] and its probability: most walk on, a few stop or start to run.
_WALKS = ((-1.5, 0.04), (-0.15, 0.14), (0.0, 0.6), (0.15, 0.14), (0.7, 0.07), (3.0, 0.01))


class Profile(NamedTuple):
    """It leads to `share` of the body's limit, plus `kept` times its acceleration, plus `change`.

    Until it begins, the body has `held` times its acceleration.
    """

    delay: float  # s until it begins
    share: float = 0.0  # of the greatest drive (above 0) or braking (below)
    held: float = 1.0
    kept: float = 0.0
    change: float = 0.0  # m/s²
    prior: float = math.nan  # its probability; NaN to score it against the reference trajectory
    reaction: bool = False  # a driver does this only if it helps; see `reactions`


def profiles_by_role(settings: Settings) -> list[list[Profile]]:
    """The profiles of the ego, of other vehicles, of pedestrians, and of what stands for good."""
    # The least, the greatest, none, and the rest spread over braking.
    shares = [*np.linspace(-1, 0, settings.profiles - 1).tolist(), 1.0]
    ego = others = [Profile(settings.latency, share) for share in shares]
    pedestrians = [Profile(0.0, share) for share in shares]
    if drivers := settings.drivers:
        pedestrians = [Profile(0.0, change=change, prior=prior) for change, prior in _WALKS]
        unaware = 1 - drivers.attention
        times = drivers.reaction_times
        levels = drivers.braking_levels
        escapes = [profile._replace(prior=0.0) for profile in ego]
        carry_on = Profile(settings.latency, kept=drivers.persistence, prior=unaware)
        ego = [*escapes, carry_on, *_reactions(drivers, times, levels)]
        straying = _masses(CHANGES, lambda change: _laplace(change / drivers.acceleration_spread))
        others = [
            carry_on._replace(change=change, prior=unaware * mass)
            for change, mass in zip(CHANGES, straying, strict=True)
        ]
        others += _reactions(drivers, times[::2], levels[::-2][::-1])  # a coarser grid will do
    return [ego, others, pedestrians, [Profile(0.0)]]


def _reactions(drivers: Drivers, times: Sequence[float], levels: Sequence[float]) -> list[Profile]:
    """Every reaction time with every level of braking. Both are log-normal, and independent."""
    timing = _log_normal(times, drivers.reaction_median, drivers.reaction_spread)
    braking = _log_normal(levels, drivers.braking_median, drivers.braking_spread)
    return [
        Profile(
            time,
            held=drivers.persistence,
            change=-level,
            prior=drivers.attention * when * how,
            reaction=True,
        )
        for (time, when), (level, how) in product(timing, braking)
    ]


def _log_normal(values: Sequence[float], median: float, spread: float) -> list[tuple[float, float]]:
    masses = _masses(
        [math.log(value) for value in values], NormalDist(math.log(median), spread).cdf
    )
    return list(zip(values, masses, strict=True))


def _laplace(value: float) -> float:
    return 0.5 + math.copysign(0.5, value) * -math.expm1(-abs(value))


def _masses(values: Sequence[float], cumulative: Callable[[float], float]) -> list[float]:
    """The probability of being nearest to each of the rising `values`."""
    below = [0.0, *(cumulative((a + b) / 2) for a, b in pairwise(values)), 1.0]
    return [after - before for before, after in pairwise(below)]
