"""The road as a graph of lanes."""

import copy
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError, listing
from closecall.geometry.outline import placed
from closecall.world.lane import Lane
from closecall.world.rules import TrafficLight, TrafficRules

if TYPE_CHECKING:
    from closecall.world.lane_index import LaneIndex

_DIVIDER_POINTS = 100  # along each parabola
_DIVIDER_EXTENSION = 30.0  # m: sensors see dividers only ahead, and traffic is also behind


class Road:
    """Lanes, linked to their neighbours and successors, and the traffic `rules` on them."""

    def __init__(self, lanes: Iterable[Lane] = (), rules: TrafficRules | None = None) -> None:
        lanes = list(lanes)
        self._lanes = {lane.id: lane for lane in lanes}
        if len(self._lanes) < len(lanes):
            repeated = Counter(lane.id for lane in lanes).most_common(1)[0][0]
            raise InputError(f"two lanes have the id {repeated}; give each its own")
        for lane in lanes:
            for link in (*lane.successors, lane.left_neighbour, lane.right_neighbour):
                if link is not None and link not in self._lanes:
                    raise InputError(f"lane {lane.id} links to lane {link!r}, which is not there")
        self._document: tuple[str, Path] | None = None  # the root tag and the file of its XML map
        self._rules = rules or TrafficRules()
        for name in self._rules._named_lanes():
            if name not in self._lanes:
                raise InputError(f"a traffic rule names lane {name!r}, which is not there")

    def __repr__(self) -> str:
        return f"Road({len(self._lanes)} lanes)"

    @property
    def lanes(self) -> Mapping[str, Lane]:
        """Every lane, drivable or not, by id."""
        return dict(self._lanes)

    @property
    def rules(self) -> TrafficRules:
        """Stop lines, lights, priority and speed limits, as far as the map holds them."""
        return self._rules

    def with_lights(self, lights: Mapping[str, TrafficLight]) -> Self:
        """The same road with these states for some of its traffic lights, by id."""
        known = dict.fromkeys(line.light for line in self._rules.stop_lines if line.light)
        if strange := [name for name in lights if name not in known]:
            raise InputError(
                f"no traffic light {strange[0]!r}; the road has {listing(known, 60) or 'none'}"
            )
        road = copy.copy(self)
        road._rules = replace(self._rules, lights={**self._rules.lights, **lights})
        return road

    @cached_property
    def _indexing(self) -> tuple["LaneIndex", tuple[str, ...]]:
        from closecall.world.lane_index import index_lanes  # loads the compiler

        return index_lanes(self._lanes.values())

    @property
    def _index(self) -> "LaneIndex":
        return self._indexing[0]

    @property
    def _indexed(self) -> tuple[str, ...]:
        """The id of lanes 2k and 2k + 1 of the index."""
        return self._indexing[1]

    @classmethod
    def from_dividers(cls, dividers: ArrayLike, *, oncoming: Collection[int] = ()) -> Self:
        """A road from lane dividers as a camera reports them: a parabola through three points.

        `dividers` is (dividers, 3, 2): from left to right, each one's points (x, y) from near to
        far. The lanes between them get the ids "0", "1", ... from the left. Those whose numbers
        are in `oncoming` run from far to near.
        """
        lines = _parabolas(dividers)
        count = len(lines) - 1
        if not set(oncoming) <= set(range(count)):
            raise InputError(f"oncoming lanes are numbered from 0 to {count - 1}, from the left")
        return cls.from_boundaries(lines, oncoming=oncoming)

    @classmethod
    def from_boundaries(cls, lines: Iterable[ArrayLike], *, oncoming: Collection[int] = ()) -> Self:
        """Parallel lanes between `lines`, each (points, 2), numbered as in `from_dividers`."""
        bounds = [np.asarray(line, dtype=float) for line in lines]
        return cls(_lane_between(bounds, number, oncoming) for number in range(len(bounds) - 1))


def _lane_between(lines: list[Floats], number: int, oncoming: Collection[int]) -> Lane:
    reverse = number in oncoming
    direction = -1 if reverse else 1
    left, right = (line[::direction] for line in lines[number : number + 2][::direction])
    on_left, on_right = number - direction, number + direction
    present = range(len(lines) - 1)
    return Lane(
        id=str(number),
        left=left,
        right=right,
        left_neighbour=str(on_left) if on_left in present else None,
        right_neighbour=str(on_right) if on_right in present else None,
        left_oncoming=on_left in present and (on_left in oncoming) != reverse,
        right_oncoming=on_right in present and (on_right in oncoming) != reverse,
    )


def _parabolas(dividers: ArrayLike) -> list[Floats]:
    """Points along each divider's parabola, whose axis is square to the road's mean direction."""
    try:
        points = np.array(dividers, dtype=float)
    except ValueError:
        points = np.empty(0)
    if points.shape[1:] != (3, 2) or len(points) < 2 or not np.isfinite(points).all():
        raise InputError("give two or more dividers, each as three finite points (x, y)")
    origin = points[0, 0]
    ahead = (points[:, 2] - points[:, 0]).sum(axis=0)
    heading = float(np.arctan2(ahead[1], ahead[0]))
    local = placed(points - origin, 0.0, 0.0, -heading)
    if (np.diff(local[..., 0]) <= 0).any():
        raise InputError("give each divider's three points in order, from near to far")
    near, far = local[..., 0].min(), local[..., 0].max()
    x = np.linspace(near - _DIVIDER_EXTENSION, far + _DIVIDER_EXTENSION, _DIVIDER_POINTS)
    y = np.array([np.polyval(np.polyfit(line[:, 0], line[:, 1], 2), x) for line in local])
    ordered = np.diff(y, axis=0).max(axis=0) < 0
    if not ordered[(x >= near) & (x <= far)].all():
        raise InputError("the dividers cross or are out of order; give them from left to right")
    return [
        placed(np.column_stack([x, line])[ordered], origin[0], origin[1], heading) for line in y
    ]
