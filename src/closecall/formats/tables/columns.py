"""What a table's columns mean, from their names and the units in them."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from closecall.errors import InputError, listing

COMPASS = "compass"  # a unit of heading: degrees clockwise from north

_LENGTH = {
    "m": 1.0,
    "meter": 1.0,
    "meters": 1.0,
    "metre": 1.0,
    "metres": 1.0,
    "cm": 0.01,
    "mm": 0.001,
}
_LENGTH |= {"km": 1e3, "ft": 0.3048, "feet": 0.3048}
_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPEED = {"ms": 1.0, "ms1": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6, "kmph": 1 / 3.6}
_SPEED |= {"mph": 0.44704, "fts": 0.3048, "fps": 0.3048}
_ACCELERATION = {"ms2": 1.0, "mss": 1.0, "mps2": 1.0, "fts2": 0.3048, "g": 9.80665}
_ANGLE = {"rad": 1.0, "radians": 1.0, **dict.fromkeys(("deg", "degree", "degrees"), math.pi / 180)}
_TURNING = {"rads": 1.0, "radps": 1.0, "degs": math.pi / 180, "dps": math.pi / 180}

# For each quantity: its names without punctuation, the most telling first; and its units.
_KNOWN: dict[str, tuple[str, Mapping[str, float]]] = {
    "time": ("time t timestamp datetime simtime simulationtime zeit", _TIME),
    "frame": ("frame frameid framenumber frameno frameindex timestep step", {}),
    "id": ("id trackid objectid objid vehicleid vehid agentid actorid track vehicle object", {}),
    "type": ("type agenttype objecttype vehicletype class objectclass category label kind", {}),
    "case": ("case caseid scenarioid sceneid recordingid episode run", {}),
    "x": ("x posx xpos positionx xposition xcenter centerx xcentre centrex easting", _LENGTH),
    "y": ("y posy ypos positiony yposition ycenter centery ycentre centrey northing", _LENGTH),
    "heading": (
        "heading yaw psi orientation theta yawangle headingangle",
        {**_ANGLE, COMPASS: 1.0},
    ),
    "speed": ("speed velocity v vel", _SPEED),
    "vx": ("vx velx xvel velocityx xvelocity speedx", _SPEED),
    "vy": ("vy vely yvel velocityy yvelocity speedy", _SPEED),
    "length": ("length len vehiclelength", _LENGTH),
    "width": ("width vehiclewidth", _LENGTH),
    "height": ("height vehicleheight", _LENGTH),
    "acceleration": ("acceleration accel acc lonacceleration", _ACCELERATION),
    "yaw_rate": ("yawrate psidot", _TURNING),
}
_BRACKETED = re.compile(r"(.*?)\s*[\[({](.*)[\])}]")
_SUFFIXED = re.compile(r"(?:\s+in\s+|[\s_/]+)")


class Column(NamedTuple):
    """Where a quantity is, and what turns it into SI units."""

    name: str
    unit: str | None  # None if nothing says
    scale: float


def recognise(
    names: list[str], chosen: Mapping[str, str], units: Mapping[str, str]
) -> dict[str, Column]:
    """The column of each quantity among `names`. The user's `chosen` names and `units` go first."""
    if strange := [quantity for quantity in (*chosen, *units) if quantity not in _KNOWN]:
        raise InputError(f"no quantity {listing(strange)}; choose from {listing(_KNOWN, 99)}")
    taken = {name.strip().lower() for name in chosen.values()}
    found = {}
    for quantity, (_, scales) in _KNOWN.items():
        if quantity in chosen:
            wanted = chosen[quantity].strip().lower()
            matches = [name for name in names if wanted in (name, _split(name, scales)[0][0])]
            if not matches:
                raise InputError(f"no column {chosen[quantity]!r}; there are {listing(names, 30)}")
            name = matches[0]
            unit = _split(matches[0], scales)[0][1]
        elif match := _match(quantity, [name for name in names if name not in taken]):
            name, unit = match
        else:
            continue
        unit = _unit(units[quantity]) if quantity in units else unit
        if unit is not None and scales and unit not in scales:
            raise InputError(
                f"column {name!r}: the unit is not known; say --unit {quantity}= with one of "
                f"{listing(scales, 99)}"
            )
        found[quantity] = Column(name, unit, scales.get(unit or "", 1.0))
    return found


def is_header(names: list[str], chosen: Mapping[str, str]) -> bool:
    """Whether a line with these cells names two or more of time, id, x and y."""
    given = {name.strip().lower() for name in chosen.values()}
    known = sum(bool(_match(quantity, names)) for quantity in ("time", "frame", "id", "x", "y"))
    return known + sum(bool(given & {name, _split(name, {})[0][0]}) for name in names) >= 2


def _match(quantity: str, names: list[str]) -> tuple[str, str | None] | None:
    aliases, scales = _KNOWN[quantity]
    readings = {
        _bare(stem): (name, unit) for name in reversed(names) for stem, unit in _split(name, scales)
    }
    return next((readings[alias] for alias in aliases.split() if alias in readings), None)


def _split(name: str, scales: Mapping[str, float]) -> list[tuple[str, str | None]]:
    """The ways to read a column's name as a stem and a unit, the likeliest first."""
    if bracketed := _BRACKETED.fullmatch(name):
        return [(bracketed[1], _unit(bracketed[2]) or None)]
    cuts = ((name[: cut.start()], _unit(name[cut.end() :])) for cut in _SUFFIXED.finditer(name))
    return [*((stem, unit) for stem, unit in cuts if unit in scales), (name, None)]


def _bare(text: str) -> str:
    return re.sub("[^a-z0-9]", "", text.lower())


def _unit(text: str) -> str:
    return _bare(text.replace("°", "deg").replace("²", "2").replace("µ", "u"))
