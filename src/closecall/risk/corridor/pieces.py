"""From an object's forecast to its convex polygons: one for each behaviour that needs one."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.predict.forecast import Forecast
from closecall.risk.corridor.coverage import SIDES, cover, radius_for, shared_out

ROUNDING = 1e-6  # s of error in a computed time


class Tube(NamedTuple):
    """One behaviour, and how much of its uncertainty is covered."""

    times: Floats
    poses: Floats
    covariances: Floats
    radius: float  # the Mahalanobis distance


def tubes_of(forecast: Forecast, risk: float, *, likeliest: bool = False) -> list[Tube]:
    """Those that the object leaves with this `risk`: of all behaviours, or of the `likeliest`."""
    behaviours = (forecast.likeliest,) if likeliest else forecast.behaviours
    risks = shared_out(risk, np.array([1.0 if likeliest else b.probability for b in behaviours]))
    times = np.asarray(forecast.times)
    return [
        Tube(times, np.array(each.poses, float), np.array(each.covariances, float), radius_for(own))
        for each, own in zip(behaviours, risks.tolist(), strict=True)
        if own < 1
    ]


def pieces_of(
    tubes: list[Tube], size: tuple[float, float], start: float, end: float, scale: float = 1.0
) -> Floats:
    """(tubes, SIDES, 2): around a box of this `size` from `start` to `end` [s].

    `scale` multiplies every radius. The corners run counter-clockwise.
    """
    first, last = np.searchsorted(tubes[0].times, [start + ROUNDING, end - ROUNDING])
    within = slice(first - 1, last + 1)
    pieces = np.empty((len(tubes), SIDES, 2))
    room = np.empty((3, SIDES))
    for corners, (_, poses, covariances, radius) in zip(pieces, tubes, strict=True):
        cover(poses[within], covariances[within], size, radius * scale, room, corners)
    return pieces
