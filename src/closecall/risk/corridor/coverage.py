"""A polygon that holds a box of uncertain pose throughout an interval."""

import math

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel

SIDES = 32

# Normals of the sides, relative to the heading. Most point sideways, where the long sides are.
_ANGLES = (np.arange(SIDES) / SIDES) * 2 * np.pi
NORMALS = np.arctan2(3 * np.sin(_ANGLES), np.cos(_ANGLES))


def radius_for(risk: float) -> float:
    """The Mahalanobis distance that a Gaussian pose, of three dimensions, exceeds with this `risk`.

    Within it, all four corners lie in their ellipses at once. The radius for two dimensions would
    bound only each corner by itself.
    """
    from scipy.special import chdtri

    return math.sqrt(chdtri(3, risk))


def shared_out(risk: float, probabilities: Floats) -> Floats:
    """For each behaviour, the risk of leaving its polygon, so that the mean is `risk`; 1 for none.

    Each gets an equal part of the whole, and one whose part is more than it can use has no polygon.
    """
    risks, left = np.ones(len(probabilities)), risk
    for done, number in enumerate(np.argsort(probabilities)):
        part = left / (len(probabilities) - done)
        if part < probabilities[number]:
            risks[number] = part / probabilities[number]
        left -= risks[number] * probabilities[number]
    return risks


@kernel
def cover(
    poses: Floats,
    covariances: Floats,
    size: tuple[float, float],
    radius: float,
    room: Floats,
    corners: Floats,
) -> None:
    """Fill `corners` (SIDES, 2): a convex polygon around each corner's ellipse at each of `poses`.

    Its sides touch the ellipses from outside. `size` is length and width, and `room` (3, SIDES).
    """
    length, width = size
    middle, slack = len(poses) // 2, 0.0
    for side in range(SIDES):
        angle = poses[middle, 2] + NORMALS[side]
        room[0, side], room[1, side], room[2, side] = math.cos(angle), math.sin(angle), -np.inf
    for step in range(len(poses)):
        for along in (length / 2, -length / 2):
            for across in (width / 2, -width / 2):
                x, y, xx, xy, yy = _corner(poses[step], covariances[step], along, across)
                x, y = x - poses[middle, 0], y - poses[middle, 1]
                for side in range(SIDES):
                    c, s = room[0, side], room[1, side]
                    spread = math.sqrt(max(c * c * xx + 2 * c * s * xy + s * s * yy, 0.0))
                    room[2, side] = max(room[2, side], c * x + s * y + radius * spread)
        if 0 < step < len(poses) - 1:  # in a curve, the path between two samples bulges
            bulge_x = poses[step - 1, 0] - 2 * poses[step, 0] + poses[step + 1, 0]
            bulge_y = poses[step - 1, 1] - 2 * poses[step, 1] + poses[step + 1, 1]
            swing = (poses[step + 1, 2] - poses[step, 2]) ** 2 * (length + width) / 2
            slack = max(slack, (math.hypot(bulge_x, bulge_y) + swing) / 8)
    for side in range(SIDES):
        c, s, reach = room[0, side - 1], room[1, side - 1], room[2, side - 1] + slack
        next_c, next_s, next_reach = room[0, side], room[1, side], room[2, side] + slack
        sine = c * next_s - s * next_c
        corners[side, 0] = poses[middle, 0] + (reach * next_s - next_reach * s) / sine
        corners[side, 1] = poses[middle, 1] + (next_reach * c - reach * next_c) / sine


@inline
def _corner(
    pose: Floats, covariance: Floats, along: float, across: float
) -> tuple[float, float, float, float, float]:
    """The mean and covariance of one corner, by the unscented transform with κ = 0.

    With the heading first in the Cholesky factor, only two sigma points turn the box. The other
    four only shift it, and add the covariance of the position given the heading.
    """
    sigma = math.sqrt(max(covariance[2, 2], 0.0))
    lean_x = covariance[0, 2] / sigma if sigma > 0 else 0.0
    lean_y = covariance[1, 2] / sigma if sigma > 0 else 0.0
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = along * cos - across * sin, along * sin + across * cos
    turn = min(math.sqrt(3.0) * sigma, math.pi / 2)
    shrink = (1 - math.cos(turn)) / 3
    swing = math.sin(turn) / math.sqrt(3.0)
    odd_x, odd_y, even = lean_x - y * swing, lean_y + x * swing, 2 * shrink * shrink
    return (
        pose[0] + x * (1 - shrink),
        pose[1] + y * (1 - shrink),
        covariance[0, 0] - lean_x * lean_x + odd_x * odd_x + even * x * x,
        covariance[0, 1] - lean_x * lean_y + odd_x * odd_y + even * x * y,
        covariance[1, 1] - lean_y * lean_y + odd_y * odd_y + even * y * y,
    )
