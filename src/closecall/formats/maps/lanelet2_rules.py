"""Lanelet2's regulatory elements. A map says where the traffic lights are, but not their states."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.contents import Notes
from closecall.formats.maps.speeds import speed_limit
from closecall.formats.maps.stop_lines import station_of
from closecall.world import rules
from closecall.world.lane import Lane
from closecall.world.rules import StopLine, TrafficRules

_SIGNS = {
    **dict.fromkeys(("de206", "usR1-1", "stop_sign"), rules.STOP),
    **dict.fromkeys(("de205", "usR1-2"), rules.GIVE_WAY),
}
_PRIORITY = {"de301", "de306"}
_IMPLIED_LIMITS = {"de274": "30", "de274_1": "30", "de310": "50"}  # km/h, as Lanelet2 reads them
_LIMIT = re.compile(r"(?:de274(?:_1)?-)?([\d.]+)\s*(\S*)")


def tags_of(element: Element) -> dict[str, str]:
    """The tags of a node, way or relation."""
    return {tag.get("k", ""): tag.get("v", "") for tag in element.findall("tag")}


def _members(relation: Element, role: str) -> list[str]:
    return [member.get("ref", "") for member in relation.findall(f"member[@role='{role}']")]


class RuleReader:
    """Collects the rules of `lanes`. `lines` holds the points of the `ways` that have some."""

    def __init__(
        self,
        lanes: Mapping[str, Lane],
        ways: Mapping[str, Element],
        lines: Mapping[str, Floats],
        notes: Notes,
    ) -> None:
        self._lanes, self._ways, self._lines, self._notes = lanes, ways, lines, notes
        self._stop_lines: dict[str, StopLine] = {}
        self._priority: dict[str, None] = {}
        self._yields_to: defaultdict[str, list[str]] = defaultdict(list)
        self._limits: dict[str, list[tuple[float, float]]] = {}

    def read(self, relations: Mapping[str, Element]) -> TrafficRules:
        """The rules that the map's `relations` state."""
        users = defaultdict(list)
        for lane in self._lanes:
            tags = tags_of(relations[lane])
            if stated := tags.get("speed_limit") or tags.get("maxspeed"):
                self._limit(lane, stated)
            for name in _members(relations[lane], "regulatory_element"):
                users[name].append(lane)
        elements = {
            name: relation
            for name, relation in relations.items()
            if tags_of(relation).get("type") == "regulatory_element"
        }
        for name in sorted(users.keys() - elements.keys()):
            self._notes.add("missing regulatory elements are left out", name)
        for name, element in elements.items():
            self._read_element(name, element, users[name])
        return TrafficRules(
            stop_lines=list(self._stop_lines.values()),
            priority_lanes=list(self._priority),
            yields_to=self._yields_to,
            speed_limits=self._limits,
        )

    def _read_element(self, name: str, element: Element, users: list[str]) -> None:
        tags = tags_of(element)
        posts = [self._ways[way] for way in _members(element, "refers") if way in self._ways]
        shown = [tags_of(post).get("subtype", "") for post in posts] + [tags.get("sign_type", "")]
        sign = next((_SIGNS[each] for each in shown if each in _SIGNS), None)
        yielding, preferred = (
            [lane for lane in _members(element, role) if lane in self._lanes]
            for role in ("yield", "right_of_way")
        )
        match tags.get("subtype"):
            case "traffic_light":
                self._notes.add("the states of these traffic lights are not known", name)
                for lane in users:
                    self._stop(lane, element, light=name)
            case "right_of_way":
                for lane in yielding:
                    self._stop(lane, element, sign=sign or rules.GIVE_WAY)
                    self._yields_to[lane] += preferred
            case "all_way_stop":
                for lane in yielding:
                    self._stop(lane, element, sign=rules.STOP)
            case "speed_limit":
                for lane in users:
                    self._limit(lane, next(filter(None, shown), ""))
            case "traffic_sign" if sign:
                for lane in users:
                    self._stop(lane, element, sign=sign)
            case "traffic_sign" if not _PRIORITY.isdisjoint(shown):
                self._priority |= dict.fromkeys(users)
            case _:
                self._notes.add("regulatory elements of other kinds are left out", name)

    def _stop(
        self, lane: str, element: Element, sign: str | None = None, light: str | None = None
    ) -> None:
        """At the element's line across `lane`, or at the lane's end. A light's line prevails."""
        lines = [self._lines[way] for way in _members(element, "ref_line") if way in self._lines]
        station = station_of(self._lanes[lane], lines)
        station = self._lanes[lane].length if station is None else station
        line = self._stop_lines.get(lane) or StopLine(lane=lane, station=station)
        if light and not line.light:
            line = replace(line, light=light, station=station)
        if sign and line.sign != rules.STOP:
            line = replace(line, sign=sign)
        self._stop_lines[lane] = line

    def _limit(self, lane: str, stated: str) -> None:
        found = _LIMIT.fullmatch(_IMPLIED_LIMITS.get(stated, stated).strip())
        try:
            limit = speed_limit(found[1], found[2] or "km/h") if found else 0.0
        except InputError:
            limit = 0.0
        if limit > 0:
            self._limits[lane] = [(0.0, limit)]
        else:
            self._notes.add("speed limits that give no speed are left out, in", lane)
