"""What every planner returns."""

from dataclasses import dataclass, field

import numpy as np

from closecall.arrays import Floats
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

    @property
    def length(self) -> float:
        """Metres along the path."""
        return float(stations(self.path[:, :2])[-1])
