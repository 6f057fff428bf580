"""What a vehicle may be doing, and the filter that tells which: multiple models, one belief."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.geometry.overlap import Pose, seen_from
from closecall.predict.process import CHANGE_SPEED, Spread
from closecall.world.reference_path import ReferencePath, likeliest_first

UNGUIDED = "carry on"  # the one option of a road user that follows no lane and no prototype
KEEP_LANE, GO_STRAIGHT = "keep lane", "go straight"  # on a lane, and on a prototype

_CHANGE_PRIOR = 0.04  # to each side: about what NGSIM shows within 7 s
_ONCOMING_PRIOR = 0.01
_KEPT_OFFSET = 0.7  # share of its offset from the lane's centre that a driver keeps
_DRIFT_SCALE = 0.25  # m/s by which the sideways speed strays from that of the behaviour
_OFFSET_SCALE = 0.8  # m, likewise
_CORRELATION = 0.4  # s over which errors are one observation, at any frame rate
_MEMORY = 4.0  # s for which a behaviour lasts on average
_LEAST = 1e-9  # keeps a belief from becoming final through rounding
_TURN = 0.5  # rad
_NAMING = 40.0  # m ahead


class Option(NamedTuple):
    """One behaviour of a vehicle."""

    name: str
    side: int  # 1 for a change to the left, -1 to the right, 0 for none
    path: ReferencePath
    target: float  # m to the left of the path
    prior: float
    fit: float  # log-likelihood of the vehicle's present state


class Intent(NamedTuple):
    """An option's path, with what is done to the speed along it."""

    option: Option
    probability: float
    spread: Spread
    push: float = 0.0  # m/s² that last
    surge: float = 0.0  # m/s by which it is already faster than its track says
    stop_at: float = math.inf  # m ahead
    backwards: bool = False  # it sets off against its present direction

    def named(self, name: str) -> "Intent":
        """The same under another `name`."""
        return self._replace(option=self.option._replace(name=name))

    def weighted(self, share: float) -> "Intent":
        """The same with this `share` of its probability."""
        return self._replace(probability=share * self.probability)


def options_of(paths: list[ReferencePath], pose: Pose, speed: float) -> list[Option]:
    """To keep to each of `paths`, and to change lanes on the likeliest."""
    options, names = [], Counter[str]()
    total = sum(path.weight for path in paths)
    for rank, path in enumerate(likeliest_first(paths, _NAMING)):
        turn = path.turn(_NAMING) if len(paths) > 1 else 0.0
        name = KEEP_LANE if abs(turn) < _TURN else f"turn {'left' if turn > 0 else 'right'}"
        names[name] += 1
        if names[name] > 1:
            name += f" ({names[name]})"
        relative = seen_from(path.pose(0.0), pose)
        fit = _likelihood(speed * relative.sin, relative.y)
        options.append(Option(name, 0, path, _KEPT_OFFSET * relative.y, path.weight / total, fit))
        if rank == 0:
            options += _lane_changes(path, relative, speed)
    return options


def _lane_changes(path: ReferencePath, relative: Pose, speed: float) -> list[Option]:
    """To each neighbour of `path`, for a vehicle whose pose is `relative` to it."""
    options, drift = [], speed * relative.sin
    here = min(int(path.stations.searchsorted(speed)), len(path.stations) - 1)  # a second ahead
    for column, (name, side) in enumerate((("change left", 1), ("change right", -1))):
        beside = path.beside[here, column]
        if math.isnan(beside):
            continue
        prior = _ONCOMING_PRIOR if path.oncoming[here, column] else _CHANGE_PRIOR
        # It drifts across at up to its speed of changing, and is somewhere on that side.
        wanted = side * min(CHANGE_SPEED, max(speed, 2.0) / 6)
        drift_error = min(side * (drift - wanted), 0.0) / 2 if side * drift > 0 else drift - wanted
        offset_error = min(side * relative.y - path.half_widths[here] / 2, 0.0)
        fit = _likelihood(drift_error, offset_error) - 1
        options.append(Option(name, side, path, side * beside, prior, fit))
    return options


def _likelihood(drift: float, offset: float) -> float:
    """The logarithm of a Student's t, since tracking errors have heavy tails."""
    return -3 * math.log1p(((drift / _DRIFT_SCALE) ** 2 + (offset / _OFFSET_SCALE) ** 2) / 4)


class Belief(NamedTuple):
    """One object's filter."""

    options: list[Option]
    probabilities: Floats

    @classmethod
    def first(cls, options: list[Option]) -> "Belief":
        """From one observation."""
        return cls(options, _weighed(_priors(options), options, _CORRELATION))

    def updated(self, options: list[Option], elapsed: float, *, transitions: bool) -> "Belief":
        """μ ∝ μ · L. With `transitions`, as a hidden Markov model, behaviours may begin and end."""
        priors = _priors(options)
        follows = (
            np.array([[_continues(old, new) for new in options] for old in self.options]) * priors
        )
        carried = self.probabilities @ (
            follows / follows.sum(axis=1, keepdims=True).clip(min=_LEAST)
        )
        carried += (1 - carried.sum()).clip(min=0) * priors  # of behaviours that are over
        begun = -math.expm1(-elapsed / _MEMORY) if transitions else _LEAST
        return Belief(options, _weighed(carried + begun * (priors - carried), options, elapsed))


def _priors(options: list[Option]) -> Floats:
    priors = np.array([option.prior for option in options]) + _LEAST
    normalised: Floats = priors / priors.sum()
    return normalised


def _weighed(probabilities: Floats, options: list[Option], elapsed: float) -> Floats:
    fits = np.array([option.fit for option in options]) * min(elapsed / _CORRELATION, 1.0)
    weighed: Floats = probabilities * np.exp(fits - fits.max())
    return weighed / float(weighed.sum())


def _continues(old: Option, new: Option) -> bool:
    """Whether `new` is `old` a little further on: the same manoeuvre, along the same lanes."""
    before, after = old.path.lanes, new.path.lanes
    if old.side != new.side or not (before and after and after[0] in before):
        return before == after and old.side == new.side
    shared = zip(before[before.index(after[0]) :], after, strict=False)
    return old.side != 0 or all(a == b for a, b in shared)
