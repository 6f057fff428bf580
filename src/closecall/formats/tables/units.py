"""The units of time, position and speed, judged together.

Every combination is a reading. One is possible if road users move and trackers sample like that.
Of the possible readings in which speeds and positions agree, the one nearest to SI holds.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from closecall.formats.tables.sample import Sample, median
from closecall.formats.tables.sizes import LENGTH_UNITS
from closecall.world.limits import LIMITS
from closecall.world.units import KM_H, MPH

SLOW_SAMPLING = 5.0  # s between samples; a unit of time that gives more is unlikely
USUAL_SPEEDS = ("m/s", "km/h", "mph")
FRAMES, GUESSED_FRAMES = "frames", "frames at a rate that the speeds tell"

_TIME_UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_USUAL_RATES = (5, 10, 15, 20, 25, 30, 50, 60)  # Hz
_SPEED_UNITS = {"m/s": 1.0, "km/h": KM_H, "mph": MPH}
_SPEED_UNITS |= {f"{name}/s": scale for name, scale in LENGTH_UNITS.items()}
_EPOCH = 6e8, 4.2e9  # s since 1970: the years 1989 to 2103
_SPREADSHEET_DAYS = 32_000, 75_000  # since 1900: the same years
_FASTEST_SAMPLING, _SLOWEST_SAMPLING = 0.0009, 600.0  # s
_FASTEST, _SLOWEST = 120.0, 0.1  # m/s that the moving objects may typically make
_SPARSE = 8.0  # s between samples, from which a crawl suggests milliseconds
_SAME = 0.15  # of the speeds: a difference that needs no other unit to explain it
_NOISY = 0.2  # the interquartile range of the logarithm of the ratios, from which it is noise


class Unit(NamedTuple):
    """One candidate for a quantity."""

    name: str
    scale: float  # to SI
    cost: float = 0.0  # 0 for what is expected, about 1 for a departure from it


_SECONDS, _METRES, _METRES_A_SECOND = Unit("seconds", 1.0), Unit("m", 1.0), Unit("m/s", 1.0)


class UnitChoice(NamedTuple):
    """A unit for each quantity."""

    time: Unit
    position: Unit
    speed: Unit


class SpeedRatio(NamedTuple):
    """The stated speed over that of the positions. NaN where there is nothing to compare."""

    typical: float
    spread: float  # the interquartile range of its logarithm


class Hints(NamedTuple):
    """What is known beside the motion."""

    unstated: set[str]  # the quantities whose unit is open
    rate: float | None  # frames a second, if the user gave them
    size_unit: str | None  # None if there are no sizes


def speed_ratio(sample: Sample) -> SpeedRatio:
    """Over the moves of `sample`."""
    if "speed" not in sample or not sample.moves:
        return SpeedRatio(math.nan, math.nan)
    ratios = abs(sample.mean("speed")) / sample.pace
    logarithms = np.log(ratios[ratios > 0])
    spread = np.ptp(np.quantile(logarithms, [0.25, 0.75])) if len(logarithms) else 0.0
    return SpeedRatio(median(ratios), float(spread))


def counts_frames(sample: Sample) -> bool:
    """Whether the times are whole numbers, a few apart."""
    return sample.interval <= SLOW_SAMPLING and _whole(sample)


def best_reading(sample: Sample, hints: Hints) -> UnitChoice:
    """The reading that fits; else metres and m/s, with the likeliest unit of time."""
    ratio, interval, pace = speed_ratio(sample), sample.interval, median(sample.pace)
    times = _time_units(sample, hints)
    readings = itertools.product(times, _position_units(hints), _speed_units(hints))
    possible = [
        UnitChoice(*units) for units in readings if _possible(UnitChoice(*units), interval, pace)
    ]
    agreeing = [
        reading
        for reading in possible
        if _supported(reading, pace, hints) and _agrees(reading, ratio, pace, hints)
    ]
    # Without the speeds' support, no rate is guessed, and the user's rate holds.
    times = [time for time in times if time.name == FRAMES and not time.cost] or [
        time for time in times if time.name != GUESSED_FRAMES
    ]
    plain = [
        reading
        for reading in possible
        if reading.time in times
        and reading.position.name in ("m", hints.size_unit)
        and reading.speed == _METRES_A_SECOND
    ]
    for fitting in (agreeing, plain):
        costs = [_cost(reading, interval, hints) for reading in fitting]
        if costs and costs.count(min(costs)) == 1:
            return fitting[costs.index(min(costs))]
    usual = [time for time in times if _samples_like_that(time, interval)]
    return UnitChoice(
        min(usual, key=lambda time: time.cost, default=_SECONDS), _METRES, _METRES_A_SECOND
    )


def _cost(reading: UnitChoice, interval: float, hints: Hints) -> float:
    time, position, speed = reading
    cost = time.cost + position.cost
    if speed.name != f"{position.name}/s":
        cost += speed.cost
    if hints.size_unit == "mm" and interval * time.scale > SLOW_SAMPLING:
        cost += 3  # millimetres in a millisecond pass for metres in a second
    return cost


def _whole(sample: Sample) -> bool:
    return bool((sample["time"] % 1 == 0).all())


def _time_units(sample: Sample, hints: Hints) -> list[Unit]:
    if "time" not in hints.unstated:
        return [_SECONDS]
    middle, interval = median(sample["time"]), sample.interval
    units = [Unit("seconds", 1.0, 0.5 if hints.rate else 0.0)]
    for place, (name, scale) in enumerate(_TIME_UNITS.items()):
        since_1970 = _EPOCH[0] < middle * scale < _EPOCH[1]
        units.append(Unit(name, scale, -1.0 if since_1970 else 1 + place / 100))
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and interval < _FASTEST_SAMPLING / 10:
        units.append(Unit("days", 86_400.0, -1.0))
    if hints.rate and _whole(sample) and middle < _EPOCH[0]:
        milliseconds = interval > 1 and math.isclose(interval * hints.rate, 1000, rel_tol=0.05)
        units.append(Unit(FRAMES, 1 / hints.rate, 1.5 if milliseconds else 0.0))
    elif counts_frames(sample) and sample.moves >= 4 and middle < _EPOCH[0]:
        units += [Unit(GUESSED_FRAMES, 1 / rate, 1.0) for rate in _USUAL_RATES]
    return [unit for unit in units if not abs(middle) * unit.scale > LIMITS["time"].high]


def _position_units(hints: Hints) -> list[Unit]:
    if "x" not in hints.unstated:
        return [_METRES]
    feet = hints.size_unit == "ft" and "width" in hints.unstated  # sizes in cm are common anywhere
    costs = {"m": 0.4, "ft": 0.0} if feet else {hints.size_unit: 0.9, "m": 0.0}
    return [Unit(name, scale, costs.get(name, 1.2)) for name, scale in LENGTH_UNITS.items()]


def _speed_units(hints: Hints) -> list[Unit]:
    if "speed" not in hints.unstated:
        return [_METRES_A_SECOND]
    return [Unit(name, scale, float(name != "m/s")) for name, scale in _SPEED_UNITS.items()]


def _samples_like_that(time: Unit, interval: float) -> bool:
    """Seconds, and times since 1970, may be far apart, as those of a fleet's GPS are."""
    seconds = interval * time.scale
    longest = SLOW_SAMPLING if time.cost >= 1 else _SLOWEST_SAMPLING
    return not (seconds > longest or (time.scale != 1 and seconds < _FASTEST_SAMPLING))


def _possible(reading: UnitChoice, interval: float, pace: float) -> bool:
    """What is not known is NaN, and excludes nothing."""
    time, position, speed = reading
    moving = pace * position.scale / time.scale
    sparse = interval * time.scale >= _SPARSE
    unusual = position.scale != 1 or speed.scale != 1 or sparse  # else it may be a model car
    if moving > _FASTEST or (moving < _SLOWEST and unusual):
        return False
    return _samples_like_that(time, interval)


def _supported(reading: UnitChoice, pace: float, hints: Hints) -> bool:
    """Whether speeds that agree would be reason enough for the reading."""
    time, position, speed = reading
    if time.name == GUESSED_FRAMES:
        return position.name == "m" and speed.name in USUAL_SPEEDS
    if position.name in ("m", hints.size_unit):
        return True
    if speed.name in ("cm/s", "mm/s", f"{position.name}/s"):  # they agree just as m/s do with m
        return False
    return hints.size_unit != "m" or pace / time.scale > _FASTEST


def _agrees(reading: UnitChoice, ratio: SpeedRatio, pace: float, hints: Hints) -> bool:
    """Whether the speeds match the positions, more closely the less usual the reading is."""
    time, position, speed = reading
    guessed_rate = time.name == GUESSED_FRAMES
    if position.name not in ("m", hints.size_unit) and pace / time.scale <= _FASTEST:
        tolerance = 0.01  # metres are possible, so it may be a tracker's bias
    elif speed.scale == position.scale and not guessed_rate:
        tolerance = _SAME
    elif speed.name == "km/h" and not guessed_rate:
        tolerance = 0.04 + min(ratio.spread / 4, 0.03)
    elif speed.name == "ft/s" or ratio.spread > _NOISY:
        tolerance = 0.02  # 9% from km/h; and mph is near to a tracker's factor of two
    else:
        tolerance = 0.04
    return abs(ratio.typical * speed.scale * time.scale / position.scale - 1) < tolerance
