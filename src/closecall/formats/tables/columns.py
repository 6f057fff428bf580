"""What a table's columns mean, from their names and the units in them."""

import functools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from closecall.errors import InputError, listing
from closecall.world.scene import UNCERTAINTIES
from closecall.world.units import FOOT, KM_H, MPH, STANDARD_GRAVITY

COMPASS = "compass"  # a unit of heading: degrees clockwise from north
DEGREES, PIXELS = "deg", "px"  # units of position that no factor turns into metres

_DEGREE = math.pi / 180
_SPELLINGS = {
    "m": "meter meters metre metres",
    "ft": "feet foot",
    "s": "sec secs second seconds sek",
    "ms": "msec millis milliseconds",
    "us": "usec micros microseconds",
    "ns": "nsec nanos nanoseconds",
    "rad": "radian radians",
    DEGREES: "degree degrees grad",
    PIXELS: "pix pixel pixels",
}
_SHORT = {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft": FOOT, PIXELS: 1.0}
_POSITION = {**_LENGTH, DEGREES: 1.0}
_TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPEED = {"ms": 1.0, "ms1": 1.0, "mps": 1.0, "kmh": KM_H, "kph": KM_H, "kmph": KM_H}
_SPEED |= {"mph": MPH, "fts": FOOT, "fps": FOOT, "cms": 0.01, "mms": 0.001}
_ACCELERATION = {"ms2": 1.0, "mss": 1.0, "mps2": 1.0, "fts2": FOOT, "g": STANDARD_GRAVITY}
_ACCELERATION |= {"cms2": 0.01, "mms2": 0.001}
_HEADING = dict.fromkeys(("rad", DEGREES, COMPASS, "radcompass", "radcw", "degcw"), 1.0)
_TURNING = {"rads": 1.0, "radps": 1.0, "degs": _DEGREE, "dps": _DEGREE}
_AXIS = (
    "{0} pos{0} {0}pos position{0} {0}position {0}center center{0} {0}centre centre{0} "
    "carcenter{0} location{0} loc{0} {0}coord utm{0} {0}utm world{0} local{0} global{0}"
)
_VELOCITY = "v{0} vel{0} {0}vel velocity{0} {0}velocity speed{0}"
_TRACK_IDS = "trackid trackingid objectid objid vehicleid vehid agentid actorid carid"

# For each quantity: its names without punctuation, the most telling first; and its units.
_KNOWN: dict[str, tuple[str, Mapping[str, float]]] = {
    "time": ("time t timestamp datetime simtime simulationtime zeit zeitstempel uhrzeit", _TIME),
    "date": ("date datum", {}),
    "frame": ("frame frameid framenumber framenum frameno frameindex timestep step", {}),
    "id": (f"id {_TRACK_IDS} track vehicle object", {}),
    "type": (
        "type agenttype objecttype vehicletype class objectclass category label kind vehicleclass "
        "classname classid cls categoryname categoryid typeid typ klasse fahrzeugtyp",
        {},
    ),
    "case": ("case caseid scenarioid sceneid recordingid episode run", {}),
    "x": (_AXIS.format("x") + " easting", _POSITION),
    "y": (_AXIS.format("y") + " northing", _POSITION),
    "latitude": ("latitude lat gpslat gpslatitude carcenterlat breitengrad", {}),
    "longitude": ("longitude lon lng long gpslon gpslongitude carcenterlon laengengrad", {}),
    "heading": (
        "heading yaw psi orientation theta yawangle headingangle bearing azimuth course angle",
        _HEADING,
    ),
    "speed": ("speed velocity v vel vehiclespeed geschwindigkeit", _SPEED),
    "vx": (_VELOCITY.format("x"), _SPEED),
    "vy": (_VELOCITY.format("y"), _SPEED),
    "length": ("length len vehiclelength tracklength objectlength laenge", _LENGTH),
    "width": ("width vehiclewidth trackwidth objectwidth breite", _LENGTH),
    "height": ("height vehicleheight objectheight hoehe", _LENGTH),
    "acceleration": (
        "acceleration accel acc lonacceleration vehicleacceleration tanacc beschleunigung",
        _ACCELERATION,
    ),
    "yaw_rate": ("yawrate psidot", _TURNING),
}
_KNOWN |= {
    name: (name.replace("_", ""), units)
    for name, units in zip(
        UNCERTAINTIES, (_LENGTH, _SPEED, {"rad": 1.0, DEGREES: _DEGREE}), strict=True
    )
}
_VAGUE = ("angle", "bearing", "azimuth", "course")
_PAIRS = ("x", "y"), ("vx", "vy"), ("length", "width")  # a unit given for one holds for both
_UNITS = {unit for _, units in _KNOWN.values() for unit in units}
_BRACKETED = re.compile(r"(.*?)\s*[\[({](.*)[\])}]")
_SUFFIXED = re.compile(r"\s+in\s+|[\s_/]+|(?<=[xy])(?=ft$)")  # the last, as in carCenterXft
_TIME_FORM = re.compile("mmss|yy|utc|iso")  # brackets that say how a time is spelt
_FACTOR = re.compile(r"\d*\.?\d+(e-?\d+)?")


class Column(NamedTuple):
    """Where a quantity is, and what turns it into SI units."""

    name: str
    unit: str | None  # None if nothing says
    scale: float
    tentative: bool = False  # whether its name often means something else


def recognise(
    names: list[str], chosen: Mapping[str, str], units: Mapping[str, str]
) -> dict[str, Column]:
    """The column of each quantity among `names`. The user's `chosen` names and `units` go first."""
    if strange := [quantity for quantity in (*chosen, *units) if quantity not in _KNOWN]:
        raise InputError(f"no quantity {listing(strange)}; choose from {listing(_KNOWN, 99)}")
    taken = {name.strip().lower() for name in chosen.values()}
    free = [name for name in names if name not in taken]
    found: dict[str, Column] = {}
    for quantity, (_, scales) in _KNOWN.items():
        if quantity in chosen:
            name = _named(chosen[quantity], names, scales)
            unit = _split(name, scales)[0][1]
        elif matches := _matches(quantity, free):
            name, unit = matches[0]
        else:
            continue
        found[quantity] = _column(quantity, name, unit, units.get(quantity))
        if quantity not in chosen and _bare(_split(name, scales)[0][0]) in _VAGUE:
            found[quantity] = found[quantity]._replace(tentative=True)
    for pair in _PAIRS:
        for one, other in (pair, pair[::-1]):
            if one in units and other in found and found[other].unit is None:
                found[other] = _column(other, found[other].name, None, units[one])
    return found


def track_ids(names: list[str]) -> list[str]:
    """Those of `names` that say what they identify, as `track_id` does and `id` does not."""
    return [name for alias in _TRACK_IDS.split() for name in names if _bare(name) == alias]


def means(quantity: str, name: str) -> bool:
    """Whether `name` is one of the names of `quantity`."""
    return bool(_matches(quantity, [name]))


def is_header(names: list[str], chosen: Mapping[str, str]) -> bool:
    """Whether a line with these cells names two or more of time, id and the coordinates."""
    given = {name.strip().lower() for name in chosen.values()}
    required = "time", "frame", "id", "x", "y", "latitude", "longitude"
    known = sum(bool(_matches(quantity, names)) for quantity in required)
    return known + sum(bool(given & {name, _split(name, {})[0][0]}) for name in names) >= 2


def with_units(names: list[str], cells: list[str]) -> list[str] | None:
    """`names` with the units in the row of `cells` below them; None if that row holds data."""
    units = [cell.strip().lower().strip("[](){}") for cell in cells]
    numeric = any(re.match(r"[-+−]?[.,]?\d", unit) and unit[:2] != "1/" for unit in units)
    telling = _UNITS & set(map(_unit, units)) or set(units) - {""} == {"-"}
    if numeric or not telling or any(units[len(names) :]):
        return None
    units += [""] * len(names)
    return [
        f"{name} [{unit}]" if _unit(unit) and not _BRACKETED.fullmatch(name) else name
        for name, unit in zip(names, units, strict=False)
    ]


def _named(wanted: str, names: list[str], scales: Mapping[str, float]) -> str:
    plain = wanted.strip().lower()
    matches = [name for name in names if plain in (name, _split(name, scales)[0][0])]
    if not matches:
        raise InputError(f"no column {wanted!r}; there are {listing(names, 30)}")
    return plain if plain in matches else matches[0]


def _column(quantity: str, name: str, written: str | None, given: str | None) -> Column:
    """The unit that the user has `given` overrides the one `written` in the header."""
    scales = _KNOWN[quantity][1]
    if given and quantity != "heading" and _FACTOR.fullmatch(given) and float(given) > 0:
        return Column(name, given, float(given))
    unit = _unit(given) if given else written
    if quantity == "time" and unit and _TIME_FORM.search(unit):
        unit = None
    if unit is not None and scales and unit not in scales:
        raise InputError(
            f"column {name!r}: the unit is not known; say --unit {quantity}= with one of "
            f"{listing(scales, 99)}"
        )
    return Column(name, unit, scales.get(unit or "", 1.0))


def _matches(quantity: str, names: list[str]) -> list[tuple[str, str | None]]:
    """The columns that may hold `quantity`, with their units, the likeliest first."""
    aliases, scales = _KNOWN[quantity]
    ranks = {alias: rank for rank, alias in enumerate(aliases.split())}
    if quantity in ("latitude", "longitude"):
        scales = {DEGREES: 1.0}
    ranked = [
        (unit == PIXELS, ranks[_bare(stem)], unit is None and quantity in ("x", "y"), place, unit)
        for place, name in enumerate(names)
        for stem, unit in _split(name, scales)
        if _bare(stem) in ranks
    ]
    return [(names[place], unit) for *_, place, unit in sorted(ranked, key=lambda r: r[:4])]


def _split(name: str, scales: Mapping[str, float]) -> list[tuple[str, str | None]]:
    """The ways to read a column's name as a stem and a unit, the likeliest first."""
    if bracketed := _BRACKETED.fullmatch(name):
        return [(bracketed[1], _unit(bracketed[2]) or None)]
    cuts = ((name[: cut.start()], _unit(name[cut.end() :])) for cut in _SUFFIXED.finditer(name))
    return [*((stem, unit) for stem, unit in cuts if unit in scales), (name, None)]


@functools.lru_cache(maxsize=1024)
def _bare(text: str) -> str:
    return re.sub("[^a-z0-9]", "", text.lower().replace("ä", "ae").replace("ö", "oe"))


def _unit(text: str) -> str:
    bare = _bare(re.sub("[µμ]", "u", text.replace("°", "deg").replace("²", "2")))
    return _SHORT.get(bare, bare)
