"""The road of a CommonRoad scenario: that of the source, or lanelets made from lanes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element

from closecall.arrays import Floats
from closecall.formats.contents import Notes
from closecall.formats.export.document import add, add_comment, element
from closecall.formats.xml import number
from closecall.world.lane import Lane

_PARTS = ("lanelet", "trafficSign", "trafficLight", "intersection")  # in the schema's order
_MARKINGS = {"solid": "solid", "dashed": "dashed", "kerb": "curb", "none": "no_marking"}
_DIGITS = 4  # of a metre


def add_point(parent: Element, x: float, y: float, path: str = "point") -> None:
    """To a tenth of a millimetre."""
    point = add(parent, path)
    add(point, "x", round(x, _DIGITS))
    add(point, "y", round(y, _DIGITS))


def add_points(parent: Element, points: Floats) -> None:
    """`points` are (n, 2)."""
    for x, y in points.tolist():
        add_point(parent, x, y)


def copied_road(source: Element, start: float, step: float, notes: Notes) -> list[Element]:
    """The road in `source`, with its lights set to a scenario from `start` [s] in `step`s [s]."""
    own_step = number(source.get("timeStepSize"), "the attribute timeStepSize")
    for light in source.findall("trafficLight"):
        for cycle in light.findall("cycle[cycleElement]"):
            steps = [number(each.text, "a duration") for each in cycle.iter("duration")]
            scaled = [count * own_step / step for count in steps]
            whole = [max(round(count), 1) for count in scaled]
            if any(abs(a - b) > 1e-3 for a, b in zip(scaled, whole, strict=True)):
                notes.add("phases of lights are rounded to whole steps", light.get("id", ""))
            for duration, count in zip(cycle.iter("duration"), whole, strict=True):
                duration.text = str(count)
            offset = number(cycle.findtext("timeOffset", "0"), "its timeOffset") * own_step
            cycle[:] = cycle.findall("cycleElement")
            if shifted := round((offset - start) / step) % sum(whole):
                add(cycle, "timeOffset", shifted)
    return [part for tag in _PARTS for part in source.findall(tag)]


def lanelets(lanes: Sequence[Lane], numbers: Mapping[str, int]) -> Iterator[Element]:
    """One for each lane, with the id that `numbers` gives it."""
    predecessors = defaultdict(list)
    for lane in lanes:
        for successor in lane.successors:
            predecessors[successor].append(lane.id)
    for lane in lanes:
        lanelet = element("lanelet", id=numbers[lane.id])
        if str(numbers[lane.id]) != lane.id:
            add_comment(lanelet, "lane", lane.id)
        for tag, points, marking in (
            ("leftBound", lane.left, lane.left_marking),
            ("rightBound", lane.right, lane.right_marking),
        ):
            add_points(bound := add(lanelet, tag), points)
            if marking in _MARKINGS:
                add(bound, "lineMarking", _MARKINGS[marking])
        for tag, names in (("predecessor", predecessors[lane.id]), ("successor", lane.successors)):
            for name in names:
                add(lanelet, tag, ref=numbers[name])
        for tag, neighbour, oncoming in (
            ("adjacentLeft", lane.left_neighbour, lane.left_oncoming),
            ("adjacentRight", lane.right_neighbour, lane.right_oncoming),
        ):
            if neighbour is not None:
                direction = "opposite" if oncoming else "same"
                add(lanelet, tag, ref=numbers[neighbour], drivingDir=direction)
        add(lanelet, "laneletType", "unknown" if lane.drivable else "sidewalk")
        yield lanelet
