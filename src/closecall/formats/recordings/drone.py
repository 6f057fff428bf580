"""The drone data sets: highD, and inD, rounD and exiD. Two meta files lie beside the tracks."""

import glob
import re
from pathlib import Path

import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import Contents, Options, inside, only_file
from closecall.formats.tables.headings import heading_from
from closecall.formats.tables.sheet import Sheet, open_sheet
from closecall.formats.tables.track_table import with_velocity
from closecall.formats.text import read_bytes
from closecall.formats.xml import number
from closecall.world.georeference import Georeference
from closecall.world.lane import Lane
from closecall.world.motion import BRISK
from closecall.world.road import Road
from closecall.world.tracks import LINE

HIGHD = {"frame", "id", "x", "y", "width", "height", "xvelocity", "yvelocity"}
IND = {"trackid", "frame", "xcenter", "ycenter", "heading", "xvelocity", "yvelocity"}

_USUAL_RATE = 25.0  # frames a second
_CREEPING, _FLOWING = 5.0, 10.0  # m/s; from 10, an error of 0.1 m/s turns a box by under 0.6°
_ROADWORKS = range(11, 18)  # inD's recordings that show location 1 as a construction site
_ROAD_BEYOND = 100.0  # m of highD's lanes past the last track


def read_highd(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """x and y are the upper left corner, y points down, and `width` and `height` are along them."""
    notices: list[str] = []
    rates = [name for name in ("xacceleration",) if name in sheet.names]
    table = sheet.read([*sorted(HIGHD - {"id"}), *rates], ["id"])
    meta = _recording_meta(path, options, notices)
    vx = pl.col("xvelocity")
    tracks = table.with_columns(
        time=(pl.col("frame") / float(meta["framerate"])).round(6),
        x=pl.col("x") + pl.col("width") / 2,
        y=-pl.col("y") - pl.col("height") / 2,
        length="width",
        width="height",
        height=None,
    )
    eastwards = vx.mean().over("id") >= 0
    road = None
    if meta.get("upperlanemarkings") or meta.get("lowerlanemarkings"):
        upper, lower = (_markings(meta.get(f"{side}lanemarkings")) for side in ("upper", "lower"))
        ends = tracks.select(
            low=pl.col("x").min() - _ROAD_BEYOND, high=pl.col("x").max() + _ROAD_BEYOND
        ).row(0)
        road = Road(
            [*_carriageway("upper", upper[::-1], ends[::-1]), *_carriageway("lower", lower, ends)]
        )
        if upper and lower:
            eastwards = -pl.col("y") >= (upper[-1] + lower[0]) / 2
    eastwards = pl.when(vx.abs() > BRISK).then(vx > 0).otherwise(eastwards)
    way = pl.when(eastwards).then(1.0).otherwise(-1.0)
    heading = pl.arctan2(_highd_vy(), way * vx.abs().clip(lower_bound=_CREEPING))
    tracks = with_velocity(tracks.with_columns(heading=heading), vx, _highd_vy(), notices)
    if rates:
        tracks = tracks.with_columns(acceleration=pl.col("xacceleration") * way)
    return Contents(
        format="highD",
        tracks=_with_classes(tracks, path, "id", notices),
        road=road,
        used={"rate"},
        notices=notices,
    )


def _highd_vy() -> pl.Expr:
    """The velocity along our y. It is faded out in a queue, where boxes stay along the axes."""
    trust = (pl.col("xvelocity").abs() - _CREEPING) / (_FLOWING - _CREEPING)
    return pl.when(trust > 0).then(-pl.col("yvelocity") * trust.clip(0, 1)).otherwise(0.0)


def _markings(text: str | None) -> list[float]:
    return sorted(number(y, "a lane marking") for y in (text or "").split(";") if y.strip())


def _carriageway(name: str, markings: list[float], ends: tuple[float, ...]) -> list[Lane]:
    """Lanes between `markings`, which run from the driver's left to the right."""
    count = len(markings) - 1
    return [
        Lane(
            id=f"{name} {lane + 1}",
            left=pl.DataFrame({"x": ends, "y": -markings[lane]}).to_numpy(),
            right=pl.DataFrame({"x": ends, "y": -markings[lane + 1]}).to_numpy(),
            left_neighbour=f"{name} {lane}" if lane else None,
            right_neighbour=f"{name} {lane + 2}" if lane + 1 < count else None,
            left_marking="dashed" if lane else "solid",
            right_marking="dashed" if lane + 1 < count else "solid",
        )
        for lane in range(count)
    ]


def read_ind(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """Headings are in degrees, and pedestrians and cyclists have a size of 0."""
    notices: list[str] = []
    more = [name for name in ("length", "width", "lonacceleration") if name in sheet.names]
    table = sheet.read([*sorted(IND - {"trackid"}), *more], ["trackid"])
    meta = _recording_meta(path, options, notices)
    names = {"trackid": "id", "xcenter": "x", "ycenter": "y", "lonacceleration": "acceleration"}
    tracks = table.rename(names, strict=False).with_columns(
        time=(pl.col("frame") / float(meta["framerate"])).round(6),
        heading=heading_from("deg", pl.col("heading")),
    )
    tracks = with_velocity(tracks, pl.col("xvelocity"), pl.col("yvelocity"), notices)
    contents = Contents(
        format="inD",
        tracks=_with_classes(tracks, path, "trackid", notices),
        used={"rate"},
        notices=notices,
    )
    if path and meta.get("xutmorigin") and meta.get("yutmorigin"):
        east, north = (number(meta[f"{axis}utmorigin"], f"{axis}UtmOrigin") for axis in "xy")
        place = glob.escape(meta.get("locationid") or "")
        patterns = f"../maps/lanelet*/{place}_*/*.osm", f"../maps/lanelet*/0{place}_*/*.osm"
        maps = [f"../maps/**/location{place}.osm", *patterns, f"location{place}.osm", "*.osm"]
        if place == "1" and number(meta.get("recordingid") or "0", "recordingId") in _ROADWORKS:
            maps = ["../maps/**/location1_const*.osm", "location1_const*.osm", *maps]
        contents.utm_origin = east, north
        contents.map = only_file(path.parent, *maps)
        if meta.get("latlocation") and meta.get("lonlocation"):
            site = (number(meta[f"{axis}location"], f"{axis}Location") for axis in ("lat", "lon"))
            contents.georeference = Georeference(Georeference.utm(*site).projection, (east, north))
    return contents


def _meta_sheet(path: Path | None, kind: str, key: str, wanted: list[str]) -> pl.DataFrame | None:
    """The `wanted` columns, as far as they exist, of the meta file beside the tracks."""
    stem = re.match(r"(.*)tracks\.", path.name, re.I) if path else None
    if (
        not path
        or not stem
        or not (meta := only_file(path.parent, f"{glob.escape(stem[1])}{kind}.*"))
    ):
        return None
    with inside(meta.name):
        sheet = open_sheet(read_bytes(meta), lambda names: key in names)
        return sheet.read([], [key, *(name for name in wanted if name in sheet.names)]).drop(LINE)


def _recording_meta(path: Path | None, options: Options, notices: list[str]) -> dict[str, str]:
    wanted = ["upperlanemarkings", "lowerlanemarkings", "xutmorigin", "yutmorigin", "locationid"]
    wanted += ["recordingid", "latlocation", "lonlocation"]
    table = _meta_sheet(path, "recordingMeta", "framerate", wanted)
    meta = {} if table is None else table.row(0, named=True)
    if table is None:
        notices.append(
            f"no recordingMeta file, so no map, and {options.rate or _USUAL_RATE:g} frames a second"
        )
    rate = options.rate or number(meta.get("framerate", str(_USUAL_RATE)), "frameRate")
    if rate <= 0:
        raise InputError(f"frameRate is {rate:g}, but must be above 0")
    return meta | {"framerate": str(rate)}


def _with_classes(
    tracks: pl.DataFrame, path: Path | None, key: str, notices: list[str]
) -> pl.DataFrame:
    table = _meta_sheet(path, "tracksMeta", key, ["class"])
    if table is None or "class" not in table:
        notices.append("no tracksMeta file with classes beside it")
        return tracks
    classes = {name: kind for name, kind in table.rows() if name is not None}
    return tracks.with_columns(
        type=pl.col("id").replace_strict(classes, default=None, return_dtype=pl.String)
    )
