"""How far the tracker's objects can be believed: impossible values, and new or faulty tracks."""

import math
from collections import deque

import numpy as np

from closecall.supervisor.harm import TOUCH, UNPROTECTED
from closecall.supervisor.timer import Timers
from closecall.world.scene import ObjectState, Scene

_HARDEST_BRAKING, _HARDEST_ACCELERATION = 12.0, 6.5  # m/s², beyond what ordinary cars can do
_STANDSTILL = 0.5  # m/s
_SAME_WAY = math.cos(math.pi / 4)
_FORESIGHT = 4.0  # times its age: how far ahead a new track tells whether a vehicle turns
_BACKWARDS = 0.5  # m in one frame against the stated velocity, beyond any noise
_MEMORY = 1.5  # s for which a track's contradiction counts against it
_CONTRADICTION = 1.3  # m/s of speed that the accelerations do not explain, beyond any noise


def without_impossible_accelerations(scene: Scene) -> Scene:
    """With 0 in their place. Trackers state them after a jump; a real impact shows in the speed."""
    forwards = scene.acceleration * np.where(scene.speed < -_STANDSTILL, -1, 1)
    impossible = (forwards < -_HARDEST_BRAKING) | (forwards > _HARDEST_ACCELERATION)
    if not impossible.any():
        return scene
    return scene._with(acceleration=np.where(impossible, 0.0, scene.acceleration))


class TrackHistory:
    """The age of each track, and its recent measurements."""

    def __init__(self) -> None:
        self._tracked = Timers()
        self._ages: dict[str, float] = {}  # s
        self._measured: deque[Scene] = deque()

    def update(self, measured: Scene, filtered: Scene) -> None:
        """Take one frame. A track keeps its age for as long as the filter coasts it."""
        self._measured.append(measured)
        while measured.time - self._measured[0].time > _MEMORY:
            self._measured.popleft()
        self._ages = self._tracked.update(filtered.time, filtered.ids)

    def verifies(self, name: str, time: float, harm: float) -> bool:
        """Whether a track is good enough to act on an impact of this `harm`, in `time` [s].

        It must be measured in this frame, and for a mere touch be free of contradictions. A vehicle
        that crosses or comes towards the ego must move the way that it is said to, and have been
        tracked for long enough to tell whether it turns.
        """
        scene = self._measured[-1]
        if name not in scene.ids:
            return False
        track = {s.time: s._state(s.index(name)) for s in self._measured if name in s.ids}
        if harm < TOUCH and _unexplained_speed(track) > _CONTRADICTION:
            return False
        other = track[scene.time]
        same_way = math.cos(other.heading - scene._ego_state.heading) > _SAME_WAY
        is_unprotected = scene.types[scene.index(name)] in UNPROTECTED
        if same_way or is_unprotected or abs(other.speed) < _STANDSTILL:
            return True
        return time <= _FORESIGHT * self._ages[name] and _last_advance(track) > -_BACKWARDS


def _unexplained_speed(track: dict[float, ObjectState]) -> float:
    """The range [m/s] of the speeds, less what the accelerations add; 0 if it states none."""
    speeds, accelerations = np.array([(s.speed, s.acceleration) for s in track.values()]).T
    gains = np.diff(list(track)) * (accelerations[1:] + accelerations[:-1]) / 2
    return float(np.ptp(speeds - np.cumsum([0.0, *gains]))) if accelerations.any() else 0.0


def _last_advance(track: dict[float, ObjectState]) -> float:
    """How far [m] its last step went along its stated velocity."""
    last_two = list(track.values())[-2:]
    then, now = last_two[0], last_two[-1]
    ahead = (now.x - then.x) * math.cos(now.heading) + (now.y - then.y) * math.sin(now.heading)
    return ahead * math.copysign(1.0, now.speed)
