"""Writes CommonRoad's solution files."""

import math
from pathlib import Path
from xml.etree import ElementTree

from closecall.arrays import Floats
from closecall.formats.output import atomic
from closecall.world.planning_problem import PlanningProblem

_VEHICLE = "KS2"  # the kinematic single-track model of the BMW 320i
_COST_FUNCTION = "SM1"  # the format needs one; it has no bearing on whether a solution is valid
_FIELDS = ("x", "y", "steeringAngle", "velocity", "orientation")


def write_solution(problem: PlanningProblem, states: Floats, path: Path) -> None:
    """`states` are rows of x, y, steering angle, speed and heading, one for each step."""
    benchmark = f"{_VEHICLE}:{_COST_FUNCTION}:{problem.scenario}"
    root = ElementTree.Element("CommonRoadSolution", benchmark_id=benchmark)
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
