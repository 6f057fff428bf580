"""Exported test cases as other people's software reads them, and the official schemas."""

import functools
from pathlib import Path

import numpy as np
import polars as pl
import scenariogeneration
from commonroad.common.file_reader import CommonRoadFileReader
from lxml import etree
from scenariogeneration import xosc

from evaluation.data_files import DATA

_ASAM = Path(scenariogeneration.__file__).parents[1] / "schemas"
_SCHEMAS = {
    ".xosc": _ASAM / "OpenSCENARIO_1_2.xsd",
    ".xodr": _ASAM / "opendrive_17_core.xsd",
    ".xml": DATA / "commonroad" / "format" / "XML_commonRoad_XSD.xsd",
}
_COLUMNS = {"id": pl.String, "time": pl.Float64, "x": pl.Float64, "y": pl.Float64}


@functools.cache
def _schema(suffix):
    if suffix != ".xodr":
        return etree.XMLSchema(file=str(_SCHEMAS[suffix]))
    import xmlschema  # OpenDRIVE's needs XSD 1.1

    return xmlschema.XMLSchema11(str(_SCHEMAS[suffix]))


def violations(path):
    """What the official schema has against a file."""
    schema = _schema(Path(path).suffix)
    if not isinstance(schema, etree.XMLSchema):
        return [error.reason for error in schema.iter_errors(str(path))]
    schema.validate(etree.parse(str(path)))
    return [error.message for error in schema.error_log]


def openscenario_centres(path):
    """The centres of the bounding boxes, as scenariogeneration's parser reads them."""
    scenario = xosc.ParseOpenScenario(str(path))
    bodies = {each.name: each.entityobject for each in scenario.entities.scenario_objects}
    rows = []

    def add(name, time, position):
        ahead, heading = bodies[name].boundingbox.center.x, position.h or 0.0
        x, y = position.x + ahead * np.cos(heading), position.y + ahead * np.sin(heading)
        rows.append((name, time, x, y))

    for name, actions in scenario.storyboard.init.initactions.items():
        add(name, 0.0, actions[0].position)
    for story in scenario.storyboard.stories:
        for group in story.acts[0].maneuvergroup:
            name = group.actors.actors[0].entity
            for event in group.maneuvers[0].events:
                if isinstance(action := event.action[0].action, xosc.FollowTrajectoryAction):
                    line = action.trajectory.shapes
                    for time, position in zip(line.time, line.positions, strict=True):
                        add(name, time, position)
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def commonroad_centres(path):
    """Those of the obstacles and the planning problems, as commonroad-io reads them."""
    scenario, problems = CommonRoadFileReader(str(path)).open()
    states = [(name, each.initial_state) for name, each in problems.planning_problem_dict.items()]
    states += [(each.obstacle_id, each.initial_state) for each in scenario.obstacles]
    for each in scenario.dynamic_obstacles:
        states += [(each.obstacle_id, state) for state in each.prediction.trajectory.state_list]
    rows = [(str(name), state.time_step * scenario.dt, *state.position) for name, state in states]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def errors(read, tracks, start):
    """How far [m] each row that was `read` is from `tracks`, whose time `start` [s] is its 0."""
    found = []
    for (name,), rows in read.partition_by("id", as_dict=True).items():
        true, times = tracks.filter(id=name), rows["time"].to_numpy() + start
        during = times <= true["time"][-1] + 1e-3
        x, y = (np.interp(times, true["time"], true[axis]) - rows[axis].to_numpy() for axis in "xy")
        found += np.hypot(x, y)[during].tolist()
    return np.array(found)
