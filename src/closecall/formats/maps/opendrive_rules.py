"""OpenDRIVE's signals, speed limits and junction priorities. A map has no states of lights."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.arrays import Floats
from closecall.formats.contents import Notes, inside
from closecall.formats.maps.speeds import speed_limit
from closecall.formats.xml import attribute
from closecall.geometry.polyline import stations
from closecall.world import rules
from closecall.world.lane import Lane
from closecall.world.rules import StopLine, TrafficRules

# Types of signals: the German numbers, which OpenDRIVE's own catalogue shares, and those of the US.
_SIGNS = {
    **dict.fromkeys(("206", "R1-1"), rules.STOP),
    **dict.fromkeys(("205", "R1-2"), rules.GIVE_WAY),
}
_PRIORITY = ("301", "306")
_STOP_LINE = "294"
_LIMIT_UNITS = {"274": "km/h", "274.1": "km/h", "R2-1": "mph"}  # if the signal states none
_LIMIT_ENDS = ("278", "274.2", "282")
_NOT_FOR_CARS = ("1000002", "1000007", "1000013")  # lights for pedestrians and cyclists
_SAME_JUNCTION = 30.0  # m between signs, lights and a line that belong together
_JUST_AFTER = 1e-3  # m


class RoadLane(NamedTuple):
    """A lane, and where it lies on its road."""

    lane: Lane
    element: Element
    s: Floats  # m along the road of each of its points, rising
    forwards: bool  # whether its traffic runs towards greater s

    def station(self, s: float) -> float:
        """The distance [m] along the lane to the road's station `s`."""
        along = stations(self.lane.centre)
        return float(np.interp(s, self.s, along if self.forwards else along[::-1]))


class _Signal(NamedTuple):
    s: float  # m along the road
    placing: Element  # the <signal> or <signalReference> that says where it holds
    element: Element  # the <signal>

    @property
    def kind(self) -> str:
        return self.element.get("type", "")

    @property
    def is_light(self) -> bool:
        dynamic = self.element.get("dynamic") in ("yes", "true")
        return dynamic and self.kind not in (*_NOT_FOR_CARS, *_LIMIT_UNITS)

    def binds(self, own: RoadLane) -> bool:
        against = "-" if own.forwards else "+"
        number = attribute(own.element, "id")
        ranges = [
            sorted(attribute(validity, end) for end in ("fromLane", "toLane"))
            for validity in self.placing.findall("validity")
        ]
        valid = not ranges or any(low <= number <= high for low, high in ranges)
        return valid and self.placing.get("orientation") != against


def read_rules(root: Element, lanes: Mapping[str, list[RoadLane]], notes: Notes) -> TrafficRules:
    """The rules of the `lanes` of each road, by its id."""
    defined = {signal.get("id"): signal for signal in root.findall("road/signals/signal")}
    lines: list[StopLine] = []
    priority, limits = [], {}
    for road in root.findall("road"):
        name = road.get("id", "")
        drivable = [own for own in lanes.get(name, ()) if own.lane.drivable]
        with inside(f"road {name}"):
            signals = sorted(_signals(road, defined, notes), key=lambda signal: signal.s)
            for own in drivable:
                binding = [signal for signal in signals if signal.binds(own)]
                binding = binding if own.forwards else binding[::-1]
                lines += _stop_lines(own, binding, drivable)
                if any(each.kind in _PRIORITY and _lies_on(own, each.s) for each in binding):
                    priority.append(own.lane.id)
                if steps := _speed_limits(road, own, binding):
                    limits[own.lane.id] = steps
    for line in lines:
        if line.light:
            notes.add("the states of these traffic lights are not known", line.light)
    yields_to: defaultdict[str, list[str]] = defaultdict(list)
    for rule in root.findall("junction/priority"):
        for own in lanes.get(rule.get("low", ""), ()):
            yields_to[own.lane.id] += [high.lane.id for high in lanes.get(rule.get("high", ""), ())]
    return TrafficRules(
        stop_lines=lines, priority_lanes=priority, yields_to=yields_to, speed_limits=limits
    )


def _signals(
    road: Element, defined: Mapping[str | None, Element], notes: Notes
) -> Iterator[_Signal]:
    for signal in road.findall("signals/signal"):
        yield _Signal(attribute(signal, "s"), signal, signal)
    for reference in road.findall("signals/signalReference"):
        if reference.get("id") in defined:
            yield _Signal(attribute(reference, "s"), reference, defined[reference.get("id")])
        else:
            notes.add("references to missing signals are left out, in road", road.get("id", ""))


def _lies_on(own: RoadLane, s: float) -> bool:
    return bool(own.s[0] - _JUST_AFTER <= s <= own.s[-1] + _JUST_AFTER)


def _stop_lines(own: RoadLane, binding: list[_Signal], road: list[RoadLane]) -> Iterator[StopLine]:
    """One for each group of signals: at its painted line, or else at its first signal."""
    groups: list[list[_Signal]] = []
    for signal in binding:
        if signal.is_light or signal.kind in (*_SIGNS, _STOP_LINE):
            if not groups or abs(signal.s - groups[-1][0].s) > _SAME_JUNCTION:
                groups.append([])
            groups[-1].append(signal)
    first, last = min(each.s[0] for each in road), max(each.s[-1] for each in road)
    for group in groups:
        s = next((signal.s for signal in group if signal.kind == _STOP_LINE), group[0].s)
        if not _lies_on(own, min(max(s, first), last)):
            continue
        shown = {_SIGNS.get(signal.kind) for signal in group}
        yield StopLine(
            lane=own.lane.id,
            station=own.station(s),
            sign=next((sign for sign in (rules.STOP, rules.GIVE_WAY) if sign in shown), None),
            light=next((signal.element.get("id") for signal in group if signal.is_light), None),
        )


def _speed_limits(
    road: Element, own: RoadLane, binding: list[_Signal]
) -> list[tuple[float, float]]:
    """Steps along the lane. A sign prevails over the lane's limit, and that over the road's."""
    of_road = [(attribute(each, "s"), _stated(each.find("speed"))) for each in road.findall("type")]
    of_lane = [
        (own.s[0] + attribute(each, "sOffset", 0.0), _stated(each))
        for each in own.element.findall("speed")
    ]
    signed = [(each.s, _signed(each)) for each in binding if _sets_limit(each)]
    direction = 1 if own.forwards else -1

    def limit_at(s: float) -> float:
        passed = [limit for start, limit in signed if direction * (s - start) >= 0]
        holding = [limit for start, limit in (*of_road, *of_lane) if start <= s]
        return next((x for x in (*passed[-1:], *holding[-1:]) if x is not None), math.inf)

    changes = {s for s, _ in (*of_road, *of_lane, *signed) if own.s[0] < s < own.s[-1]}
    steps = [(0.0, math.inf)]
    for s in sorted({own.s[0] if own.forwards else own.s[-1], *changes})[::direction]:
        if (limit := limit_at(s + direction * _JUST_AFTER)) != steps[-1][1]:
            steps.append((own.station(s), limit))
    return steps[1:]


def _stated(speed: Element | None) -> float | None:
    if speed is None or speed.get("max") in ("no limit", "undefined"):
        return None
    limit = speed_limit(speed.get("max"), speed.get("unit") or "m/s")
    return limit if limit > 0 else None  # editors write 0 or -1 for none


def _sets_limit(signal: _Signal) -> bool:
    has_value = signal.kind in _LIMIT_UNITS and attribute(signal.element, "value", 0.0) > 0
    return has_value or signal.kind in _LIMIT_ENDS


def _signed(signal: _Signal) -> float | None:
    if signal.kind in _LIMIT_ENDS:
        return None
    unit = signal.element.get("unit") or _LIMIT_UNITS[signal.kind]
    return speed_limit(signal.element.get("value"), unit)
