"""A sampling planner picks its trajectory by risk, and so passes a van that has broken down.

usage: python examples/sampling_planner.py
"""

from dataclasses import replace
from itertools import product

import numpy as np

import closecall

TIMES = np.arange(1, 31) / 10  # s
SETTINGS = closecall.Settings(horizon=3.0)
ACCELERATIONS = (-8, -4, -2, 0, 1)  # m/s²
OFFSETS = (0, 0.5, 1.75, 3, 3.5)  # m left of the right lane's centre
SPEED = 15.0  # m/s that it would like
RISK_COST = 500.0  # of a certain collision; a metre off its lane's centre costs 1
REPLANNING = 1  # the pose of each plan from which the next starts

START = closecall.Scene(
    ego="ego",
    ids=["ego", "van", "overtaking"],
    types=["car", "static", "car"],
    x=[0, 70, -12],
    y=[0, 0, 3.5],
    heading=0,
    speed=[SPEED, 0, 24],
    position_sd=[0.05, 0.2, 0.2],
    road=closecall.Road.from_boundaries([(-100, y), (400, y)] for y in (5.25, 1.75, -1.75)),
)


def candidate(scene, acceleration, offset):
    """Poses, speeds and cost, at a constant acceleration and steering gently towards `offset`."""
    speeds = np.maximum(scene.speed[0] + acceleration * TIMES, 0)
    travel = np.cumsum(speeds * np.diff(TIMES, prepend=0))
    left, reach = scene.y[0] - offset, 8.0  # m; a critically damped approach
    slope, fading = np.tan(scene.heading[0]) + left / reach, np.exp(-travel / reach)
    y = offset + (left + slope * travel) * fading
    heading = np.arctan((slope - (left + slope * travel) / reach) * fading)
    poses = np.column_stack([scene.x[0] + travel, y, heading])
    return poses, speeds, offset + abs(speeds[-1] - SPEED)


def drive(risk_cost=RISK_COST, seconds=8.0):
    """The scenes of a run."""
    scene, step = START, TIMES[REPLANNING]
    while scene.time < seconds:
        yield scene
        samples = (candidate(scene, *choice) for choice in product(ACCELERATIONS, OFFSETS))
        poses, speeds, costs = map(np.array, zip(*samples, strict=True))
        risks = closecall.assess_trajectories(scene, TIMES, poses, SETTINGS).risks
        best = (costs + risk_cost * risks).argmin()

        states = np.array([scene.x + scene.speed * step, scene.y, scene.heading, scene.speed])
        states[:, 0] = *poses[best, REPLANNING], speeds[best, REPLANNING]
        x, y, heading, speed = states
        scene = replace(scene, x=x, y=y, heading=heading, speed=speed, time=scene.time + step)


if __name__ == "__main__":
    for scene in list(drive())[::3]:
        place = f"({scene.x[0]:5.1f}, {scene.y[0]:3.1f}) at {scene.speed[0]:4.1f} m/s"
        print(
            f"{scene.time:3.1f} s: {place}, criticality {closecall.assess(scene).criticality:.2f}"
        )
