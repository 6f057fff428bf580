"""Tables in latitude and longitude: projecting them, or placing their own x and y on Earth."""

import cmath

import numpy as np
import polars as pl

from closecall.errors import InputError
from closecall.formats.contents import Contents, Options
from closecall.formats.tables.headings import EAST
from closecall.geometry.angles import wrapped
from closecall.world.georeference import Georeference
from closecall.world.tracks import LINE

_PLACES = 2000  # that a projection is chosen or fitted by
_FARTHEST = 6e5  # m from the middle, where the projection stretches lengths by 0.2%
_SPREAD = 1.0  # m that positions must spread over, to be compared
_RESIDUAL = 0.05  # of that spread, up to which x and y are the same places as the degrees
_SAME_SCALE = 0.02


def project(contents: Contents, options: Options) -> None:
    """Give the tracks x and y [m] for their `latitude` and `longitude`.

    With `options.origin` they are UTM metres from it, as on a Lanelet2 map.
    """
    tracks = _with_a_fix(contents.tracks, contents.notices)
    for name, limit in (("latitude", 90), ("longitude", 360)):
        if len(wrong := tracks.filter(~(pl.col(name).abs() <= limit).fill_null(False))):
            place = f"line {wrong[LINE][0]}: " if LINE in wrong.columns else ""
            value = "missing" if wrong[name][0] is None else wrong[name][0]
            raise InputError(
                f"{place}{name} is {value}, but must be degrees within ±{limit}; check that "
                "latitude and longitude are not swapped, and name them with --column"
            )
    latitude, longitude = tracks["latitude"].to_numpy(), tracks["longitude"].to_numpy()
    if options.origin:
        georeference = Georeference.utm(*options.origin)
        contents.used.add("origin")
    else:
        georeference = Georeference.around(latitude, longitude)
    x, y = georeference.to_local(latitude, longitude)
    middle = ",".join(f"{degrees:.4f}" for degrees in georeference.to_geographic(0.0, 0.0))
    contents.notices.append(f"latitude and longitude are projected to metres from {middle}")
    if not (farthest := np.hypot(x, y).max()) <= _FARTHEST:
        contents.notices.append(
            f"positions lie up to {farthest / 1e3:.0f} km from there, where the projection "
            "stretches distances; read each place by itself, with --case or from its own file"
        )
    tracks = tracks.drop("latitude", "longitude").with_columns(x=x, y=y)
    if "heading" in tracks.columns or "vx" in tracks.columns:
        tracks = tracks.with_columns(pl.Series(EAST, georeference.east(latitude, longitude)))
    contents.tracks, contents.georeference, contents.projected = tracks, georeference, True


def _with_a_fix(tracks: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """Without the rows at 0, 0, which a receiver writes when it has lost its satellites."""
    size = pl.max_horizontal(pl.col("latitude", "longitude").abs())
    fixed = tracks.filter((size != 0).fill_null(True))
    if fixed.height == tracks.height or not (fixed.select(size.min()).item() or 0) > 1:
        return tracks
    lost = tracks.height - fixed.height
    notices.append(f"{lost} rows at latitude and longitude 0 have no fix, and are left out")
    return fixed


def from_true_east(tracks: pl.DataFrame) -> pl.DataFrame:
    """`tracks` with headings and velocities that count from +x, where `project` left them."""
    return _turned(tracks, pl.col(EAST)).drop(EAST) if EAST in tracks.columns else tracks


def _turned(tracks: pl.DataFrame, angle: pl.Expr) -> pl.DataFrame:
    if "heading" in tracks.columns:
        tracks = tracks.with_columns(wrapped(pl.col("heading") + angle))
    if "vx" in tracks.columns and "vy" in tracks.columns:
        vx, vy, cos, sin = pl.col("vx"), pl.col("vy"), angle.cos(), angle.sin()
        tracks = tracks.with_columns(vx=vx * cos - vy * sin, vy=vx * sin + vy * cos)
    return tracks


def reproject(contents: Contents, target: Georeference) -> None:
    """Move projected tracks into the coordinates of `target`, such as a map's."""
    source, tracks = contents.georeference, contents.tracks
    if source is None or source == target:
        return
    places = source.to_geographic(tracks["x"].to_numpy(), tracks["y"].to_numpy())
    x, y = target.to_local(*places)
    if "heading" in tracks.columns:
        tracks = _turned(tracks, pl.lit(pl.Series(target.east(*places) - source.east(*places))))
    contents.tracks, contents.georeference = tracks.with_columns(x=x, y=y), target


def fitted_georeference(tracks: pl.DataFrame, *, mirrored: bool = False) -> Georeference | None:
    """What turns x and y into the table's `latitude` and `longitude`; None if nothing does.

    Its scale is 1 if x and y are metres. If `mirrored`, it is fitted to x and -y.
    """
    rows = tracks.select("x", "y", "latitude", "longitude").gather_every(
        tracks.height // _PLACES + 1
    )
    rows = rows.filter(
        pl.all_horizontal(pl.col("x", "y").abs() < 1e12),
        pl.col("latitude").abs() <= 90,
        pl.col("longitude").abs() <= 360,
        (pl.col("latitude") != 0) | (pl.col("longitude") != 0),
    )
    if rows.height < 3:
        return None
    x, y, latitude, longitude = rows.to_numpy().T
    grid = Georeference.around(latitude, longitude)
    east, north = grid.to_local(latitude, longitude)
    own, true = x + 1j * (-y if mirrored else y), east + 1j * north
    if not (true.std() > _SPREAD and own.std() > 0):
        return None
    axis = np.vdot(own - own.mean(), true - true.mean()) / len(own) / own.var()
    offset = true.mean() - axis * own.mean()
    if not (axis * own + offset - true).std() < _RESIDUAL * true.std():
        return None
    scale, rotation = cmath.polar(axis)
    return Georeference(grid.projection, (float(offset.real), float(offset.imag)), rotation, scale)


def in_metres(fitted: Georeference) -> bool:
    """Whether the x and y that it was fitted to are metres."""
    return abs(fitted.scale - 1) < _SAME_SCALE
