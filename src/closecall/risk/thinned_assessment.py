"""An assessment with as few of its hypotheses as a picture needs."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.risk.criticality.assessment import assessment_of
from closecall.risk.criticality.frame import Frame
from closecall.risk.timeline import row_of
from closecall.settings import Settings
from closecall.world.scene import Scene

_POINTS = 9  # along each path, the present included
_EGO_PATHS, _THREAT_PATHS = 90, 16
_SAME_PLACE = 0.3  # m
_ACROSS = 3.0  # a picture tells paths apart so much better across the road than along it


class ThinnedAssessment(NamedTuple):
    """Paths are in world coordinates. Any first few of them spread over the whole fan."""

    row: tuple[object, ...]  # of the assessment table
    shares: dict[str, float]  # those above 0
    paths: Floats  # (paths, points, 2), of the ego
    risks: Floats  # (paths,)
    escape: Floats  # (points, 3): x, y and heading
    threat_paths: Floats  # (paths, points, 2)


def assess_thinned(scene: Scene, settings: Settings) -> ThinnedAssessment:
    """Assess `scene`, and keep what a picture shows."""
    frame = Frame(scene, settings)
    result = assessment_of(frame, frame.run())
    steps = np.linspace(0, settings.steps, _POINTS).round().astype(np.int64)
    shown = _spread(frame, frame.ego, _EGO_PATHS)
    threat_paths = np.empty((0, _POINTS, 2))
    if result.threat is not None:
        threat = scene.index(result.threat)
        threat_paths = frame.world_poses(threat, _spread(frame, threat, _THREAT_PATHS), steps)
    return ThinnedAssessment(
        row=row_of(result),
        shares={name: share for name, share in result.shares.items() if share > 0},
        paths=frame.world_poses(frame.ego, shown, steps)[..., :2],
        risks=result.risks[shown],
        escape=frame.world_poses(frame.ego, np.array([result._best]), steps)[0],
        threat_paths=threat_paths[..., :2],
    )


def _spread(frame: Frame, body: int, most: int) -> Integers:
    """The likeliest hypothesis, and then always the one that ends furthest from those so far."""
    x, y, _ = frame.world_poses(body, steps=np.array([frame.settings.steps]))[:, 0].T
    ends = (x + 1j * y) * np.exp(-1j * frame.scene.heading[body])
    ends = ends.real + 1j * _ACROSS * ends.imag
    chosen = [frame.column("probability", body).argmax()]
    distance = np.full(len(ends), np.inf)
    while len(chosen) < most:
        distance = np.minimum(distance, abs(ends - ends[chosen[-1]]))
        if distance.max() < _SAME_PLACE:
            break
        chosen.append(distance.argmax())
    return np.array(chosen)
