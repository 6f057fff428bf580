"""Lane sections that define only one side of an OpenDRIVE road (`singleSide`)."""

import copy
from xml.etree.ElementTree import Element, SubElement

from closecall.formats.xml import attribute

_SAME_STATION = 1e-6  # m


def sections_of(road: Element) -> list[Element]:
    """A road's lane sections, in the order of their stations."""
    return sorted(road.findall("lanes/laneSection"), key=lambda section: attribute(section, "s"))


def complete_sections(road: Element) -> None:
    """Give each single-sided section the other side, which goes on from the section before."""
    previous = None
    for section in sections_of(road):
        if previous is not None and section.get("singleSide", "").lower() in ("true", "1"):
            further = attribute(section, "s") - attribute(previous, "s")
            for side in ("left", "center", "right"):
                carried = previous.find(side)
                if carried is not None and section.find(f"{side}/lane") is None:
                    section.append(
                        _continued(carried, further) if further > _SAME_STATION else carried
                    )
            if further <= _SAME_STATION:  # the two sides of one section, written apart
                next(lanes for lanes in road.findall("lanes") if previous in lanes).remove(previous)
        previous = section


def _continued(side: Element, further: float) -> Element:
    """The lanes of `side` in a section that starts `further` [m] on. Links them to it."""
    later = copy.deepcopy(side)
    for lane, continuation in zip(side.findall("lane"), later.findall("lane"), strict=True):
        _link_to_itself(lane, "successor")
        _link_to_itself(continuation, "predecessor")
        for tag in ("width", "border", "roadMark"):
            records = continuation.findall(tag)
            for record in records:
                record.set("sOffset", repr(attribute(record, "sOffset", 0.0) - further))
            for outdated in [record for record in records if attribute(record, "sOffset") <= 0][
                :-1
            ]:
                continuation.remove(outdated)
    return later


def _link_to_itself(lane: Element, way: str) -> None:
    if (link := lane.find("link")) is None:
        link = SubElement(lane, "link")
    for other in link.findall(way):
        link.remove(other)
    SubElement(link, way, id=lane.get("id", ""))
