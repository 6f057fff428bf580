"""One lane, and its markings."""

from dataclasses import dataclass

import numpy as np

from closecall.arrays import Floats, frozen
from closecall.errors import InputError
from closecall.geometry.polyline import paired, stations
from closecall.world.limits import LIMITS

_MARKINGS = (
    ("solid", "solid"),
    *((part, "dashed") for part in ("dash", "broken", "dots")),
    *((part, "kerb") for part in ("curb", "border", "edge", "grass", "guard", "wall", "fence")),
    *((part, "none") for part in ("none", "no_marking", "virtual")),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Lane:
    """A stretch of one lane. Left and right are as seen in the direction of travel."""

    id: str
    left: Floats  # (points, 2) m: the left boundary
    right: Floats  # (points, 2) m
    successors: tuple[str, ...] = ()
    left_neighbour: str | None = None
    right_neighbour: str | None = None
    left_oncoming: bool = False  # the left neighbour runs the other way
    right_oncoming: bool = False
    left_marking: str | None = None  # "solid", "dashed", "kerb" or "none"; None if not known
    right_marking: str | None = None
    drivable: bool = True  # false for a pavement or a crosswalk

    def __post_init__(self) -> None:
        left, right = self._boundary("left"), self._boundary("right")
        if len(left) != len(right):
            left, right = paired(left, right)
        object.__setattr__(self, "left", frozen(left))
        object.__setattr__(self, "right", frozen(right))
        object.__setattr__(self, "successors", tuple(dict.fromkeys(self.successors)))

    def _boundary(self, side: str) -> Floats:
        points = np.array(getattr(self, side), dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
            raise InputError(f"lane {self.id}: give its {side} boundary two or more points (x, y)")
        if not (abs(points) <= LIMITS["x"].high).all():
            raise InputError(
                f"lane {self.id}: each point of its {side} boundary {LIMITS['x'].rule}"
            )
        return points

    @property
    def centre(self) -> Floats:
        """The centre line, (points, 2) in metres."""
        return (self.left + self.right) / 2

    @property
    def _rim(self) -> Floats:
        """The corners of the area that it covers."""
        return np.vstack([self.left, self.right[::-1]])

    @property
    def length(self) -> float:
        """The length [m] of the centre line."""
        return float(stations(self.centre)[-1])


def marking_of(words: str | None) -> str | None:
    """The marking that a map's `words` mean. A double line with a solid part counts as solid."""
    words = (words or "").lower()
    return next((marking for part, marking in _MARKINGS if part in words), None)
