"""CommonRoad's planning problems, judged by its solution checker: `make compare-planners`.

Name planners or files on the command line to run only those. Times are CPU time, from reading the
file to the solution.
"""

import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.solution import CommonRoadSolutionReader
from commonroad_dc.feasibility.solution_checker import SolutionCheckerException, valid_solution

import closecall
from evaluation.data_files import DATA

PATIENCE = 6.0  # s of CPU time that the reactive planner gets for each problem
HORIZON = 3.0  # s that it plans ahead


def problem_files():
    """The files with a problem, and those of them that were set aside during tuning."""
    paths = sorted((DATA / "commonroad").glob("*.xml"))
    paths = [path for path in paths if b"<planningProblem" in path.read_bytes()]
    return paths, paths[3::4]


def with_closecall(path):
    """A solution, or the reason why there is none."""
    recording = closecall.load(path)
    solution = closecall.simulate(recording, recording.egos[len(recording.ids)]).solution
    if not solution.found:
        return solution.reason
    with tempfile.TemporaryDirectory() as folder:
        solution.save(written := Path(folder) / "solution.xml")
        return CommonRoadSolutionReader.open(str(written))


def with_reactive_planner(path):
    """Likewise. Its settings are the defaults, but for the horizon and for using one process."""
    from commonroad_rp.reactive_planner import ReactivePlanner
    from commonroad_rp.utility import evaluation, utils_coordinate_system
    from commonroad_rp.utility.config import ReactivePlannerConfiguration

    config = ReactivePlannerConfiguration()
    config.general.path_scenario = str(path)
    config.update()
    scenario, problem = config.scenario, config.planning_problem
    config.debug.multiproc = config.debug.draw_traj_set = False
    config.planning.dt = scenario.dt
    config.planning.time_steps_computation = round(HORIZON / scenario.dt)
    config.planning.planning_horizon = HORIZON
    line = utils_coordinate_system.create_initial_ref_path(scenario.lanelet_network, problem)
    planner = ReactivePlanner(config)
    frame = utils_coordinate_system.create_coordinate_system(line)
    planner.set_reference_path(coordinate_system=frame)
    planner.record_state_and_input(planner.x_0)

    while len(planner.record_state_list) < 2 or not planner.goal_reached():
        if planner.x_0.time_step >= max(goal.time_step.end for goal in problem.goal.state_list):
            return "it misses the goal"
        since = (len(planner.record_state_list) - 1) % config.planning.replanning_frequency
        if not since:
            planner.set_desired_velocity(current_speed=planner.x_0.velocity)
            if not (plan := planner.plan()):
                return "it finds no trajectory"
        trajectory, along, across = plan[0], plan[-2], plan[-1]
        planner.record_state_and_input(trajectory.state_list[since + 1])
        planner.reset(
            initial_state_cart=planner.record_state_list[-1],
            initial_state_curv=(along[since + 1], across[since + 1]),
            collision_checker=planner.collision_checker,
            coordinate_system=planner.coordinate_system,
        )
    driven = evaluation.create_full_solution_trajectory(config, planner.record_state_list)
    return evaluation.create_planning_problem_solution(config, driven, scenario, problem)


def time_limited(planner):
    def interrupt(*_):
        raise TimeoutError(f"no solution within {PATIENCE:g} s")

    def limited(path):
        signal.signal(signal.SIGPROF, interrupt)
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            return planner(path)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    return limited


def verdict(path, solution):
    """The word "solved", or what the checker objects to."""
    if isinstance(solution, str):
        return solution
    try:
        valid, _ = valid_solution(*CommonRoadFileReader(str(path)).open(), solution)
    except SolutionCheckerException as error:
        return f"the checker says: {error}"
    return "solved" if valid else "the checker says: not feasible"


def compare(name, planner, paths, set_aside):
    times = {}
    for path in paths:
        started = time.process_time()
        try:
            solution = planner(path)
        except Exception as error:  # one failure must not end the comparison
            solution = f"it fails with {type(error).__name__}: {str(error)[:80]}"
        seconds = time.process_time() - started
        result = verdict(path, solution)
        print(f"{name:10}{path.stem:40}{seconds:6.2f} s  {result}", flush=True)
        if result == "solved":
            times[path] = seconds
    print(
        f"{name} solves {len(times)} of {len(paths)}, with {len(times.keys() & set_aside)} of the "
        f"{len(set(paths) & set_aside)} set aside, in a median of "
        f"{np.median([*times.values()] or np.nan):.2f} s and at most "
        f"{max(times.values(), default=np.nan):.2f} s"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    planners = {"closecall": with_closecall, "reactive": time_limited(with_reactive_planner)}
    every, set_aside = problem_files()
    chosen = [Path(word) for word in sys.argv[1:] if word not in planners] or every
    for name in [word for word in sys.argv[1:] if word in planners] or planners:
        (with_closecall if name == "closecall" else with_reactive_planner)(every[1])  # warms up
        compare(name, planners[name], chosen, set(set_aside))
