"""One type and one size for each track, by the majority of its rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from closecall.arrays import Floats, Integers
from closecall.tracking.repairs import Repair, Repairs
from closecall.tracking.samples import KINDS, UNKNOWN, Samples

_MEMORY = 51  # rows that a causal median looks back on
_NOTABLE = 0.1  # share by which a size must change to be reported
_UNKNOWN_VOTE = 0.1  # "unknown" is the lack of a type, and loses to a few rows that have one


def settled(samples: Samples, repairs: Repairs, *, causal: bool) -> Samples:
    """`samples` with the commonest type of each track, and the median size of those rows."""
    kind = samples.kind.copy()
    sizes = np.array([samples.length, samples.width, samples.height])
    values = np.nan_to_num(np.vstack([kind, sizes]))
    changes = (np.diff(values, prepend=0) != 0).any(axis=0) & ~samples.firsts
    for rows in samples.tracks:
        if changes[rows].any():
            kind[rows] = _commonest(samples.kind[rows], causal)
            agreeing = np.where(kind[rows] == samples.kind[rows], sizes[:, rows], np.nan)
            sizes[:, rows] = [_median(size, causal) for size in agreeing]
    length, width, height = sizes
    length = np.where(np.isnan(length), samples.length, length)
    width = np.where(np.isnan(width), samples.width, width)
    resized = np.maximum(abs(samples.length / length - 1), abs(samples.width / width - 1))
    repairs.add_where(Repair.TYPE, samples, kind != samples.kind)
    repairs.add_where(Repair.SIZE, samples, resized > _NOTABLE)
    return replace(samples, kind=kind, length=length, width=width, height=height)


def _commonest(kinds: Integers, causal: bool) -> Integers:
    votes = (kinds[:, None] == np.arange(len(KINDS))).astype(float)
    votes[:, UNKNOWN] *= _UNKNOWN_VOTE
    commonest: Integers = (votes.cumsum(axis=0) if causal else votes.sum(axis=0)).argmax(axis=-1)
    return commonest


def _median(values: Floats, causal: bool) -> Floats:
    series = pl.Series(values, nan_to_null=True)
    if causal:
        return series.rolling_median(_MEMORY, min_samples=1).forward_fill().to_numpy()
    return np.full(len(values), series.median(), float)
