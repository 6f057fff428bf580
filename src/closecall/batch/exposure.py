"""How much traffic a scan has seen, and how often conflicts occur in it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from closecall.risk.encounter import KINDS
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.motion import run_begins
from closecall.world.recording import Recording

IS_VEHICLE = ~pl.col("type").is_in(NOT_VEHICLES)

_HOUR = 3600.0  # s
_CONFIDENCE = 0.95


class Exposure(NamedTuple):
    """The amount of traffic."""

    hours: float = 0.0  # from the first sample to the last
    vehicle_hours: float = 0.0  # of every road user but pedestrians, without the gaps in tracks
    road_users: int = 0  # tracks, other than those of static objects
    frames: int = 0  # samples of vehicles


def exposure_of(recording: Recording) -> Exposure:
    """Of one unbroken recording."""
    tracks = recording.tracks.select("id", "time", "type")
    vehicles = tracks.filter(IS_VEHICLE).group_by("id", maintain_order=True).agg("time")
    samples = vehicles["time"].explode(empty_as_null=False).to_numpy()
    counts = vehicles["time"].list.len().to_numpy().astype(np.int64)
    firsts = np.zeros(len(samples), bool)
    firsts[counts.cumsum() - counts] = True
    driven = (
        np.diff(samples, prepend=0.0)[~run_begins(samples, firsts)].sum() if len(samples) else 0
    )
    road_users = tracks.filter(pl.col("type") != "static")["id"].n_unique()
    return Exposure(recording.duration / _HOUR, float(driven) / _HOUR, road_users, len(samples))


def total(parts: Iterable[Exposure]) -> Exposure:
    """The sum."""
    return Exposure(*map(sum, zip(*parts, strict=True)))


def rates(kinds: pl.Series, exposure: Exposure) -> list[dict[str, Any]]:
    """For all conflicts, and then for each kind: the count, and the rates with their intervals."""
    counts = {"all": len(kinds)} | {kind: int((kinds == kind).sum()) for kind in KINDS}
    return [
        {
            "kind": kind,
            "conflicts": count,
            "per_hour": _rate(count, exposure.hours),
            "per_vehicle_hour": _rate(count, exposure.vehicle_hours),
        }
        for kind, count in counts.items()
    ]


def _rate(count: int, hours: float) -> dict[str, float] | None:
    """With the exact 95% interval of a Poisson count (Garwood); None without any exposure."""
    from scipy.special import gammaincinv  # workers need none, and start sooner

    if not hours:
        return None
    tail = (1 - _CONFIDENCE) / 2
    low = gammaincinv(count, tail) if count else 0.0
    expected = {"rate": count, "low": low, "high": gammaincinv(count + 1, 1 - tail)}
    return {name: float(f"{value / hours:.6g}") for name, value in expected.items()}
