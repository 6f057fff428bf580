"""What the criticality engine makes of a candidate, seen from both sides."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.risk.conflicts.candidates import Candidate, Evidence
from closecall.risk.conflicts.driven import Driven
from closecall.risk.criticality.frame import Frame
from closecall.settings import Settings
from closecall.world.motion import SAME_TIME

_LEAD_UP = 2.0  # s before a candidate that are assessed in any case
_LONGEST_LEAD_UP = 10.0  # s, as long as the share stays at the threshold
_SPACING = 0.09  # s between the frames that are assessed, at least
_ROUNDING = 1e-9  # share of a threshold by which a sum of probabilities may fall short


class FrameRating(NamedTuple):
    """One frame, for one of the two as the ego."""

    time: float
    ego: str
    other: str
    criticality: float
    share: float  # the other's


class Rating(NamedTuple):
    """The frames of one candidate."""

    peak: FrameRating  # the first with the greatest share
    start: float  # s: the first at the threshold, or inf
    end: float  # s: the last, or -inf


def reaches(share: float, threshold: float) -> bool:
    """Whether a `share` of the criticality is at the `threshold`, rounding aside."""
    return share >= threshold * (1 - _ROUNDING)


def rated(driven: Driven, candidate: Candidate, settings: Settings, threshold: float) -> Rating:
    """Assess the frames that lead up to `candidate`, with all objects in them."""
    pair = candidate.first, candidate.second
    frames = [
        rating
        for ego, other in (pair, pair[::-1])
        if driven.is_vehicle[ego]
        for rating in _frame_ratings(driven, (ego, other), candidate, settings, threshold)
    ]
    peak = max(frames, key=lambda r: (r.share, r.ego == "ego", -r.time))
    hits = [rating.time for rating in frames if reaches(rating.share, threshold)]
    return Rating(peak, min(hits, default=np.inf), max(hits, default=-np.inf))


def _frame_ratings(
    driven: Driven,
    pair: tuple[int, int],
    candidate: Candidate,
    settings: Settings,
    threshold: float,
) -> list[FrameRating]:
    """Backwards in time from the end of the candidate, or from its impact."""
    ego, other = map(driven.name, pair)
    times = driven.boxes.time[driven.span(pair[0])]
    end = candidate.start if candidate.evidence == Evidence.COLLISION else candidate.end
    times = times[: times.searchsorted(end - SAME_TIME) + 1]
    times = times[times >= min(candidate.start - _LONGEST_LEAD_UP, times[-1])]
    frames: list[FrameRating] = []
    for time in _thinned(times[::-1]):
        scene = driven.recording.scene(time, ego)
        if other in scene.ids:
            frame = Frame(scene, settings)
            frame.drop_escapes()
            criticality = frame.run().criticality
            share = float(frame.bodies["share"][scene.index(other)])
            frames.append(FrameRating(time, ego, other, criticality, share))
        calm = frames and not reaches(frames[-1].share, threshold)
        if calm and time < candidate.start - _LEAD_UP:
            break
    return frames or [FrameRating(float(times[-1]), ego, other, 0.0, 0.0)]


def _thinned(times: Floats) -> list[float]:
    kept: list[float] = []
    for time in times.tolist():
        if not kept or kept[-1] - time >= _SPACING:
            kept.append(time)
    return kept
