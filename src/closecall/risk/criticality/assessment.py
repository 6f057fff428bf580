"""`assess`, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from closecall.arrays import Floats, Singles, frozen
from closecall.errors import InputError, listing
from closecall.risk.criticality.cpu.tasks import FIND_CONTACTS, ROLL_OUT, SUM_RISK
from closecall.risk.criticality.frame import Frame, Risk
from closecall.risk.criticality.predictions import Given, Predictions, given_for
from closecall.risk.criticality.probabilities.lane_change_weights import LaneChanges
from closecall.settings import Settings
from closecall.threads import checked
from closecall.world.scene import Scene

BACKENDS = ("cpu", "cuda")

PUBLISHED = Settings.published()
DEFAULT_THREADS = 2
NEARLY = 1 - 1e-5  # shares in a greater ratio count as equal


@dataclass(frozen=True, eq=False)
class Fan:
    """Every hypothesis of one object."""

    times: Floats  # (steps,) s from now; the present is not among them
    poses: Floats  # (hypotheses, steps, 3): world x, y [m] and heading [rad]
    probabilities: Floats  # (hypotheses,), which add up to 1
    accelerations: Floats  # (hypotheses,) m/s² that each profile leads to; NaN if predicted
    descriptions: tuple[str, ...]  # each in words


@dataclass(frozen=True, eq=False)
class Escape:
    """One way out."""

    description: str
    risk: float  # its own probability of a collision
    hypothesis: int  # its row in the ego's `Fan`
    poses: Floats = field(repr=False)  # (steps, 3), as in the `Fan`
    times: Floats = field(repr=False)  # (steps,) s from now


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """The criticality of one scene.

    Its probabilities hold under the model's hypotheses. They are no crash frequencies:
    docs/validation.md says how often ordinary traffic reaches each level.
    """

    criticality: float  # probability, under the hypotheses, of a collision within the horizon
    threat: str | None  # the object with the largest share; None at no risk
    time_to_impact: float | None  # s, the mean time to contact, given one; None at no risk
    escape: str  # the ego hypothesis to take, in words
    escape_risk: float  # its own probability of a collision
    unavoidable: bool  # `escape_risk` is at least `Settings.unavoidable_risk`
    contact: bool  # the ego's shape overlaps another now, where the states say that they are
    pose_pairs: int  # ego hypotheses × other hypotheses × steps, before any culling
    shares: Mapping[str, float] = field(repr=False)  # by id: the probability of being hit first
    scene: Scene = field(repr=False)
    settings: Settings = field(repr=False)
    _risks: Singles = field(repr=False)
    _best: int = field(repr=False)  # the escape, among the ego's hypotheses
    _lane_changes: LaneChanges | None = field(repr=False)
    _given: Mapping[int, Given] = field(repr=False)

    @property
    def risks(self) -> Floats:
        """Each ego hypothesis' own probability of a collision, in the order of its `Fan`."""
        return self._risks.astype(float)

    def hypotheses(self, object_id: str) -> Fan:
        """The hypotheses of any object in the scene, computed on demand."""
        body = self.scene.index(object_id)
        frame = self._replay(body)
        if self.settings.drivers:  # who reacts depends on the contacts
            frame.work(FIND_CONTACTS | SUM_RISK)
            frame.conclude()
        probabilities = frame.column("probability", body).astype(float)
        return Fan(
            times=self._times,
            poses=frozen(frame.world_poses(body)[:, 1:].copy()),
            probabilities=frozen(probabilities / probabilities.sum()),
            accelerations=frozen(frame.column("acceleration", body).astype(float)),
            descriptions=tuple(frame.describe(body, row) for row in range(len(probabilities))),
        )

    def first_contacts(self, object_id: str) -> Floats:
        """(ego hypotheses, the object's): seconds until each pair first overlaps; inf for never.

        This takes the states as exact.
        """
        body = self.scene.index(object_id)
        if body == self.scene.index(self.scene.ego):
            raise InputError(f"{object_id!r} is the ego; name another object")
        frame = self._replay(body)
        frame.uncertain = False
        frame.work(FIND_CONTACTS)
        return frame.first_steps(body).astype(float) * self.settings.step

    @cached_property
    def escapes(self) -> tuple[Escape, ...]:
        """The ways out that stay on the road, best first: one for each distinct description."""
        frame = Frame(self.scene, self.settings, None, self._lane_changes, self._given)
        frame.run()
        fan_poses = frame.world_poses(frame.ego)[:, 1:]
        words = np.array([frame.describe(frame.ego, row) for row in range(len(fan_poses))])
        ranked, found = np.zeros(len(words), bool), []
        while (best := frame.best(self.criticality, ranked)) >= 0:
            poses = frozen(fan_poses[best].copy())
            risk = float(self._risks[best])
            found.append(Escape(str(words[best]), risk, best, poses, self._times))
            ranked |= words == words[best]
        return tuple(found)

    @cached_property
    def _times(self) -> Floats:
        return frozen(np.arange(1, self.settings.steps + 1, dtype=float) * self.settings.step)

    def _replay(self, body: int) -> Frame:
        frame = Frame(self.scene, self.settings, body, self._lane_changes, self._given)
        frame.list_hypotheses()
        frame.work(ROLL_OUT)
        return frame


def assess(
    scene: Scene,
    settings: Settings | None = None,
    *,
    threads: int | None = None,
    backend: str = "cpu",
    lane_changes: LaneChanges | None = None,
    predictions: Predictions | None = None,
) -> Assessment:
    """How likely a collision is in `scene` under the hypotheses, with whom, and the way out.

    `threads` share the work, by default two if there are two cores. The result is the same.
    The `backend` "cuda" uses a GPU instead. `lane_changes`, as a `Predictor` has them, weight the
    other vehicles' hypotheses. `predictions`, by id, take the place of those objects' hypotheses.
    """
    if backend not in BACKENDS:
        raise InputError(f"no backend {backend!r}; choose from {listing(BACKENDS)}")
    settings = settings or PUBLISHED
    given = given_for(scene, predictions, settings.horizon)
    frame = Frame(scene, settings, lane_changes=dict(lane_changes or {}), given=given)
    if backend == "cuda":
        from closecall.risk.criticality.cuda import run_on_gpu

        return assessment_of(frame, run_on_gpu(frame))
    return assessment_of(frame, frame.run(checked(threads, DEFAULT_THREADS)))


def assessment_of(frame: Frame, risk: Risk) -> Assessment:
    """Read the result off a `frame` that has run."""
    scene, settings = frame.scene, frame.settings
    counts = frame.bodies["hypotheses"].tolist()
    own = counts.pop(frame.ego)
    risks = frame.column("risk", frame.ego)
    best = frame.best(risk.criticality, np.zeros(own, bool))
    shares = dict(zip(scene.ids, frame.bodies["share"].tolist(), strict=True))
    del shares[scene.ego]
    at_risk = not math.isnan(risk.mean_step)
    return Assessment(
        criticality=risk.criticality,
        threat=_largest(shares) if at_risk else None,
        time_to_impact=risk.mean_step * settings.step if at_risk else None,
        escape=frame.describe(frame.ego, best),
        escape_risk=float(risks[best]),
        unavoidable=float(risks[best]) >= settings.unavoidable_risk,
        contact=risk.contact,
        pose_pairs=own * sum(counts) * settings.steps,
        shares=shares,
        scene=scene,
        settings=settings,
        _risks=risks,
        _best=best,
        _lane_changes=frame.lane_changes,
        _given=frame.given,
    )


def _largest(shares: dict[str, float]) -> str:
    """The id with the largest share; among equals the least id, whatever the scene's order."""
    nearly = max(shares.values()) * NEARLY
    return min(name for name, share in shares.items() if share >= nearly)
