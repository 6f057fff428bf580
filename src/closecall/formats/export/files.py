"""A stretch of a recording as the files of a test case."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from closecall.errors import InputError
from closecall.formats import xml
from closecall.formats.contents import Notes
from closecall.formats.export import commonroad, opendrive
from closecall.formats.export.document import text_of
from closecall.formats.export.openscenario import openscenario
from closecall.formats.export.stretch import Stretch, stretch_of
from closecall.formats.output import atomic
from closecall.formats.text import read_bytes
from closecall.world.recording import Recording
from closecall.world.road import Road

SUFFIXES = {"xosc": ".xosc", "commonroad": ".xml"}  # by format
ROAD_SUFFIX = ".xodr"

_HEADER = 200  # bytes of an OpenDRIVE file of ours within which its vendor stands


class Selection(NamedTuple):
    """Which stretch, and who in it is left to the system under test."""

    start: float = -math.inf  # s
    end: float = math.inf  # s
    ego: str | None = None


class Export(NamedTuple):
    """The contents of files in one folder by their names, the scenario last; and what changed."""

    files: dict[str, bytes]
    notices: list[str]


def exported(
    recording: Recording, selection: Selection, name: str, folder: Path | None = None
) -> Export:
    """In the format that the ending of the file's `name` says.

    OpenSCENARIO has a road file too, whose name is that of nobody else's file in the `folder`.
    """
    notes = Notes()
    stretch = stretch_of(recording, *selection, notes)
    if Path(name).suffix.lower() != SUFFIXES["xosc"]:
        return Export({name: _commonroad(stretch, notes)}, notes.notices())
    road = _opendrive(stretch, notes)
    road_name = _road_name(folder / name, road) if folder else Path(name).stem + ROAD_SUFFIX
    files = {road_name: road, name: openscenario(stretch, road_name, notes)}
    return Export(files, notes.notices())


def write_export(recording: Recording, selection: Selection, path: Path) -> Export:
    """Write the scenario to `path`, and any road beside it."""
    export = exported(recording, selection, path.name, path.parent)
    for name, content in export.files.items():
        target = path.with_name(name)
        if target != path and target.is_file() and read_bytes(target) == content:
            continue  # it may be the map that was read
        with atomic(target) as file:
            file.write(content)
    return export


def _road_name(scenario: Path, road: bytes) -> str:
    """One that is free, or whose file is this `road` or an earlier export's."""

    def will_do(path: Path) -> bool:
        if not path.is_file():
            return not path.exists()
        content = read_bytes(path)
        return content == road or f'vendor="{opendrive.VENDOR}"'.encode() in content[:_HEADER]

    stem = text_of(scenario.stem).replace("$", "_").replace("\\", "_")  # no parameter, no folder
    stems = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    names = (each + ROAD_SUFFIX for each in stems)
    return next(name for name in names if will_do(scenario.with_name(name)))


def _source(road: Road, tag: str, notes: Notes) -> bytes | None:
    """The document that `road` was read from, if its root is `tag`."""
    if road._document is None or road._document[0] != tag or not road.lanes:
        return None
    try:
        return read_bytes(road._document[1])
    except InputError:  # as on a worker of a cluster that does not see the file
        notes.add("the map cannot be read again, so it is written anew", road._document[1].name)
        return None


def _opendrive(stretch: Stretch, notes: Notes) -> bytes:
    if source := _source(stretch.road, "OpenDRIVE", notes):
        return source
    _note_rules(stretch.road, notes)
    return opendrive.opendrive(stretch.lanes(notes), notes)


def _commonroad(stretch: Stretch, notes: Notes) -> bytes:
    content = _source(stretch.road, "commonRoad", notes)
    source: Element | None = xml.parse(content) if content else None
    if source is None or source.get("commonRoadVersion") != commonroad.VERSION:
        _note_rules(stretch.road, notes)
        source = None
    return commonroad.commonroad(stretch, source, notes)


def _note_rules(road: Road, notes: Notes) -> None:
    for kind, rules in vars(road.rules).items():
        if rules:
            words = kind.replace("yields_to", "right of way").replace("_", " ")
            notes.add("the road is written from its lanes, without its traffic rules", words)
