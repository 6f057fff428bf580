"""What the searches find: candidates for a conflict, and the tracking faults among them."""

from enum import IntEnum, StrEnum
from typing import NamedTuple

from closecall.risk.conflicts.driven import Driven
from closecall.risk.conflicts.manoeuvres import EvasiveAction

_SETTLING = 1.5  # s after its first sample for which a tracker is unsure of an object
_FADING = 1.0  # s before its last, in which the object leaves the view and its box shrinks
_SEAM = 0.7  # s around a join
_EDGE = 0.15  # s: a track that ends this near an end of the recording was cut off, not lost


class Evidence(IntEnum):
    """Why an encounter is a conflict. Where there are several reasons, the greatest counts."""

    UNRESOLVED = 1  # the recording ends on a collision course
    CLOSE_PASS = 2
    EVASION = 3
    COLLISION = 4

    @property
    def words(self) -> str:
        """As the tables have it."""
        return self.name.lower().replace("_", " ")


class Fault(StrEnum):
    """Why a candidate is rejected."""

    FROM_THE_START = "the boxes overlap as one appears or jumps"
    NO_CONSEQUENCE = "the overlap had none of a collision's consequences"
    INTERPOLATION = "the overlap lies between samples, and within the error of interpolation"
    TRACK_END = "a track begins or ends there, where a tracker is unsure"
    SPLICED = "two pieces of a track were joined there"
    BEYOND_GRIP = "the manoeuvre is beyond any tyre's grip"
    NOT_LASTING = "the change of speed does not last"
    LOW_CRITICALITY = "the criticality stays under the threshold"


class Candidate(NamedTuple):
    """An encounter of two runs. If there is a `manoeuvre`, it is the first one's."""

    first: int
    second: int
    evidence: Evidence
    start: float  # s
    end: float
    closest: float  # s: the instant of the impact, or of the least margin
    margin: float  # s that were left: the time to collision, or the post-encroachment time
    closing_speed: float  # m/s at which they met, or would have
    manoeuvre: EvasiveAction | None = None
    certain: bool = True  # the tracks alone show it; otherwise the criticality has to confirm it
    fault: Fault | None = None


def is_cut_off(driven: Driven, run: int) -> bool:
    """Whether a run lasts until the recording ends."""
    return bool(driven.end[run] >= driven.last_time - _EDGE)


def is_settled(driven: Driven, run: int, time: float) -> bool:
    """Whether the tracker has had a run for long enough at `time`."""
    from_the_start = driven.start[run] <= driven.first_time + _EDGE
    return bool(driven.noise_free or from_the_start or time >= driven.start[run] + _SETTLING)


def is_spliced(driven: Driven, run: int, start: float, end: float) -> bool:
    """Whether the cleaning joined two pieces of a run then. Their misfit looks like motion."""
    joins = driven.recording.repairs.filter(into=driven.name(run))["start"]
    return not driven.noise_free and joins.is_between(start - _SEAM, end + _SEAM).any()


def is_in_view(driven: Driven, run: int, time: float) -> bool:
    """Whether the tracker keeps a run for long enough after `time`."""
    return bool(driven.noise_free or is_cut_off(driven, run) or time <= driven.end[run] - _FADING)
