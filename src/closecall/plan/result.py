"""What every planner returns, and the checks of what they take."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.geometry.polyline import stations


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A path to the goal, or the reason why there is none."""

    found: bool
    reason: str | None = None  # why not
    path: Floats = field(default_factory=lambda: np.empty((0, 3)), repr=False)  # x, y, heading
    times: Floats | None = field(default=None, repr=False)  # s from now, if the plan has timing
    speeds: Floats | None = field(default=None, repr=False)  # m/s, negative in reverse; likewise
    effort: int = 0  # nodes, samples or iterations that it took
    log: tuple[tuple[float, float], ...] = field(default=(), repr=False)  # cost, worst violation
    _made_at: float = field(default=0.0, repr=False)  # the time of the scene

    @property
    def length(self) -> float:
        """Metres along the path."""
        return float(stations(self.path[:, :2])[-1])

    @classmethod
    def _through(cls, points: ArrayLike, effort: int = 0, reason: str | None = None) -> Self:
        """A plan along straight lines. Each heading is that of the line that follows."""
        points = np.asarray(points, float)
        points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
        dx, dy = np.diff(points, axis=0).T
        headings = np.arctan2(dy, dx)
        path = np.column_stack([points, np.append(headings, headings[-1:] if len(dx) else 0.0)])
        return cls(found=reason is None, reason=reason, path=path, effort=int(effort))


def numbers(given: ArrayLike, name: str, *shape: int) -> Floats:
    """`given` as an array of this `shape`, in which a negative size is a least one."""
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.full(1, np.nan)
    fits = array.ndim == len(shape) and all(
        own == size or own >= -size > 0 for own, size in zip(array.shape, shape, strict=True)
    )
    if not fits or not (abs(array) < 1e12).all():
        form = f"{shape[0]} numbers" if len(shape) == 1 else f"{-shape[0]} or more points (x, y)"
        raise InputError(f"give {name} as {form}")
    return array


def check_speed(speed: float) -> None:
    """Refuse a wanted speed that no road vehicle has."""
    if not 0.5 <= speed <= 100:
        raise InputError(f"the speed is {speed}, but must be from 0.5 to 100 m/s")


def check_positive(**values: float) -> None:
    """Refuse a value that is not above 0."""
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} is {value}, but must be above 0")
