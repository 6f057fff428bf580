"""How a table counts its headings, settled by the direction in which its objects move."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.tables.columns import COMPASS, DEGREES
from closecall.formats.tables.sample import Sample

EAST = "direction of east"  # a column [rad] of tracks that were projected from degrees

_MOVED = 0.05  # m from which a move has a direction
_FORWARDS = 4.0  # m/s; nobody reverses faster
_WILD = 45.0  # degrees at which the error of one move is capped
_FITS = 25.0  # degrees of misfit, from which a convention explains nothing
_CLEARLY, _SLIGHTLY = 8.0, 1.0  # degrees by which another convention fits better
_REVERSED = 20.0  # degrees of misfit for driving backwards at speed; trackers do flip boxes
_VARIED = 10  # distinct headings that do not fit by chance


class Convention(NamedTuple):
    """A heading h stands for the direction `zero + sense * h`."""

    unit: str  # as --unit names it
    words: str
    zero: float = 0.0  # degrees counter-clockwise from +x
    sense: int = 1
    y_down: bool = False  # whether that direction holds only once y is turned over

    @property
    def in_degrees(self) -> bool:
        """As opposed to radians."""
        return not self.unit.startswith("rad")


_CONVENTIONS = (  # the most usual first
    Convention("rad", "radians"),
    Convention(DEGREES, "degrees"),
    Convention(COMPASS, "degrees clockwise from north", 90, -1),
    Convention("rad", "radians", y_down=True),
    Convention(DEGREES, "degrees", y_down=True),
    Convention("radcompass", "radians clockwise from north", 90, -1),
    Convention("radcw", "radians clockwise from +x", 0, -1),
    Convention("degcw", "degrees clockwise from +x", 0, -1),
    Convention(COMPASS, "degrees clockwise from north", 90, -1, y_down=True),
    Convention("radcompass", "radians clockwise from north", 90, -1, y_down=True),
)


def convention_named(unit: str) -> Convention:
    """The convention that `--unit heading=` names."""
    return next(convention for convention in _CONVENTIONS if convention.unit == unit)


def heading_from(unit: str, heading: pl.Expr) -> pl.Expr:
    """Radians counter-clockwise from +x, within ±π unless they were that before."""
    if unit == "rad":
        return heading
    convention = convention_named(unit)
    degrees = heading if convention.in_degrees else heading.degrees()
    return ((convention.zero + convention.sense * degrees + 180) % 360 - 180).radians()


def best_convention(sample: Sample, written: str | None, notices: list[str]) -> Convention:
    """The one `written` in the header, or radians, unless the motion clearly says otherwise."""
    expected = convention_named(written or "rad")
    headings = sample["heading"][np.isfinite(sample["heading"])]
    largest = abs(headings).max(initial=0)
    doubtful = written is None and largest > 2 * math.pi + 0.01
    misfits = {
        convention: misfit(sample, convention)
        for convention in _CONVENTIONS
        if (written is None or convention.in_degrees == expected.in_degrees)
        and not (convention.y_down and EAST in sample)
    }
    ranked = sorted(misfits, key=lambda c: (round(misfits[c], 2), doubtful and not c.in_degrees))
    best = ranked[0]
    if doubtful:  # a bearing of 14° is also near 14 rad, so the usual one has no head start
        best = _plainest(misfits, best)
        if misfits[best] < _FITS:
            return best
        raise InputError(
            f"headings reach {largest:g}, and the motion does not settle whether they are degrees "
            f"or radians; say --unit heading=deg, rad or {COMPASS}"
        )
    best = _plainest(misfits, best)
    gain = misfits[expected] - misfits[best]
    if not (misfits[best] < min(misfits[expected] / 2, _FITS) and gain > _SLIGHTLY):
        return expected
    # Read as degrees, any small heading fits a drive along +x; so that alone is no evidence.
    telling = len(np.unique(headings)) >= _VARIED or best.in_degrees == expected.in_degrees
    if gain > _CLEARLY or (telling and misfits[best] < misfits[expected] / 5):
        return best
    notices.append(
        f"headings are read as {expected.words}, but are {misfits[expected]:.0f}° off the motion; "
        f"if they are not, say --unit heading={best.unit if not best.y_down else best.unit + 'cw'}"
    )
    return expected


def fits_in_no_way(sample: Sample) -> bool:
    """Whether the objects move, and no convention puts their headings near to that motion."""
    wrapped = not (abs(sample["heading"]) > 2 * math.pi + 0.01).any()
    usual = [convention for convention in _CONVENTIONS if wrapped or convention.in_degrees]
    return all(misfit(sample, convention) > _FITS / 2 for convention in usual)


def _plainest(misfits: dict[Convention, float], best: Convention) -> Convention:
    """The most usual convention that fits as well as `best`, but for noise and rounding."""
    enough = 1.1 * misfits[best] + 0.02
    alike = (c for c in misfits if misfits[c] <= enough and c.in_degrees >= best.in_degrees)
    return next(alike, best)


def misfit(sample: Sample, convention: Convention) -> float:
    """The root mean square angle [degrees] between boxes and moves; NaN if nothing tells."""
    scale = math.pi / 180 if convention.in_degrees else 1.0
    headings = math.radians(convention.zero) + convention.sense * scale * sample["heading"]
    if EAST in sample:
        headings = headings + sample[EAST]
    facing = np.exp(1j * headings[sample.start]) + np.exp(1j * headings[sample.end])
    if "speed" in sample:
        facing = np.where(sample.mean("speed") < 0, -facing, facing)
    course = -sample.course if convention.y_down else sample.course
    telling = (abs(facing) > 1) & (sample.pace * sample.change("time") > _MOVED)
    if not telling.any():
        return math.nan
    angles = abs(np.angle(facing * np.exp(-1j * course), deg=True))[telling]
    backwards = angles > 90
    off_axis = np.minimum(np.minimum(angles, 180 - angles), _WILD)
    reversing = np.where(sample.pace[telling] > _FORWARDS, _REVERSED, _SLIGHTLY / 2) * backwards
    return _root_mean_square(off_axis) + float(reversing.mean())


def velocities_mirrored(sample: Sample) -> bool:
    """Whether `vy` points the other way than `y`."""
    velocity = sample.mean("vx") + 1j * sample.mean("vy")
    known = abs(velocity) > 0
    if not known.any():
        return False
    straight, mirrored = (
        _root_mean_square(np.angle(velocity * np.exp(1j * sign * sample.course), deg=True)[known])
        for sign in (-1, 1)
    )
    return mirrored < min(straight / 4, straight - _SLIGHTLY, _FITS)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
