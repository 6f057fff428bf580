"""Traffic rules as a map states them. `world/junctions.py` works out who goes first."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from closecall.errors import InputError, listing

RED, RED_AMBER, AMBER, GREEN = "red", "red and amber", "amber", "green"
PERMISSIVE = "permissive green"  # go, but give way to those who have green
FLASHING_RED = "flashing red"  # stop, then give way
OFF = "off"  # the signs hold
UNKNOWN = "unknown"
STATES = (RED, RED_AMBER, AMBER, GREEN, PERMISSIVE, FLASHING_RED, OFF, UNKNOWN)

CLOSED = (RED, RED_AMBER)  # the states in which nobody may cross the line
STOP, GIVE_WAY = "stop", "give way"

_SAME_TIME = 1e-6  # s; a frame at the instant of a change has the new state


@dataclass(frozen=True)
class TrafficLight:
    """Each of the `states` begins at one of the `times` [s], and lasts until the next.

    With a `period` [s] they repeat, for ever and in both directions of time. Without one the last
    state lasts, and before the first the state is "unknown".
    """

    times: Sequence[float] = ()
    states: Sequence[str] = ()
    period: float | None = None

    def __post_init__(self) -> None:
        times = tuple(map(float, self.times))
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "states", tuple(self.states))
        if strange := [repr(state) for state in self.states if state not in STATES]:
            raise InputError(f"no light state {strange[0]}; choose from {listing(STATES)}")
        rising = all(map(math.isfinite, times)) and all(a < b for a, b in pairwise(times))
        if len(times) != len(self.states) or not rising:
            raise InputError("give a traffic light rising times, and one state for each")
        if self.period is not None and not (times and times[-1] - times[0] < self.period < 1e12):
            raise InputError("a traffic light's period must be longer than its times span")

    def state(self, time: float) -> str:
        """What it shows at `time` [s]."""
        time += _SAME_TIME
        if self.period:
            time = self.times[0] + (time - self.times[0]) % self.period
        begun = bisect_right(self.times, time)
        return self.states[begun - 1] if begun else UNKNOWN


@dataclass(frozen=True, kw_only=True)
class StopLine:
    """Where a lane's traffic waits for a sign or a light. A light that works overrides the sign."""

    lane: str
    station: float  # m along the lane's centre line; it may lie a little before or beyond the lane
    sign: str | None = None  # "stop" or "give way"
    light: str | None = None  # the id of a traffic light
    towards: tuple[str, ...] = ()  # it binds only traffic into these successors; if empty, all

    def __post_init__(self) -> None:
        object.__setattr__(self, "station", float(self.station))
        object.__setattr__(self, "towards", tuple(self.towards))
        if self.sign not in (None, STOP, GIVE_WAY):
            raise InputError(f"no sign {self.sign!r}; choose from {listing((STOP, GIVE_WAY))}")
        if not math.isfinite(self.station):
            raise InputError(f"the stop line of lane {self.lane} needs a finite station")


@dataclass(frozen=True, kw_only=True)
class TrafficRules:
    """The stop lines, lights, priority and speed limits of a `Road`. Lanes are named by id."""

    stop_lines: Sequence[StopLine] = ()
    lights: Mapping[str, TrafficLight] = field(default_factory=dict)  # any other is "unknown"
    priority_lanes: Sequence[str] = ()  # those with a priority sign
    yields_to: Mapping[str, Sequence[str]] = field(default_factory=dict)  # it overrides the signs
    # For each lane, pairs of a station [m] and the limit [m/s] from there on; inf lifts it.
    speed_limits: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        copies = {
            "stop_lines": tuple(self.stop_lines),
            "lights": dict(self.lights),
            "priority_lanes": tuple(self.priority_lanes),
            "yields_to": {lane: tuple(others) for lane, others in self.yields_to.items()},
            "speed_limits": {lane: _steps(lane, each) for lane, each in self.speed_limits.items()},
        }
        vars(self).update(copies)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __repr__(self) -> str:
        return (
            f"TrafficRules({len(self.stop_lines)} stop lines, {len(self.lights)} lights, "
            f"{len(self.speed_limits)} lanes with a speed limit)"
        )

    def state(self, line: StopLine, time: float) -> str | None:
        """What the light at `line` shows at `time` [s]; None if there is no light."""
        if line.light is None:
            return None
        return self.lights[line.light].state(time) if line.light in self.lights else UNKNOWN

    def speed_limit(self, lane: str, station: float = 0.0) -> float:
        """The limit [m/s] at `station` [m] along a lane; inf if the map states none."""
        begun = [limit for start, limit in self.speed_limits.get(lane, ()) if start <= station]
        return begun[-1] if begun else math.inf

    def _named_lanes(self) -> Iterator[str]:
        for line in self.stop_lines:
            yield from (line.lane, *line.towards)
        for lane, others in self.yields_to.items():
            yield from (lane, *others)
        yield from (*self.priority_lanes, *self.speed_limits)


def _steps(lane: str, given: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    try:
        steps = tuple(sorted((float(station), float(limit)) for station, limit in given))
    except (TypeError, ValueError):
        raise InputError(f"give lane {lane}'s speed limits as pairs (station, limit)") from None
    if not all(math.isfinite(station) and limit > 0 for station, limit in steps):
        raise InputError(f"each speed limit of lane {lane} must be above 0, at a finite station")
    return steps
