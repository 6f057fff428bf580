"""For how long a condition has held."""

import math
from collections.abc import Iterable

_ROUNDING = 1e-6  # s, so that a duration of a whole number of frames counts as reached


class Timer:
    """For how long a condition has held without a break."""

    def __init__(self) -> None:
        self.since: float | None = None

    def update(self, time: float, holds: bool) -> float:
        """The seconds up to `time`; -inf if the condition does not hold."""
        if not holds:
            self.since = None
            return -math.inf
        if self.since is None:
            self.since = time
        return time - self.since + _ROUNDING


class Timers:
    """For how long each of some names has been listed without a break."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}

    def update(self, time: float, names: Iterable[str]) -> dict[str, float]:
        """The seconds up to `time`, for each of the `names`."""
        self._since = {name: self._since.get(name, time) for name in names}
        return {name: time - since + _ROUNDING for name, since in self._since.items()}
