"""Two right and two left turns in lanes of 3 m, and the speeds for them.

usage: python examples/bezier_turns.py    (writes bezier.png)
"""

import numpy as np
import shapely

import closecall
from closecall.plan import FreeSpace, bezier_course, paced

WAYPOINTS = [(0, 0), (0, 20), (20, 20), (20, 0), (40, 0), (40, 20)]


def measurements(plan):
    """The mean and the peak of the curvature [1/m] along the path, then of its derivative."""
    steps = np.hypot(*np.diff(plan.path[:, :2], axis=0).T)
    curvature, between = np.diff(plan.path[:, 2]) / steps, (steps[1:] + steps[:-1]) / 2
    magnitude = abs(curvature)
    change = abs(np.diff(curvature)) / between
    return (
        np.average(magnitude, weights=steps),
        magnitude.max(),
        np.average(change, weights=between),
        change.max(),
    )


if __name__ == "__main__":
    for order in (3, 4, 5):
        for fitness in ("curvature", "derivative"):
            plan = bezier_course(WAYPOINTS, order=order, fitness=fitness)
            print(order, fitness, plan.reason or np.round(measurements(plan), 4))
    lane = shapely.LineString(WAYPOINTS).buffer(1.5, cap_style="square", join_style="mitre")
    kerbs = shapely.get_parts(lane.envelope.difference(lane))
    space = FreeSpace([kerb.exterior.coords for kerb in kerbs], lane.bounds)
    closecall.plot_plan(paced(bezier_course(WAYPOINTS), top_speed=8), "bezier.png", space)
