"""A triangular body gets around a trap and through a gap, by each planner.

usage: python examples/free_space.py    (writes free-*.png)
"""

import closecall
from closecall.plan import FreeSpace, Roadmap, cell_route, potential_field, rrt

TRAP = [(10, 7), (18, 7), (18, 23), (10, 23), (10, 21), (16, 21), (16, 9), (10, 9)]
WALLS = [(28, 0), (30, 0), (30, 19), (28, 19)], [(28, 22), (30, 22), (30, 30), (28, 30)]
BODY = [(-0.6, -0.6), (0.9, 0), (-0.6, 0.6)]
START, GOAL = (3, 15), (45, 6)

if __name__ == "__main__":
    space = FreeSpace([TRAP, *WALLS], (0, 0, 50, 30), BODY)
    plans = {
        "cells": cell_route(space, START, GOAL),
        "roadmap": Roadmap(space, 600, near_obstacles=0.3).route(START, GOAL),
        "tree": rrt(space, START, GOAL),
        "two-trees-smoothed": space.smoothed(rrt(space, START, GOAL, two_trees=True)),
        "field": potential_field(space, START, GOAL),
    }
    for name, plan in plans.items():
        print(f"{name}: {plan.reason or f'length {plan.length:.1f}'}")
        closecall.plot_plan(plan, f"free-{name}.png", space)
