"""What the simulated driver expects: one exact future, in which the others go on as they do now."""

import math
from collections.abc import Sequence

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
from closecall.dynamics.evasive_manoeuvres import EvasiveManoeuvre, rolled_out
from closecall.dynamics.lateral_control import LateralController, chassis_of_object
from closecall.dynamics.path_following import COS, SIN, SPEED, stored_pose
from closecall.geometry.overlap import Extent, boxes_apart
from closecall.supervisor.motion_prediction import is_standing, likely_path, predicted
from closecall.world.scene import Scene

_FOLLOWER_BRAKING = 6.0  # m/s² that a follower is expected to use
_FOLLOWER_MARGIN = 0.5  # m beside the ego's box, within which one that is behind is a follower
_SPEED_RESERVE = 3.0  # m/s added to every closing speed, since either may speed up


class Anticipation:
    """The next `horizon` [s] of one scene, with the ego on the path of `controller`."""

    def __init__(self, scene: Scene, controller: LateralController, horizon: float) -> None:
        ego, path = scene.index(scene.ego), controller.path
        others = _relevant(scene, ego, horizon)
        rows = [*others, ego]
        self._controller = controller
        self._chassis = chassis_of_object(scene, ego)
        self._extents = np.column_stack([scene.length[rows], scene.width[rows]]) / 2
        self._ego = predicted(scene, ego, path, controller.station, horizon)[0]
        self._others = np.empty((len(others), *self._ego.shape))

        # Without lanes, the road is taken to curve no more for the others than for the ego.
        tightest = 0.0 if path.lanes else abs(path.curvature(controller.station))
        for row, trajectory in zip(others, self._others, strict=True):
            own = path if is_standing(scene, row) else likely_path(scene, row, horizon, tightest)
            trajectory[:] = predicted(scene, row, own, 0.0, horizon)[0]

    def collides(self) -> bool:
        """Whether the ego does, if it continues its present motion too."""
        return _loss(self._ego, self._others, self._extents, 1.0)[1]

    def losses(
        self, manoeuvres: Sequence[EvasiveManoeuvre], wait: float, margin: float
    ) -> list[float]:
        """Of each, begun after `wait` [s]. A miss by less than `margin` [m] is a near one."""
        path, station = self._controller.path, self._controller.station
        trajectories = rolled_out(manoeuvres, path, station, self._chassis, self._ego, wait)
        return [_loss(each, self._others, self._extents, float(margin))[0] for each in trajectories]


def _relevant(scene: Scene, row: int, horizon: float) -> list[int]:
    """Those that the ego in `row` could meet in time, but for followers who can still brake."""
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
    return np.flatnonzero(~ignored & (soonest < horizon)).tolist()


@kernel
def _loss(trajectory: Floats, others: Floats, extents: Floats, margin: float) -> tuple[float, bool]:
    """The sum over the `others`, and whether any is hit. The last of `extents` is the ego's.

    Each adds 0 if clear, up to 1 for a near miss, and else 1 plus the impact speed.
    """
    own_extent = Extent(extents[-1, 0], extents[-1, 1])
    total, collides = 0.0, False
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
                loss, collides = 1 + math.hypot(relative_x, relative_y), True
                break
        total += loss
    return total, collides
