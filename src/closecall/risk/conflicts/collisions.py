"""Which overlaps are collisions.

Without noise, every one that the two moved into. In a tracker's output, only one that they ran into
and that had a collision's consequences, since most overlaps there are errors of position or size.
"""

from collections.abc import Iterator

import numpy as np

from closecall.arrays import Floats, stretches
from closecall.geometry.outline import box_corners, placed
from closecall.geometry.overlap import boxes_apart
from closecall.risk.conflicts.candidates import (
    Candidate,
    Evidence,
    Fault,
    is_cut_off,
    is_in_view,
    is_settled,
)
from closecall.risk.conflicts.contacts import Overlap, contacts
from closecall.risk.conflicts.driven import Driven
from closecall.risk.measures.states import box
from closecall.world.motion import SAME_TIME

_APPROACH = 0.4  # s before the contact over which the closing speed is taken
_LEAST_APPROACH = 2.0  # m/s at which the gap closes
_AFTERWARDS = (0.3, 0.8)  # s after the contact over which the velocities are taken again
_LEAST_CHANGE = 3.0  # m/s of relative velocity by then, which takes 4 m/s²
_STOPPING = 2.0  # s within which the faster of the two has lost ...
_LEAST_LOSS, _HARD_LOSS = 2.0, 6.0  # ... this many m/s; the second suffices alone
_ROUNDED_OFF = 0.6  # m of gap within which a knock to both is an impact
_LEAST_KNOCK = 2.0  # m/s
_OUTLINE_STEP = 0.02  # s between tests of true shapes ...
_MOST_OUTLINE_TESTS = 5000  # ... or more, if it would take over so many; every sample is tested


def collisions(driven: Driven) -> Iterator[Candidate]:
    """A candidate for every overlap; those that are no collisions have a fault."""
    for found in contacts(driven):
        for contact in _of_true_shapes(driven, found):
            yield _judged(driven, contact)
    if not driven.noise_free:  # smoothing rounds off an impact, and can leave the boxes apart
        for contact in contacts(driven, margin=_ROUNDED_OFF):
            if _both_knocked(driven, contact) and not (candidate := _judged(driven, contact)).fault:
                yield candidate


def _judged(driven: Driven, contact: Overlap) -> Candidate:
    pair, start = (contact.first, contact.second), contact.start
    before = [_velocity_before(driven, run, start) for run in pair]
    closing, fault = abs(before[0] - before[1]), _fault(driven, contact, before)
    return Candidate(
        *pair, Evidence.COLLISION, start, contact.end, start, 0.0, closing, fault=fault
    )


def _both_knocked(driven: Driven, contact: Overlap) -> bool:
    """Whether each one's velocity changes abruptly, and towards the other's."""
    start, runs = contact.start, (contact.first, contact.second)
    if any(map(driven.has_outline, runs)):
        return False
    before = [driven.velocity(run, start - 2 * _APPROACH, start - _APPROACH) for run in runs]
    after = [driven.velocity(run, *np.add(start, _AFTERWARDS)) for run in runs]
    least = min(abs(after[0] - before[0]), abs(after[1] - before[1]))
    together = abs(after[0] - after[1]) < abs(before[0] - before[1]) / 2
    return (
        least >= _LEAST_KNOCK
        and together
        and _gap(driven, contact, start - _APPROACH) > _ROUNDED_OFF + _LEAST_APPROACH * _APPROACH
    )


def _velocity_before(driven: Driven, run: int, time: float) -> complex:
    """Without noise, in the last sample before `time`; otherwise before the smoothing feels it."""
    velocity = driven.velocity(run, time - _APPROACH, time)
    if driven.noise_free or np.isnan(velocity):
        times = driven.boxes.time[driven.span(run)]
        states = driven.states(run, times[max(int(times.searchsorted(time)) - 1, 0)])
        return complex(states.speed * np.exp(1j * states.heading))
    return velocity


def _fault(driven: Driven, contact: Overlap, before: list[complex]) -> Fault | None:
    pair, start = contact[:2], contact.start
    if start <= driven.start[list(pair)].max() + SAME_TIME:
        return Fault.FROM_THE_START
    if contact.depth < _interpolation_error(driven, contact):
        return Fault.INTERPOLATION
    if driven.noise_free:
        return None
    if not all(is_settled(driven, run, start) for run in pair):
        return Fault.TRACK_END
    if _gap(driven, contact, start - _APPROACH) < _LEAST_APPROACH * _APPROACH:
        return Fault.NO_CONSEQUENCE
    if all(is_cut_off(driven, run) for run in pair) and start + _AFTERWARDS[1] > driven.last_time:
        return None  # they ran into each other, and what followed was not recorded

    faster = int(abs(before[1]) > abs(before[0]))
    if not is_in_view(driven, pair[faster], start + _AFTERWARDS[1]):
        return Fault.TRACK_END
    later = abs(driven.at(driven.boxes.speed, pair[faster], start + _STOPPING))
    loss = abs(before[faster]) - later
    after = [driven.velocity(run, *np.add(start, _AFTERWARDS)) for run in pair]
    change = abs(after[0] - after[1] - before[0] + before[1])  # NaN if one is lost
    knocked = change >= _LEAST_CHANGE and loss >= _LEAST_LOSS
    return None if knocked or loss >= _HARD_LOSS else Fault.NO_CONSEQUENCE


def _gap(driven: Driven, contact: Overlap, time: float) -> float:
    """[m]. Of true shapes only the speed is known, and that stands for how fast the gap closes."""
    if driven.has_outline(contact.first) or driven.has_outline(contact.second):
        moves = [driven.position(r, contact.start) - driven.position(r, time) for r in contact[:2]]
        return abs(moves[0] - moves[1])
    first, second = (box(driven.states(run, time)) for run in contact[:2])
    return float(boxes_apart(*first, *second))


def _interpolation_error(driven: Driven, contact: Overlap) -> float:
    """How far [m] straight steps may cut corners, if the overlap shows in no sample."""
    error = 0.0
    for run in contact[:2]:
        rows = driven.span(run)
        times = driven.boxes.time[rows]
        after = int(times.searchsorted(contact.start - SAME_TIME))
        if after == len(times) or times[after] <= contact.end + SAME_TIME or after == 0:
            return -np.inf
        ends = slice(rows.start + after - 1, rows.start + after + 1)
        velocities = driven.boxes.speed[ends] * np.exp(1j * driven.boxes.heading[ends])
        turning = abs((np.diff(velocities).item() * np.exp(-1j * np.angle(velocities.sum()))).imag)
        error += turning * (times[after] - times[after - 1]) / 8
    return error


def _of_true_shapes(driven: Driven, contact: Overlap) -> Iterator[Overlap]:
    """The parts of a `contact` of boxes in which the true shapes overlap too."""
    if not (driven.has_outline(contact.first) or driven.has_outline(contact.second)):
        yield contact
        return
    import shapely  # only recordings with outlines need it

    count = min(int((contact.end - contact.start) / _OUTLINE_STEP) + 2, _MOST_OUTLINE_TESTS)
    sampled = np.concatenate([driven.boxes.time[driven.span(run)] for run in contact[:2]])
    sampled = sampled[(sampled >= contact.start) & (sampled <= contact.end)]
    times = np.union1d(np.linspace(contact.start, contact.end, count), sampled)
    # The one with more pieces stays put, and the other is placed in its frame.
    many, few = sorted(contact[:2], key=lambda run: -len(_pieces(driven, run)))
    origin, moving = driven.states(many, times), driven.states(few, times)
    offset = (moving.x - origin.x + 1j * (moving.y - origin.y)) * np.exp(-1j * origin.heading)
    poses = np.column_stack([offset.real, offset.imag, moving.heading - origin.heading])
    tree = shapely.STRtree([shapely.Polygon(piece) for piece in _pieces(driven, many)])
    touching = np.zeros(len(times), bool)
    for piece in _pieces(driven, few):
        shapes = shapely.polygons([placed(piece, *pose) for pose in poses])
        touching[tree.query(shapes, predicate="intersects")[0]] = True
    for first, end in stretches(touching):
        yield contact._replace(start=float(times[first]), end=float(times[end - 1]))


def _pieces(driven: Driven, run: int) -> tuple[Floats, ...]:
    if driven.has_outline(run):
        return driven.recording.outlines[driven.name(run)].pieces
    row = driven.rows[run, 0]
    return (box_corners(driven.samples.length[row], driven.samples.width[row]),)
