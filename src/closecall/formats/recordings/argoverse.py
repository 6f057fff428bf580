"""Argoverse 2 motion forecasting: a Parquet file of tracks, and a JSON map beside it."""

import glob
import json
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import CASE, Contents, Options, only_file
from closecall.formats.tables.sheet import Sheet
from closecall.formats.tables.track_table import with_velocity
from closecall.geometry.polyline import paired
from closecall.world.lane import Lane, marking_of
from closecall.world.road import Road

COLUMNS = {"track_id", "object_type", "timestep", "position_x", "position_y", "heading"}

_RATE = 10  # frames a second
_SMALL = ("static", "background", "construction", "unknown", "riderless_bicycle")
_SMALL_SIZE = 0.6  # m; the files give no sizes, and these are cones, signs and the like


def read_argoverse(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """One scenario. The recording vehicle has the id "AV"."""
    text = ["track_id", "object_type", *(["scenario_id"] if "scenario_id" in sheet.names else [])]
    table = sheet.read(
        ["timestep", "position_x", "position_y", "heading", "velocity_x", "velocity_y"], text
    )
    small = pl.col("object_type").is_in(_SMALL)
    names = {"track_id": "id", "position_x": "x", "position_y": "y", "scenario_id": CASE}
    tracks = table.rename(names, strict=False).with_columns(
        time=pl.col("timestep") / _RATE,
        type=pl.when(small).then(pl.lit("static")).otherwise("object_type"),
        length=pl.when(small).then(_SMALL_SIZE),
        width=pl.when(small).then(_SMALL_SIZE),
    )
    notices: list[str] = []
    own = glob.escape(path.name.split(".")[0].removeprefix("scenario_")) if path else ""
    return Contents(
        format="Argoverse 2",
        tracks=with_velocity(tracks, pl.col("velocity_x"), pl.col("velocity_y"), notices),
        notices=notices,
        map=path and only_file(path.parent, f"log_map_archive_{own}.json*", "log_map_archive_*"),
    )


def read_argoverse_map(text: str) -> Contents:
    """The lane segments of a map. It is cut from a city's, so links lead out of it."""
    try:
        segments = {str(lane["id"]): lane for lane in json.loads(text)["lane_segments"].values()}
        lanes = [_lane(name, segments) for name in segments]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"not an Argoverse 2 map, or a broken one ({error!r:.100})") from None
    return Contents(format="Argoverse 2 map", road=Road(lanes))


def _line(segment: Any, side: str) -> Any:
    return np.array([(point["x"], point["y"]) for point in segment[f"{side}_lane_boundary"]], float)


def _lane(name: str, segments: dict[str, Any]) -> Lane:
    segment = segments[name]
    sides: dict[str, Any] = {}
    left, right = paired(_line(segment, "left"), _line(segment, "right"))
    for side in ("left", "right"):
        sides[f"{side}_marking"] = marking_of(segment.get(f"{side}_lane_mark_type"))
        if (neighbour := str(segment.get(f"{side}_neighbor_id"))) in segments:
            theirs = _line(segments[neighbour], "left")
            sides[f"{side}_neighbour"] = neighbour
            sides[f"{side}_oncoming"] = bool((theirs[-1] - theirs[0]) @ (left[-1] - left[0]) < 0)
    successors = tuple(link for link in map(str, segment["successors"]) if link in segments)
    drivable = segment.get("lane_type") != "BIKE"
    return Lane(id=name, left=left, right=right, successors=successors, drivable=drivable, **sides)
