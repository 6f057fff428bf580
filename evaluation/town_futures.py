"""Road users in town at sampled instants, with what they did next.

Recordings alternate between two halves. TAF-BW's one long recording is halved in time.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

import closecall
from closecall.geometry.outline import box_corners
from closecall.predict import Predictor
from closecall.tracking.estimation import estimated
from evaluation.ordinary_traffic import files

RATE = 10  # Hz
SECONDS = 3
GROUPS = {"car": "cars", "bicycle": "cyclists", "pedestrian": "pedestrians"}
MOVING = {"cars": 1.0, "cyclists": 1.0, "pedestrians": 0.5}  # m/s


class Case(NamedTuple):
    """One moving road user at one instant."""

    group: str
    name: str
    scene: closecall.Scene
    predictor: Predictor  # up to this scene
    future: np.ndarray  # (steps, 3): its poses as recorded, for 1 to 3 s

    @property
    def row(self):
        return self.scene.index(self.name)

    @property
    def size(self):
        return self.scene.length.item(self.row), self.scene.width.item(self.row)

    @property
    def corners(self):
        """(steps, 4): those of its recorded boxes, as complex numbers."""
        x, y, heading = self.future.T
        turned = np.outer(np.exp(1j * heading), box_corners(*self.size) @ [1, 1j])
        return (x + 1j * y)[:, None] + turned


def recordings(source, part):
    """The "first" or "second" half of those of "TAF-BW" or "KITTI", or "all"."""
    paths = files(source)
    long = [path for path in paths if "k733" in path.parent.name]
    short = [path for path in paths if path not in long]
    for path in short if part == "all" else short[part == "second" :: 2]:
        yield closecall.load(path)
    for recording in map(closecall.load, long):
        late = pl.col("time") >= pl.col("time").median()
        half = {"first": ~late, "second": late, "all": True}[part]
        yield closecall.Recording(recording.tracks.filter(half), recording.road, source="k733")


def cases(recording, tracks="raw", history=True, every=10):
    """In one frame of `every`. The truth is the raw track, whichever `tracks` are given."""
    truth = {
        name: dict(
            zip((track["time"] * RATE).round(), track["x", "y", "heading"].rows(), strict=True)
        )
        for (name,), track in recording.tracks.group_by("id")
    }
    given, predictor = estimated(recording, tracks), Predictor()
    firsts = given.tracks.group_by("time", maintain_order=True).agg(pl.col("id").first())
    for number, (time, ego) in enumerate(firsts.rows()):
        sampled = number % every == every // 2
        if not (history or sampled):
            continue
        scene = given.scene(time, ego)
        predictor = (predictor if history else Predictor()).update(scene)
        for name, kind, speed in zip(scene.ids, scene.types, scene.speed, strict=True):
            if sampled and kind in GROUPS and abs(speed) > MOVING[GROUPS[kind]]:
                future = _from(truth[name], round(time * RATE))
                if len(future) > RATE:
                    yield Case(GROUPS[kind], name, scene, predictor, future)


def _from(poses, frame):
    frames = range(frame, frame + SECONDS * RATE + 1)
    end = next((each for each in frames if each not in poses), frames.stop)
    return np.array([poses[each] for each in range(frame, end)])
