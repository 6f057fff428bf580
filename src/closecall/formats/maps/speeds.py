"""Speed limits as maps write them."""

from closecall.errors import InputError, listing
from closecall.formats.xml import number
from closecall.world.units import KM_H, MPH

_UNITS = {"m/s": 1.0, "mps": 1.0, "km/h": KM_H, "kmh": KM_H, "mph": MPH}  # in m/s


def speed_limit(value: str | None, unit: str) -> float:
    """`value` in `unit`, as m/s."""
    if unit.lower() not in _UNITS:
        raise InputError(f"a speed limit has the unit {unit[:20]!r}; use one of {listing(_UNITS)}")
    return number(value, "a speed limit") * _UNITS[unit.lower()]
