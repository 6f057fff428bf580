"""Splitting a recording into chunks of work, each of which needs no file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from closecall.risk.criticality.frame import Frame
from closecall.settings import Settings
from closecall.world.recording import Recording
from closecall.world.scene import Scene

_FRAMES = 400  # in a chunk, counting each ego's: about a second of work


class Hit(NamedTuple):
    """A frame in which one object's share of an ego's criticality reaches the threshold."""

    time: float
    ego: str
    other: str
    criticality: float
    share: float
    contact: bool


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
                risk, shares = frame.run(), frame.bodies["share"]
                hits += [
                    Hit(scene.time, ego, name, risk.criticality, share, risk.contact)
                    for name, share in zip(scene.ids, shares.tolist(), strict=True)
                    if share >= self.threshold * (1 - 1e-9)
                ]
        return hits


def vehicle_frames(recording: Recording) -> pl.DataFrame:
    """The time and id of every frame to assess."""
    return recording.tracks.filter(~pl.col("type").is_in(["pedestrian", "static"]))["time", "id"]


def split(frames: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """`vehicle_frames` in slices that depend on nothing else, so that any run can resume."""
    return frames.iter_slices(_FRAMES)


def chunk_of(
    recording: Recording, frames: pl.DataFrame, settings: Settings, threshold: float
) -> Chunk:
    """The work for one slice."""
    recording.road._index  # noqa: B018 (built here once, it travels with every chunk)
    instants = frames.group_by("time", maintain_order=True).agg("id").rows()
    scenes = [(recording.scene(time, egos[0]), egos) for time, egos in instants]
    return Chunk(scenes, settings, threshold)
