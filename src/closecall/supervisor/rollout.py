"""What follows without intervention, and what each evasive manoeuvre of the ego would change."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
from closecall.dynamics.evasive_manoeuvres import STEP, EvasiveManoeuvre, roll_out_manoeuvre
from closecall.dynamics.lateral_control import LateralController, chassis_of_object
from closecall.dynamics.path_following import COLUMNS, COS, SIN, SPEED, stored_pose
from closecall.geometry.overlap import Extent, boxes_apart
from closecall.supervisor.motion_prediction import likely_paths, predict_motion
from closecall.world.scene import Scene

HORIZON = 7.0  # s

_MOST_OBJECTS = 24  # bounds the time of a step
_PATH_RESERVE = 10.0  # m of path beyond what an object covers at its present speed
_SLOWEST = 1.0  # m/s; keeps a divisor above 0
_FOLLOWER_BRAKING = 6.0  # m/s² that a follower is expected to use
_FOLLOWER_MARGIN = 0.5  # m beside the ego's box, within which one that is behind is a follower
_SPEED_RESERVE = 3.0  # m/s added to every closing speed, since either may speed up


class Consequence(NamedTuple):
    """How one trajectory of the ego ends."""

    loss: float  # over the objects: 0 if clear, up to 1 for a near miss, else 1 + the impact speed
    time: float  # s to the first collision, or inf
    impact_speed: float  # m/s between the two in it
    threat: str | None  # the other one in it


class Rollout:
    """The predicted trajectories in one scene, against which it judges those of the ego.

    The methods look up to `horizon` [s] ahead. A miss by less than `margin` [m] is a near one.
    """

    def __init__(self, scene: Scene, controller: LateralController) -> None:
        ego = scene.index(scene.ego)
        others = _relevant(scene, ego)
        rows = [*others, ego]
        self._chassis = chassis_of_object(scene, ego)
        self._names = [scene.ids[row] for row in others]
        self._extents = np.column_stack([scene.length[rows], scene.width[rows]]) / 2
        self._ego = np.empty((_samples(HORIZON), COLUMNS))
        self._others = np.empty((len(others), *self._ego.shape))
        predict_motion(scene, ego, controller.path, controller.station, self._ego)

        # Without lanes, the road is taken to curve no more for the others than for the ego.
        tightest = 0.0
        if not controller.path.lanes:
            tightest = abs(controller.path.curvature(controller.station))
        for row, trajectory in zip(others, self._others, strict=True):
            speed = abs(scene.speed.item(row))
            curvature = scene.yaw_rate.item(row) / max(speed, _SLOWEST)
            curvature = min(max(curvature, -tightest), tightest)
            path = likely_paths(scene, row, speed * HORIZON + _PATH_RESERVE, curvature)[0]
            predict_motion(scene, row, path, 0.0, trajectory)

    def without_intervention(self, horizon: float, margin: float) -> Consequence:
        """If the ego continues its present motion too."""
        return self._judged(self._ego[: _samples(horizon)], margin)

    def with_manoeuvre(
        self,
        controller: LateralController,
        manoeuvre: EvasiveManoeuvre,
        wait: float,
        horizon: float,
        margin: float,
    ) -> Consequence:
        """If the ego continues for `wait` [s], and then makes `manoeuvre` along that path."""
        trajectory = self._ego[: _samples(horizon)].copy()
        station = controller.station + trajectory.item(0, SPEED) * wait
        roll_out_manoeuvre(
            controller.path.points,
            controller.path.stations,
            station,
            EvasiveManoeuvre(*map(float, manoeuvre)),  # other types would compile anew
            self._chassis,
            trajectory[round(wait / STEP) :],
        )
        return self._judged(trajectory, margin)

    def _judged(self, trajectory: Floats, margin: float) -> Consequence:
        loss, step, speed, other = _judge(trajectory, self._others, self._extents, float(margin))
        return Consequence(loss, step * STEP, speed, self._names[other] if other >= 0 else None)


def _samples(horizon: float) -> int:
    return round(horizon / STEP) + 1


def _relevant(scene: Scene, row: int) -> list[int]:
    """Those that the ego in `row` could meet soonest, but for followers who can still brake."""
    ego = scene._state(row)
    to_ego_frame = np.exp(-1j * ego.heading)
    position = (scene.x - ego.x + 1j * (scene.y - ego.y)) * to_ego_frame
    velocity = scene.speed * np.exp(1j * scene.heading) * to_ego_frame
    half_lengths = (scene.length + ego.length) / 2
    half_widths = (scene.width + ego.width) / 2

    gap_behind = -position.real - half_lengths
    follows = (gap_behind > 0) & (abs(position.imag) < half_widths + _FOLLOWER_MARGIN)
    closing = (velocity.real - ego.speed).clip(min=0)
    ignored = follows & (closing**2 <= 2 * _FOLLOWER_BRAKING * gap_behind)
    ignored[row] = True

    distance = abs(position) - half_lengths - scene.width / 2
    soonest = distance / (abs(scene.speed) + abs(ego.speed) + _SPEED_RESERVE)
    order = np.argsort(soonest, kind="stable")
    relevant = order[~ignored[order] & (soonest[order] < HORIZON)]
    return [int(other) for other in relevant[:_MOST_OBJECTS]]


@kernel
def _judge(
    trajectory: Floats, others: Floats, extents: Floats, margin: float
) -> tuple[float, float, float, int]:
    """The loss; and of the first collision the step, the impact speed, and which of the `others`.

    The last of `extents` is the ego's.
    """
    own_extent = Extent(extents[-1, 0], extents[-1, 1])
    total = 0.0
    first_step, first_speed, first_other = np.inf, 0.0, -1
    for number, other in enumerate(others):
        extent = Extent(extents[number, 0], extents[number, 1])
        loss = 0.0
        for step, own in enumerate(trajectory):
            theirs = other[step]
            apart = boxes_apart(stored_pose(own), own_extent, stored_pose(theirs), extent)
            loss = max(loss, 1 - apart / margin)
            if apart <= 0:
                relative_x = own[SPEED] * own[COS] - theirs[SPEED] * theirs[COS]
                relative_y = own[SPEED] * own[SIN] - theirs[SPEED] * theirs[SIN]
                impact_speed = math.hypot(relative_x, relative_y)
                loss = 1 + impact_speed
                if step < first_step:
                    first_step, first_speed, first_other = float(step), impact_speed, number
                break
        total += loss
    return total, first_step, first_speed, first_other
