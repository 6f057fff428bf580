"""The measures over a recording: in each frame, the most critical value over all other objects."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError, listing
from closecall.risk.measures import effort, nearness
from closecall.risk.measures.encroachment import Track, encroachment
from closecall.risk.measures.last_moment import last_moments
from closecall.risk.measures.states import States, states_of
from closecall.settings import Settings
from closecall.world.recording import Recording

UNITS = {
    "ttc": "s",
    "mttc": "s",
    "thw": "s",
    "gap": "m",
    "drac": "m/s²",
    "pet": "s",
    "dce": "m",
    "ttce": "s",
    "tet": "s",
    "tit": "s²",
    "ttb": "s",
    "tts": "s",
    "ttr": "s",
    "btn": "",
    "stn": "",
    "rss": "m",
    "delta_v": "m/s",
}
NAMES = tuple(UNITS)
_HIGH_IS_CRITICAL = ("drac", "btn", "stn", "delta_v")
_LONGEST_PET = 30.0  # s between two tracks, beyond which they are not compared
_PUBLISHED = Settings.published()
_PAIRS_AT_ONCE = 20_000  # bounds the memory of a long recording


def checked_names(measures: Iterable[str] | str) -> list[str]:
    """Measures without repeats, from a list or from text such as "ttc,thw" or "all"."""
    given = measures.split(",") if isinstance(measures, str) else measures
    names = [name for name in (str(name).strip().lower() for name in given) if name]
    if unknown := [repr(name) for name in names if name not in (*NAMES, "all")]:
        raise InputError(f"no measure {listing(unknown)}; choose from {listing(NAMES, 99)}, or all")
    return list(NAMES if "all" in names else dict.fromkeys(names))


def table(
    recording: Recording, ego: str, measures: Iterable[str] | str, settings: Settings | None = None
) -> pl.DataFrame:
    """`time` and a column for each of `measures`, with a row for each frame of `ego`."""
    names = checked_names(measures)
    encounters = _Encounters(recording, str(ego), settings or _PUBLISHED)
    columns = (pl.Series(name, encounters.measure(name), nan_to_null=True) for name in names)
    return pl.DataFrame([pl.Series("time", encounters.times), *columns])


class _Encounters:
    """The ego paired with every other object in each of its frames."""

    def __init__(self, recording: Recording, ego: str, settings: Settings) -> None:
        self.recording, self.ego_id, self.settings = recording, ego, settings
        own, others, self.frames = recording._encounters(ego)
        self.times, self.ids = own.time, others.ids
        self.track, self.others = states_of(own), states_of(others)

    def measure(self, name: str) -> Floats:
        if name in ("tet", "tit"):
            integral = getattr(nearness, name)
            series: Floats = integral(
                self.times, self.measure("ttc"), self.settings.measures.ttc_threshold
            )
            return series
        if name == "pet":
            return self._encroachments()
        if name == "ttce":
            return self._time_to_the_closest()
        if name in ("ttb", "tts", "ttr"):
            values = self._last_moments[("ttb", "tts", "ttr").index(name)]
        elif name == "rss":
            values = self._of_pairs(lambda ego, other: effort.rss(ego, other, self.settings))
        else:
            values = self._of_pairs(
                getattr(effort if name in _HIGH_IS_CRITICAL else nearness, name)
            )
        if name in _HIGH_IS_CRITICAL:
            return 0.0 - self._least(self.frames, -values, harmless=0.0)
        return self._least(self.frames, values, harmless=np.inf)

    def _of_pairs(self, measure: Callable[[States, States], Any]) -> Floats:
        parts = (
            slice(s, s + _PAIRS_AT_ONCE) for s in range(0, len(self.frames) or 1, _PAIRS_AT_ONCE)
        )
        return np.hstack(
            [measure(self.track[self.frames[part]], self.others[part]) for part in parts]
        )

    def _least(self, frames: np.ndarray, values: Floats, harmless: float) -> Floats:
        """Each frame's least value. An undefined one shows if the rest are `harmless`."""
        least = np.full(len(self.times), harmless)
        np.fmin.at(least, frames, values)
        undefined = frames[np.isnan(values)]
        least[undefined[least[undefined] == harmless]] = np.nan
        return least

    @cached_property
    def _last_moments(self) -> Floats:
        return self._of_pairs(lambda a, b: list(last_moments(a, b, self.settings).values()))

    def _time_to_the_closest(self) -> Floats:
        """For the object that comes closest; any that moves away has a `ttce` of 0."""
        distance, time = self._of_pairs(nearness.closest_encounter)
        closest = distance <= self._least(self.frames, distance, np.inf)[self.frames]
        return self._least(self.frames[closest], time[closest], np.inf)

    def _encroachments(self) -> Floats:
        """A pair's value holds wherever both exist, and in the frame of the ego's passing."""
        own = Track(self.times, self.track)
        gaps: dict[str, float] = {}
        passings: list[float] = []
        for name, numbers in self.recording._numbers.items():
            start, end = self.recording._rows.time[numbers[[0, -1]]]
            apart = max(start - self.times[-1], self.times[0] - end)
            if name != self.ego_id and apart <= _LONGEST_PET:
                rows = self.recording._rows.taken(numbers)
                gap, when = encroachment(own, Track(rows.time, states_of(rows)))
                if gap != np.inf:
                    gaps[name] = gap
                    passings.append(when)
        nearest_frames = ((self.times[:-1] + self.times[1:]) / 2).searchsorted(passings)
        values = [*(gaps.get(name, np.inf) for name in self.ids), *gaps.values()]
        return self._least(np.append(self.frames, nearest_frames), np.array(values), np.inf)
