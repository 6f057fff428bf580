"""`assess_trajectories`: a planner's candidates in place of the ego's hypotheses."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Integers, Records, frozen
from closecall.compiled.jit import kernel
from closecall.compiled.pack import WIDTH
from closecall.errors import InputWarning
from closecall.risk.criticality.assessment import DEFAULT_THREADS, NEARLY, PUBLISHED
from closecall.risk.criticality.frame import Frame
from closecall.risk.criticality.predictions import (
    Given,
    Predictions,
    checked_trajectories,
    given_for,
    last_interval,
)
from closecall.settings import Settings
from closecall.threads import checked
from closecall.world.scene import Scene


@dataclass(frozen=True, eq=False, kw_only=True)
class TrajectoryRisks:
    """What each of a planner's candidates risks."""

    risks: Floats  # (candidates,): the probability of a collision within `horizon`
    threats: tuple[str | None, ...] = field(repr=False)  # the likeliest first hit, or None
    times_to_impact: Floats = field(repr=False)  # s, the mean given a contact; inf at no risk
    horizon: float  # s up to which they were assessed


class Impacts(NamedTuple):
    """Arrays of (candidates, objects in the scene), each as if that object were the only one."""

    probabilities: Floats  # of a contact
    speeds: Floats  # m/s, the mean relative speed at the first contact, given one; else 0
    squared_speeds: Floats  # m²/s², the mean of its square


def assess_trajectories(
    scene: Scene,
    times: ArrayLike,
    candidates: ArrayLike,
    settings: Settings | None = None,
    predictions: Predictions | None = None,
    *,
    threads: int | None = None,
) -> TrajectoryRisks:
    """The risk of each of the ego's `candidates` (candidates, times, 3): world x, y and heading.

    `times` are seconds from now, at any step. Candidates are assessed up to their end or to the
    horizon of the `settings`, whichever comes first, and none depends on another. `predictions`
    and `threads` are as for `assess`.
    """
    frame = frame_for(scene, times, candidates, settings or PUBLISHED, predictions)
    frame.run(checked(threads, DEFAULT_THREADS))
    return risks_of(frame)


def assess_impacts(
    scene: Scene,
    times: ArrayLike,
    candidates: ArrayLike,
    settings: Settings | None = None,
    predictions: Predictions | None = None,
) -> tuple[TrajectoryRisks, Impacts]:
    """As `assess_trajectories` on one thread, and how hard each candidate hits each object."""
    frame = frame_for(scene, times, candidates, settings or PUBLISHED, predictions)
    frame.wants_impacts = True
    frame.run()
    result = risks_of(frame)
    probabilities, speeds, squares = (
        frame.impacts[name].transpose(0, 2, 1).reshape(-1, len(scene.ids))[: len(result.risks)]
        for name in ("probability", "speed", "speed_squared")
    )
    given_one = 1 / np.where(probabilities > 0, probabilities, 1.0).astype(float)
    bounded = np.minimum(probabilities, 1.0, dtype=float)
    return result, Impacts(bounded, speeds * given_one, squares * given_one)


def frame_for(
    scene: Scene,
    times: ArrayLike,
    candidates: ArrayLike,
    settings: Settings,
    predictions: Predictions | Mapping[str, Given] | None,
) -> Frame:
    """With the checked `candidates` as the ego's trajectories."""
    times, poses = checked_trajectories(times, candidates, "candidates")
    if times[-1] - settings.horizon > last_interval(times):
        warnings.warn(
            f"the candidates are assessed only up to the horizon of {settings.horizon:g} s; give "
            "settings with a longer one",
            InputWarning,
            stacklevel=3,
        )
    given = given_for(scene, predictions, min(settings.horizon, times[-1]))
    given[scene.index(scene.ego)] = Given(times, poses, np.full(len(poses), 1 / len(poses)))
    return Frame(scene, settings, given=given)


def risks_of(frame: Frame) -> TrajectoryRisks:
    """Read the result off a `frame` that has run."""
    ids, settings = frame.scene.ids, frame.settings
    risks = frame.column("risk", frame.ego).astype(float)
    timing = frame.column("timing", frame.ego).astype(float) * settings.step
    times = np.divide(timing, risks, np.full_like(risks, np.inf), where=risks > 0)
    threats = np.empty(len(risks), np.int64)
    ranks = np.argsort(sorted(range(len(ids)), key=ids.__getitem__))
    _find_threats(frame.packs, frame.tallies, ranks, threats)
    return TrajectoryRisks(
        risks=frozen(risks),
        threats=tuple(np.array([*ids, None], object)[threats].tolist()),
        times_to_impact=frozen(times),
        horizon=min(settings.horizon, float(frame.given[frame.ego].times[-1])),
    )


@kernel
def _find_threats(packs: Records, tallies: Records, ranks: Integers, threats: Integers) -> None:
    """For each candidate the body with the largest share, or -1; among equals the least rank."""
    for candidate in range(len(threats)):
        leaf, slot = divmod(candidate, WIDTH)
        own, largest, threat = tallies[leaf, : packs[leaf].objects], 0.0, -1
        for tally in own:
            largest = max(largest, tally.share[slot])
        for tally in own:
            body = tally.body[0]
            if tally.share[slot] > NEARLY * largest and (threat < 0 or ranks[body] < ranks[threat]):
                threat = body
        threats[candidate] = threat if packs[leaf].risk[slot] > 0 else -1
