"""The right of way, signal programs and speed limits of a SUMO network.

SUMO has one signal for each link through a junction. Its id here is JUNCTION:LINKINDEX.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, groupby
from xml.etree.ElementTree import Element

from closecall.errors import InputError
from closecall.formats import xml
from closecall.formats.contents import Notes, inside
from closecall.world import rules
from closecall.world.lane import Lane
from closecall.world.rules import StopLine, TrafficLight, TrafficRules

_STATES = {
    "r": rules.RED,
    "u": rules.RED_AMBER,
    "y": rules.AMBER,
    "Y": rules.AMBER,
    "G": rules.GREEN,
    "g": rules.PERMISSIVE,
    "s": rules.FLASHING_RED,
    "o": rules.OFF,
    "O": rules.OFF,
}
_MAJOR, _MINOR, _STOP = ("M", "O"), ("m", "o"), ("s", "w")  # states of a link without its light
_EQUAL = "="  # likewise, with priority to the right


def read_rules(root: Element, lanes: Mapping[str, Lane], notes: Notes) -> TrafficRules:
    """The rules on `lanes`."""
    links = defaultdict(list)
    for link in root.findall("connection"):
        links[f"{link.get('from')}_{link.get('fromLane')}"].append(link)
    lines = _stop_lines(links, lanes)
    programs = read_programs(root.findall("tlLogic"))
    lights = {line.light: programs[line.light] for line in lines if line.light in programs}
    for line in lines:
        if line.light and not (line.light in lights and lights[line.light].states):
            remark = "the network does not fix the states of the traffic lights at"
            notes.add(remark, line.light.rpartition(":")[0])
    for name, own in links.items():
        bare = any(link.get("state") in (*_MINOR, *_STOP) and not link.get("via") for link in own)
        if bare and _is_approach(name, lanes):
            notes.add("links without internal lanes have no right of way, from", name)
    limits = {}
    for lane in root.findall("edge/lane"):
        if (name := lane.get("id", "")) in lanes:
            with inside(f"lane {name}"):
                speed = xml.attribute(lane, "speed", 0.0)
            if speed > 0:
                limits[name] = [(0.0, speed)]
    return TrafficRules(
        stop_lines=lines,
        lights=lights,
        yields_to=_yields_to(root, links, lanes),
        speed_limits=limits,
    )


def _is_approach(name: str, lanes: Mapping[str, Lane]) -> bool:
    return name in lanes and lanes[name].drivable and not name.startswith(":")


def _entered(link: Element) -> str:
    return link.get("via") or f"{link.get('to')}_{link.get('toLane')}"


def _stop_lines(links: Mapping[str, list[Element]], lanes: Mapping[str, Lane]) -> list[StopLine]:
    major = {
        link.get("from") for own in links.values() for link in own if link.get("state") in _MAJOR
    }
    lines = []
    for name, own in links.items():
        if not _is_approach(name, lanes):
            continue
        for link in own:
            sign = None
            if link.get("state") in _STOP:
                sign = rules.STOP
            elif link.get("state") in _MINOR and link.get("from") not in major:
                sign = rules.GIVE_WAY
            light = f"{link.get('tl')}:{link.get('linkIndex')}" if link.get("tl") else None
            if (sign or light or link.get("state") == _EQUAL) and _entered(link) in lanes:
                end, towards = lanes[name].length, (_entered(link),)
                lines.append(
                    StopLine(lane=name, station=end, sign=sign, light=light, towards=towards)
                )
    return lines


def _yields_to(
    root: Element, links: Mapping[str, list[Element]], lanes: Mapping[str, Lane]
) -> dict[str, list[str]]:
    """From each junction's responses, whose last character is for its first link."""
    walking = {edge.get("id") for edge in root.findall("edge[@function='walkingarea']")}
    crossings = {edge.get("id") for edge in root.findall("edge[@function='crossing']")}
    yields_to = {}
    for junction in root.findall("junction"):
        if junction.get("type") == "allway_stop":  # the order of arrival decides
            continue
        entered = [
            link.get("via", "")
            for lane in junction.get("incLanes", "").split()
            for link in links.get(lane, ())
            if link.get("to") not in walking
            and (link.get("from") not in walking or link.get("to") in crossings)
        ]
        responses = {each.get("index"): each.get("response", "") for each in junction}
        for number, lane in enumerate(entered):
            bits = zip(responses.get(str(number), "")[::-1], entered, strict=False)
            others = [other for bit, other in bits if bit == "1" and other in lanes]
            if others and lane in lanes:
                yields_to[lane] = others
    return yields_to


def read_programs(programs: Iterable[Element]) -> dict[str, TrafficLight]:
    """The lights of <tlLogic> elements; a junction runs its last. Only static ones are known."""
    lights: dict[str, TrafficLight] = {}
    for program in programs:
        name, phases = program.get("id", ""), program.findall("phase")
        with inside(f"traffic light {name}"):
            durations = (xml.attribute(phase, "duration") for phase in phases)
            fixed = program.get("type", "static") == "static" and program.get("offset") != "begin"
            fixed &= all(phase.get("next") is None for phase in phases)
            offset = xml.attribute(program, "offset", 0.0) if fixed else 0.0
            *starts, end = accumulate(durations, initial=offset)
            states = [phase.get("state", "") for phase in phases]
            timed = lights_of(name, starts, states, end - offset)
        lights |= timed if fixed else dict.fromkeys(timed, TrafficLight())
    return lights


def lights_of(
    junction: str, times: Sequence[float], states: Sequence[str], period: float | None = None
) -> dict[str, TrafficLight]:
    """A light for each character of the `states`, which begin at `times` [s]."""
    if strange := sorted(set("".join(states)) - _STATES.keys()):
        raise InputError(f"{strange[0]!r} is no state of a signal")
    lights = {}
    for link, letters in enumerate(zip(*states, strict=False)):
        shown = zip(times, (_STATES[letter] for letter in letters), strict=True)
        changes = dict(next(run) for _, run in groupby(shown, key=lambda pair: pair[1]))
        lights[f"{junction}:{link}"] = TrafficLight(list(changes), list(changes.values()), period)
    return lights
