"""The list of what the estimators changed, as a table and in words."""

from enum import StrEnum

import numpy as np
import polars as pl

from closecall.arrays import Flags
from closecall.errors import listing
from closecall.tracking.samples import Samples
from closecall.world.recording import REPAIRS

_MOST_NAMED = 200  # ids in one notice; the table has them all


class Repair(StrEnum):
    """The kinds of repair, by their names in the table."""

    SWAP = "id swap"
    JOIN = "broken track"
    DUPLICATE = "duplicate"
    GHOST = "ghost"
    JUMP = "jump"
    OUTLIER = "outlier"
    GAP = "gap"
    TYPE = "type"
    SIZE = "size"
    REVERSED = "reversed heading"
    HEADING = "heading"
    NO_HEADING = "unknown heading"
    OVERLAP = "overlap"


_WORDS = {
    Repair.SWAP: "ids that had passed to another object were given back",
    Repair.JOIN: "broken tracks were joined",
    Repair.DUPLICATE: "duplicates were merged",
    Repair.GHOST: "ghosts, seen for under a second, were removed",
    Repair.JUMP: "tracks jump, and were not smoothed across that",
    Repair.OUTLIER: "outliers were replaced",
    Repair.GAP: "short gaps were filled",
    Repair.TYPE: "flickering types were settled",
    Repair.SIZE: "flickering sizes were settled",
    Repair.REVERSED: "headings were turned by 180°",
    Repair.HEADING: "headings that spun or disagreed with the motion were replaced",
    Repair.NO_HEADING: "objects that never move have no known heading",
    Repair.OVERLAP: "standing vehicles whose boxes overlapped were moved apart",
}
_CHANGE_IDS = (Repair.SWAP, Repair.JOIN, Repair.DUPLICATE, Repair.GHOST)


class Repairs:
    """Collects the repairs to the tracks that are called `names`."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._rows: list[tuple[object, ...]] = []

    def add(self, repair: Repair, samples: Samples, rows: slice, other: int | None = None) -> None:
        """Note a repair of some `rows` of one track, which may involve an `other` track."""
        self._note(repair, samples, np.arange(rows.start, rows.stop), other)

    def add_where(self, repair: Repair, samples: Samples, changed: Flags) -> None:
        """Note a repair for each track that has `changed` rows."""
        rows = np.flatnonzero(changed)
        if len(rows):
            for part in np.split(rows, np.flatnonzero(np.diff(samples.track[rows])) + 1):
                self._note(repair, samples, part, None)

    def _note(self, repair: Repair, samples: Samples, rows: np.ndarray, other: int | None) -> None:
        first, last = rows[0], rows[-1]
        names = self.names[samples.track[first]], None if other is None else self.names[other]
        place = samples.position[first]
        when = samples.time[first], samples.time[last]
        self._rows.append((repair.value, *names, *when, len(rows), place.real, place.imag))

    def table(self) -> pl.DataFrame:
        """One row for each repair of a track."""
        return pl.DataFrame(self._rows, REPAIRS, orient="row")

    def notices(self) -> list[str]:
        """One line for each kind of repair."""
        lines = []
        for repair, words in _WORDS.items():
            rows = [row for row in self._rows if row[0] == repair]
            named = (f"{name}" if to is None else f"{name} → {to}" for _, name, to, *_ in rows)
            if rows:
                most = _MOST_NAMED if repair in _CHANGE_IDS else 8
                lines.append(f"{words}: {listing(dict.fromkeys(named), most)}")
        return lines
