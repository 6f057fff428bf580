"""What a replay shows besides the assessment: the samples as read, and the evasive action."""

from typing import NamedTuple

import polars as pl

from closecall.risk.conflicts.driven import Driven
from closecall.risk.conflicts.evasions import evasions
from closecall.tracking.estimation import estimated, is_noise_free
from closecall.tracking.repairs import Repair
from closecall.world.recording import Recording

_NEAR = 3.0  # s between a manoeuvre and the peak that it belongs to, at most


class MarkedEvasion(NamedTuple):
    """Hard braking or a swerve, as in a scan's columns."""

    evader: str
    action: str
    acceleration: float  # m/s²
    start: float  # s
    end: float


class Tracks(NamedTuple):
    """One recording, before and after its states were estimated."""

    raw: Recording
    estimate: Recording

    def samples(self, name: str, start: float, end: float) -> pl.DataFrame:
        """The time, x and y that the file has for a track, and for the pieces joined to it."""
        pieces = [piece for piece, whole in _joined(self.estimate).items() if whole == name]
        own = pl.col("id").is_in([name, *pieces]) & pl.col("time").is_between(start, end)
        return self.raw.tracks.filter(own)["time", "x", "y"]

    def evasion(self, ego: str, other: str, time: float) -> MarkedEvasion | None:
        """The hardest action by which one of the two avoided the other, around `time` [s].

        It is judged after the fact, as a scan does it.
        """
        noise_free = is_noise_free(self.estimate)
        recording = self.estimate if noise_free else estimated(self.raw, "smoothed", ego)
        pair = {ego, _joined(recording).get(other, other)}
        driven = Driven(recording, noise_free)
        found = [
            MarkedEvasion(
                ego if driven.name(action.run) == ego else other,
                action.action,
                *map(float, (action.acceleration, action.start, action.end)),
            )
            for each in evasions(driven)
            if (action := each.manoeuvre) and not each.fault
            if {driven.name(each.first), driven.name(each.second)} == pair
            if action.start - _NEAR <= time <= action.end + _NEAR
        ]
        return max(found, key=lambda evasion: evasion.acceleration, default=None)


def _joined(recording: Recording) -> dict[str, str]:
    """The id that each piece of a broken track has now."""
    return dict(recording.repairs.filter(repair=Repair.JOIN.value)["id", "into"].rows())
