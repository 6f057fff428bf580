"""Assessing every frame of every vehicle, in chunks that need no file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from closecall.batch.exposure import IS_VEHICLE
from closecall.risk.conflicts.rating import reaches
from closecall.risk.criticality.frame import Frame
from closecall.settings import Settings
from closecall.world.motion import SAME_TIME
from closecall.world.recording import Recording
from closecall.world.scene import Scene

UNCOVERED = "the criticality reaches the threshold, but no conflict covers this stretch"

_FRAMES = 400  # in a chunk, counting each ego's: about a second of work
_CALM = 1.0  # s below the threshold, after which a pair's next hit starts another stretch
_DIGITS = 6


class Hit(NamedTuple):
    """A frame in which one object's share of an ego's criticality reaches the threshold."""

    time: float
    ego: str
    other: str


@dataclass(frozen=True)
class Chunk:
    """Some instants of a recording, each with the vehicles to take as the ego."""

    instants: list[tuple[Scene, list[str]]]
    settings: Settings
    threshold: float

    def __call__(self) -> list[Hit]:
        """Assess them."""
        hits = []
        for scene, egos in self.instants:
            for ego in egos:
                frame = Frame(scene._seen_by(ego), self.settings)
                frame.drop_escapes()
                frame.run()
                shares = zip(scene.ids, frame.bodies["share"].tolist(), strict=True)
                reached = (other for other, share in shares if reaches(share, self.threshold))
                hits += [Hit(scene.time, ego, other) for other in reached]
        return hits


def slices_of(recording: Recording) -> list[pl.DataFrame]:
    """The time and id of every frame, in slices that depend on nothing else, so runs can resume."""
    return list(recording.tracks.filter(IS_VEHICLE)["time", "id"].iter_slices(_FRAMES))


def chunk_of(
    recording: Recording, frames: pl.DataFrame, settings: Settings, threshold: float
) -> Chunk:
    """The work for one slice."""
    recording.road._index  # noqa: B018 (built here once, it travels with every chunk)
    instants = frames.group_by("time", maintain_order=True).agg("id").rows()
    scenes = [(recording.scene(time, egos[0]), egos) for time, egos in instants]
    return Chunk(scenes, settings, threshold)


def uncovered(
    recording: Recording, hits: Iterable[Hit], conflicts: list[dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    """An artefact for each stretch of a pair's `hits` that meets none of the pair's `conflicts`."""
    spans: defaultdict[frozenset[str], list[tuple[float, float]]] = defaultdict(list)
    for row in conflicts:
        spans[frozenset((row["ego"], row["other"]))].append((row["start"], row["end"]))
    by_pair: defaultdict[frozenset[str], list[Hit]] = defaultdict(list)
    for hit in sorted(hits):
        by_pair[frozenset((hit.ego, hit.other))].append(hit)
    for pair, theirs in by_pair.items():
        for first, last in _stretches(recording, theirs):
            if not any(a - _CALM <= last.time and first.time <= b + _CALM for a, b in spans[pair]):
                yield _artefact(recording, first, last)


def _stretches(recording: Recording, hits: list[Hit]) -> Iterator[tuple[Hit, Hit]]:
    """The ends of a pair's hits, split where it has been calm, which takes at least one frame."""
    time = np.array([hit.time for hit in hits])
    frames = recording.times(hits[0].ego)
    between = frames.searchsorted(time[1:]) - frames.searchsorted(time[:-1], "right")
    calm = (np.diff(time) > _CALM + SAME_TIME) & (between > 0)
    for rows in np.split(np.arange(len(hits)), np.flatnonzero(calm) + 1):
        yield hits[rows[0]], hits[rows[-1]]


def _artefact(recording: Recording, first: Hit, last: Hit) -> dict[str, Any]:
    ego = recording.scene(first.time, first.ego)._ego_state
    words = {"ego": first.ego, "other": first.other, "candidate": "criticality"}
    numbers = {"start": first.time, "end": last.time, "x": ego.x, "y": ego.y}
    return words | {"reason": UNCOVERED} | {n: round(float(v), _DIGITS) for n, v in numbers.items()}
