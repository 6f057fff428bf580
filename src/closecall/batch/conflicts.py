"""From single frames to conflicts: one for each pair and each stretch of time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from closecall.batch.chunks import Hit
from closecall.risk.encounter import HISTORY, Encounter
from closecall.risk.measures.effort import speed_change
from closecall.risk.measures.encroachment import Track, encroachment
from closecall.risk.measures.nearness import ttc
from closecall.risk.measures.states import states_of
from closecall.world.motion import SAME_TIME
from closecall.world.recording import Recording

COLUMNS = {
    **dict.fromkeys(("file", "ego", "other", "ego_type", "other_type"), pl.String),
    **dict.fromkeys(("start", "peak", "end", "criticality", "share"), pl.Float64),
    "kind": pl.String,
    "contact": pl.Boolean,
    **dict.fromkeys(("ego_speed", "other_speed", "x", "y", "ttc", "pet", "delta_v"), pl.Float64),
    "impact": pl.Boolean,  # contact that was seen to begin; it serves only to rank
}

_CALM = 1.0  # s below the threshold, after which a pair's next hit starts another conflict
_DIGITS = 6
_NEAR_EQUAL = 2  # digits of the criticality that count for the rank


def conflicts_in(recording: Recording, hits: Iterable[Hit]) -> list[dict[str, Any]]:
    """The conflicts that `hits` make up, with all `COLUMNS` but the file."""
    by_pair: defaultdict[frozenset[str], list[Hit]] = defaultdict(list)
    for hit in sorted(hits):
        by_pair[frozenset((hit.ego, hit.other))].append(hit)
    runs = (run for pair in by_pair.values() for run in _runs(recording, pair))
    return [_described(recording, run) for run in runs]


def _runs(recording: Recording, hits: list[Hit]) -> Iterator[list[Hit]]:
    """A pair's hits, split where it has been calm, which takes at least one frame."""
    time = np.array([hit.time for hit in hits])
    frames = recording.times(hits[0].ego)
    between = frames.searchsorted(time[1:]) - frames.searchsorted(time[:-1], "right")
    calm = (np.diff(time) > _CALM + SAME_TIME) & (between > 0)
    for rows in np.split(np.arange(len(hits)), np.flatnonzero(calm) + 1):
        yield hits[rows[0] : rows[-1] + 1]


def _described(recording: Recording, run: list[Hit]) -> dict[str, Any]:
    peak = max(run, key=lambda hit: (hit.criticality, hit.ego == "ego"))  # the first among equals
    start, end, times = run[0].time, run[-1].time, recording.times(peak.ego)
    times = times[(times >= start - HISTORY) & (times <= end)]
    encounter = Encounter.within((recording.scene(t, peak.ego) for t in times), peak.other)
    at = int(encounter.time.searchsorted(peak.time))
    ego, other = encounter.ego[at], encounter.other[at]
    overlapping_at_first = run[0].contact and start <= encounter.time[0]
    pet = encroachment(_track(recording, peak.ego), _track(recording, peak.other)).gap
    numbers: dict[str, Any] = {
        "start": start,
        "peak": peak.time,
        "end": end,
        "criticality": peak.criticality,
        "share": peak.share,
        "ego_speed": ego.speed,
        "other_speed": other.speed,
        "x": ego.x,
        "y": ego.y,
        "ttc": ttc(encounter.ego, encounter.other)[encounter.time >= start].min(),
        "pet": pet,
        "delta_v": max(speed_change(ego, other), speed_change(other, ego)),
    }
    return {
        "ego": peak.ego,
        "other": peak.other,
        "ego_type": str(ego.types),
        "other_type": str(other.types),
        "kind": encounter.kind(at),
        "contact": any(hit.contact for hit in run),
        "impact": any(hit.contact for hit in run) and not overlapping_at_first,
    } | {name: None if np.isnan(v) else round(float(v), _DIGITS) for name, v in numbers.items()}


def _track(recording: Recording, name: str) -> Track:
    rows = recording._rows.taken(recording._numbers[name])
    return Track(rows.time, states_of(rows))


def ranked(conflicts: pl.DataFrame) -> pl.DataFrame:
    """The worst first: by criticality, then by contact, then by how hard an impact would be.

    Boxes that overlap from their first frame on are more likely a flaw of the data.
    """
    worse = pl.col("criticality").round(_NEAR_EQUAL), "impact", "delta_v"
    return conflicts.sort(*worse, descending=True, maintain_order=True).drop("impact")
