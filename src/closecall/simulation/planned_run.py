"""The run of a planning problem: its solution, among the traffic of its file."""

import cmath
import math

import numpy as np

from closecall.errors import InputError
from closecall.plan.problems.solution import solve
from closecall.plan.problems.vehicle import LENGTH, WIDTH
from closecall.simulation.recorded_traffic import RecordedTraffic
from closecall.simulation.run import Run, add_notice, decision_table, recorded
from closecall.supervisor.decision import AUTOMATION, Decision
from closecall.world.recording import Recording
from closecall.world.scene import Objects, ObjectState, Scene, scene_of


def planned_run(recording: Recording, ego: str) -> Run:
    """Solve the problem named `ego`, and drive the solution exactly. Without one, it stays put."""
    problem = recording._problems[ego]
    if isinstance(problem, str):
        raise InputError(f"{recording.source}: {ego} cannot be driven: {problem}")
    others = {name: each for name, each in recording._problems.items() if name != ego}
    faults = {name: each for name, each in others.items() if isinstance(each, str)}
    partners = [each for each in others.values() if not isinstance(each, str)]
    solution = solve([problem, *partners], recording)
    for each in solution._partners:
        if each.reason:
            faults[f"planning:{each._problem.id}"] = each.reason
    drive, traffic = solution._drive, RecordedTraffic(recording)
    accelerations = np.diff(drive.speed, append=drive.speed[-1]) / problem.step
    rows = np.column_stack([solution.path, drive.speed, accelerations, drive.curvature]).tolist()

    scenes, decisions = [], []
    for step, (x, y, heading, speed, acceleration, curvature) in enumerate(
        rows, problem.start.step
    ):
        state = ObjectState(
            x, y, heading, speed, LENGTH, WIDTH, acceleration, speed * curvature, math.nan
        )
        time = round(step * problem.step, 9)
        objects = traffic.around(Objects(("ego",), ["car"], np.array([state]).T, {}), time)
        scenes.append(scene_of("ego", objects, recording.road, time))
        at_goal = len(scenes) == len(rows)
        reason = "it has reached the goal" if at_goal else "it drives its plan"
        decisions.append(
            Decision(
                state=AUTOMATION,
                reason=reason if solution.found else f"there is no solution: {solution.reason}",
                authority=1.0,
                acceleration=acceleration,
                curvature=curvature,
            )
        )
    run = Run(
        hit=solution._hit,
        impact_speed=_relative_speed(scenes[0], solution._hit) if solution._hit else None,
        warnings=0,
        takeovers=0,
        arrived=solution.found,
        solution=solution,
        decisions=decision_table(scenes, decisions),
        recording=recorded(scenes, recording.source),
    )
    for name, fault in faults.items():
        add_notice(run, f"{name} is not solved, which CommonRoad's checker also wants: {fault}")
    return run


def _relative_speed(scene: Scene, other: str) -> float:
    """An obstacle that is only an occupancy has no velocity, and counts as standing."""
    velocities = dict(zip(scene.ids, map(cmath.rect, scene.speed, scene.heading), strict=True))
    return abs(velocities[scene.ego] - velocities.get(other, 0j))
