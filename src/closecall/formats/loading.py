"""Tell a file's format from its content, read it with its companions, and make a recording."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.errors import InputError, listing
from closecall.formats import unread, xml
from closecall.formats.cases import case_starts, separated
from closecall.formats.contents import Contents, Options, inside
from closecall.formats.maps.lanelet2 import read_lanelet2
from closecall.formats.maps.opendrive import read_opendrive
from closecall.formats.maps.sumo_network import read_network
from closecall.formats.recordings import (
    argoverse,
    datafromsky,
    drone,
    esmini,
    ngsim,
    pedestrian_files,
    ssam,
    vissim,
)
from closecall.formats.recordings.commonroad import read_commonroad
from closecall.formats.recordings.osi.messages import is_osi
from closecall.formats.recordings.osi.objects import read_osi
from closecall.formats.recordings.sumo import floating_cars
from closecall.formats.recordings.sumo import rows as sumo_rows
from closecall.formats.tables import columns
from closecall.formats.tables.classes import name_types
from closecall.formats.tables.geographic import reproject
from closecall.formats.tables.plausibility import doubts
from closecall.formats.tables.sheet import Sheet, frame_sheet, open_sheets
from closecall.formats.tables.track_table import read_track_table
from closecall.formats.tables.workbook import read_sheets
from closecall.formats.text import PARQUET, ZIP, as_utf8, decode, read_bytes
from closecall.world.joints import joint_notices
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.recording import Recording
from closecall.world.road import Road

_Reader = Callable[[Sheet, Path | None, Options], Contents]

_LAYOUTS: dict[str, tuple[set[str], _Reader]] = {  # by the columns that tell each
    "highd": (drone.HIGHD, drone.read_highd),
    "ind": (drone.IND, drone.read_ind),
    "ngsim": (ngsim.COLUMNS, ngsim.read_ngsim),
    "argoverse2": (argoverse.COLUMNS, argoverse.read_argoverse),
    "esmini": (esmini.COLUMNS, esmini.read_dat2csv),
}
_ROOTS = {"commonRoad": "commonroad", "OpenDRIVE": "opendrive", "osm": "lanelet2"}
_ROOTS |= dict.fromkeys(("fcd-export", "net"), "sumo")
_SAME_AS = {"round": "ind", "exid": "ind", "interaction": "table", "pneuma": "datafromsky"}
_ONLY_XML = ("commonroad", "opendrive", "lanelet2")
_OTHERS = ("osi", "ssam", "vissim", "datafromsky")
FORMATS = ("table", *_LAYOUTS, *_SAME_AS, *dict.fromkeys(_ROOTS.values()), *_OTHERS)

_LEADING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte-order marks, the zeros of UTF-16, white space
_CHECKED = 500  # positions, to see whether the tracks lie on the map
_ON_THE_MAP = 2.0  # m from a lane


def read_recording(source: Any, map: Path | Road | None, options: Options) -> Recording:
    """The recording in a file, given as a `Path`, or in a Polars or pandas frame."""
    name = str(source) if isinstance(source, Path) else "table"
    with inside(name):
        if isinstance(source, Path):
            contents = _read(source, options)
        else:
            contents = _read_table(frame_sheet(source), None, options)
        name_types(contents, options)
    if map is None and contents.map:
        contents.notices.append(f"the map is {contents.map}")
    map = map or contents.map
    lanes = None if map is None else read_map(map, options, contents)
    if lanes:
        _share_coordinates(contents, lanes, options)
    if lanes and lanes.road and contents.signals and not isinstance(map, Road):
        lanes.road = contents.signals(lanes.road, contents.notices)
    with inside(name):
        tracks = separated(contents.tracks, options.case, contents.notices)
        used = {"format", "case", *contents.used, *(lanes.used if lanes else ())}
        if tracks.height:
            used.add("reference")
        recording = Recording(
            tracks,
            contents.road,
            outlines=contents.outlines,
            starts=contents.starts,
            reference=options.reference or contents.reference,
            notices=[*contents.notices, *options.idle(used)],
            source=name,
            format=contents.format,
        )
    recording._georeference = contents.georeference
    recording._problems = contents.problems
    recording._case_starts = case_starts(tracks)
    if lanes:
        put_on_map(recording, lanes)
    return recording


def read_map(map: Path | Road, options: Options, tracks: Contents | None = None) -> Contents:
    """The lanes in a file, placed to suit `tracks`."""
    if isinstance(map, Road):
        return Contents(format="road", road=map)
    with inside(map):
        read = _read(map, Options(origin=options.origin), tracks)
        if read.map:  # a recording stands for its map
            read = _read(read.map, Options(origin=options.origin), read)
        if not read.road or not read.road.lanes:
            raise InputError("the file has no lanes; give a map")
    return read


def _share_coordinates(contents: Contents, lanes: Contents, options: Options) -> None:
    """Tracks in degrees follow their map's projection; tracks in metres take its place on Earth."""
    if not contents.projected:
        if options.origin or not contents.georeference:
            contents.georeference = lanes.georeference or contents.georeference
    elif lanes.georeference:
        reproject(contents, lanes.georeference)
        contents.notices.append("the tracks are moved into the map's projection")
    elif not options.origin:
        contents.notices.append(
            "the map does not say where on Earth it lies; give the place of its x = y = 0 with "
            "--origin"
        )


def put_on_map(recording: Recording, read: Contents) -> None:
    """Give `recording` the road that was `read`, and warn if its vehicles are not on it."""
    recording.notices += tuple(read.notices if read.tracks.is_empty() else ())
    recording.road = map = read.road or Road()
    vehicles = recording.tracks.filter(~pl.col("type").is_in(NOT_VEHICLES))
    if vehicles.height and map.lanes:
        import shapely

        points = shapely.points(
            vehicles.gather_every(vehicles.height // _CHECKED + 1)["x", "y"].to_numpy()
        )
        lanes = [shapely.Polygon(lane._rim) for lane in map.lanes.values()]
        near = len(np.unique(shapely.STRtree(lanes).query(points, "dwithin", _ON_THE_MAP)[0]))
        if near < len(points) / 2:
            recording.notices += (
                f"{1 - near / len(points):.0%} of the vehicles' positions do not lie on the map; "
                "check that it is the right one, and its --origin",
            )


def part_of(path: Path) -> Path | None:
    """The file that stands for the same recording, if `path` holds only its pedestrians."""
    readers = pedestrian_files.vehicle_file, vissim.vehicle_file, floating_cars.vehicle_file
    return next(filter(None, (vehicle_file(path) for vehicle_file in readers)), None)


def _read(path: Path, options: Options, tracks: Contents | None = None) -> Contents:
    chosen = chosen_format(options)
    content = read_bytes(path)
    if chosen == "ssam" or (not chosen and ssam.is_trj(content)):
        return ssam.read_trj(content, path)
    if not chosen:
        unread.refuse_known(content)
    if not (start := content[: 2**16].lstrip(_LEADING)[:1]):
        raise InputError("the file is empty")
    if chosen == "osi" or (not chosen and is_osi(content, path)):
        return read_osi(content, path)
    unread.refuse_binary(content)
    if chosen in _ONLY_XML or (start == b"<" and chosen in (None, "sumo")):
        return _read_xml(content, path, options, tracks)
    if start == b"{":
        return argoverse.read_argoverse_map(decode(content))
    if not content.startswith((PARQUET, ZIP)):
        content = as_utf8(content)
        if chosen == "vissim" or (not chosen and vissim.is_record(content)):
            return vissim.read_record(content, path)
        if chosen in (None, "esmini") and esmini.log_header(content):
            return esmini.read_log(content, path)
        if chosen in (None, "datafromsky") and datafromsky.wide_header(content):
            return datafromsky.read_wide(content, path, options)
    content = sumo_rows.with_header(content) or content
    if start.isdigit() and not content.startswith((PARQUET, ZIP)):
        content = ngsim.with_header(as_utf8(content)) or content
    sheets = open_sheets(content, lambda names: _is_header(names, options))
    return read_sheets(sheets, lambda sheet: _read_table(sheet, path, options), options.case)


def _read_xml(content: bytes, path: Path, options: Options, tracks: Contents | None) -> Contents:
    chosen = chosen_format(options)
    if chosen not in _ONLY_XML and xml.root_tag(content) == sumo_rows.ROOT:
        return floating_cars.read_xml(content, path)  # too large for a tree
    root = xml.parse(content)
    if chosen not in (None, _ROOTS.get(root.tag)):
        raise InputError(f"XML with the root <{root.tag}> is not {chosen}")
    match root.tag:
        case "commonRoad":
            contents = read_commonroad(root)
        case "OpenDRIVE":
            contents = read_opendrive(root)
        case "osm":
            contents = read_lanelet2(root, options.origin, tracks)
        case "net":
            return read_network(root)
        case sumo_rows.ROOT:  # after a very long comment
            return floating_cars.read_xml(content, path)
        case _:
            raise unread.refusal_of_root(root.tag)
    if contents.road:
        contents.road._document = root.tag, path.absolute()
    if contents.road and contents.tracks.is_empty():
        contents.notices += joint_notices(contents.road)
    return contents


def _is_header(names: list[str], options: Options) -> bool:
    return sumo_rows.is_header(names) or columns.is_header(names, options.columns)


def chosen_format(options: Options) -> str | None:
    """The reader that `options` ask for, if any."""
    if options.format is None:
        return None
    if (name := options.format.lower()) not in FORMATS:
        raise InputError(f"no format {options.format!r}; choose from {listing(FORMATS, 99)}")
    return _SAME_AS.get(name, name)


def _read_table(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """Naming columns or units means that the table is in no published layout."""
    chosen = chosen_format(options) or ("table" if options.columns or options.units else None)
    if chosen == "sumo" or (not chosen and sumo_rows.is_table(sheet, path)):
        return floating_cars.read_table(sheet, path, options)
    for name, (telling, reader) in _LAYOUTS.items():
        if chosen == name or (not chosen and telling <= set(sheet.names)):
            contents = reader(sheet, path, options)
            contents.notices += doubts(contents.tracks)
            return contents
    notices: list[str] = []
    contents = read_track_table(pedestrian_files.with_twin(sheet, path, notices), path, options)
    contents.notices += notices
    return contents
