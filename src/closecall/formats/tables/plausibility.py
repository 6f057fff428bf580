"""Units that a table does not state, settled by how its objects move."""

import math

import polars as pl

from closecall.errors import InputError
from closecall.formats.tables.columns import COMPASS

_MOVED = 0.05  # m in one step, from which it has a direction
_SAMPLE = 20_000  # rows, of whole tracks
_FITS, _CLEARLY = 0.25, 0.02  # of the misfit: sin² of the angle to the motion, on average
_CLOSE = 0.04  # of a ratio of speeds to that of a unit
_SPEED_UNITS = {"km/h": 3.6, "mph": 2.23694}


def heading_from(unit: str, heading: pl.Expr) -> pl.Expr:
    """Radians counter-clockwise from +x, within ±π unless they were radians before."""
    if unit == "rad":
        return heading
    angle = 90 - heading if unit == COMPASS else heading
    return ((angle + 180) % 360 - 180).radians()


def steps_of(tracks: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """Some rows, each with the `course` and `pace` of the step that led to it."""
    if tracks.height > _SAMPLE:
        ids = tracks["id"].unique(maintain_order=True)
        tracks = tracks.filter(
            pl.col("id").is_in(ids.gather_every(tracks.height // _SAMPLE).implode())
        )
    dx, dy, dt = (pl.col(name).diff().over(keys) for name in ("x", "y", "time"))
    moved = (dx**2 + dy**2).sqrt()
    steps = tracks.sort("time").with_columns(
        course=pl.arctan2(dy, dx), pace=moved / dt, moved=moved
    )
    return steps.filter(pl.col("moved") > _MOVED, pl.col("pace").is_finite())


def heading_unit(tracks: pl.DataFrame, steps: pl.DataFrame, notices: list[str]) -> str:
    """Radians, unless the motion clearly says otherwise."""
    heading = pl.col("heading")
    steps = steps.filter(heading.is_finite())
    misfits = {
        unit: steps.select(
            (heading_from(unit, heading) - pl.col("course")).sin().pow(2).mean()
        ).item()
        for unit in ("rad", "deg", COMPASS)
    }
    if not steps.is_empty():
        best = min(misfits, key=lambda unit: round(misfits[unit], 6))
        if misfits[best] < min(misfits["rad"] / 4, misfits["rad"] - _CLEARLY, _FITS):
            words = "degrees" if best == "deg" else "degrees clockwise from north"
            notices.append(f"headings are read as {words}, since that is how the objects move")
            return best
        if misfits["rad"] < _FITS:
            return "rad"
    if (
        largest := tracks.select(heading.filter(heading.is_finite()).abs().max()).item() or 0
    ) > 2 * math.pi + 0.01:
        raise InputError(
            f"headings reach {largest:g}, and the motion does not settle whether they are degrees "
            f"or radians; say --unit heading=deg, rad or {COMPASS}"
        )
    return "rad"


def speed_ratio(steps: pl.DataFrame) -> float | None:
    """The stated speed over that of the positions, typically; None if too little moves."""
    ratios = (
        steps.select(pl.col("speed").abs() / pl.col("pace")).to_series().drop_nulls().drop_nans()
    )
    return None if ratios.is_empty() else float(ratios.to_frame().median().item())


def settle_speed(
    tracks: pl.DataFrame, ratio: float, stated: set[str], notices: list[str]
) -> pl.DataFrame:
    """Correct the unit of speed or time where `ratio` tells it and it is not among the `stated`."""
    for unit, factor in _SPEED_UNITS.items():
        if "speed" not in stated and abs(ratio / factor - 1) < _CLOSE:
            notices.append(f"speeds are read as {unit}, since that is how the objects move")
            return tracks.with_columns(pl.col("speed") / factor)
    if "time" not in stated and abs(ratio / 1e3 - 1) < 5 * _CLOSE:
        notices.append("times are read as milliseconds, since that is how the objects move")
        return tracks.with_columns(pl.col("time") / 1e3)
    if not 2 / 3 < ratio < 3 / 2:
        notices.append(
            f"speeds are {ratio:.3g} times those of the positions, and are used as given; "
            "if a unit is wrong, say --unit"
        )
    return tracks
