"""One ego's drive, assessed for showing: what the page and the figure are made from."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.geometry.outline import placed
from closecall.report.hindsight import MarkedEvasion, Tracks
from closecall.risk.thinned_assessment import ThinnedAssessment, assess_thinned
from closecall.risk.timeline import classic_table, joined
from closecall.settings import Settings
from closecall.threads import Progress, mapped
from closecall.world.recording import Recording
from closecall.world.scene import Scene

_NAMED_SHARES = 4  # objects; the rest are summed
_VISIBLE_SHARE = 0.005
_SMALLEST_VIEW = (40.0, 16.0)  # m
_MARGIN = 6.0  # m


class Focus(NamedTuple):
    """One conflict of a scan."""

    time: float  # s: its peak
    other: str
    evasion: MarkedEvasion | None = None
    impact_time: float | None = None  # s, of a collision
    pet: float | None = None  # s, of a close pass


@dataclass(frozen=True)
class Drive:
    """What a replay is made from."""

    source: str
    scenes: Sequence[Scene]
    classic: pl.DataFrame  # time, and the chosen measures
    settings: Settings
    tracks: Tracks
    focus: Focus | None = None  # without one, the replay is about the most critical frame
    decisions: pl.DataFrame | None = None  # a supervisor's state and reason in each frame

    def supervised(self, decisions: pl.DataFrame) -> "Drive":
        """With the latest of `decisions` at each frame."""
        if not {"time", "state", "reason"} <= set(decisions.columns):
            raise InputError("decisions need the columns time, state and reason")
        given = decisions.select(pl.col("time").cast(float) - 1e-6, "state", "reason").sort("time")
        return replace(self, decisions=self.classic.select("time").join_asof(given, on="time"))

    @classmethod
    def of(
        cls,
        recording: Recording,
        ego: str,
        settings: Settings,
        measures: Iterable[str] | str,
        raw: Recording | None = None,
    ) -> "Drive":
        """Every frame of `ego`. `raw` is what the states of `recording` were estimated from."""
        classic = classic_table(recording, ego, measures, settings)
        scenes = [recording.scene(time, ego) for time in classic["time"]]
        return cls(recording.source, scenes, classic, settings, Tracks(raw or recording, recording))


class Replay:
    """A `Drive` with each frame's verdict, seen so that the ego heads right at the peak."""

    def __init__(
        self, drive: Drive, threads: int | None = None, progress: Progress | None = None
    ) -> None:
        self.drive, self.ego = drive, drive.scenes[0].ego
        self.assessments: list[ThinnedAssessment] = mapped(
            lambda scene: assess_thinned(scene, drive.settings), drive.scenes, threads, progress
        )
        self.table = joined(drive.classic, self.ego, [each.row for each in self.assessments])
        self.peak = self.table["criticality"].arg_max() or 0
        self.other: str | None = self.table["threat"][self.peak]
        if focus := drive.focus:
            both = [frame for frame, scene in enumerate(drive.scenes) if focus.other in scene.ids]
            if both:  # on clocks of their own, the two may share no frame
                self.peak = min(both, key=lambda frame: abs(drive.scenes[frame].time - focus.time))
                self.other = focus.other
        self.scene = drive.scenes[self.peak]
        row = self.scene.index(self.ego)
        self.origin = np.array([self.scene.x[row], self.scene.y[row]])
        self.heading = float(self.scene.heading[row])

    def viewed(self, points: Floats) -> Floats:
        """World `points` (..., 2) in the picture's frame."""
        return placed(points - self.origin, 0.0, 0.0, -self.heading)

    def outline(self, name: str, pose: Floats | None = None) -> list[Floats]:
        """An object's pieces in the picture's frame: at the peak, or at a world `pose`."""
        scene, row = self.scene, self.scene.index(name)
        x, y, heading = (scene.x[row], scene.y[row], scene.heading[row]) if pose is None else pose
        return [self.viewed(placed(piece, x, y, heading)) for piece in scene._pieces(row)]

    @cached_property
    def evasion(self) -> MarkedEvasion | None:
        """What one of the two really did to avoid the other."""
        if self.drive.focus:
            return self.drive.focus.evasion
        if self.other is None:
            return None
        return self.drive.tracks.evasion(self.ego, self.other, self.scene.time)

    @cached_property
    def view(self) -> Floats:
        """Centre (x, y) and size (x, y) of what must be seen at the peak, in metres."""
        escape = self.assessments[self.peak].escape
        points = [*self.outline(self.ego), *self.outline(self.ego, escape[-1])]
        if self.other is not None:  # a wall may be far longer than anything else
            points += [piece.clip(-150, 150) for piece in self.outline(self.other)]
        low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
        return np.hstack([(low + high) / 2, np.maximum(high - low + 2 * _MARGIN, _SMALLEST_VIEW)])

    @cached_property
    def shares(self) -> dict[str | None, Floats]:
        """The shares over time of the objects that matter most; under None, of all the rest."""
        highest: Counter[str] = Counter()
        for each in self.assessments:
            highest |= Counter(each.shares)
        ranked = [name for name, share in highest.most_common() if share >= _VISIBLE_SHARE]
        named = sorted(ranked, key=lambda name: name != self.other)[:_NAMED_SHARES]
        series: dict[str | None, Floats] = {
            name: np.array([each.shares.get(name, 0.0) for each in self.assessments])
            for name in named
        }
        rest = self.table["criticality"].to_numpy() - sum(series.values())
        return series | ({None: rest.clip(min=0)} if rest.max() >= _VISIBLE_SHARE else {})
