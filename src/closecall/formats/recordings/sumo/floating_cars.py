"""Floating-car output as tracks. Positions are of the front, and angles are compass bearings."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError, listing
from closecall.formats import xml
from closecall.formats.contents import Contents, Options, inside
from closecall.formats.maps.sumo_network import Location, location_of
from closecall.formats.recordings.levels import level_notices
from closecall.formats.recordings.sumo import rows as written
from closecall.formats.recordings.sumo.demand import CONTAINER, Demand
from closecall.formats.recordings.sumo.parking import without_stacked
from closecall.formats.recordings.sumo.person_tables import holds_only_persons, twin_table
from closecall.formats.recordings.sumo.run import PERSONS, SumoRun
from closecall.formats.recordings.sumo.signals import with_lights_of_run
from closecall.formats.tables.columns import COMPASS
from closecall.formats.tables.headings import heading_from
from closecall.formats.tables.sheet import Sheet, open_sheet
from closecall.formats.text import read_bytes
from closecall.world.georeference import Georeference
from closecall.world.tracks import LINE

_IN_DEGREES = 1e-3  # of the stated way, which the positions cover at most if they are degrees
_SPAN_IN_DEGREES = 0.5  # at most, of a run that states no speeds
_STEP_IN_DEGREES = 1e-3  # at most, on average, in such a run
_OFF_THE_NETWORK = 100.0  # m
_OFF_THE_GRID = 1 / np.pi  # keeps printed decimals clear of the edges of rounding
_SIZED = {"type": pl.String, "length": pl.Float64, "width": pl.Float64}


def read_xml(content: bytes, path: Path) -> Contents:
    """The output as XML."""
    return _contents(written.from_xml(content), path)


def read_table(sheet: Sheet, path: Path | None, options: Options) -> Contents:
    """The output as CSV or Parquet."""
    return _contents(written.from_table(sheet), path)


def vehicle_file(path: Path) -> Path | None:
    """The vehicles' output, if `path` is the persons' output of the same run."""
    run = SumoRun.of(path)
    if run.is_known:
        return run.other_output([]) if run.own_option == PERSONS else None
    return twin_table(path, []) if holds_only_persons(path) else None


def _contents(rows: pl.DataFrame, path: Path | None) -> Contents:
    run = SumoRun.of(path)
    notices: list[str] = []
    other = run.other_output(notices) if run.is_known or not path else twin_table(path, notices)
    if other:
        notices.append(f"{other.name} is of the same run, and is read with it")
        rows = pl.concat([rows, _rows_in(other)], how="diagonal").sort("time", maintain_order=True)
    if rows.is_empty():
        raise InputError("SUMO's output holds no vehicle and no person")
    for name in ("time", "id", "x", "y"):
        if (lacking := rows.filter(pl.col(name).is_null())).height:
            raise InputError(
                f"line {lacking[LINE][0]}: {name} is missing; "
                "if SUMO ran with --fcd-output.attributes, they must include x and y"
            )
    contents = Contents(
        format="SUMO floating-car output",
        tracks=_typed(rows, Demand(run.demand(notices)), notices),
        reference="front",
        map=run.network(notices),
        signals=partial(with_lights_of_run, run),
        notices=notices,
    )
    _to_network_frame(contents, run)
    tracks = _road_users(contents.tracks, notices)
    tracks = tracks.with_columns(heading=heading_from(COMPASS, pl.col("angle")))
    tracks = without_stacked(tracks, notices)
    notices += level_notices(tracks)
    contents.tracks = tracks.select(LINE, "time", "id", "x", "y", "heading", "speed", *_SIZED)
    return contents


def _rows_in(path: Path) -> pl.DataFrame:
    with inside(path.name):
        content = read_bytes(path)
        if xml.root_tag(content):
            return written.from_xml(content)
        content = written.with_header(content) or content
        return written.from_table(
            open_sheet(content, lambda names: written.is_header(names) or "time" in names)
        )


def _typed(rows: pl.DataFrame, demand: Demand, notices: list[str]) -> pl.DataFrame:
    """`rows` with every role filled in, our type, and the size."""
    keys = ["role", "id", "type"]
    distinct = rows.select(keys).unique()
    found = []
    for stated, name, type_name in distinct.rows():
        role = stated or demand.role_of(name, type_name)
        found.append((role, *demand.type_of(role, name, type_name)))
    schema = {"its role": pl.String, "kind": pl.String, "length": pl.Float64, "width": pl.Float64}
    known = distinct.hstack(pl.DataFrame(found, schema, orient="row"))
    notices += demand.notices()
    typed = rows.join(known, keys, "left", nulls_equal=True, maintain_order="left")
    return typed.drop("role", "type").rename({"its role": "role", "kind": "type"})


def _road_users(rows: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """Without freight and passengers, and with persons' ids apart from those of vehicles."""
    role = pl.col("role")
    if rows.select((role == "vehicle").all() & (pl.col("type") != CONTAINER).all()).item():
        return rows
    is_freight = (role == CONTAINER) | (pl.col("type") == CONTAINER)
    if len(freight := rows.filter(is_freight)["id"].unique(maintain_order=True)):
        notices.append(f"containers are left out: {listing(freight)}")
    spot = ((pl.col(name) * 100 + _OFF_THE_GRID).floor() for name in "xy")  # to the centimetre
    in_a_vehicle = (role == "vehicle").any().over("time", *spot)
    rides = (role == "person") & (in_a_vehicle | (pl.col("vehicle").fill_null("") != ""))
    rows = rows.filter(~is_freight, ~rides)
    vehicles = rows.filter(role == "vehicle")["id"].unique()
    namesake = (role == "person") & pl.col("id").is_in(vehicles.implode())
    if len(shared := rows.filter(namesake)["id"].unique(maintain_order=True)):
        notices.append(f"persons with the id of a vehicle are named person:ID: {listing(shared)}")
    return rows.with_columns(id=pl.when(namesake).then("person:" + pl.col("id")).otherwise("id"))


def _to_network_frame(contents: Contents, run: SumoRun) -> None:
    """Undo --fcd-output.geo and --fcd-output.utm."""
    tracks = contents.tracks
    location = location_of(contents.map) if contents.map else None
    contents.georeference = location.georeference if location else None
    x, y = tracks["x"].to_numpy(), tracks["y"].to_numpy()
    said_geo = run.is_set("fcd-output.geo")
    if _in_degrees(tracks, said_geo):
        if contents.georeference is None:
            contents.georeference, contents.projected = Georeference.around(y, x), True
            contents.notices.append("longitudes and latitudes were projected without the network")
        x, y = contents.georeference.to_local(y, x)
    elif location:
        on_foot = (tracks["role"] != "vehicle").to_numpy()  # SUMO 1.28 applies utm to vehicles only
        asked = bool(said_geo or run.is_set("fcd-output.utm"))
        points = np.column_stack([x, y])
        for group, expected in ((~on_foot, asked), (on_foot, bool(said_geo))):
            if group.any() and (expected or _unshifted(points[group], location)):
                points[group] += location.offset
        x, y = points.T
    contents.tracks = tracks.with_columns(x=pl.Series(x), y=pl.Series(y))


def _in_degrees(tracks: pl.DataFrame, said: bool | None) -> bool:
    """A network with no projection gives metres even if degrees were asked for."""
    x, y = pl.col("x"), pl.col("y")
    if not tracks.select((x.abs() <= 180).all() & (y.abs() <= 90).all()).item():
        return False
    dx, dy, dt = (pl.col(name).diff().over("role", "id") for name in ("x", "y", "time"))
    moved, stated, span = tracks.select(
        moved=(dx**2 + dy**2).sqrt().sum(),
        stated=(pl.col("speed").abs() * dt).sum(),
        span=pl.max_horizontal(x.max() - x.min(), y.max() - y.min()),
    ).row(0)
    if moved > 0 and stated > 0:
        return bool(moved < _IN_DEGREES * stated)
    if said is None:
        return bool(span < _SPAN_IN_DEGREES and 0 < moved / tracks.height < _STEP_IN_DEGREES)
    return said and bool(span < _SPAN_IN_DEGREES)


def _unshifted(points: Floats, location: Location) -> bool:
    """Whether the points lie on the network only once they are moved by its offset."""
    middle = np.median(points, axis=0)
    low, high = location.bounds[:2] - _OFF_THE_NETWORK, location.bounds[2:] + _OFF_THE_NETWORK
    as_given, moved = (
        (low <= at).all() and (at <= high).all() for at in (middle, middle + location.offset)
    )
    return bool(moved and not as_given)
