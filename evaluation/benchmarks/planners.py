"""The planners against listed optima, SciPy and OMPL. Every path is checked with Shapely.

usage: python -m evaluation.benchmarks.planners [grids sampling parking optimiser]
"""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from scipy.optimize import minimize
from scipy.sparse import csgraph, csr_array

from closecall.geometry.outline import placed
from closecall.plan import FreeSpace, Grid, Objective, ParkingCase, Roadmap, optimise, park, rrt
from closecall.plan.trajectory.formulation import RoadInput, formulate
from evaluation.data_files import DATA
from evaluation.validation.prediction import row
from evaluation.workloads import milliseconds

_PATIENCE = 5.0  # s for each of OMPL's queries


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), 1e3 * (time.perf_counter() - start)


def queries(path):
    """Of a Moving AI map: the start, the goal and the optimal length."""
    table = np.loadtxt(f"{path}.scen", skiprows=1, usecols=range(4, 9))
    return [(each[:2], each[2:4], each[4]) for each in table]


def grids():
    row("map", "queries", "not optimal", "A* [ms]", "Dijkstra", "SciPy", "SciPy / A*")
    for path in sorted(DATA.glob("grids/*.map")):
        grid, wrong, times = Grid.load(path), 0, []
        graph, size = grid._graph, grid.blocked.size
        sources, usable = np.arange(size, dtype=np.int32).repeat(8), graph.costs < np.inf
        matrix = csr_array(
            (graph.costs[usable], (sources[usable], graph.targets[usable])), (size, size)
        )
        for start, goal, length in queries(path)[:1] + queries(path):
            ours = [timed(grid.route, start, goal, method) for method in ("astar", "dijkstra")]
            wrong += sum(abs(plan.length - length) > 1e-4 for plan, _ in ours)
            theirs = timed(csgraph.dijkstra, matrix, True, grid._node(start, ""), True)[1]
            times.append([*(taken for _, taken in ours), theirs])
        means = np.mean(times[1:], axis=0)
        row(path.stem, len(times) - 1, wrong, *means, means[2] / means[0])


def by_ompl(name, area, start, goal):
    """Its first path. Shapely checks its states and, exactly, its motions."""
    from ompl import base, geometric, util

    util.setLogLevel(util.LOG_ERROR)
    space, bounds = base.RealVectorStateSpace(2), base.RealVectorBounds(2)
    for axis in (0, 1):
        bounds.setLow(axis, area.bounds[axis])
        bounds.setHigh(axis, area.bounds[2 + axis])
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: bool(shapely.contains_xy(area, state[0], state[1])))

    class Motions(base.MotionValidator):
        def checkMotion(self, a, b, *_):  # noqa: N802
            return bool(area.contains(shapely.LineString([(a[0], a[1]), (b[0], b[1])])))

    information, ends = setup.getSpaceInformation(), [space.allocState(), space.allocState()]
    information.setMotionValidator(motions := Motions(information))
    for state, point in zip(ends, (start, goal), strict=True):
        state[0], state[1] = point
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(getattr(geometric, name)(information))
    setup.solve(_PATIENCE)
    states = setup.getSolutionPath().getStates() if setup.haveExactSolutionPath() else []
    del motions
    return np.array([(state[0], state[1]) for state in states])


def sampling():
    row("map", "planner", "found", "invalid", "median ms", "length / grid optimum")
    for path in sorted(DATA.glob("grids/*.map")):
        grid = Grid.load(path)
        space, every = FreeSpace.of(grid), queries(path)
        chosen = every[len(every) // 2 :: len(every) // 40][:20]
        y, x = np.nonzero(grid.blocked)
        cells = shapely.STRtree(shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5))
        ours = {
            "PRM": lambda a, b, space=space: Roadmap(space).route(a, b),
            "PRM near obstacles": lambda a, b, s=space: Roadmap(s, near_obstacles=0.3).route(a, b),
            "RRT": lambda a, b, space=space: rrt(space, a, b),
            "two trees": lambda a, b, space=space: rrt(space, a, b, two_trees=True),
            "two trees, smoothed": lambda a, b, s=space: s.smoothed(rrt(s, a, b, two_trees=True)),
        }
        planners = {name: lambda a, b, f=f: f(a, b).path[:, :2] for name, f in ours.items()}
        for name in ("PRM", "RRT", "RRTConnect"):
            planners[f"OMPL {name}"] = lambda a, b, n=name, s=space: by_ompl(n, s.area, a, b)
        for name, planner in planners.items():
            runs = [(*timed(planner, start, goal), length) for start, goal, length in chosen]
            lines = [(shapely.LineString(p), length) for p, _, length in runs if len(p)]
            invalid = sum(len(cells.query(line, "crosses")) > 0 for line, _ in lines)
            ratio = np.mean([line.length / length for line, length in lines] or np.nan)
            median = np.median([taken for _, taken, _ in runs])
            row(path.stem, name, f"{len(lines)}/{len(runs)}", invalid, median, ratio)


def parking_faults(case, plan):
    """What is wrong with a path, by Shapely and by differences."""
    origin = np.append(np.asarray(case.start)[:2], 0)
    path, goal = plan.path - origin, case.goal - origin
    solid = [shapely.make_valid(shapely.Polygon(each - origin[:2])) for each in case.obstacles]
    cars = shapely.polygons([placed(case.car.corners, *pose) for pose in path])
    moves, turns = np.diff(path[:, :2] @ [1, 1j]), np.diff(path[:, 2])
    sideways = (moves * np.exp(-1j * (path[:-1, 2] + turns / 2))).imag
    tightest = np.tan(case.car.steering) / case.car.wheelbase
    faults = {
        "collides": shapely.STRtree(solid).query(cars, "intersects").size,
        "steers too far": (abs(2 * np.sin(turns / 2)) > tightest * abs(moves) + 1e-5).any(),
        "slides": (abs(sideways) > 1e-5).any(),
        "has a gap": (abs(moves) > 0.1).any(),
        "misses the start": abs(plan.path[0] - case.start).max() > 1e-9,
        "misses the goal": np.hypot(*(path[-1] - goal)[:2])
        + abs(np.exp(1j * (path[-1, 2] - goal[2])) - 1)
        > 1e-5,
    }
    return [name for name, found in faults.items() if found]


def parking():
    cases = {path.stem: ParkingCase.load(path) for path in sorted(DATA.glob("parking/*.csv"))}
    park(cases["Case1"])
    runs = {name: timed(park, case) for name, case in cases.items()}
    for name, (plan, taken) in runs.items():
        row(name, plan.reason or parking_faults(cases[name], plan) or "valid", plan.length, taken)
    print(f"median {np.median([taken for _, taken in runs.values()]):.0f} ms")


def general_cost(scene, speed, plan):
    """The least cost that SciPy's SLSQP finds for the same problem, from a disturbed `plan`."""
    problem, origin = formulate(scene, speed, len(plan.path) - 1, RoadInput(), Objective())
    points = (plan.path[1:, :2] @ [1, 1j] - origin) * 0.98
    for _ in range(4):  # which sides of the obstacles count is settled anew each time
        local = problem.around(points)

        def terms(x, local=local):
            return problem.terms(np.ascontiguousarray(x).view(complex), local)

        def slopes(x, part, terms=terms):
            nudges = 1e-6 * np.eye(len(x))
            return (terms(x + nudges)[part] - terms(x - nudges)[part]).T / 2e-6

        found = minimize(
            lambda x, terms=terms: np.sum(terms(x)[0] ** 2) / 1e3,
            points.view(float),
            method="SLSQP",
            jac=lambda x, terms=terms, slopes=slopes: 2 * terms(x)[0] @ slopes(x, 0) / 1e3,
            constraints={
                "type": "ineq",
                "fun": lambda x, t=terms: t(x)[1],
                "jac": lambda x, s=slopes: s(x, 1),
            },
            options={"maxiter": 300, "ftol": 1e-10},
        )
        points = found.x.view(complex)
    assert problem.terms(points, problem.around(points))[1].min() > -1e-3
    return 1e3 * found.fun


def further(scene, plan, step):
    """The scene once the ego, which comes first, has followed `plan` for so many steps."""
    elapsed, speeds = plan.times[step], plan.speeds[step - 1 : step + 2]
    x, y = (
        scene.x + elapsed * scene.speed * np.cos(scene.heading),
        scene.y + elapsed * scene.speed * np.sin(scene.heading),
    )
    columns = {"x": x, "y": y} | {
        name: getattr(scene, name).copy()
        for name in ("heading", "speed", "acceleration", "yaw_rate")
    }
    rates = np.gradient(speeds, plan.times[1])[1], np.gradient(plan.path[:, 2], plan.times[1])[step]
    for column, value in zip(columns.values(), (*plan.path[step], speeds[1], *rates), strict=True):
        column[0] = value
    return replace(scene, time=scene.time + elapsed, **columns)


def optimiser():
    sys.path.append(str(Path(__file__).parents[2] / "examples"))
    from trajectories import CASES

    row("case", "peak m/s²", "cost", "SLSQP", "cold [ms]", "warm [ms]")
    for case in CASES:
        scene, speed, horizon = case()
        plan = optimise(scene, speed, horizon=horizon, seconds=60)
        peak = abs(np.diff(plan.path[:, :2] @ [1, 1j], 2)).max() / plan.times[1] ** 2
        cold = partial(optimise, scene, speed, horizon=horizon)
        warm = partial(optimise, further(scene, plan, 1), speed, horizon=horizon, warm=plan)
        times = np.median(milliseconds(cold, 30)), np.median(milliseconds(warm, 70))
        row(case.__name__, peak, plan.log[-1][0], general_cost(scene, speed, plan), *times)


if __name__ == "__main__":
    for part in (grids, sampling, parking, optimiser):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            print(f"\n{part.__name__}")
            part()
