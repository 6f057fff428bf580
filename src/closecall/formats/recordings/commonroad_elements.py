"""The ids, points and shapes that all parts of a CommonRoad file are made of."""

from contextlib import suppress
from xml.etree.ElementTree import Element

import numpy as np

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.xml import number
from closecall.geometry.outline import box_corners, circle_corners, placed
from closecall.world.limits import LIMITS


def id_of(element: Element, attribute: str = "id") -> str:
    """An attribute that must be there."""
    if not (name := element.get(attribute, "").strip()):
        raise InputError(f"a <{element.tag}> has no {attribute}; give it one")
    return name


def child_of(parent: Element, tag: str) -> Element:
    """A child that must be there."""
    if (child := parent.find(tag)) is None:
        raise InputError(f"its <{parent.tag}> has no <{tag}>; give it one")
    return child


def point_of(point: Element) -> tuple[float, float]:
    """Its x and y."""
    return number(point.findtext("x"), "a point's x"), number(point.findtext("y"), "a point's y")


def points_of(parent: Element | None) -> Floats:
    """The points (n, 2) below `parent`."""
    points = [] if parent is None else parent.findall("point")
    with suppress(TypeError, ValueError):  # the slow way names what is wrong
        cells = [cell for point in points for cell in (point.findtext("x"), point.findtext("y"))]
        if np.isfinite(values := np.array(cells, float)).all():
            return values.reshape(-1, 2)
    return np.array([point_of(point) for point in points])


def size_of(part: Element, name: str) -> float:
    """A length [m] that an object can have."""
    size = number(part.findtext(name), f"its {name}")
    limit = LIMITS["length"]
    if not limit.low <= size <= limit.high:
        raise InputError(f"its {name} is {size:g}, but {limit.rule}")
    return size


def corners_of(part: Element) -> Floats:
    """The corners of a rectangle, circle or polygon."""
    if part.tag == "polygon":
        corners = points_of(part)
        if len(corners) < 3 or abs(corners).max() > LIMITS["x"].high:
            raise InputError(f"a polygon needs three or more points, and each {LIMITS['x'].rule}")
        return corners
    if part.tag == "rectangle":
        corners = box_corners(size_of(part, "length"), size_of(part, "width"))
    elif part.tag == "truckShape":
        truck = child_of(part, "truckDims")
        corners = box_corners(size_of(truck, "length"), size_of(truck, "width"))
    elif part.tag == "circle":
        corners = circle_corners(size_of(part, "radius"))
    else:
        raise InputError(f"the shape <{part.tag}> is not known; use a rectangle, circle or polygon")
    x, y = (0.0, 0.0) if (centre := part.find("center")) is None else point_of(centre)
    x -= number(part.findtext("originXShift", "0"), "its originXShift")
    return placed(corners, x, y, number(part.findtext("orientation", "0"), "its orientation"))
