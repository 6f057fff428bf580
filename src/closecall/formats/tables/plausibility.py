"""Judging a table as a whole: convert where only one reading fits, and warn where none does."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.contents import CASE, Contents, Options
from closecall.formats.tables import headings, sizes, units
from closecall.formats.tables.columns import Column
from closecall.formats.tables.sample import Sample, median, sample_of
from closecall.geometry.angles import wrapped
from closecall.world.kinds import TOP_SPEED
from closecall.world.units import FOOT, STANDARD_GRAVITY

_BECAUSE = "since that is how the objects move"
_DEGREES_ADVICE = "if they are longitude and latitude, say --column longitude=x --column latitude=y"
_ACCELERATION_UNITS = {
    "m/s²": 1.0,
    "ft/s²": FOOT,
    "cm/s²": 0.01,
    "mm/s²": 0.001,
    "g": STANDARD_GRAVITY,
}
_YAW_RATE_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
_YAW_RATE_UNITS |= {f"{name} clockwise": -scale for name, scale in _YAW_RATE_UNITS.items()}
_CORRELATED = 0.9  # from which a stated rate is the change that the table shows
_DEGREE_PACE = 0.001  # a second: 110 m/s in degrees, and no motion in metres
_DEGREE_EXTENT = 0.05  # 5 km in degrees; in metres, no room for two objects
_CONFIRMED = 0.05  # of the speeds: how closely they must agree, to show that times are seconds
_OFF_MOTION = 20.0  # degrees of misfit
_FRAMES_CHECKED = 5


class _Rate(NamedTuple):
    of: str  # the quantity that it is the change of
    units: dict[str, float]
    least: float  # in SI units: what it must reach, to tell its unit
    tolerance: float  # of a unit's factor


_RATES = {
    "acceleration": _Rate("speed", _ACCELERATION_UNITS, 0.1, 0.05),
    "yaw_rate": _Rate("heading", _YAW_RATE_UNITS, 0.005, 0.2),
}


class _Judgement:
    """A table and its sample, while their units are being settled."""

    def __init__(self, contents: Contents, found: Mapping[str, Column]) -> None:
        self.contents = contents
        self.sample = sample_of(contents.tracks)
        self.unstated = {name for name, column in found.items() if column.unit is None}

    def convert(self, *columns: pl.Expr) -> None:
        self.contents.tracks = self.contents.tracks.with_columns(columns)
        self.sample = self.sample.converted(*columns)

    def scale(self, names: Collection[str], scale: float, notice: str) -> None:
        present = [name for name in names if name in self.contents.tracks.columns]
        if scale != 1 and present:
            self.convert(pl.col(present) * scale)
            self.contents.notices.append(notice)


def settle_units(contents: Contents, found: Mapping[str, Column], options: Options) -> None:
    """Bring the tracks into SI units and our conventions, and note whatever stays doubtful.

    The units that `found` states have been applied, but for that of the heading.
    """
    judgement = _Judgement(contents, found)
    with np.errstate(all="ignore"):  # cells may hold anything; they are checked later
        if "x" in judgement.unstated:
            _ask_about_degrees(judgement.sample, contents.notices)
        size_unit = _settle_sizes(judgement, found)
        _settle_motion(judgement, units.Hints(judgement.unstated, options.rate, size_unit))
        if "heading" in found and _is_heading(judgement, found["heading"], options):
            _settle_headings(judgement, found["heading"].unit, "heading" in options.units)
        _settle_velocities(judgement)
        _settle_rates(judgement)
    contents.notices += doubts(contents.tracks, judgement.sample)


def _ask_about_degrees(sample: Sample, notices: list[str]) -> None:
    x, y = sample["x"], sample["y"]
    reach = sorted(abs(values).max(initial=0) for values in (x, y))
    if not len(x) or reach[0] > 90 or reach[1] > 360:
        return
    extent = max(np.ptp(x), np.ptp(y))
    seconds = sample.interval
    while seconds > units.SLOW_SAMPLING:  # the unit of time is not settled yet
        seconds /= 1000
    crawling = median(sample.pace) * sample.interval / seconds < _DEGREE_PACE and extent < 1
    huddled = len(sample.firsts) > 1 and 0 < extent < _DEGREE_EXTENT
    if crawling or huddled:
        words = f"x and y span only {extent:.2g}, which looks like degrees; {_DEGREES_ADVICE}"
        if crawling and huddled:
            raise InputError(f"{words}; if they are metres, --unit x=m")
        notices.append(f"{words}. They are read as metres")


def _settle_sizes(judgement: _Judgement, found: Mapping[str, Column]) -> str | None:
    """Returns the unit that the sizes were in."""
    converted = sizes.size_units(judgement.sample, judgement.unstated)
    for unit in set(converted.values()):
        judgement.scale(
            converted,
            sizes.LENGTH_UNITS[unit],
            f"sizes ({', '.join(converted)}) are read as {unit}, since only that fits road users",
        )
    given = [name for name in ("width", "length") if name in judgement.sample]
    known = [converted.get(name) or found[name].unit or "m" for name in given]
    return next((unit for unit in known if unit != "m"), "m") if known else None


def _settle_motion(judgement: _Judgement, hints: units.Hints) -> None:
    time, position, speed = units.best_reading(judgement.sample, hints)
    if time.name == units.FRAMES:
        judgement.contents.used.add("rate")
        judgement.unstated.discard("time")
        notice = f"times are read as frames, {1 / time.scale:g} a second, as --rate says"
    elif time.name == units.GUESSED_FRAMES:
        notice = f"times are read as frames, {1 / time.scale:g} a second, by the speeds; see --rate"
    else:
        notice = f"times are read as {time.name}, {_BECAUSE}"
    if time.scale != 1:
        judgement.scale(["time"], time.scale, notice)
        judgement.convert(pl.col("time").round(4 if time.name == "days" else 6))
        judgement.unstated.discard("time")
    judgement.scale(
        ["x", "y"],
        position.scale,
        f"positions are read as {position.name}, which fits the sizes and speeds best; if they "
        "are not, say --unit x=m",
    )
    judgement.scale(["speed"], speed.scale, f"speeds are read as {speed.name}, {_BECAUSE}")
    usual = position.scale == 1 and speed.name in units.USUAL_SPEEDS  # others can fit by chance
    confirmed = usual and abs(units.speed_ratio(judgement.sample).typical - 1) < _CONFIRMED
    if "time" in judgement.unstated and units.counts_frames(judgement.sample) and not confirmed:
        judgement.contents.notices.append(
            "times are whole numbers, and are read as seconds; if they are frames, say --rate, and "
            "if they are milliseconds, --unit time=ms"
        )
    if position.scale == 1 and hints.size_unit == "ft" and "x" in hints.unstated:
        judgement.contents.notices.append(
            "sizes are in feet, but positions are read as metres; if they are not, say --unit x=ft"
        )


def _is_heading(judgement: _Judgement, column: Column, options: Options) -> bool:
    """An "angle" may be the steering wheel's. It is dropped if the motion belies it."""
    if not column.tentative or "heading" in options.units:
        return True
    if not headings.fits_in_no_way(judgement.sample):
        return True
    contents = judgement.contents
    contents.tracks = contents.tracks.drop("heading")
    judgement.sample = replace(judgement.sample, rows=judgement.sample.rows.drop("heading"))
    contents.notices.append(
        f"{column.name!r} does not follow the motion, and is not used; if it is the heading, say "
        "--column heading="
    )
    return False


def _settle_headings(judgement: _Judgement, unit: str | None, by_user: bool) -> None:
    notices = judgement.contents.notices
    convention = expected = headings.convention_named(unit or "rad")
    if not by_user:
        convention = headings.best_convention(judgement.sample, unit, notices)
    if convention.unit != expected.unit:
        notices.append(f"headings are read as {convention.words}, {_BECAUSE}")
    heading = headings.heading_from(convention.unit, pl.col("heading"))
    judgement.convert(heading.alias("heading"))
    if convention.y_down:
        judgement.scale(
            ["y"],
            -1,
            "y points down, by the headings, and is turned over; if instead the headings run "
            "clockwise, say --unit heading=radcw or degcw",
        )


def _settle_velocities(judgement: _Judgement) -> None:
    """`vx` and `vy` may have another unit than `speed`, and another sense than `y`."""
    if "vx" not in judgement.sample or "vy" not in judgement.sample:
        return
    if "vx" in judgement.unstated:
        speed = (pl.col("vx") ** 2 + pl.col("vy") ** 2).sqrt().alias("speed")
        hints = units.Hints({"speed"}, None, None)
        name, scale, _ = units.best_reading(judgement.sample.converted(speed), hints).speed
        judgement.scale(["vx", "vy"], scale, f"vx and vy are read as {name}, {_BECAUSE}")
    if headings.velocities_mirrored(judgement.sample):
        if "heading" in judgement.sample or headings.EAST in judgement.sample:
            judgement.scale(["vy"], -1, f"vy is turned over, {_BECAUSE}")
        else:
            judgement.scale(["y"], -1, "y points down, by the velocities, and is turned over")


def _settle_rates(judgement: _Judgement) -> None:
    """Compare acceleration and yaw rate with the changes of speed and heading."""
    for name, rate in _RATES.items():
        sample = judgement.sample
        if name not in sample or rate.of not in sample:
            continue
        change = sample.change(rate.of)
        if rate.of == "heading":
            change = wrapped(change)
        elif _speeds_disagree(sample):
            continue
        factor = _factor(sample.mean(name), change / sample.change("time"), rate.least)
        stated = {"clockwise": -1.0} if rate.of == "heading" else {}
        for unit, scale in (rate.units if name in judgement.unstated else stated).items():
            if abs(factor / scale - 1) < rate.tolerance:
                judgement.scale([name], scale, f"{name} is read as {unit}, {_BECAUSE}")


def _factor(stated: Floats, shown: Floats, least: float) -> float:
    """What turns `stated` into `shown`; NaN unless they are proportional, and reach `least`."""
    known = np.isfinite(stated) & np.isfinite(shown)
    stated, shown = stated[known], shown[known]
    if len(shown) < 3 or abs(shown).max() < least:
        return math.nan
    lengths = float(np.linalg.norm(stated)), float(np.linalg.norm(shown))
    product = float(stated @ shown)
    if not abs(product) > _CORRELATED * lengths[0] * lengths[1]:
        return math.nan
    return math.copysign(lengths[1] / lengths[0], product)


def doubts(tracks: pl.DataFrame, sample: Sample | None = None) -> list[str]:
    """What does not fit road users in a table that should be in SI units, with the remedies."""
    sample = sample or sample_of(tracks)
    with np.errstate(all="ignore"):
        found = (
            _speeds_disagree(sample),
            _too_fast(sample),
            _too_large(sample),
            _too_sparse(sample),
            _off_the_motion(sample),
            _overlapping(tracks, sample),
        )
    return [doubt for doubt in found if doubt]


def _speeds_disagree(sample: Sample) -> str | None:
    ratio, spread = units.speed_ratio(sample)
    noise = min(0.05 + spread, math.log(1.5))
    if not abs(np.log(ratio)) > noise:
        return None
    return (
        f"speeds are {ratio:.3g} times those of the positions, and are used as given; "
        "if a unit is wrong, say --unit, as in --unit speed=km/h, x=ft or time=ms"
    )


def _too_fast(sample: Sample) -> str | None:
    rows, speeds = sample.start, sample.pace
    if not sample.moves and "speed" in sample:
        rows = np.flatnonzero(abs(sample["speed"]) > 0)
        speeds = abs(sample["speed"][rows])
    fast = speeds > np.array([TOP_SPEED[kind] for kind in sample.kinds(rows)])
    if fast.sum() <= len(fast) / 3:
        return None
    return (
        f"objects move at {median(speeds[fast]):.3g} m/s, too fast for their types; check the "
        f"units with --unit, as in --unit x=ft, and --rate. {sizes.PIXEL_ADVICE}"
    )


def _too_large(sample: Sample) -> str | None:
    for name in ("width", "length"):
        if sizes.oversized(sample, name):
            return (
                f"the objects' {name} is {sizes.typical(sample, name):.3g} m, too much for their "
                f"types; if it is in feet, cm or pixels, say so, as in --unit {name}=ft"
            )
    return None


def _too_sparse(sample: Sample) -> str | None:
    if sample.interval > units.SLOW_SAMPLING:
        return (
            f"samples are {sample.interval:g} s apart; if the times are not seconds, say "
            "--unit time=ms, or --rate for frames"
        )
    if (
        math.isnan(sample.interval)
        and len(np.unique(sample["time"])) > 1
        and len(sample.firsts) > 3
    ):
        return "no id occurs at two instants; if it counts rows, name another with --column id="
    return None


def _off_the_motion(sample: Sample) -> str | None:
    if "heading" not in sample or not sample.moves:
        return None
    east = sample[headings.EAST][sample.start] if headings.EAST in sample else 0.0
    angles = np.arcsin(abs(np.sin(sample["heading"][sample.start] + east - sample.course)))
    if not (off := math.degrees(median(angles))) > _OFF_MOTION:
        return None
    return (
        f"headings are typically {off:.0f}° off the motion, and are used as given; if they count "
        f"another way, say --unit heading=deg, degcw, radcw or compass"
    )


def _overlapping(tracks: pl.DataFrame, sample: Sample) -> str | None:
    """Whether, in a few frames, most objects have another's centre inside their own width."""
    times = np.unique(sample["time"])
    if len(sample.firsts) < 2 or len(times) < _FRAMES_CHECKED:
        return None
    chosen = times[np.linspace(0, len(times) - 1, _FRAMES_CHECKED).astype(int)]
    rows = tracks.filter(pl.col("time").is_in(chosen.tolist()))
    keys = [name for name in (CASE, "time") if name in tracks.columns]
    nearest = []
    for frame in rows.unique([*keys, "id"], maintain_order=True).partition_by(keys)[:100]:
        places = (frame["x"].to_numpy() + 1j * frame["y"].to_numpy())[:300]
        if len(places) > 1:
            nearest.append(np.sort(abs(places[:, None] - places))[:, 1])
    width = sizes.typical(sample, "width")
    apart = median(np.concatenate([[], *nearest]))
    if not apart < (width / 4 if width > 0 else 0.3):
        return None
    return (
        f"objects are typically {apart:.2g} m from the next, so they overlap; check the unit of x "
        "and y, as in --unit x=km, and whether a column tells cases apart, as in --column case="
    )
