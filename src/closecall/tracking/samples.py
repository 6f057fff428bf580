"""A track table as arrays in the order of track and time, which is how the estimators take it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from closecall.arrays import Complexes, Flags, Floats, Integers
from closecall.world.kinds import USUAL_SIZE
from closecall.world.motion import SAME_TIME
from closecall.world.recording import Recording
from closecall.world.scene import UNCERTAINTIES
from closecall.world.tracks import DERIVABLE, REFERENCES

KINDS = tuple(USUAL_SIZE)
PEDESTRIAN, STATIC, UNKNOWN = map(KINDS.index, ("pedestrian", "static", "unknown"))

_NUMBERS = ("time", "heading", "speed", "acceleration", "yaw_rate", "length", "width", "height")


@dataclass(frozen=True)
class Samples:
    """Every field has one value for each row."""

    track: Integers  # the place of its id among the names
    kind: Integers  # the place of its type in `KINDS`
    time: Floats
    position: Complexes  # x + iy
    heading: Floats
    speed: Floats
    acceleration: Floats
    yaw_rate: Floats
    length: Floats
    width: Floats
    height: Floats
    position_sd: Floats
    speed_sd: Floats
    heading_sd: Floats
    has_heading: Flags  # the file states it; otherwise it was derived
    has_speed: Flags
    has_acceleration: Flags
    has_yaw_rate: Flags
    measured: Flags  # false for an outlier, and for a row that fills a gap
    restart: Flags  # the motion starts afresh here: a track's first row, or one after a jump

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Integers | Flags | slice) -> Self:
        """Only these rows."""
        return type(self)(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def regrouped(self, track: Integers) -> Self:
        """With each row given to `track`, or dropped where that is negative."""
        kept = np.flatnonzero(track >= 0)
        order = kept[np.lexsort((self.time[kept], track[kept]))]
        moved = replace(self, track=track).take(order)
        return replace(moved, restart=moved.restart | moved.firsts)

    @cached_property
    def firsts(self) -> Flags:
        """Whether each row starts a track."""
        firsts: Flags = np.diff(self.track, prepend=-1) != 0
        return firsts

    @cached_property
    def tracks(self) -> list[slice]:
        """The rows of each track."""
        return spans(self.firsts)

    @cached_property
    def interval(self) -> Floats:
        """Seconds since the track's row before; NaN for its first."""
        return np.where(self.firsts, np.nan, np.diff(self.time, prepend=0.0))

    @cached_property
    def run_start(self) -> Integers:
        """For each row, the latest row at which the motion started afresh."""
        return np.maximum.accumulate(np.arange(len(self)) * self.restart)

    def rows_within(self, seconds: float) -> Integers:
        """For each row, the furthest row of its run within `seconds`; negative looks back.

        That is at least the next row, if the run has one.
        """
        rows = np.arange(len(self))
        leap = 2 * abs(seconds)  # so that no window reaches into another run
        clock = np.cumsum(np.where(self.restart, leap, np.nan_to_num(self.interval)))
        if seconds < 0:
            found = clock.searchsorted(clock + seconds - SAME_TIME)
            return np.minimum(found, rows - ~self.restart)
        found = clock.searchsorted(clock + seconds + SAME_TIME) - 1
        ahead: Integers = np.maximum(found, rows + ~np.append(self.restart[1:], True))
        return ahead


def spans(firsts: Flags) -> list[slice]:
    """The stretches of rows that begin at each of `firsts`."""
    bounds = [*np.flatnonzero(firsts).tolist(), len(firsts)]
    return list(map(slice, bounds[:-1], bounds[1:]))


def samples_of(recording: Recording, *, as_measured: bool = True) -> tuple[Samples, list[str]]:
    """The recording's rows, and the id of each track.

    Where the file gives another point than the centre and no heading, the positions `as_measured`
    are those of that point again, since a derived heading adds its noise to the centre.
    """
    table = recording.tracks.hstack(recording._stated.rename(lambda name: f"has_{name}"))
    names = list(recording.ids)
    track = table["id"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
    order = np.argsort(track, kind="stable")
    columns: dict[str, Any] = {
        name: table[name].to_numpy()[order] if name in table.columns else np.zeros(len(order))
        for name in (*_NUMBERS, *UNCERTAINTIES, *(f"has_{name}" for name in DERIVABLE))
    }
    samples = Samples(
        track=track[order],
        kind=table["type"].cast(pl.Enum(KINDS)).to_physical().to_numpy().astype(np.int64)[order],
        position=(table["x"].to_numpy() + 1j * table["y"].to_numpy())[order],
        measured=np.ones(len(order), bool),
        restart=np.diff(track[order], prepend=-1) != 0,
        **columns,
    )
    if as_measured:
        samples = replace(samples, position=samples.position + _lever(samples, recording))
    return samples, names


def table_of(samples: Samples, names: list[str], source: Recording) -> pl.DataFrame:
    """The track table of `samples` that came from `source`."""
    centre = samples.position - _lever(samples, source)
    numbers = {name: getattr(samples, name) for name in (*_NUMBERS, *UNCERTAINTIES)}
    return pl.DataFrame(
        {
            "id": pl.Series(names, dtype=pl.String).gather(samples.track),
            "type": pl.Series(KINDS).gather(samples.kind),
            "x": centre.real,
            "y": centre.imag,
            **numbers,
        }
    )


def _lever(samples: Samples, recording: Recording) -> Complexes | float:
    """From the centre to the point that was measured, where the heading was not."""
    if not (share := REFERENCES[recording._reference]):
        return 0.0
    lever: Complexes = share * samples.length * np.exp(1j * samples.heading) * ~samples.has_heading
    return lever
