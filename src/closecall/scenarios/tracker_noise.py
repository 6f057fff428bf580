"""A tracker's view of exact tracks: positions alone, with errors."""

from typing import NamedTuple

import numpy as np
import polars as pl


class TrackerNoise(NamedTuple):
    """Errors of the position, along and across the heading."""

    along: float = 0.0  # m, standard deviation
    across: float = 0.0  # m
    memory: float = 0.0  # s for which an error lasts; 0 for white noise


NOISES = {
    "none": TrackerNoise(),
    "5 cm": TrackerNoise(0.05, 0.05),
    "roadside": TrackerNoise(0.26, 0.1),  # as at the noisier junction of TAF-BW
    "roadside, lasting": TrackerNoise(0.26, 0.1, memory=0.1),
}


def tracked(tracks: pl.DataFrame, noise: TrackerNoise, rng: np.random.Generator) -> pl.DataFrame:
    """`tracks` with noisy positions, and without heading, speed and their rates."""
    seen = []
    for track in tracks.partition_by("id", maintain_order=True):
        errors = rng.normal(size=(track.height, 2)) @ [noise.along, 1j * noise.across]
        if noise.memory:
            kept = np.exp(-np.diff(track["time"]) / noise.memory)
            for row, share in enumerate(kept, 1):
                errors[row] = share * errors[row - 1] + np.sqrt(1 - share**2) * errors[row]
        errors *= np.exp(1j * track["heading"].to_numpy())
        seen.append(track.with_columns(pl.col("x") + errors.real, pl.col("y") + errors.imag))
    return pl.concat(seen)["time", "id", "type", "x", "y", "length", "width"]
