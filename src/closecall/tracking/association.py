"""Which samples belong to which road user: id swaps, broken tracks, duplicates and ghosts."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closecall.arrays import Complexes, Flags, Floats, Integers
from closecall.tracking.noise import Noise
from closecall.tracking.repairs import Repair, Repairs
from closecall.tracking.samples import KINDS, PEDESTRIAN, STATIC, UNKNOWN, Samples, spans
from closecall.world.motion import SAME_TIME

LONGEST_GAP = 2.0  # s across which pieces are joined, and rows are filled in

_END = 0.8  # s of a piece that give its position and velocity at an end
_HANDOVER = 0.5  # s for which the old and the new track may both exist
_LEAST_MISFIT = 0.3  # m that a join may always be off by; on a noisy track ...
_NOISY_MISFIT = 1.5  # ... this, since a tracker that loses an object has seen it badly
_PART_SEEN = 0.7  # lengths that it may be off lengthwise, where a sensor sees only one end
_MISFIT_SDS = 4.0
_ALONG_DRIFT, _ACROSS_DRIFT = 1.5, 0.3  # times those more, for each second of the gap
_VELOCITY_MISFIT = 2.0  # m/s, and ...
_ACCELERATION = 3.0  # ... m/s² for the gap and the two ends
_ON_FOOT = (PEDESTRIAN, UNKNOWN, KINDS.index("bicycle"))

_DUPLICATE_SHARE = 0.7  # of their common time for which one's centre is in the other's box
_GHOST = 1.0  # s: a track that is shorter is a ghost


class _Ends(NamedTuple):
    """One end of each piece of track."""

    time: Floats
    position: Complexes
    velocity: Complexes
    velocity_sd: Floats  # for a position noise of 1 m

    def take(self, pieces: Integers) -> "_Ends":
        """Those of some `pieces`."""
        return _Ends._make(values[pieces] for values in self)


def linked(samples: Samples, noise: Noise, repairs: Repairs, fixed: Collection[int]) -> Samples:
    """Cut the tracks at their jumps, and link the pieces that continue each other's motion.

    A chain of pieces takes its first one's id. The tracks in `fixed` keep all their rows.
    """
    pieces = spans(samples.restart)
    firsts = np.array([piece.start for piece in pieces])
    owner = samples.track[firsts]
    following = _links(samples, noise, pieces, fixed)
    continued = set(following.values())
    for piece in range(1, len(pieces)):  # a jump that nothing explains stays within its track
        loose = piece - 1 not in following and piece not in continued
        if loose and owner[piece] == owner[piece - 1]:
            following[piece - 1] = piece

    track, restart = samples.track.copy(), samples.restart.copy()
    taken: set[int] = set()
    heads = set(range(len(pieces))) - set(following.values())
    for head in sorted(heads, key=lambda piece: (samples.time[firsts[piece]], piece)):
        chain = [head]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        name = next((owner[piece] for piece in chain if owner[piece] in fixed), owner[head])
        if name in taken:  # the id went on with the object that had it first
            repairs.names.append(_unused(repairs.names, name))
            name = len(repairs.names) - 1
        taken.add(name)
        for piece in chain:
            track[pieces[piece]] = name
            restart[firsts[piece]] = piece not in continued
            if owner[piece] != name:
                repair = Repair.JOIN if samples.firsts[firsts[piece]] else Repair.SWAP
                repairs.add(repair, samples, pieces[piece], name)
    for piece, successor in following.items():
        _drop_overlap(samples, pieces[piece], pieces[successor], track, fixed)
    return replace(samples, restart=restart).regrouped(track)


def _drop_overlap(
    samples: Samples, earlier: slice, later: slice, track: Integers, fixed: Collection[int]
) -> None:
    """Where both pieces have rows, give up the earlier one's, which was losing its object."""
    if samples.track[earlier.start] in fixed:
        track[later][samples.time[later] < samples.time[earlier.stop - 1] + SAME_TIME] = -1
    else:
        track[earlier][samples.time[earlier] > samples.time[later.start] - SAME_TIME] = -1


def _unused(names: list[str], track: int) -> str:
    candidates = (f"{names[track]}/{number}" for number in range(2, len(names) + 3))
    return next(name for name in candidates if name not in names)


def _links(
    samples: Samples, noise: Noise, pieces: list[slice], fixed: Collection[int]
) -> dict[int, int]:
    """For each piece that has one, the piece that continues it. The best fits are taken first."""
    firsts = np.array([piece.start for piece in pieces])
    lasts = np.array([piece.stop - 1 for piece in pieces])
    starts, ends = _ends(samples, pieces, 0), _ends(samples, pieces, -1)
    order = np.argsort(starts.time, kind="stable")
    low = starts.time[order].searchsorted(ends.time - _HANDOVER)
    high = starts.time[order].searchsorted(samples.time[lasts] + LONGEST_GAP)
    earlier = np.repeat(np.arange(len(pieces)), high - low)
    later = np.concatenate([order[first:end] for first, end in zip(low, high, strict=True)])

    end, start = ends.take(earlier), starts.take(later)
    rows = lasts[earlier], firsts[later]
    sd = np.maximum(noise.jitter[rows[0]], noise.jitter[rows[1]])
    slack = np.where(noise.noise_free[rows[0]], _LEAST_MISFIT, _NOISY_MISFIT)
    part = _PART_SEEN * samples.length[rows[0]] * ~noise.noise_free[rows[0]]
    misfit = _misfit(end, start, sd, slack, part)

    kinds = samples.kind[rows[0]], samples.kind[rows[1]]
    alike = (np.isin(kinds, _ON_FOOT).all(axis=0)) | (np.not_equal(kinds, PEDESTRIAN).all(axis=0))
    possible = (misfit < 1) & alike & np.not_equal(kinds, STATIC).all(axis=0)
    possible &= (starts.time[later] > starts.time[earlier] + SAME_TIME) & (
        ends.time[later] > ends.time[earlier]
    )
    owners = samples.track[rows[0]], samples.track[rows[1]]
    whole = samples.firsts[firsts] & np.roll(samples.firsts, -1)[lasts]
    pinned = np.isin(owners, list(fixed))
    possible &= (
        (owners[0] == owners[1])
        | ~pinned.any(axis=0)
        | _may_extend(pinned, whole[earlier], whole[later])
    )

    following: dict[int, int] = {}
    continued: set[int] = set()
    for link in np.flatnonzero(possible)[np.argsort(misfit[possible], kind="stable")]:
        if earlier[link] not in following and later[link] not in continued:
            following[int(earlier[link])] = int(later[link])
            continued.add(int(later[link]))
    return following


def _may_extend(pinned: Flags, earlier_whole: Flags, later_whole: Flags) -> Flags:
    """A fixed track may gain a piece, as long as it is not itself cut into pieces."""
    extends: Flags = (pinned[0] & ~pinned[1] & earlier_whole) | (
        pinned[1] & ~pinned[0] & later_whole
    )
    return extends


def _misfit(end: _Ends, start: _Ends, sd: Floats, slack: Floats, part: Floats) -> Floats:
    """How badly each `start` continues its `end`; 1 is the limit. `part` is slack lengthwise."""
    elapsed = start.time - end.time
    gap = abs(elapsed)
    weights = 1 / (1 + end.velocity_sd**2), 1 / (1 + start.velocity_sd**2)
    velocity = (weights[0] * end.velocity + weights[1] * start.velocity) / sum(weights)
    error = (start.position - end.position - velocity * elapsed) * np.exp(-1j * np.angle(velocity))
    along = abs(error.real) / (
        np.maximum(slack, part) + _MISFIT_SDS * sd + _ALONG_DRIFT * gap * slack
    )
    across = abs(error.imag) / (slack + sd + _ACROSS_DRIFT * gap * slack)
    unsure = _MISFIT_SDS * sd * np.hypot(end.velocity_sd, start.velocity_sd)
    allowed = _VELOCITY_MISFIT + _ACCELERATION * (gap + _END) * slack + unsure
    misfit: Floats = np.maximum(
        np.hypot(along, across), abs(start.velocity - end.velocity) / allowed
    )
    return misfit


def _ends(samples: Samples, pieces: list[slice], which: int) -> _Ends:
    """A straight line through the first rows of each piece, or with `which` -1 the last seen."""
    piece = np.cumsum(samples.restart) - 1
    seen = np.flatnonzero(samples.measured | samples.restart)
    bounds = [rows.stop if which else rows.start for rows in pieces]
    at = seen[seen.searchsorted(bounds) + which]
    elapsed = samples.time - samples.time[at][piece]
    near = np.flatnonzero((abs(elapsed) <= _END) & samples.measured)
    piece, elapsed = piece[near], elapsed[near]
    offset = samples.position[near] - samples.position[at][piece]

    def total(values: Floats | None) -> Floats:
        return np.bincount(piece, values, len(pieces)).astype(float)

    count = np.maximum(total(None), 1)
    mean_time = total(elapsed) / count
    centred = elapsed - mean_time[piece]
    scatter = total(centred**2) + 1e-6  # a single row has no velocity
    slope: Complexes = np.asarray(total(centred * offset.real) + 1j * total(centred * offset.imag))
    velocity: Complexes = slope * (1 / scatter)
    mean = (total(offset.real) + 1j * total(offset.imag)) / count
    position = samples.position[at] + mean - velocity * mean_time
    return _Ends(samples.time[at], position, velocity, 1 / np.sqrt(scatter))


def without_duplicates(samples: Samples, repairs: Repairs, fixed: Collection[int]) -> Samples:
    """Merge each track that begins within another's box, and mostly stays there, into that one.

    Two that collide were apart at first. Where both have a row, the longer track's is kept.
    """
    track, tracks = samples.track.copy(), samples.tracks
    merged: set[int] = set()
    for first, second in _born_together(samples):
        rows = tracks[first], tracks[second]
        if merged & {first, second} or _coincidence(samples, *rows) < _DUPLICATE_SHARE:
            continue
        numbers = [int(samples.track[each.start]) for each in rows]
        if all(number in fixed for number in numbers):
            continue
        rank = [
            (number in fixed, each.stop - each.start, -samples.time[each.start], -number)
            for number, each in zip(numbers, rows, strict=True)
        ]
        kept, spare = rows if rank[0] > rank[1] else rows[::-1]
        half_step = np.nan_to_num(samples.interval[kept.stop - 1]) / 2 + SAME_TIME
        span = samples.time[kept.start] - half_step, samples.time[kept.stop - 1] + half_step
        beyond = (samples.time[spare] < span[0]) | (samples.time[spare] > span[1])
        name = samples.track[kept.start]
        if samples.time[spare.start] < span[0] and name not in fixed:
            name = samples.track[spare.start]
        track[kept], track[spare] = name, np.where(beyond, name, -1)
        repairs.add(
            Repair.DUPLICATE, samples, kept if name != samples.track[kept.start] else spare, name
        )
        merged |= {first, second} if beyond.any() else {tracks.index(spare)}
    if not merged:
        return samples
    restart = samples.restart & ~samples.firsts
    return without_duplicates(replace(samples, restart=restart).regrouped(track), repairs, fixed)


def _born_together(samples: Samples) -> list[tuple[int, int]]:
    """The pairs of tracks, by their place in `samples.tracks`, that are near when one begins."""
    order = np.argsort(samples.time, kind="stable")
    times, number = samples.time[order], np.cumsum(samples.firsts) - 1
    pairs = set()
    for first in np.flatnonzero(samples.firsts & (samples.kind != STATIC)).tolist():
        low, high = times.searchsorted(samples.time[first] + np.array([-0.1, 0.1]))
        rows = order[low:high]
        travel = abs(samples.speed[rows] * (samples.time[rows] - samples.time[first]))
        reach = np.maximum(samples.length[rows], samples.length[first]) / 2 + travel + _NOISY_MISFIT
        near = abs(samples.position[rows] - samples.position[first]) < reach
        for other in np.unique(number[rows[near & (samples.kind[rows] != STATIC)]]).tolist():
            if other != number[first]:
                pairs.add((min(other, int(number[first])), max(other, int(number[first]))))
    return sorted(pairs)


def _coincidence(samples: Samples, first: slice, second: slice) -> float:
    """For what share of their common time the smaller one's centre is within the other's box.

    It is 0 if their boxes were apart when that time began.
    """
    areas = [samples.length[rows.start] * samples.width[rows.start] for rows in (first, second)]
    large, small = (first, second) if areas[0] >= areas[1] else (second, first)
    time, their_time = samples.time[large], samples.time[small]
    common = (time >= their_time[0] - SAME_TIME) & (time <= their_time[-1] + SAME_TIME)
    if not common.any():
        return 0.0
    rows = np.flatnonzero(common) + large.start
    offset = np.interp(time[common], their_time, samples.position[small]) - samples.position[rows]
    offset *= np.exp(-1j * samples.heading[rows])
    out = np.maximum(
        abs(offset.real) / samples.length[rows], abs(offset.imag) / samples.width[rows]
    )
    return float(np.mean(out < 0.5)) if out[0] < 0.75 else 0.0


def without_ghosts(samples: Samples, repairs: Repairs, fixed: Collection[int]) -> Samples:
    """Drop the tracks that come and go within a second, unless the recording cuts them off."""
    first, last = samples.time.min(), samples.time.max()
    intervals = samples.interval[~samples.firsts]
    step = np.median(intervals) if len(intervals) else np.inf
    kept = np.ones(len(samples), bool)
    for rows in samples.tracks:
        start, end = samples.time[rows.start], samples.time[rows.stop - 1]
        brief = end - start + step < _GHOST - SAME_TIME and first < start and end < last
        if brief and samples.kind[rows.start] != STATIC and samples.track[rows.start] not in fixed:
            kept[rows] = False
            repairs.add(Repair.GHOST, samples, rows)
    return samples.take(kept)


def with_gaps_filled(samples: Samples, repairs: Repairs) -> Samples:
    """Add rows, which are not `measured`, where a track misses frames for up to `LONGEST_GAP`.

    After a longer gap the motion starts afresh.
    """
    usual = np.ones(len(samples))
    for rows in samples.tracks:
        if rows.stop - rows.start > 2:
            usual[rows] = np.median(samples.interval[rows][1:])
    interval = np.nan_to_num(samples.interval)
    missed = np.maximum(np.floor(interval / usual + 0.25).astype(np.int64) - 1, 0)
    long = (missed > 0) & (interval > LONGEST_GAP + SAME_TIME)
    samples = replace(samples, restart=samples.restart | long)
    missed[samples.restart | (samples.kind == STATIC)] = 0
    if not missed.any():
        return samples

    source: Integers = np.repeat(np.arange(len(samples)), missed + 1)
    to_go = np.cumsum(missed + 1)[source] - 1 - np.arange(len(source))
    share, new = to_go / (missed[source] + 1), to_go > 0
    filled = samples.take(source)
    time = filled.time - share * interval[source]
    time[new] = _on_the_clock(time[new], np.unique(samples.time), usual[source][new] / 4)
    position = filled.position - share * np.diff(samples.position, prepend=0)[source]
    filled = replace(filled, time=time, position=position, measured=filled.measured & ~new)
    repairs.add_where(Repair.GAP, filled, new)
    return filled


def _on_the_clock(times: Floats, frames: Floats, tolerance: Floats) -> Floats:
    """`times`, each moved to the nearest of the `frames` if that is within `tolerance`."""
    after = frames.searchsorted(times).clip(1, len(frames) - 1)
    nearest = frames[after - (times - frames[after - 1] < frames[after] - times)]
    return np.where(abs(nearest - times) < tolerance, nearest, times.round(6))
