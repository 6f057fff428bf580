"""Trajectories that the caller gives in place of an object's hypotheses."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, frozen
from closecall.errors import InputError, InputWarning
from closecall.predict.forecast import Forecast
from closecall.world.scene import Scene

_ROUNDING = 1e-3  # by which probabilities may miss a sum of 1, as a network's output does


@dataclass(frozen=True, eq=False, init=False)
class Prediction:
    """The futures that another predictor sees for one object; by default equally likely."""

    times: Floats = field(repr=False)  # (steps,) s from now, rising
    poses: Floats = field(repr=False)  # (modes, steps, 3): world x, y [m] and heading [rad]
    probabilities: Floats  # (modes,), which add up to 1

    def __init__(
        self, times: ArrayLike, poses: ArrayLike, probabilities: ArrayLike | None = None
    ) -> None:
        times, poses = checked_trajectories(times, poses, "modes")
        if not np.isfinite(poses).all():
            raise InputError("the poses of a prediction must be finite")
        if probabilities is None:
            probabilities = np.full(len(poses), 1 / len(poses))
        weights = _numbers(probabilities, "probabilities")
        if weights.shape != (len(poses),):
            raise InputError(f"give one probability for each of the {len(poses)} modes")
        if not (weights.min() >= 0 and abs(weights.sum() - 1) <= _ROUNDING):
            raise InputError(
                f"probabilities must be 0 or more and add up to 1; these add up to "
                f"{weights.sum():g}, and the least is {weights.min():g}"
            )
        vars(self).update(times=frozen(times.copy()), poses=frozen(poses.copy()))
        vars(self).update(probabilities=frozen(weights / weights.sum()))


Predictions: TypeAlias = Mapping[str, Prediction | Forecast]  # by id


class Given(NamedTuple):
    """The trajectories of one body, as a `Frame` takes them."""

    times: Floats  # (steps,)
    poses: Floats  # (trajectories, steps, 3)
    probabilities: Floats  # (trajectories,)
    variances: Floats | None = None  # (trajectories, steps, 3): along, across, and of the heading
    names: tuple[str, ...] = ()


def checked_trajectories(times: ArrayLike, poses: ArrayLike, noun: str) -> tuple[Floats, Floats]:
    """Both as contiguous arrays, of the right shapes. `noun` says what the trajectories are."""
    times, poses = _numbers(times, "times"), _numbers(poses, noun)
    rising = times.ndim == 1 and len(times) > 0 and (times[1:] > times[:-1]).all()
    if not (rising and times[0] >= 0 and 0 < times[-1] < np.inf):
        raise InputError("times must be seconds from now that rise, from 0 or later")
    if poses.shape[1:] != (len(times), 3) or not len(poses):
        raise InputError(
            f"the poses have the shape {poses.shape}, but need ({noun}, {len(times)}, 3): x, y and "
            f"heading at each of the times, for one or more {noun}"
        )
    return times, poses


def given_for(
    scene: Scene, predictions: Predictions | Mapping[str, Given] | None, horizon: float
) -> dict[int, Given]:
    """By row in `scene`, each up to the `horizon` [s] at least."""
    found = {}
    for name, prediction in (predictions or {}).items():
        row = scene.index(name)
        if scene.ids[row] == scene.ego:
            raise InputError(f"{name!r} is the ego; give its trajectories to assess_trajectories")
        found[row] = _extended(as_given(prediction, name), scene, row, horizon)
    return found


def last_interval(times: Floats) -> float:
    """Seconds from the last but one of `times`, or from now, to the last."""
    return float(times[-1] - (times[-2] if len(times) > 1 else 0.0))


def as_given(prediction: Prediction | Forecast | Given, name: str) -> Given:
    """The checked prediction for the object `name`."""
    if isinstance(prediction, Given):
        return prediction
    if isinstance(prediction, Prediction):
        return Given(prediction.times, prediction.poses, prediction.probabilities)
    if not isinstance(prediction, Forecast):
        raise InputError(f"the prediction for {name!r} must be a Prediction or a Forecast")
    prediction._check(name)
    behaviours = prediction.behaviours
    poses = np.array([each.poses for each in behaviours], float)
    covariances = np.array([each.covariances for each in behaviours], float)
    cos, sin = np.cos(poses[..., 2]), np.sin(poses[..., 2])
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    along = xx * cos**2 + 2 * xy * cos * sin + yy * sin**2
    return Given(
        np.array(prediction.times, float),
        poses,
        np.array([each.probability for each in behaviours], float),
        np.stack([along, xx + yy - along, covariances[..., 2, 2]], axis=-1).clip(0),
        tuple(each.name for each in behaviours),
    )


def _extended(given: Given, scene: Scene, row: int, horizon: float) -> Given:
    """Carried on to the `horizon` at its last velocity."""
    times, poses, _, variances, _ = given
    if (lacking := horizon - times[-1]) <= 0:
        return given
    if lacking > last_interval(times):
        warnings.warn(
            "a prediction ends before the horizon, and is carried on at its last velocity",
            InputWarning,
            stacklevel=4,
        )
    before = poses[:, -2, :2] if len(times) > 1 else (scene.x[row], scene.y[row])
    end = poses[:, -1].copy()
    end[:, :2] += (end[:, :2] - before) * lacking / last_interval(times)
    return given._replace(
        times=np.append(times, horizon),
        poses=np.hstack([poses, end[:, None]]),
        variances=None if variances is None else np.hstack([variances, variances[:, -1:]]),
    )


def _numbers(values: ArrayLike, noun: str) -> Floats:
    try:
        return np.ascontiguousarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"the {noun} must be an array of numbers") from None
