"""Some of a table's rows, and the moves in them: the evidence on its units.

Nothing here depends on a unit, so it serves before the units are settled, and after.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from closecall.arrays import Floats, Integers
from closecall.formats.contents import CASE
from closecall.world.kinds import kind_of

_ROWS = 20_000  # about the most in a sample
_TRACKS = 400  # the most in a sample of a larger table
_STRETCH = 100  # rows that stay together where tracks are thinned out
_WINDOW = 0.5  # s that a move should take, to outgrow a tracker's jitter
_MOST_STEPS = 25  # in one move
_LONGEST_INTERVAL = 4.0  # a larger one is probably not in seconds
_PERSISTENT = 0.5  # the mean cosine between successive moves: 1 for driving, -0.5 for jitter
_BRISK = 0.25  # of the pace of the quickest tenth; slower moves are mostly noise
_TRACK = "track number"


@dataclass(frozen=True)
class Sample:
    """Rows in the order of track and time. Each move leads from a row `start` to a row `end`."""

    rows: pl.DataFrame
    start: Integers
    end: Integers

    def __contains__(self, name: str) -> bool:
        return name in self.rows.columns and self.rows[name].count() > 0

    def __getitem__(self, name: str) -> Floats:
        return self.rows[name].to_numpy()

    @property
    def moves(self) -> int:
        """How many there are. Objects that stand or only jitter make none."""
        return len(self.start)

    def converted(self, *columns: pl.Expr) -> Self:
        """The same moves, with these columns replaced."""
        return replace(self, rows=self.rows.with_columns(columns))

    def change(self, name: str) -> Floats:
        """Of a column, over each move."""
        return self[name][self.end] - self[name][self.start]

    def mean(self, name: str) -> Floats:
        """Of a column, over each move; NaN where it has an empty cell."""
        values, time = self[name], self["time"]
        areas = (values[1:] + values[:-1]) / 2 * np.diff(time) * (np.diff(self[_TRACK]) == 0)
        known = np.isfinite(areas)
        total, unknown = (
            np.cumsum(np.append(0, part)) for part in (np.where(known, areas, 0), ~known)
        )
        means = (total[self.end] - total[self.start]) / self.change("time")
        return np.where(unknown[self.end] == unknown[self.start], means, np.nan)

    @property
    def pace(self) -> Floats:
        """The speed of each move, by its positions."""
        pace: Floats = np.hypot(self.change("x"), self.change("y")) / self.change("time")
        return pace

    @property
    def course(self) -> Floats:
        """The direction of each move [rad]."""
        course: Floats = np.arctan2(self.change("y"), self.change("x"))
        return course

    @property
    def interval(self) -> float:
        """The usual time between two samples of a track; NaN if no track has two."""
        return _interval(self["time"], self[_TRACK])

    def kinds(self, rows: Integers) -> list[str]:
        """The type of each of these rows."""
        names = self.rows["type"].gather(rows).to_list() if "type" in self else [None] * len(rows)
        return [kind_of(name or "") or "unknown" for name in names]

    @property
    def movers(self) -> Integers:
        """One row of each track that moves."""
        return self.start[np.unique(self[_TRACK][self.start], return_index=True)[1]]

    @property
    def firsts(self) -> Integers:
        """The first row of each track."""
        return np.unique(self[_TRACK], return_index=True)[1]


def sample_of(tracks: pl.DataFrame) -> Sample:
    """Of a table with `time`, `id`, `x` and `y`. It does not depend on the order of the rows."""
    rows = _some_rows(tracks)
    time, track = rows["time"].to_numpy(), rows[_TRACK].to_numpy().astype(np.int64)
    interval = _interval(time, track)
    if math.isnan(interval):
        return Sample(rows, track[:0], track[:0])
    seconds = interval
    while seconds > _LONGEST_INTERVAL:
        seconds /= 1000
    steps = round(min(max(_WINDOW / seconds, 1), _MOST_STEPS))

    start = np.arange(len(time))
    first, last = np.searchsorted(track, track), np.searchsorted(track, track, "right") - 1
    end = np.minimum(start + steps, last)
    elapsed = time[end] - time
    whole = (end - start == steps) | (start == first)
    usable = whole & (elapsed > 0) & (elapsed <= 3 * steps * interval)  # so, over no long gap
    place = rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
    move = np.where(usable, place[end] - place, 0)

    turns = move * move[end].conj()
    along, overall = np.bincount(track, turns.real), np.bincount(track, abs(turns))
    start = np.flatnonzero((move != 0) & (along >= _PERSISTENT * overall)[track])
    if len(start):
        pace = abs(move[start]) / elapsed[start]
        start = start[pace >= _BRISK * np.quantile(pace, 0.9, method="lower")]
    return Sample(rows, start, end[start])


def _some_rows(tracks: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in (CASE, "id") if name in tracks.columns]
    if tracks.height > _ROWS:
        ids = tracks["id"].unique().sort()
        every = min(max(tracks.height // _ROWS, len(ids) // _TRACKS), math.ceil(len(ids) / 20))
        tracks = tracks.filter(pl.col("id").is_in(ids.gather_every(every).implode()))
    sane = pl.all_horizontal(pl.col("time", "x", "y").abs() < 1e20)  # neither NaN nor overflowing
    rows = tracks.filter(sane).sort(*keys, "time")
    stretch = pl.lit(0)
    if (every := rows.height // _ROWS) > 1:
        rows = rows.with_columns((pl.int_range(pl.len()) // _STRETCH).alias(_TRACK))
        rows, stretch = rows.filter(pl.col(_TRACK) % every == 0), pl.col(_TRACK)
    return rows.with_columns(pl.struct(*keys, stretch).rle_id().alias(_TRACK))


def _interval(time: Floats, track: Floats | Integers) -> float:
    steps = np.diff(time)[np.diff(track) == 0]
    return median(steps[steps > 0])


def median(values: Floats) -> float:
    """Of the finite `values`; NaN if there are none, which fails every comparison."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else math.nan
