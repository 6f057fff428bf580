"""The lanes of an OSI message."""

from typing import Any

import numpy as np

from closecall.geometry.polyline import widened
from closecall.world.lane import Lane
from closecall.world.road import Road

_LANE_WIDTH = 3.5  # m
_JOINED = 0.5  # m between the ends of two lanes that are paired


def type_name(classified: Any) -> str:
    """The name of a message's `type`, such as "DRIVING"; "" if it has none."""
    return str(getattr(getattr(classified, "type", None), "name", ""))


def road_of(lanes: list[Any]) -> Road:
    """Driving lanes of a usual width around their centre lines."""
    about = {
        str(lane.id.value if lane.id else 0): lane.classification
        for lane in lanes
        if type_name(lane.classification) in ("DRIVING", "INTERSECTION")
    }
    lines = {
        name: np.array([(p.x, p.y) for p in lane.centerline])[
            :: 1 if lane.centerline_is_driving_direction else -1
        ]
        for name, lane in about.items()
        if len(lane.centerline) > 1
    }
    names = np.array(list(lines))
    starts = np.array([line[0] for line in lines.values()])
    built = []
    for name, line in lines.items():
        left, right = widened(line, _LANE_WIDTH)
        sides: dict[str, Any] = {}
        for link in (*about[name].left_adjacent_lane_id, *about[name].right_adjacent_lane_id):
            if (other := lines.get(str(link.value))) is not None:
                chord = line[-1] - line[0]
                across = other.mean(axis=0) - line.mean(axis=0)
                side = "left" if chord[0] * across[1] > chord[1] * across[0] else "right"
                sides[f"{side}_neighbour"] = str(link.value)
                sides[f"{side}_oncoming"] = bool(chord @ (other[-1] - other[0]) < 0)
        following = names[(np.hypot(*(starts - line[-1]).T) < _JOINED) & (names != name)]
        built.append(
            Lane(id=name, left=left, right=right, successors=tuple(following.tolist()), **sides)
        )
    return Road(built)
