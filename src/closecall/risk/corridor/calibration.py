"""`Calibration`: split conformal prediction, which sizes corridors by one's own recordings."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from closecall.arrays import Flags, Floats, frozen
from closecall.errors import InputError
from closecall.formats.contents import inside
from closecall.geometry.outline import box_corners
from closecall.predict import stored
from closecall.predict.predictor import LONGEST, Predictor
from closecall.predict.process import STEP
from closecall.predict.trail import STANDING
from closecall.risk.corridor.pieces import ROUNDING, Tube, pieces_of, tubes_of
from closecall.world.recording import Recording
from closecall.world.scene import Scene

REFERENCE_RISK = 0.05  # of the polygons that are scaled
GROUPS = tuple(
    f"{motion} {kind}"
    for kind in ("vehicles", "cyclists", "pedestrians")
    for motion in ("moving", "standing")
)

_KINDS = {"bicycle": "cyclists", "pedestrian": "pedestrians"}
_EVERY = 1.0  # s between the instants that are scored
_LONGEST_GAP = 1.0  # s without a sample, beyond which a track's future is not known
_SCALES = 2.0**-6, 2.0**18  # between which a score is sought: from the box itself to any jump
_BISECTIONS = 11  # which find a score to 1%


@dataclass(frozen=True, eq=False)
class Calibration:
    """By how much polygons must grow or may shrink. Give it to `safety_corridor`.

    A score is the least factor on the standard deviations at which an object stayed inside.
    """

    scores: Mapping[str, tuple[Floats, ...]] = field(repr=False)  # by group and second, rising

    @classmethod
    def learn(
        cls,
        recordings: Iterable[Recording],
        *,
        horizon: float = 5.0,
        predictor: Callable[[], Predictor] = Predictor,
    ) -> Self:
        """Score every road user once a second, in each whole second up to `horizon` [s].

        It holds for forecasts like those that `predictor()` makes from tracks like these.
        """
        if not 1 <= horizon <= LONGEST:
            raise InputError(f"the horizon is {horizon}, but must be from 1 to {LONGEST:g} s")
        found: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        for recording in recordings:
            for group, second, score in _scores(recording, predictor(), math.ceil(horizon)):
                found[group][second].append(score)
        if not found:
            raise InputError("a calibration needs a road user that is tracked for over a second")
        return cls(
            {
                group: tuple(frozen(np.sort(found[group][n])) for n in range(len(found[group])))
                for group in GROUPS
                if group in found
            }
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        given = stored.opened(path, "calibration").get("scores")
        with inside(path):
            given = given if isinstance(given, dict) else {}
            lists = all(group in GROUPS and type(each) is list for group, each in given.items())
            if not (given and lists):
                raise InputError("scores is missing or damaged; learn the model anew")
            return cls({group: tuple(map(_checked, each)) for group, each in given.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON."""
        stored.save(path, "calibration", {"scores": dict(self.scores)})

    def _scale(self, group: str, second: int, risk: float) -> float | None:
        """The score that a new one exceeds with at most this `risk`; None if there are too few."""
        scores = self._of(group, second)
        rank = math.ceil((len(scores) + 1) * (1 - risk) - 1e-9)
        return scores.item(max(rank, 1) - 1) if max(rank, 1) <= len(scores) else None

    def _of(self, group: str, second: int) -> Floats:
        seconds = self.scores.get(group, ())
        return seconds[second] if second < len(seconds) else np.empty(0)


def group_of(scene: Scene, row: int) -> str | None:
    """Which of `GROUPS` an object is calibrated with; None for a static one."""
    if scene.types[row] == "static":
        return None
    motion = "moving" if abs(scene.speed[row]) > STANDING else "standing"
    return f"{motion} {_KINDS.get(scene.types[row], 'vehicles')}"


def _checked(given: object) -> Floats:
    scores = stored.numbers({"scores": given}, "scores", -1)
    if not (len(scores) and scores[0] > 0 and (np.diff(scores) >= 0).all()):
        raise InputError("scores must be positive and rise; learn the model anew")
    return scores


def _scores(
    recording: Recording, predictor: Predictor, seconds: int
) -> Iterator[tuple[str, int, float]]:
    """The group, the second and the score, of each object that is tracked through that second."""
    tracks = {
        name: track["time", "x", "y", "heading"].to_numpy()
        for (name,), track in recording.tracks.group_by("id")
    }
    for scene in _instants(recording, predictor):
        groups = {name: group_of(scene, row) for row, name in enumerate(scene.ids)}
        forecasts = predictor.forecast(seconds, [name for name in groups if groups[name]])
        for name, forecast in forecasts.items():
            row, tubes = scene.index(name), tubes_of(forecast, REFERENCE_RISK)
            size = scene.length.item(row), scene.width.item(row)
            for second in range(seconds):
                poses = _poses_in(tracks[name], scene.time + second)
                if poses is None:
                    break
                yield str(groups[name]), second, _score(tubes, size, second, poses)


def _instants(recording: Recording, predictor: Predictor) -> Iterator[Scene]:
    """Updates `predictor` at up to 10 Hz, and yields a scene every `_EVERY` seconds."""
    firsts = recording.tracks.group_by("time", maintain_order=True).agg(pl.col("id").first())
    updated = scored = -math.inf
    for time, ego in firsts.rows():
        if time - updated > 0.9 * STEP:
            updated, scene = time, recording.scene(time, ego)
            predictor.update(scene)
            if time - scored > _EVERY - STEP / 2:
                scored = time
                yield scene


def _poses_in(track: Floats, start: float) -> Floats | None:
    """The samples of a track in the second from `start`; None unless it spans all of that."""
    time, early, late = track[:, 0], start - ROUNDING, start + 1 + ROUNDING
    first, last = time.searchsorted([early, late])
    before, after = time.searchsorted([early + 2 * ROUNDING, late - 2 * ROUNDING])
    if before == 0 or after == len(time) or first == last:
        return None
    gaps = np.diff(time[before - 1 : after + 1])
    return track[first:last, 1:] if gaps.max() <= _LONGEST_GAP + ROUNDING else None


def _score(tubes: list[Tube], size: tuple[float, float], second: int, poses: Floats) -> float:
    """The least scale at which the box, at each of `poses`, lies within one of the pieces."""
    corners = np.outer(np.exp(1j * poses[:, 2]), box_corners(*size) @ [1, 1j])
    corners += (poses[:, :2] @ [1, 1j])[:, None]
    low, high = _SCALES
    for _ in range(_BISECTIONS):
        scale = math.sqrt(low * high)
        rims = pieces_of(tubes, size, second, second + 1, scale) @ [1, 1j]
        sides = np.roll(rims, -1, axis=1) - rims
        leftwards = ((corners[:, None, :, None] - rims[:, None]) * sides.conj()[:, None]).imag
        held: Flags = np.asarray((leftwards >= -1e-9).all(axis=(2, 3)))  # (poses, pieces)
        if held.any(axis=1).all():
            high = scale
        else:
            low = scale
    return round(high, 4)
