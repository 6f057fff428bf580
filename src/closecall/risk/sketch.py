"""An assessment with as few of its hypotheses as a picture needs."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.risk.criticality.assessment import verdict
from closecall.risk.criticality.engine import Frame
from closecall.risk.criticality.settings import Settings
from closecall.risk.timeline import row_of
from closecall.world.scene import Scene

_POINTS = 9  # along each path, the present included
_EGO_PATHS, _THREAT_PATHS = 90, 16
_SAME_PLACE = 0.3  # m
_ACROSS = 3.0  # a picture tells paths apart so much better across the road than along it


class Sketch(NamedTuple):
    """Paths are in world coordinates. Any first few of them spread over the whole fan."""

    row: tuple[object, ...]  # of the assessment table
    shares: dict[str, float]  # those above 0
    paths: Floats  # (paths, points, 2), of the ego
    risks: Floats  # (paths,)
    escape: Floats  # (points, 3): x, y and heading
    threat_paths: Floats  # (paths, points, 2)


def sketch(scene: Scene, settings: Settings) -> Sketch:
    """Assess `scene`, and keep what a picture shows."""
    frame = Frame(scene, settings)
    result = verdict(frame)
    steps = np.linspace(0, settings.steps, _POINTS).round().astype(np.int64)
    poses = frame.world_poses(frame.ego, steps)
    shown, threat_paths = _spread(frame, frame.ego, steps, _EGO_PATHS), np.empty((0, _POINTS, 2))
    if result.threat is not None:
        threat = scene.index(result.threat)
        rows = _spread(frame, threat, steps, _THREAT_PATHS)
        threat_paths = frame.world_poses(threat, steps)[rows, :, :2]
    return Sketch(
        row=row_of(result),
        shares={name: share for name, share in result.shares.items() if share > 0},
        paths=poses[shown, :, :2],
        risks=result.risks[shown],
        escape=poses[frame.best(result.criticality, np.zeros(len(poses), bool))].copy(),
        threat_paths=threat_paths,
    )


def _spread(frame: Frame, body: int, steps: Integers, most: int) -> Integers:
    """The likeliest hypothesis, and then always the one that ends furthest from those so far."""
    x, y = frame.local_poses(body, steps[-1:])[:, 0, :2].T
    ends = x + 1j * _ACROSS * y
    chosen, distance = [frame.column("probability", body).argmax()], np.full(len(ends), np.inf)
    while len(chosen) < most:
        distance = np.minimum(distance, abs(ends - ends[chosen[-1]]))
        if distance.max() < _SAME_PLACE:
            break
        chosen.append(distance.argmax())
    return np.array(chosen)
