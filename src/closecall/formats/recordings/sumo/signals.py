"""What the traffic lights showed in a run, where that is not the network's program."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import polars as pl

from closecall.errors import InputError
from closecall.formats import xml
from closecall.formats.contents import inside
from closecall.formats.maps.sumo_rules import lights_of, read_programs
from closecall.formats.recordings.sumo.run import SumoRun
from closecall.formats.text import read_bytes
from closecall.world import rules
from closecall.world.road import Road
from closecall.world.rules import TrafficLight

_RECORDERS = ("SaveTLSStates", "SaveTLSSwitchStates")
_CONCERNS_LIGHTS = re.compile(rb"<tlLogic|<wautJunction|SaveTLS")


def with_lights_of_run(run: SumoRun, road: Road, notices: list[str]) -> Road:
    """`road` with the states that were recorded, or else those of the programs that were run."""
    names = list(dict.fromkeys(line.light for line in road.rules.stop_lines if line.light))
    if not names:
        return road
    try:
        lights = _lights(run, names, notices)
    except InputError as error:
        notices.append(f"the traffic lights' states are not known: {error}")
        return road.with_lights(dict.fromkeys(names, TrafficLight()))
    if any(name in lights and not lights[name].states for name in names):
        notices.append("the run's signal programs do not fix the states of some traffic lights")
    return road.with_lights({name: lights[name] for name in names if name in lights})


def _lights(run: SumoRun, names: list[str], notices: list[str]) -> dict[str, TrafficLight]:
    lights: dict[str, TrafficLight] = {}
    records = [] if run.is_known else run.beside("tlsStates")
    for path, root in _additionals(run):
        with inside(path.name):
            lights |= _programmed(root, names)
        events = (each for each in root.findall("timedEvent") if each.get("type") in _RECORDERS)
        for destination in dict.fromkeys(event.get("dest", "") for event in events):
            if record := run.written(destination, path):
                records.append(record)
            else:
                notices.append(f"SUMO recorded signal states in {destination}, which is missing")
    if run.is_set("tls.all-off"):
        lights = dict.fromkeys(names, TrafficLight([0.0], [rules.OFF], 1.0))
    for record in dict.fromkeys(records):
        notices.append(f"the signal states are from {record.name}")
        lights |= _recorded(record)
    return lights


def _additionals(run: SumoRun) -> Iterator[tuple[Path, Element]]:
    for path in run.additionals():
        with inside(path.name):
            content = read_bytes(path)
            root = xml.parse(content) if _CONCERNS_LIGHTS.search(content) else None
        if root is not None:
            yield path, root


def _programmed(root: Element, names: list[str]) -> dict[str, TrafficLight]:
    """A program without phases shifts an earlier one, and a WAUT switches between several."""
    programs = root.findall("tlLogic")
    altered = {each.get("id") for each in programs if each.find("phase") is None}
    altered |= {each.get("junctionID") for each in root.findall("wautJunction")}
    unknown = {name: TrafficLight() for name in names if name.rpartition(":")[0] in altered}
    return read_programs(programs) | unknown


def _recorded(path: Path) -> dict[str, TrafficLight]:
    lights: dict[str, TrafficLight] = {}
    with inside(path.name):
        rows = xml.elements(read_bytes(path), ("id", "state"), ("time",)).drop_nulls()
        changes = rows.sort("time", maintain_order=True).filter(
            pl.col("state").ne_missing(pl.col("state").shift().over("id"))
        )
        for (junction,), own in changes.group_by("id", maintain_order=True):
            lights |= lights_of(junction, own["time"].to_list(), own["state"].to_list())
    return lights
