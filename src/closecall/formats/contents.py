"""What readers are told, and what they return."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from closecall.errors import InputError, listing
from closecall.geometry.outline import Outline
from closecall.world.georeference import Georeference
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.planning_problem import PlanningProblem
from closecall.world.road import Road
from closecall.world.rules import TrafficRules
from closecall.world.tracks import REFERENCES, REQUIRED

CASE = "case"  # a column of the tracks that tells independent recordings apart

_IDLE = {  # each option's flag, and why it may have no effect
    "format": ("--format", "this is no file"),
    "case": ("--case", "this is one recording"),
    "rate": (
        "--rate",
        "the times are no frame numbers; a table can name those with --column frame=",
    ),
    "columns": ("--column", "this is no table"),
    "units": ("--unit", "this format fixes its units"),
    "types": ("--type", "this is no file"),
    "reference": ("--reference", "no tracks are read"),
    "origin": ("--origin", "there is no Lanelet2 map, and no latitude and longitude"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a file does not say of itself; `closecall.load` explains each."""

    format: str | None = None
    case: str | None = None
    rate: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)
    reference: str | None = None
    origin: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"the rate is {self.rate}, but must be above 0 frames a second")
        if self.reference not in (None, *REFERENCES):
            raise InputError(f"no reference {self.reference!r}; choose from {listing(REFERENCES)}")
        if strange := [repr(kind) for kind in self.types.values() if kind_of(str(kind)) is None]:
            raise InputError(f"no type {listing(strange)}; choose from {listing(USUAL_SIZE)}")
        if self.origin and not (abs(self.origin[0]) <= 90 and abs(self.origin[1]) <= 180):
            raise InputError("give the origin as latitude and longitude, in degrees")

    def idle(self, used: Collection[str]) -> list[str]:
        """A notice for each option that was given, and is not among the `used`."""
        return [
            f"{flag} has no effect: {reason}"
            for name, (flag, reason) in _IDLE.items()
            if getattr(self, name) and name not in used
        ]


class Notes:
    """Remarks on a file, each with the ids that it applies to."""

    def __init__(self) -> None:
        self._ids: defaultdict[str, dict[str, None]] = defaultdict(dict)

    def add(self, remark: str, name: str) -> None:
        """Note that `remark` applies to `name`."""
        self._ids[remark][name] = None

    def notices(self) -> list[str]:
        """One line for each remark."""
        return [f"{remark}: {listing(names)}" for remark, names in self._ids.items()]


def readable_rules(read: Callable[[], TrafficRules], notes: Notes) -> TrafficRules | None:
    """What `read` gives, or None and a note. Most uses of a map need only its lanes."""
    try:
        return read()
    except InputError as error:
        notes.add("all traffic rules are left out, since one cannot be read", str(error))
        return None


@dataclass(kw_only=True)
class Contents:
    """A file as read, before anything is derived."""

    format: str
    tracks: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=list(REQUIRED)))
    reference: str = "centre"  # what the positions are of
    road: Road | None = None
    map: Path | None = None  # a companion file with the road
    signals: Callable[[Road, list[str]], Road] | None = None  # gives it the lights' states; notes
    utm_origin: tuple[float, float] | None = None  # what the tracks' coordinates count from
    georeference: Georeference | None = None  # where on Earth the tracks or the lanes lie
    projected: bool = False  # whether x and y were made from degrees, and may follow a map's
    used: set[str] = field(default_factory=set)  # the names of the `Options` that had an effect
    outlines: Mapping[str, Outline] = field(default_factory=dict)
    starts: pl.DataFrame | None = None
    problems: Mapping[str, PlanningProblem | str] = field(default_factory=dict)  # as in `Recording`
    notices: list[str] = field(default_factory=list)


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put `place` before the message of any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def only_file(folder: Path, *patterns: str) -> Path | None:
    """The file that the first telling pattern matches, if it matches just one."""
    for pattern in patterns:
        if found := [path for path in folder.glob(pattern) if path.is_file()]:
            return found[0] if len(found) == 1 else None
    return None
