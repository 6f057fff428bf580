"""CommonRoad's stop lines, traffic signs and traffic lights."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate, permutations
from typing import NamedTuple
from xml.etree.ElementTree import Element

from closecall.formats.contents import Notes, inside
from closecall.formats.maps.stop_lines import station_of
from closecall.formats.recordings.commonroad_elements import points_of
from closecall.formats.xml import number
from closecall.world import rules
from closecall.world.lane import Lane
from closecall.world.rules import StopLine, TrafficLight, TrafficRules

# The signs' numbers, in the countries that CommonRoad covers.
_SIGNS = {
    **dict.fromkeys(("206", "R1-1", "R1-3", "r2"), rules.STOP),
    **dict.fromkeys(("205", "R1-2", "r1"), rules.GIVE_WAY),
}
_PRIORITY = {"301", "306"}
_PRIORITY_TO_THE_RIGHT = "102"
_SPEED_LIMITS = {"274", "274.1", "R2-1", "r301", "3.24", "R15", "C43", "B14", "B31", "Ρ-32"}
_COLOURS = {
    "red": rules.RED,
    "redYellow": rules.RED_AMBER,
    "yellow": rules.AMBER,
    "green": rules.GREEN,
    "inactive": rules.OFF,
}
_TURNS = ("left", "straight", "right")
_TURNING = math.pi / 4  # rad, from which a lane that the file does not classify turns


class _Sign(NamedTuple):
    number: str
    value: str | None


def read_rules(root: Element, lanes: Mapping[str, Lane], step: float, notes: Notes) -> TrafficRules:
    """The rules on `lanes`, with `step` [s] for each time step."""
    lanelets = {each.get("id", "").strip(): each for each in root.findall("lanelet")}
    signs = _signs_by_lanelet(root, lanelets, notes)
    limits = {}
    for name, lanelet in lanelets.items():
        values = [sign.value for sign in signs[name] if sign.number in _SPEED_LIMITS]
        values += [limit.text for limit in lanelet.findall("speedLimit")]
        with inside(f"lanelet {name}"):
            stated = [number(value, "its speed limit") for value in values if value != "inf"]
        if stated and min(stated) > 0:
            limits[name] = [(0.0, min(stated))]
        elif stated:
            notes.add("speed limits of 0 or less are left out, in", name)

    lines = list(_StopLines(root, lanes, lanelets, signs).all(notes))
    lights = {}
    for element in root.findall("trafficLight"):
        name = element.get("id", "").strip()
        with inside(f"traffic light {name}"):
            lights[name] = _light(element, step)
        if all(line.light != name for line in lines):
            notes.add("traffic lights that govern no lanelet are left out", name)
            del lights[name]
    for line in lines:
        if line.light and not (line.light in lights and lights[line.light].states):
            notes.add("the states of these traffic lights are not known", line.light)
    return TrafficRules(
        stop_lines=lines,
        lights=lights,
        priority_lanes=[n for n in lanelets if any(s.number in _PRIORITY for s in signs[n])],
        yields_to=_priority_to_the_right(root, lanes, signs),
        speed_limits=limits,
    )


def _references(parent: Element, *paths: str) -> list[str]:
    found = (each.get("ref", "").strip() for path in paths for each in parent.findall(path))
    return list(dict.fromkeys(found))


def _signs_by_lanelet(
    root: Element, lanelets: Mapping[str, Element], notes: Notes
) -> dict[str, list[_Sign]]:
    posts = {
        post.get("id", "").strip(): [
            _Sign((sign.findtext("trafficSignID") or "").strip(), sign.findtext("additionalValue"))
            for sign in post.findall("trafficSignElement")
        ]
        for post in root.findall("trafficSign")
    }
    signs: dict[str, list[_Sign]] = {name: [] for name in lanelets}
    for name, lanelet in lanelets.items():
        for post in _references(lanelet, "trafficSignRef", "stopLine/trafficSignRef"):
            if post not in posts:
                notes.add("references to missing traffic signs are left out, in", name)
            for sign in posts.get(post, ()):
                if sign.number in _SPEED_LIMITS and sign.value is None:
                    notes.add("speed limit signs without a value are left out", post)
                else:
                    signs[name].append(sign)
    return signs


def _light(element: Element, step: float) -> TrafficLight:
    if (element.findtext("active") or "").strip() in ("false", "0"):
        return TrafficLight([0.0], [rules.OFF], step)
    phases = [
        (number(phase.findtext("duration"), "a duration"), (phase.findtext("color") or "").strip())
        for phase in element.findall("cycle/cycleElement")
    ]
    if not (phases := [(steps, colour) for steps, colour in phases if steps > 0]):
        return TrafficLight()
    offset = number(element.findtext("cycle/timeOffset", "0"), "its timeOffset")
    *starts, end = accumulate((steps for steps, _ in phases), initial=offset)
    states = [_COLOURS.get(colour, colour) for _, colour in phases]
    return TrafficLight([start * step for start in starts], states, (end - offset) * step)


class _StopLines:
    """One for each lanelet with a line, a sign or a light; or several, if its turns differ."""

    def __init__(
        self,
        root: Element,
        lanes: Mapping[str, Lane],
        lanelets: Mapping[str, Element],
        signs: Mapping[str, list[_Sign]],
    ) -> None:
        self._lanes, self._lanelets, self._signs = lanes, lanelets, signs
        self._directions = {
            light.get("id", "").strip(): (light.findtext("direction") or "all").strip().lower()
            for light in root.findall("trafficLight")
        }
        self._turns = {
            name: turn
            for turn in _TURNS
            for tag in (f"successors{turn.title()}", f"outgoing{turn.title()}")
            for name in _references(root, f"intersection/*/{tag}")
        }
        incoming = _references(root, "intersection/*/incomingLanelet")
        # A sign or a light on a lanelet inside a junction stands before the junction.
        self._inside = {
            name for before in incoming if before in lanes for name in lanes[before].successors
        }.difference(incoming)

    def all(self, notes: Notes) -> Iterator[StopLine]:
        for name, lane in self._lanes.items():
            painted = self._lanelets[name].find("stopLine")
            towards: defaultdict[tuple[str | None, str | None], list[str]] = defaultdict(list)
            for following in lane.successors or (None,):
                governing = [] if name in self._inside else [name]
                governing += [following] if following in self._inside else []
                towards[self._sign(governing), self._light(governing, lane, following)] += (
                    [following] if following else []
                )
            for (sign, light), successors in towards.items():
                if sign or light or painted is not None:
                    with inside(f"lanelet {name}"):
                        station = _station(lane, painted, notes)
                    some = tuple(successors) if len(towards) > 1 else ()
                    yield StopLine(lane=name, station=station, sign=sign, light=light, towards=some)

    def _sign(self, lanelets: list[str]) -> str | None:
        shown = {_SIGNS.get(sign.number) for name in lanelets for sign in self._signs[name]}
        return next((sign for sign in (rules.STOP, rules.GIVE_WAY) if sign in shown), None)

    def _light(self, lanelets: list[str], lane: Lane, following: str | None) -> str | None:
        """The one that is most specific to the turn into `following`."""
        paths = "trafficLightRef", "stopLine/trafficLightRef"
        lights = [each for name in lanelets for each in _references(self._lanelets[name], *paths)]
        if not lights:
            return None
        turn = "straight"
        if following:
            turn = self._turns.get(following) or _turn(lane, self._lanes[following])

        def misfit(light: str) -> int:
            direction = self._directions.get(light, "all")
            covered = [each for each in _TURNS if each in direction or direction == "all"]
            return len(covered) if turn in covered else len(_TURNS) + 1

        return min(lights, key=misfit)


def _station(lane: Lane, painted: Element | None, notes: Notes) -> float:
    if painted is None or len(painted.findall("point")) < 2:
        return lane.length
    if (station := station_of(lane, [points_of(painted)])) is None:
        notes.add("stop lines that lie off their lanelet are moved to its end, in", lane.id)
    return lane.length if station is None else station


def _final_heading(lane: Lane) -> float:
    dx, dy = lane.centre[-1] - lane.centre[-2]
    return math.atan2(dy, dx)


def _turn(before: Lane, after: Lane) -> str:
    angle = math.remainder(_final_heading(after) - _final_heading(before), math.tau)
    return "straight" if abs(angle) < _TURNING else "left" if angle > 0 else "right"


def _priority_to_the_right(
    root: Element, lanes: Mapping[str, Lane], signs: Mapping[str, list[_Sign]]
) -> dict[str, list[str]]:
    """Where a sign says so, each incoming lanelet gives way to those that come from its right."""
    yields_to = defaultdict(list)
    for junction in root.findall("intersection"):
        incoming = [name for name in _references(junction, "*/incomingLanelet") if name in lanes]
        for own, other in permutations(incoming, 2):
            signed = any(sign.number == _PRIORITY_TO_THE_RIGHT for sign in signs[own])
            across = math.sin(_final_heading(lanes[other]) - _final_heading(lanes[own]))
            if signed and across > math.sin(_TURNING):
                yields_to[own].append(other)
    return yields_to
