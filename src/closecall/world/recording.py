"""Traffic over time."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closecall.arrays import Flags, Floats, Integers
from closecall.errors import InputError, listing
from closecall.geometry.outline import Outline
from closecall.threads import check_fork
from closecall.world.georeference import Georeference
from closecall.world.motion import SAME_TIME, run_begins
from closecall.world.planning_problem import PlanningProblem
from closecall.world.road import Road
from closecall.world.scene import QUANTITIES, UNCERTAINTIES, Objects, Scene
from closecall.world.tracks import COLUMNS, DERIVABLE, complete

REPAIRS = {  # the columns of `Recording.repairs`
    **dict.fromkeys(("repair", "id", "into"), pl.String),
    **dict.fromkeys(("start", "end"), pl.Float64),
    "rows": pl.Int64,
    **dict.fromkeys(("x", "y"), pl.Float64),
}

_RECENT = 5  # intervals that tell whether an object's clock is uneven ...
_UNEVEN = 1.3  # ... by this ratio of the longest to the shortest
_UNEVEN_PATIENCE = 0.5  # s, at least
_NEAR_TIME = 1e-3  # s: how far a requested time may be from a frame's


class Rows(NamedTuple):
    """A track table as arrays, for quick slicing."""

    time: Floats
    ids: NDArray[np.object_]
    types: NDArray[np.object_]
    states: Floats  # (QUANTITIES, rows)

    def taken(self, numbers: Integers, at: Floats | float | None = None) -> "Rows":
        """Some of the rows, carried forward at constant velocity to the times `at`, if given."""
        time = self.time[numbers]
        states = self.states.take(numbers, axis=1)
        if at is not None and (late := at - time).max(initial=0.0) > SAME_TIME:
            x, y, heading, speed = states[:4]
            x += speed * late * np.cos(heading)
            y += speed * late * np.sin(heading)
        return Rows(time, self.ids[numbers], self.types[numbers], states)


class Recording:
    """Tracks and the road they are on. `closecall.load` makes one from a file.

    `tracks` is a track table, of which only `time`, `id`, `x` and `y` must be there. `outlines`
    holds the shapes that are no boxes, by id. `starts` holds further rows that can be the ego
    but are never an obstacle, such as CommonRoad's planning problems. `reference` says what the
    positions are of: "centre", "front" or "rear-axle".
    """

    def __init__(
        self,
        tracks: pl.DataFrame,
        road: Road | None = None,
        *,
        outlines: Mapping[str, Outline] | None = None,
        starts: pl.DataFrame | None = None,
        reference: str = "centre",
        notices: Iterable[str] = (),
        source: str = "recording",
        format: str = "track table",
    ) -> None:
        check_fork()
        self._tracks, derived, self._stated = complete(tracks, reference)
        self._reference = reference
        self._noise_free: bool | None = None  # known once the tracks have been estimated
        self._repairs = pl.DataFrame(schema=REPAIRS)
        self._starts = self._tracks.clear() if starts is None else complete(starts).tracks
        # For each of the starts, its planning problem or what is wrong with that.
        self._problems: Mapping[str, PlanningProblem | str] = {}
        self._outlines = dict(outlines or {})
        self._georeference: Georeference | None = None  # its place on Earth, if that is known
        self._case_starts: tuple[float, ...] = ()  # s, if it holds several independent cases
        self.road = road or Road()
        self.notices = (*notices, *derived)  # what was derived, assumed or left out
        self.source = source
        self.format = format

    def __repr__(self) -> str:
        return (
            f"Recording({self.source!r}, {len(self.ids)} tracks, {self.duration:g} s, {self.road})"
        )

    @property
    def tracks(self) -> pl.DataFrame:
        """The track table with every column filled, sorted by time and id."""
        return self._tracks.clone()

    @property
    def repairs(self) -> pl.DataFrame:
        """What `clean` changed, with one row for each repair of a track; otherwise empty."""
        return self._repairs.clone()

    def _with_tracks(
        self, tracks: pl.DataFrame, notices: Iterable[str], repairs: pl.DataFrame
    ) -> "Recording":
        """The same recording with other `tracks`, which lack nothing, and further `notices`."""
        cached = {name for name, part in vars(Recording).items() if type(part) is cached_property}
        copy = object.__new__(Recording)
        vars(copy).update({name: part for name, part in vars(self).items() if name not in cached})
        columns = [name for name in (*COLUMNS, *UNCERTAINTIES) if name in tracks.columns]
        copy._tracks = tracks.select(columns).sort("time", "id").fill_nan(None)
        copy._stated = pl.select(pl.repeat(True, tracks.height).alias(name) for name in DERIVABLE)
        copy._reference, copy._repairs = "centre", repairs
        copy.notices = (*self.notices, *notices)
        return copy

    @property
    def outlines(self) -> Mapping[str, Outline]:
        """The true shapes of the objects that are no boxes, by id."""
        return dict(self._outlines)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """The ids of the tracks, short ones first, which puts numbers in order."""
        return tuple(sorted(self._tracks["id"].unique(), key=lambda name: (len(name), name)))

    @property
    def egos(self) -> tuple[str, ...]:
        """Every id that can be the ego: the tracks, then the planning problems."""
        return (*self.ids, *self._starts["id"])

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last."""
        time = self._tracks["time"]
        return 0.0 if time.is_empty() else float(time[-1] - time[0])

    def _default_ego(self) -> str:
        """The only choice, or the one named "ego"."""
        if len(self.egos) == 1 or "ego" in self.egos:
            return "ego" if "ego" in self.egos else self.egos[0]
        raise InputError(f"{self.source}: say with --ego who the ego is; {self._choice}")

    def _anyone(self, time: float | None) -> str | None:
        """An object to stand as the ego at `time`, where it does not matter which; or None."""
        if "ego" in self.ids or not self.ids:
            return None
        return str(self._rows.ids[0 if time is None else abs(self._rows.time - time).argmin()])

    def _scene_or_first(self, time: float | None, ego: str | None) -> Scene:
        """As `scene`, by default for the `_default_ego` in its first frame."""
        ego = self._default_ego() if ego is None else ego
        return self.scene(self.times(ego)[0] if time is None else time, ego)

    @property
    def _choice(self) -> str:
        return f"choose one of {listing(self.egos, 200)}" if self.egos else "it holds no object"

    def times(self, ego: str) -> Floats:
        """The instants [s] at which `ego` was sampled."""
        rows, numbers = self._rows_of(str(ego))
        return rows.time[numbers]

    def scene(self, time: float, ego: str) -> Scene:
        """The objects at `time` [s], which is one of `times(ego)`.

        An object that is sampled at other instants is carried forward from its latest sample.
        """
        ego = str(ego)
        ego_rows, numbers = self._rows_of(ego)
        times = ego_rows.time[numbers]
        nearest = abs(times - time).argmin()
        if not abs(times[nearest] - time) <= _NEAR_TIME:
            raise InputError(
                f"{self.source}: {ego!r} has no frame at {time} s; its frames run from "
                f"{times[0]} to {times[-1]} s, and the nearest is at {times[nearest]} s"
            )
        time = float(times[nearest])
        live = self._live(time)
        present = self._rows.taken(live, time)
        uncertainties = self._uncertainties.take(live, axis=1)
        ids, types, states = present.ids.tolist(), present.types.tolist(), present.states
        if ego_rows is not self._rows:
            ids = [ego, *ids]
            types = [*ego_rows.types[numbers], *types]
            states = np.hstack([ego_rows.states.take(numbers, axis=1), states])
            uncertainties = np.hstack([_uncertainties_in(self._starts[numbers]), uncertainties])
        outlines = self._outlines and {n: self._outlines[n] for n in ids if n in self._outlines}
        objects = Objects(tuple(ids), tuple(types), states, outlines or {}, uncertainties)
        return object.__new__(Scene)._fill(ego, objects, self.road, time)  # the table is checked

    def _live(self, time: float) -> Integers:
        """The rows that stand for the objects at `time`."""
        until, running_until = self._validity
        first = running_until.searchsorted(time, "right")
        last = self._rows.time.searchsorted(time + SAME_TIME)
        return first + (until[first:last] > time).nonzero()[0]

    def _encounters(self, ego: str) -> tuple[Rows, Rows, Integers]:
        """The ego's rows; every other object in each of its frames; and the frame of each."""
        rows, numbers = self._rows_of(ego)
        own = rows.taken(numbers)
        live = [self._live(time) for time in own.time.tolist()]
        numbers = np.concatenate(live)
        frames = np.repeat(np.arange(len(live)), list(map(len, live)))
        others = self._rows.ids[numbers] != ego
        return own, self._rows.taken(numbers[others], own.time[frames[others]]), frames[others]

    def _rows_of(self, ego: str) -> tuple[Rows, Integers]:
        if ego in self._numbers:
            return self._rows, self._numbers[ego]
        if ego in self._starts["id"]:
            return _as_rows(self._starts), (self._starts["id"] == ego).arg_true().to_numpy()
        raise InputError(f"{self.source}: no ego {ego!r}; {self._choice}")

    @cached_property
    def _rows(self) -> Rows:
        return _as_rows(self._tracks)

    @cached_property
    def _uncertainties(self) -> Floats:
        return _uncertainties_in(self._tracks)

    @cached_property
    def _numbers(self) -> dict[str, Integers]:
        check_fork()
        groups = self._tracks.with_row_index().group_by("id").agg("index")
        return {
            name: rows.to_numpy().astype(np.int64)
            for name, rows in zip(groups["id"], groups["index"], strict=True)
        }

    @cached_property
    def _validity(self) -> tuple[Floats, Floats]:
        """Until when each row stands for its object, and the running maximum of that.

        On a clock that objects share, one that misses a frame is gone. On a clock of its own,
        the next sample may be half an interval late, and later if that clock is uneven.
        """
        time = self._rows.time
        tracks = [np.empty(0, np.int64), *self._numbers.values()]
        near = np.diff(time, prepend=-np.inf, append=np.inf) < SAME_TIME
        rows = np.concatenate(tracks)
        firsts = np.isin(rows, [track[0] for track in tracks[1:]])
        time, shared = time[rows], (near[:-1] | near[1:])[rows]
        interval = np.diff(time, prepend=0) * ~run_begins(time, firsts)
        stands = np.maximum(_patience(interval, shared, firsts), SAME_TIME)
        following = np.where(np.roll(firsts, -1), np.inf, np.roll(time, -1))
        until = np.empty(len(rows))
        until[rows] = np.minimum(time + stands, following - SAME_TIME)
        return until, np.maximum.accumulate(until)


def _patience(interval: Floats, shared: Flags, firsts: Flags) -> Floats:
    """How long [s] to wait for the sample after each row, in the order of track and time."""
    if shared.all():
        return 0.9 * interval
    rows = np.arange(len(interval))
    start = np.maximum.accumulate(rows * firsts)
    longest, shortest, always_shared = interval, interval, shared
    for back in range(1, _RECENT):
        earlier = np.maximum(rows - back, np.minimum(start + 1, rows))
        longest = np.maximum(longest, interval[earlier])
        shortest = np.minimum(shortest, interval[earlier])
        always_shared = always_shared & shared[earlier]
    uneven = (longest > _UNEVEN * shortest) & (interval > 0) & ~always_shared
    regular = interval * np.where(shared, 0.9, 1.5)
    return np.where(uneven, np.maximum(1.5 * longest, _UNEVEN_PATIENCE), regular)


def _uncertainties_in(table: pl.DataFrame) -> Floats:
    """(UNCERTAINTIES, rows). A table has all of these columns, or none."""
    if UNCERTAINTIES[0] not in table.columns:
        return np.zeros((len(UNCERTAINTIES), table.height))
    return np.array([table[name].to_numpy() for name in UNCERTAINTIES])


def _shared_strings(column: pl.Series) -> NDArray[np.object_]:
    """With one object for each value. One for each row would outweigh all the numbers."""
    values = column.unique()
    return values.to_numpy().take(column.cast(pl.Enum(values)).to_physical().to_numpy())


def _as_rows(table: pl.DataFrame) -> Rows:
    return Rows(
        table["time"].to_numpy(),
        _shared_strings(table["id"]),
        _shared_strings(table["type"]),
        np.array([table[name].to_numpy() for name in QUANTITIES]),
    )
