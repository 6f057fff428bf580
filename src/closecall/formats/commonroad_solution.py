"""Writes CommonRoad's solution files."""

import math
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from closecall.arrays import Floats
from closecall.formats.output import atomic
from closecall.world.planning_problem import PlanningProblem

_VEHICLE = "KS2"  # the kinematic single-track model of the BMW 320i
_COST_FUNCTION = "SM1"  # the format needs one; it has no bearing on whether a solution is valid
_FIELDS = ("x", "y", "steeringAngle", "velocity", "orientation")


def write_solution(drives: Sequence[tuple[PlanningProblem, Floats]], path: Path) -> None:
    """Problems of one file, each with a row of x, y, steering angle, speed and heading per step."""
    parts = [
        f"[{','.join([part] * len(drives))}]" if len(drives) > 1 else part
        for part in (_VEHICLE, _COST_FUNCTION)
    ]
    benchmark = ":".join([*parts, drives[0][0].scenario])
    root = ElementTree.Element("CommonRoadSolution", benchmark_id=benchmark)
    for problem, states in drives:
        trajectory = ElementTree.SubElement(root, "ksTrajectory", planningProblem=problem.id)
        for step, (*values, heading) in enumerate(states.tolist(), problem.start.step):
            state = ElementTree.SubElement(trajectory, "ksState")
            values.append(math.fmod(heading, math.tau))  # the format allows one turn either way
            for field, value in zip(_FIELDS, values, strict=True):
                ElementTree.SubElement(state, field).text = repr(value)
            ElementTree.SubElement(state, "time").text = str(step)
    ElementTree.indent(root)
    with atomic(path) as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)
