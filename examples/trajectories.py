"""The optimiser drives a roundabout, passes a parked car, and yields to a crossing one.

usage: python examples/trajectories.py    (writes trajectory-*.png)
"""

import numpy as np

import closecall
from closecall import Road, Scene
from closecall.plan import optimise


def roundabout():
    """In by a right bend, across a circle of 13 m, and out by another."""
    curvatures = np.repeat([0, -1 / 12, 1 / 13, -1 / 12, 0], [100, 24, 52, 24, 200])  # each 0.5 m
    tangents = np.exp(0.5j * np.cumsum(curvatures))
    sides = [np.cumsum(0.5 * tangents) - 25 + side * 2.25j * tangents for side in (1, -1)]
    road = Road.from_boundaries(np.column_stack([side.real, side.imag]) for side in sides)
    return Scene(ego="ego", ids=["ego"], x=0, y=0, heading=0, speed=12, road=road), 12, 14


def straight(*edges):
    return Road.from_boundaries([(-30, y), (150, y)] for y in edges)


def parked_car():
    cars = {"ids": ["ego", "parked"], "x": [0, 35], "y": [0, -0.4], "speed": [10, 0]}
    return Scene(ego="ego", heading=0, road=straight(5.25, 1.75, -1.75), **cars), 10, 7


def crossing_car():
    cars = {"ids": ["ego", "crossing"], "x": [0, 30], "y": [0, -14], "speed": [10, 5]}
    return Scene(ego="ego", heading=[0, np.pi / 2], road=straight(1.75, -1.75), **cars), 10, 7


CASES = roundabout, parked_car, crossing_car  # each gives a scene, a speed and a horizon

if __name__ == "__main__":
    for case in CASES:
        scene, speed, horizon = case()
        plan = optimise(scene, speed, horizon=horizon)
        print(f"{case.__name__}: cost {plan.log[-1][0]:.1f} after {plan.effort} iterations")
        closecall.plot_plan(plan, f"trajectory-{case.__name__.replace('_', '-')}.png", scene)
