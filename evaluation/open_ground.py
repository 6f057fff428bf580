"""Chases on open ground whose optimum is known, for tests and validation.

With no limit of grip, the quickest way to any place is at full throttle along a shortest path: a
turn at full lock, then straight on or a turn the other way. So a search over where that turn ends
gives the optimum, but for a few milliseconds that a last flick of a corner can gain.
"""

import numpy as np

import closecall
from closecall.dynamics.chassis import chassis_of
from closecall.geometry.overlap import Extent, Pose, boxes_overlap

NO_GRIP_LIMIT = {"cornering": 1e6}
CHASES = {  # the errant vehicle's speed; the host's x, y, heading and speed
    "standing ahead": (10, 30, 0, 0, 0),
    "fleeing ahead": (12, 14, 0, 0, 10),
    "crossing": (8, 22, -18, np.pi / 2, 10),
    "oncoming, two lanes over": (10, 50, 7, np.pi, 12),
    "standing abeam": (3, 0, 15, 0, 0),
    "standing behind": (6, -10, -3, 0.5, 0),
}


def chase(name):
    """The scene, and the host's one escape: straight on."""
    speed, x, y, heading, pace = CHASES[name]
    states = {"x": [x, 0], "y": [y, 0], "heading": [heading, 0], "speed": [pace, speed]}
    end = 3, x + 3 * pace * np.cos(heading), y + 3 * pace * np.sin(heading), heading
    return closecall.Scene(ego="host", ids=["host", "errant"], **states), {"on": [end]}


def optimum(name):
    speed, x, y, heading, pace = CHASES[name]
    chassis, size = chassis_of("car", 4.5, 1.8), Extent(2.25, 0.9)
    lock, time = np.tan(0.6) / (chassis.front + chassis.rear), np.linspace(0, 3, 1501)
    distance, best = speed * time + 2 * time**2, np.inf
    direction = np.cos(heading), np.sin(heading)
    host = Pose(x + pace * time * direction[0], y + pace * time * direction[1], *direction)
    turning = np.minimum(distance, np.linspace(0, 2 * np.pi / lock, 600)[:, None])
    for first, second in ((lock, 0), (-lock, 0), (lock, -lock), (-lock, lock)):
        axle, course = -chassis.rear, 0
        for curvature, length in ((first, turning), (second, distance - turning)):
            turn = curvature * length
            axle = axle + length * np.sinc(turn / 2 / np.pi) * np.exp(1j * (course + turn / 2))
            course = course + turn
        centre = axle + chassis.rear * np.exp(1j * course)
        errant = Pose(centre.real, centre.imag, np.cos(course), np.sin(course))
        best = min(
            best, time[boxes_overlap(host, size, errant, size).any(axis=0)].min(initial=best)
        )
    return best


def outcomes(name, seeds=100, **changes):
    scene, escapes = chase(name)
    every = (closecall.Settings(reach=NO_GRIP_LIMIT | changes | {"seed": s}) for s in range(seeds))
    return [closecall.assess_threat(scene, "errant", escapes, each).best for each in every]
