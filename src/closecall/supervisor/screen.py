"""Who need not be predicted. Both tests look at every object, and cap no count."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.evasive_manoeuvres import STEP
from closecall.dynamics.kinematic import along_arc
from closecall.dynamics.path_following import COS, SIN, SPEED, X, Y, stored_pose
from closecall.geometry.overlap import Extent, Pose, boxes_apart
from closecall.world.scene import QUANTITIES, Scene

_ACCELERATION_TIMES = (1.0, 0.35, 0.0)  # s for which speeding up lasts; the later ones are for ...
_SETTING_OFF = 0.5  # ... one who gains this share of their speed in a second
_SLOWEST = 1.0  # m/s; keeps a divisor above 0
_X, _Y, _HEADING, _SPEED, _LENGTH, _WIDTH, _ACCELERATION, _YAW_RATE = (
    QUANTITIES.index(name)
    for name in ("x", "y", "heading", "speed", "length", "width", "acceleration", "yaw_rate")
)


class Screen(NamedTuple):
    """How soon and how near a pass must be. It looks `lead` plus a braking time ahead."""

    lead: float  # s
    braking: float  # m/s² that undo the closing speed
    margin: float  # lengths of the ego
    straying: float  # m/s² with which the margin grows


def on_collision_course(scene: Scene, trajectory: Floats, screen: Screen) -> list[int]:
    """The rows of those who come near the ego's `trajectory`, going straight or turning as now."""
    found = np.zeros(len(scene.ids), bool)
    _find_on_course(scene._states, scene.index(scene.ego), trajectory, screen, found)
    return np.flatnonzero(found).tolist()


def within_reach(scene: Scene, trajectories: Floats, margins: Floats, speeds: Floats) -> list[int]:
    """The rows of all who could touch the ego on any of its `trajectories`, whichever way they go.

    Each is within its one of the `margins` [m] of its place, and no faster than in `speeds` [m/s].
    """
    found = np.zeros(len(scene.ids), bool)
    _find_in_reach(scene._states, scene.index(scene.ego), trajectories, margins, speeds, found)
    return np.flatnonzero(found).tolist()


@kernel
def _find_on_course(
    states: Floats, ego: int, trajectory: Floats, screen: Screen, found: Flags
) -> None:
    own = _extent(states[:, ego])
    for row in range(states.shape[1]):
        state = states[:, row]
        if row == ego or _overlaps(state, stored_pose(trajectory[0]), own):
            continue
        sets_off = state[_ACCELERATION] > _SETTING_OFF * abs(state[_SPEED])
        for lasting in _ACCELERATION_TIMES:
            found[row] = _comes_near(state, lasting, own, trajectory, screen)
            if found[row] or not sets_off:
                break


@kernel
def _find_in_reach(
    states: Floats, ego: int, trajectories: Floats, margins: Floats, speeds: Floats, found: Flags
) -> None:
    own = _extent(states[:, ego])
    for row in range(states.shape[1]):
        state = states[:, row]
        if row == ego or _overlaps(state, stored_pose(trajectories[0, 0]), own):
            continue
        size = _radius(own) + _radius(_extent(state)) + margins[row]
        for step in range(trajectories.shape[1]):
            reach = size + speeds[row] * step * STEP
            for then in trajectories[:, step]:
                found[row] |= (then[X] - state[_X]) ** 2 + (then[Y] - state[_Y]) ** 2 <= reach**2
            if found[row]:
                break


@inline
def _overlaps(state: Floats, ego: Pose, own: Extent) -> bool:
    """One who overlaps the ego already is left out: that is a tracking fault, or else too late."""
    apart: float = boxes_apart(ego, own, _pose(state), _extent(state))
    return apart <= 0


@inline
def _comes_near(
    state: Floats, lasting: float, own: Extent, trajectory: Floats, screen: Screen
) -> bool:
    pose, extent = _pose(state), _extent(state)
    speed, distance = state[_SPEED], 0.0
    curvature = state[_YAW_RATE] / math.copysign(max(abs(speed), _SLOWEST), speed)
    size = _radius(own) + _radius(extent)
    for step, then in enumerate(trajectory):
        time = step * STEP
        margin = screen.margin * 2 * own.along + screen.straying / 2 * time * time
        for other in (along_arc(pose, 0.0, distance), along_arc(pose, curvature, distance)):
            if (then[X] - other.x) ** 2 + (then[Y] - other.y) ** 2 > (size + margin) ** 2:
                continue
            closing = math.hypot(
                then[SPEED] * then[COS] - speed * other.cos,
                then[SPEED] * then[SIN] - speed * other.sin,
            )
            in_time = time <= screen.lead + closing / screen.braking
            if in_time and boxes_apart(stored_pose(then), own, other, extent) <= margin:
                return True
        lasts = state[_ACCELERATION] < 0 or time < lasting
        later = speed + state[_ACCELERATION] * STEP * lasts
        later = max(later, 0.0) if state[_SPEED] >= 0 else min(later, 0.0)
        distance += (speed + later) / 2 * STEP
        speed = later
    return False


@inline
def _pose(state: Floats) -> Pose:
    return Pose(state[_X], state[_Y], math.cos(state[_HEADING]), math.sin(state[_HEADING]))


@inline
def _extent(state: Floats) -> Extent:
    return Extent(state[_LENGTH] / 2, state[_WIDTH] / 2)


@inline
def _radius(extent: Extent) -> float:
    return math.hypot(extent.along, extent.across)
