"""Rolling a kinematic vehicle forward along a reference path.

Every such rollout takes the same step: measure the `tracking_error`, let a control law choose a
curvature and an acceleration, and get the `next_state`. The law is the caller's, since each method
prescribes its own. A path is given by its `points` and `stations`. The criticality engine has its
own rollout, for packs of dynamic models.
"""

from typing import NamedTuple

from closecall.arrays import Floats
from closecall.compiled.jit import inline
from closecall.dynamics.kinematic import kinematic_step
from closecall.geometry.frenet import pose_on
from closecall.geometry.overlap import Pose, seen_from

# The columns of a trajectory, which has a row for each step.
X, Y, COS, SIN, SPEED, CURVATURE, ACCELERATION = range(7)
COLUMNS = 7


class PathState(NamedTuple):
    """A vehicle that follows a path. It moves in the direction of `pose`."""

    pose: Pose
    speed: float  # m/s
    station: float  # m along the path


@inline
def tracking_error(points: Floats, stations: Floats, state: PathState) -> Pose:
    """The vehicle as seen from its station: `y` is the cross-track error, `sin` the heading's."""
    return seen_from(pose_on(points, stations, state.station), state.pose)


@inline
def next_station(state: PathState, error: Pose, step: float) -> float:
    """The station after `step` [s]. Adding the along-track error spares a projection."""
    station: float = state.station + (error.x + state.speed * step)
    return station


@inline
def next_state(
    state: PathState, error: Pose, curvature: float, acceleration: float, step: float
) -> PathState:
    """The state after `step` [s] at a `curvature` [1/m] and an `acceleration` [m/s²]."""
    pose, speed = kinematic_step(state.pose, state.speed, curvature, acceleration, step)
    return PathState(pose, speed, next_station(state, error, step))


@inline
def store(row: Floats, state: PathState, curvature: float, acceleration: float) -> None:
    """Fill one row of a trajectory."""
    row[X], row[Y], row[COS], row[SIN] = state.pose
    row[SPEED] = state.speed
    row[CURVATURE] = curvature
    row[ACCELERATION] = acceleration


@inline
def stored_pose(row: Floats) -> Pose:
    """The pose in one row of a trajectory."""
    return Pose(row[X], row[Y], row[COS], row[SIN])
