"""Where lanes cross or merge, and which of two has the right of way there."""

import math
from collections import defaultdict
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from closecall.arrays import Floats
from closecall.geometry.polyline import interpolate, stations
from closecall.world import rules
from closecall.world.road import Road
from closecall.world.rules import StopLine

_SPACING = 0.5  # m between the points at which lanes are compared
_TOUCHING = 2.3  # m between two centre lines, below which cars on them cannot pass
_CLEAR = 2.8  # m between them, beyond which a waiting car is out of the way
_APPROACH = 50.0  # m before a conflict zone, within which a sign or a light governs it
_LINKED = 6.0  # m of lanes between two that count as one following the other
_OPPOSED = -0.5  # the cosine of the angle between two approaches, at most
_TURNING = 0.3  # rad, from which a lane turns
_OPEN = (rules.GREEN, rules.PERMISSIVE, rules.AMBER)


class Precedence(Enum):
    """Of one lane's traffic, over another's."""

    FIRST = "it has the right of way"
    SECOND = "it must give way"
    UNDECIDED = "the rules do not tell the two apart"
    UNREGULATED = "the map has no rule for this junction"


class ConflictZone(NamedTuple):
    """The stretch of a lane on which a car is in the way of another lane's traffic."""

    lane: str
    other: str
    entry: float  # m along `lane`
    exit: float  # m along `lane`
    merges: bool  # the two go on as one


class _Control(NamedTuple):
    """What governs a conflict zone."""

    lanes: frozenset[str]  # that lead to it
    lines: tuple[StopLine, ...]  # on those, the nearest first
    rank: int  # by the signs: -1 for stop or give way, 1 for priority, and otherwise 0
    heading: float  # rad, on entering the junction
    turn: float  # rad from there to the end of the zone's lane, towards the oncoming side


class Junctions:
    """A road's conflict zones and their rules. Each is worked out when it is first needed."""

    def __init__(self, road: Road) -> None:
        self._rules = road.rules
        self._lanes = {name: lane for name, lane in road._lanes.items() if lane.drivable}
        self._predecessors: defaultdict[str, list[str]] = defaultdict(list)
        for lane in self._lanes.values():
            for successor in lane.successors:
                self._predecessors[successor].append(lane.id)
        self._lines: defaultdict[str, list[StopLine]] = defaultdict(list)
        for line in road.rules.stop_lines:
            self._lines[line.lane].append(line)
        self._lengths: dict[str, float] = {}
        self._zones: dict[str, dict[str, ConflictZone]] = {}
        self._controls: dict[ConflictZone, _Control] = {}
        self._regulated: dict[ConflictZone, bool] = {}

    def length(self, lane: str) -> float:
        """Of a lane [m]."""
        if lane not in self._lengths:
            self._lengths[lane] = self._lanes[lane].length
        return self._lengths[lane]

    def stop_lines(self, lane: str, following: str | None) -> list[StopLine]:
        """Those on `lane` that bind traffic into the `following` one; all, if that is None."""
        return [
            line
            for line in self._lines.get(lane, ())
            if not line.towards or following is None or following in line.towards
        ]

    def approach(self, lane: str) -> list[tuple[str, float]]:
        """The only lanes that lead to `lane`, then itself; each with its start [m] from that's."""
        chain = {lane: 0.0}
        while chain[lane] > -_APPROACH and len(before := self._predecessors[lane]) == 1:
            if before[0] in chain:
                break
            chain[before[0]] = chain[lane] - self.length(before[0])
            lane = before[0]
        return list(chain.items())[::-1]

    def zones(self, lane: str) -> dict[str, ConflictZone]:
        """The conflict zones on `lane`, by the other lane."""
        if lane not in self._zones:
            names, tree = self._tree
            near = tree.query(tree.geometries[names[lane]], "dwithin", _TOUCHING)
            order = list(names)
            others = (order[number] for number in sorted(near))
            found = (self._zone(lane, other) for other in others if self._are_rivals(lane, other))
            self._zones[lane] = {zone.other: zone for zone in found}
        return self._zones[lane]

    def is_regulated(self, zone: ConflictZone) -> bool:
        """Whether the map has a rule for any lane that meets one of its two."""
        if zone not in self._regulated:
            rivals = (*self.zones(zone.lane).values(), *self.zones(zone.other).values())
            controls = (self._control(self.opposite(each)) for each in rivals)
            self._regulated[zone] = any(
                each.lines or each.rank or not self._rules.yields_to.keys().isdisjoint(each.lanes)
                for each in controls
            )
        return self._regulated[zone]

    def opposite(self, zone: ConflictZone) -> ConflictZone:
        """The same conflict, on the other lane."""
        return self.zones(zone.other)[zone.lane]

    def precedence(self, zone: ConflictZone, time: float) -> Precedence:
        """Who goes first at `time` [s]: by lights, stated priority, signs, and then who turns."""
        if not self.is_regulated(zone):
            return Precedence.UNREGULATED
        own, other = self._control(zone), self._control(self.opposite(zone))
        states = self._state(own, time), self._state(other, time)
        if rules.UNKNOWN in states:
            return Precedence.UNDECIDED
        stated = self._yields(other, own) - self._yields(own, other)
        signs = 0 if all(state in _OPEN for state in states) else own.rank - other.rank
        advantage = _by_lights(*states) or stated or signs or _by_turning(own, other)
        if not advantage:
            return Precedence.UNDECIDED
        return Precedence.FIRST if advantage > 0 else Precedence.SECOND

    def _state(self, control: _Control, time: float) -> str | None:
        lit = (self._rules.state(line, time) for line in control.lines if line.light)
        return next(lit, None)

    def _yields(self, own: _Control, other: _Control) -> bool:
        stated = self._rules.yields_to
        return any(not other.lanes.isdisjoint(stated.get(lane, ())) for lane in own.lanes)

    @cached_property
    def _tree(self) -> tuple[dict[str, int], Any]:
        import shapely

        lines = [shapely.LineString(lane.centre) for lane in self._lanes.values()]
        return {name: number for number, name in enumerate(self._lanes)}, shapely.STRtree(lines)

    @cached_property
    def _oncoming_side(self) -> int:
        """1 where traffic keeps right, and -1 where it keeps left."""
        balance = sum(lane.left_oncoming - lane.right_oncoming for lane in self._lanes.values())
        return -1 if balance < 0 else 1

    def _are_rivals(self, first: str, second: str) -> bool:
        """Not if one leads into the other, if they are neighbours, or if they have just parted."""
        for own, other in ((first, second), (second, first)):
            lane = self._lanes[own]
            if other in (own, lane.left_neighbour, lane.right_neighbour, *self._just_before(own)):
                return False
        if set(self._predecessors[first]) & set(self._predecessors[second]):
            return False
        return dict(self.approach(first)).keys().isdisjoint(dict(self.approach(second)))

    def _just_before(self, lane: str) -> list[str]:
        found = [(name, 0.0) for name in self._predecessors[lane]]
        for name, between in found:
            if (between := between + self.length(name)) < _LINKED:
                known = dict(found)
                found += [(more, between) for more in self._predecessors[name] if more not in known]
        return [name for name, _ in found]

    def _zone(self, lane: str, other: str) -> ConflictZone:
        import shapely

        names, tree = self._tree
        along = np.linspace(0, self.length(lane), int(self.length(lane) / _SPACING) + 2)
        points = shapely.points(self._points(lane, along))
        inside = along[shapely.dwithin(points, tree.geometries[names[other]], _CLEAR)]
        merges = not set(self._lanes[lane].successors).isdisjoint(self._lanes[other].successors)
        return ConflictZone(lane, other, inside.item(0), inside.item(-1), merges)

    def _points(self, lane: str, along: Floats) -> Floats:
        centre = self._lanes[lane].centre
        return interpolate(along, stations(centre), centre)

    def _heading(self, lane: str, station: float) -> float:
        station = min(max(station, 0.0), self.length(lane))
        before, after = self._points(lane, station + np.array([-_SPACING, _SPACING]))
        return math.atan2(after[1] - before[1], after[0] - before[0])

    def _control(self, zone: ConflictZone) -> _Control:
        if zone in self._controls:
            return self._controls[zone]
        chain = self.approach(zone.lane)
        lanes = [name for name, _ in chain]
        lines = [
            line
            for (name, start), following in zip(chain, [*lanes[1:], None], strict=True)
            for line in self.stop_lines(name, following)
            if zone.entry - _APPROACH < start + line.station <= zone.exit
        ][::-1]
        signed = any(line.sign for line in lines)
        rank = -1 if signed else int(not set(lanes).isdisjoint(self._rules.priority_lanes))
        if lines:
            heading = self._heading(lines[0].lane, lines[0].station)
        else:  # at the last fork
            forks = [name for name in lanes[:-1] if len(self._lanes[name].successors) > 1]
            heading = self._heading(forks[-1], math.inf) if forks else self._heading(zone.lane, 0)
        turn = math.remainder(self._heading(zone.lane, math.inf) - heading, math.tau)
        if turn * self._oncoming_side < _TURNING - math.pi:  # a U-turn, a little overdone
            turn = -turn
        control = _Control(
            frozenset(lanes), tuple(lines), rank, heading, turn * self._oncoming_side
        )
        self._controls[zone] = control
        return control


def _by_lights(own: str | None, other: str | None) -> int:
    """1 if the first state lets its traffic go first, -1 if the second does, and otherwise 0."""
    if {own, other} == {rules.GREEN, rules.PERMISSIVE}:
        return 1 if own == rules.GREEN else -1
    closed = (other in rules.CLOSED) - (own in rules.CLOSED)
    return closed or (other == rules.FLASHING_RED) - (own == rules.FLASHING_RED)


def _by_turning(own: _Control, other: _Control) -> int:
    """Likewise: whoever turns across oncoming traffic gives way to it."""
    if math.cos(own.heading - other.heading) > _OPPOSED:
        return 0
    return (other.turn > _TURNING) - (own.turn > _TURNING)


_KNOWN: WeakKeyDictionary[Road, Junctions] = WeakKeyDictionary()


def junctions_of(road: Road) -> Junctions:
    """They are kept for as long as the road is."""
    if road not in _KNOWN:
        _KNOWN[road] = Junctions(road)
    return _KNOWN[road]
