"""Passes at speed with a post-encroachment time of about half a second, to which nobody reacted."""

from collections.abc import Iterator

import numpy as np

from closecall.geometry.overlap import boxes_apart
from closecall.risk.conflicts.candidates import (
    Candidate,
    Evidence,
    Fault,
    is_in_view,
    is_settled,
    is_spliced,
)
from closecall.risk.conflicts.contacts import Overlap, contacts
from closecall.risk.conflicts.driven import Driven
from closecall.risk.measures.encroachment import encroachment
from closecall.risk.measures.states import box

_LONGEST_PET = 0.55  # s: half a second, and what noise adds to it
_DELAYS = (-0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.6)  # s; crossing a path takes longer than a step
_LEAST_ANGLE = np.radians(30)  # between the two; less is following, or overtaking
_AT_SPEED = 4.0  # m/s of the faster one
_MOVING = 0.7  # m/s of the slower one; less is waiting at the edge of the other's path
_AROUND = 3.0  # s before and after, within which the pass is measured
_GAVE_WAY = 0.7  # share of its speed, below which the second has slowed, or has only set off
_DEEPEST_GRAZE = 0.6  # m of overlap that noise can make of a narrow miss


def close_passes(driven: Driven) -> Iterator[Candidate]:
    """Each once."""
    found = [c for delay in _DELAYS for c in contacts(driven, delay, least_angle=_LEAST_ANGLE)]
    latest: dict[tuple[int, int], float] = {}
    for contact in sorted(found, key=lambda contact: contact.start):
        pair = contact.first, contact.second
        if contact.start <= latest.get(pair, -np.inf) or any(map(driven.has_outline, pair)):
            continue
        if candidate := _judged(driven, contact):
            latest[pair] = contact.start + _AROUND
            yield candidate


def _judged(driven: Driven, contact: Overlap) -> Candidate | None:
    pair = contact.first, contact.second
    velocities = [driven.velocity(run, contact.start - 0.5, contact.start + 0.5) for run in pair]
    slower, faster = sorted(map(abs, velocities))
    angle = abs(np.angle(velocities[0] * np.conj(velocities[1])))
    if not (faster >= _AT_SPEED and slower >= _MOVING and angle >= _LEAST_ANGLE):
        return None
    span = contact.start - _AROUND, contact.start + _AROUND
    tracks = [driven.track_between(run, *span) for run in pair]
    pet, time = encroachment(*tracks)
    if not pet <= _LONGEST_PET:  # NaN for a merge from the same road, or at the end of a track
        return None
    theirs = encroachment(*tracks[::-1]).time
    if pet and _gave_way(driven, pair[int(theirs > time)], max(time, theirs)):
        return None

    fault = None
    if not all(is_settled(driven, run, time) and is_in_view(driven, run, time) for run in pair):
        fault = Fault.TRACK_END
    elif any(is_spliced(driven, run, time, time) for run in pair):
        fault = Fault.SPLICED
    elif not pet and (driven.noise_free or _depth(driven, pair, span) > _DEEPEST_GRAZE):
        return None  # an overlap, and judged as one
    times = min(time, theirs), max(time, theirs), time
    closing = abs(velocities[0] - velocities[1])
    return Candidate(*pair, Evidence.CLOSE_PASS, *times, pet, closing, fault=fault)


def _gave_way(driven: Driven, run: int, time: float) -> bool:
    """Whether its speed shows that it let the other go first."""
    speeds = abs(driven.at(driven.boxes.speed, run, time - np.linspace(0.0, 2 * _AROUND, 25)))
    noise = 2 * float(driven.at(driven.samples.speed_sd, run, time))
    return bool(speeds.min() + noise < _GAVE_WAY * (speeds.max() - noise))


def _depth(driven: Driven, pair: tuple[int, int], span: tuple[float, float]) -> float:
    """The deepest overlap [m] of the two within `span`."""
    times = np.linspace(
        max(span[0], *driven.start[list(pair)]), min(span[1], *driven.end[list(pair)]), 300
    )
    first, second = (box(driven.states(run, times)) for run in pair)
    return float(-boxes_apart(*first, *second).min())
