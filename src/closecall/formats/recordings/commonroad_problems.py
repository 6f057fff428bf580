"""The goals of CommonRoad's planning problems, and obstacles that are given as sets of places."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.recordings.commonroad_elements import child_of, corners_of, id_of, point_of
from closecall.formats.xml import number
from closecall.geometry.outline import box_corners, placed
from closecall.world.planning_problem import Goal, Occupancy, Range
from closecall.world.road import Road


def goals_of(problem: Element, road: Road) -> tuple[Goal, ...]:
    """Its goal states."""
    goals = []
    for state in problem.findall("goalState"):
        ranges = {
            field: _range(element)
            for field, tag in (("speed", "velocity"), ("heading", "orientation"))
            if (element := state.find(tag)) is not None
        }
        area = tuple(_polygon(part, road) for part in state.findall("position/*"))
        goals.append(Goal(_range(child_of(state, "time")), area, **ranges))
    return tuple(goals)


def occupancies_of(obstacle: Element, reach: Floats, road: Road) -> Iterator[Occupancy]:
    """Its occupancy set, and a box around each state whose position or heading is uncertain.

    `reach` [m] is how far its shape extends from its position, along and across its heading.
    """
    name = id_of(obstacle)
    for occupancy in obstacle.findall("occupancySet/occupancy"):
        steps = _range(child_of(occupancy, "time"))
        for part in child_of(occupancy, "shape"):
            yield Occupancy(name, steps, corners_of(part))
    is_static = "static" in (obstacle.findtext("role") or obstacle.tag)
    for state in (*obstacle.findall("initialState"), *obstacle.findall("trajectory/state")):
        position, heading = child_of(state, "position"), state.find("orientation")
        if position.find("point") is None or (heading is not None and len(heading) > 1):
            region = np.concatenate([_polygon(part, road) for part in position])
            headings = Range(-math.pi, math.pi) if heading is None else _range(heading)
            steps = Range() if is_static else _range(child_of(state, "time"))
            yield Occupancy(name, steps, _enclosing_box(region, headings, reach))


def _enclosing_box(region: Floats, headings: Range, reach: Floats) -> Floats:
    """The corners of a box that holds a shape anywhere in `region`, at any of the `headings`."""
    middle, swing = (headings.low + headings.high) / 2, (headings.high - headings.low) / 2
    # A side reaches furthest when a corner points along its axis.
    turns = np.minimum(swing, np.arctan2(reach[::-1], reach))
    turned = reach * np.cos(turns) + reach[::-1] * np.sin(turns)
    aligned = placed(region, 0.0, 0.0, -middle)
    low, high = aligned.min(axis=0) - turned, aligned.max(axis=0) + turned
    return placed(box_corners(*(high - low)) + (low + high) / 2, 0.0, 0.0, middle)


def _range(element: Element) -> Range:
    ends = ("intervalStart", "intervalEnd") if element.find("exact") is None else ("exact", "exact")
    low, high = (number(element.findtext(end), f"the {element.tag}'s {end}") for end in ends)
    if low > high:
        raise InputError(f"the {element.tag}'s interval starts at {low:g}, after its end")
    return Range(low, high)


def _polygon(part: Element, road: Road) -> Floats:
    """The corners of one part of a position; a point has only one."""
    if part.tag == "point":
        return np.array([point_of(part)])
    if part.tag != "lanelet":
        return corners_of(part)
    if lane := road._lanes.get(id_of(part, "ref")):
        return lane._rim
    raise InputError(f"the position is lanelet {id_of(part, 'ref')}, which is not there")
