"""A route on a grid, its repair after a door shuts, and a route along lanes.

usage: python examples/routes.py    (writes route-*.png)
"""

import numpy as np

import closecall
from closecall.plan import Grid, Replanner, lane_route

if __name__ == "__main__":
    blocked = np.zeros((30, 50), bool)
    blocked[:, 25] = blocked[12, 8:25] = True
    blocked[[5, 26], 25] = False  # two doors
    grid = Grid(blocked)
    for method in ("grassfire", "dijkstra", "astar"):
        plan = grid.route((2, 16), (47, 20), method)
        print(f"{method}: length {plan.length:.2f}, {plan.effort} cells expanded")
    closecall.plot_plan(plan, "route-grid.png", grid)

    replanner = Replanner(grid, goal=(47, 20))
    replanner.route((2, 16))
    replanner.change([(25, 26)], blocked=True)
    blocked[26, 25] = True
    closecall.plot_plan(replanner.route((15, 22)), "route-repaired.png", Grid(blocked))

    road = closecall.load("scenario:straight-crossing-40").road
    closecall.plot_plan(lane_route(road, (-120, 0), (1, 90)), "route-lanes.png", road)
