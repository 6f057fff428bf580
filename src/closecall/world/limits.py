"""The values that a state may take. They lie well beyond real traffic, and catch wrong units."""

from typing import NamedTuple


class Limit(NamedTuple):
    """The closed range of one quantity."""

    low: float
    high: float
    unit: str

    @property
    def rule(self) -> str:
        """The range in words, to end an error message."""
        return f"must be a number from {self.low:g} to {self.high:g} {self.unit}"


_POSITION = Limit(-1e11, 1e11, "m")
_SIZE = Limit(0.001, 1e5, "m")  # a road boundary can be one object

MOST_OBJECTS = 10_000  # in one frame

LIMITS = {
    "time": Limit(-1e11, 1e11, "s"),
    "x": _POSITION,
    "y": _POSITION,
    "heading": Limit(-1e6, 1e6, "rad"),
    "speed": Limit(-1e3, 1e3, "m/s"),
    "length": _SIZE,
    "width": _SIZE,
    "acceleration": Limit(-1e6, 1e6, "m/s²"),
    "yaw_rate": Limit(-1e6, 1e6, "rad/s"),
    "height": _SIZE,
    "position_sd": Limit(0.0, 1e3, "m"),
    "speed_sd": Limit(0.0, 1e3, "m/s"),
    "heading_sd": Limit(0.0, 10.0, "rad"),
}
