"""A conflict as a row of the table, with its kind and its severity."""

from typing import Any

import numpy as np
import polars as pl

from closecall.risk.conflicts.candidates import Candidate, Evidence
from closecall.risk.conflicts.driven import Driven
from closecall.risk.conflicts.rating import Rating
from closecall.risk.encounter import HISTORY, Encounter
from closecall.risk.measures.effort import speed_change
from closecall.risk.measures.encroachment import encroachment
from closecall.risk.measures.nearness import ttc
from closecall.risk.measures.states import States

CONFLICT = {
    **dict.fromkeys(("ego", "other", "ego_type", "other_type"), pl.String),
    **dict.fromkeys(("start", "peak", "end", "criticality", "share"), pl.Float64),
    "kind": pl.String,
    "contact": pl.Boolean,
    **dict.fromkeys(("ego_speed", "other_speed", "x", "y", "ttc", "pet", "delta_v"), pl.Float64),
}
HINDSIGHT = {  # these follow the released columns
    "severity": pl.Float64,
    "evidence": pl.String,
    **dict.fromkeys(("margin", "closing_speed", "impact_time"), pl.Float64),
    **dict.fromkeys(("evader", "evasion"), pl.String),
    **dict.fromkeys(("evasion_acceleration", "evasion_start", "evasion_end"), pl.Float64),
}
ARTEFACT = {
    **dict.fromkeys(("ego", "other", "candidate", "reason"), pl.String),
    **dict.fromkeys(("start", "end", "x", "y"), pl.Float64),
}

_DIGITS = 6
_USUAL_DELTA_V = 5.0  # m/s
_MARGIN = 1.0  # s: each of these that was left counts for a factor of e in delta-v


def severity(delta_v: float, margin: float, *, collision: bool) -> float:
    """From 0 to 1 for a near miss, and from 1 upwards for a collision.

    `delta_v` [m/s] is what the impact did or would have done, and `margin` [s] the time left.
    """
    if collision:
        return 1 + delta_v / _USUAL_DELTA_V
    harm = delta_v * float(np.exp(-margin / _MARGIN))
    return harm / (harm + _USUAL_DELTA_V)


def conflict_row(driven: Driven, candidate: Candidate, rating: Rating) -> dict[str, Any]:
    """The `CONFLICT` and `HINDSIGHT` columns."""
    peak, manoeuvre = rating.peak, candidate.manoeuvre
    collision = candidate.evidence == Evidence.COLLISION
    runs = candidate.first, candidate.second
    runs = runs if driven.name(runs[0]) == peak.ego else runs[::-1]
    start = min(rating.start, candidate.start, peak.time)
    end = max(rating.end, candidate.start if collision else candidate.end, peak.time)

    times = driven.boxes.time[driven.span(runs[0])]
    times = np.union1d(times[(times >= start - HISTORY) & (times <= end)], peak.time)
    seen = times[(times >= driven.start[runs[1]]) & (times <= driven.end[runs[1]])]
    times = np.union1d(seen, peak.time)
    yaw_rates = [driven.at(driven.samples.yaw_rate, run, times) for run in runs]
    states = [driven.states(run, times) for run in runs]
    encounter = Encounter(times, states[0], states[1], yaw_rates[1] - yaw_rates[0])
    at = int(times.searchsorted(peak.time))
    ego, other = states[0][at], states[1][at]
    whole = [driven.track_between(run, -np.inf, np.inf) for run in runs]
    impact_delta_v = _mass_share(ego, other) * candidate.closing_speed

    row = {
        "ego": peak.ego,
        "other": peak.other,
        "ego_type": str(ego.types),
        "other_type": str(other.types),
        "start": start,
        "peak": peak.time,
        "end": end,
        "criticality": peak.criticality,
        "share": peak.share,
        "kind": encounter.kind(at),
        "contact": collision,
        "ego_speed": ego.speed,
        "other_speed": other.speed,
        "x": ego.x,
        "y": ego.y,
        "ttc": 0.0 if collision else ttc(*states)[times >= start].min(),
        "pet": 0.0 if collision else encroachment(*whole).gap,
        "delta_v": _greater_delta_v(ego, other),
        "severity": severity(impact_delta_v, candidate.margin, collision=collision),
        "evidence": candidate.evidence.words,
        "margin": candidate.margin,
        "closing_speed": candidate.closing_speed,
        "impact_time": candidate.closest if collision else None,
        "evader": manoeuvre and driven.name(manoeuvre.run),
        "evasion": manoeuvre and manoeuvre.action,
        "evasion_acceleration": manoeuvre and manoeuvre.acceleration,
        "evasion_start": manoeuvre and manoeuvre.start,
        "evasion_end": manoeuvre and manoeuvre.end,
    }
    return _plain(row, CONFLICT | HINDSIGHT)


def artefact_row(driven: Driven, candidate: Candidate) -> dict[str, Any]:
    """The `ARTEFACT` columns, for a candidate that has a fault."""
    place = driven.position(candidate.first, candidate.start)
    sort = "overlap" if candidate.evidence == Evidence.COLLISION else candidate.evidence.words
    row = {
        "ego": driven.name(candidate.first),
        "other": driven.name(candidate.second),
        "candidate": sort,
        "reason": str(candidate.fault),
        "start": candidate.start,
        "end": candidate.end,
        "x": place.real,
        "y": place.imag,
    }
    return _plain(row, ARTEFACT)


def _greater_delta_v(first: States, second: States) -> float:
    return float(max(speed_change(first, second), speed_change(second, first)))


def _mass_share(first: States, second: States) -> float:
    """The share of a closing speed by which the lighter one's speed changes."""
    standing = np.zeros_like(first.speed)
    return _greater_delta_v(first._with(speed=standing), second._with(speed=standing + 1))


def _plain(row: dict[str, Any], schema: dict[str, Any]) -> dict[str, Any]:
    """With numbers as rounded floats, and None for NaN."""
    numbers = {n: v for n, v in row.items() if schema[n] == pl.Float64 and v is not None}
    return row | {n: None if np.isnan(v) else round(float(v), _DIGITS) for n, v in numbers.items()}
