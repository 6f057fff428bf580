"""Two objects over a stretch of time, and the kind of conflict that they are in."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.risk.measures.states import States, states_of
from closecall.world.gear import travel_direction
from closecall.world.recording import Rows
from closecall.world.scene import Scene

KINDS = ("rear-end", "cut-in", "crossing", "head-on", "pedestrian")
HISTORY = 3.0  # s before a conflict's peak that tell its kind

_SAME_WAY, _OPPOSITE = np.radians(30), np.radians(150)
_MOVING = 1.0  # m/s
_IN_LINE = np.radians(15)  # below this, a yaw rate is more likely noise than a turn under way
_TURN_AHEAD = 1.0  # s for which a turn that is under way is taken to go on


class Encounter(NamedTuple):
    """The ego and one other, in the frames that hold both."""

    time: Floats
    ego: States
    other: States
    turning: Floats  # rad/s by which the other turns to the left of the ego

    @classmethod
    def within(cls, scenes: Iterable[Scene], other: str) -> "Encounter":
        """The ego of `scenes` with `other`, who is in at least one of them."""
        scenes = [scene for scene in scenes if other in scene.ids]
        time = np.array([scene.time for scene in scenes])
        states, yaw_rates = [], []
        for name in (scenes[0].ego, other):
            rows = [(scene, scene.index(name)) for scene in scenes]
            types = np.array([scene.types[row] for scene, row in rows], object)
            numbers = np.transpose([scene._state(row) for scene, row in rows])
            states.append(states_of(Rows(time, np.full(len(time), name, object), types, numbers)))
            yaw_rates.append(np.array([scene.yaw_rate[row] for scene, row in rows]))
        return cls(time, states[0], states[1], yaw_rates[1] - yaw_rates[0])

    def kind(self, at: int) -> str:
        """One of `KINDS`, judged in frame `at` and those shortly before. Both sides agree on it."""
        ego, other = self.ego[at], self.other[at]
        if "pedestrian" in (ego.types, other.types):
            return "pedestrian"
        if "static" in (ego.types, other.types):
            return "rear-end"
        between = _course(other) - _course(ego)
        if np.cos(between) < np.cos(_IN_LINE):
            between = between + self.turning[at] * _TURN_AHEAD
        angle = abs((between + np.pi) % (2 * np.pi) - np.pi)
        if angle > _OPPOSITE:
            return "head-on" if min(ego.speed, other.speed) > -_MOVING else "rear-end"
        if angle > _SAME_WAY:
            return "crossing"
        lately = (self.time >= self.time[at] - HISTORY) & (self.time <= self.time[at])
        moving = min(abs(ego.speed), abs(other.speed)) > _MOVING
        return "cut-in" if moving and self._out_of_line()[lately].any() else "rear-end"

    def _out_of_line(self) -> Floats:
        """Whether neither is behind the other. In a curve, the line has their mean heading."""
        ego, other = self.ego, self.other
        direction = np.angle(np.exp(1j * _course(ego)) + np.exp(1j * _course(other)))
        across = (other.y - ego.y) * np.cos(direction) - (other.x - ego.x) * np.sin(direction)
        apart: Floats = abs(across) > (ego.width + other.width) / 2
        return apart


def _course(states: States) -> Floats:
    course: Floats = travel_direction(states.heading, states.speed, _MOVING)
    return course
