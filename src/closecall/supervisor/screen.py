"""A cheap test of whose present motion brings them near the ego. It spares most predictions."""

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


# For judging manoeuvres, where a small risk counts too: the whole horizon, and a wide margin.
WIDE = Screen(lead=math.inf, braking=1.0, margin=0.25, straying=0.5)


def suspects(scene: Scene, trajectories: Floats, screen: Screen) -> list[int]:
    """The rows of those who come near any of the ego's `trajectories`, straight or turning as now.

    One who overlaps the ego already is none: that is a tracking fault, or else too late.
    """
    found = np.zeros(len(scene.ids), bool)
    _find_suspects(scene._states, scene.index(scene.ego), trajectories, screen, found)
    return np.flatnonzero(found).tolist()


@kernel
def _find_suspects(
    states: Floats, ego: int, trajectories: Floats, screen: Screen, found: Flags
) -> None:
    own = Extent(states[_LENGTH, ego] / 2, states[_WIDTH, ego] / 2)
    for row in range(states.shape[1]):
        state = states[:, row]
        sets_off = state[_ACCELERATION] > _SETTING_OFF * abs(state[_SPEED])
        for lasting in _ACCELERATION_TIMES:
            found[row] = row != ego and _comes_near(state, lasting, own, trajectories, screen)
            if found[row] or not sets_off:
                break


@inline
def _comes_near(
    state: Floats, lasting: float, own: Extent, trajectories: Floats, screen: Screen
) -> bool:
    pose = Pose(state[_X], state[_Y], math.cos(state[_HEADING]), math.sin(state[_HEADING]))
    extent = Extent(state[_LENGTH] / 2, state[_WIDTH] / 2)
    if boxes_apart(stored_pose(trajectories[0, 0]), own, pose, extent) <= 0:
        return False
    speed, distance = state[_SPEED], 0.0
    curvature = state[_YAW_RATE] / math.copysign(max(abs(speed), _SLOWEST), speed)
    size = math.hypot(own.along, own.across) + math.hypot(extent.along, extent.across)
    for step in range(trajectories.shape[1]):
        time = step * STEP
        margin = screen.margin * 2 * own.along + screen.straying / 2 * time * time
        for other in (along_arc(pose, 0.0, distance), along_arc(pose, curvature, distance)):
            for then in trajectories[:, step]:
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
