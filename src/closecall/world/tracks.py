"""The track table: checking it, and filling in what it lacks."""

from typing import NamedTuple, NoReturn

import numpy as np
import polars as pl

from closecall.arrays import Flags, Floats, Integers
from closecall.errors import InputError, listing
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.limits import LIMITS, MOST_OBJECTS
from closecall.world.motion import SAME_TIME, fill_motion, held
from closecall.world.scene import QUANTITIES, UNCERTAINTIES

COLUMNS = ("time", "id", "type", *QUANTITIES)
REQUIRED = ("time", "id", "x", "y")
DERIVABLE = ("heading", "speed", "acceleration", "yaw_rate")
LINE = "line in the file"  # a column that a reader may add, for messages
REFERENCES = {"centre": 0.0, "front": 0.5, "rear-axle": -0.3}  # lengths ahead of the centre

_SIZES = ("length", "width", "height")
_KINDS = pl.Series("type", list(USUAL_SIZE))
_UNKNOWN = list(USUAL_SIZE).index("unknown")

_Numbers = dict[str, Floats]  # NaN for an empty cell


class Completed(NamedTuple):
    """A track table with nothing lacking."""

    tracks: pl.DataFrame  # sorted by time and id
    notices: list[str]  # what the user should know
    stated: pl.DataFrame  # for each row and each of `DERIVABLE`, whether it was given


def complete(table: pl.DataFrame, reference: str = "centre") -> Completed:
    """`table` with every one of `COLUMNS` filled, and all `UNCERTAINTIES` if it has any."""
    if reference not in REFERENCES:
        raise InputError(f"no reference {reference!r}; choose from {listing(REFERENCES)}")
    if missing := [name for name in REQUIRED if name not in table.columns]:
        raise InputError(
            f"no column {listing(missing)}: a track table needs time, id, x and y, "
            f"and this one has {listing(table.columns, 30) or 'no columns'}"
        )
    notices: list[str] = []
    numbers = {name: _checked(table, name) for name in ("time", *QUANTITIES)}
    if any(name in table.columns for name in UNCERTAINTIES):
        numbers |= {name: np.nan_to_num(_checked(table, name)) for name in UNCERTAINTIES}
    ids, track = _coded(table["id"])
    if (track < 0).any():
        _refuse(table, (track < 0).argmax(), "id is missing, but every row needs one")
    rows = _without_repeats(np.lexsort((numbers["time"], track)), track, numbers, notices)
    track = track[rows]
    for name, values in numbers.items():
        numbers[name] = values[rows]

    firsts = np.diff(track, prepend=-1) != 0
    kinds = _kinds(table, rows, firsts, notices)
    _fill_sizes(numbers, kinds, firsts, notices)
    stated = {name: ~np.isnan(numbers[name]) for name in DERIVABLE}
    if lacking := _lacking(numbers, *DERIVABLE):
        notices.append(f"derived from earlier samples: {lacking}")
    fill_motion(numbers, firsts, notices)
    if (wild := abs(numbers["speed"]) > LIMITS["speed"].high).any():
        speed = numbers["speed"][wild.argmax()]
        words = f"x, y and time give {speed:g} m/s; check their units, and see --unit and --rate"
        _refuse(table, rows[wild.argmax()], words)
    if share := REFERENCES[reference]:
        numbers["x"] -= share * numbers["length"] * np.cos(numbers["heading"])
        numbers["y"] -= share * numbers["length"] * np.sin(numbers["heading"])

    order = np.argsort(numbers["time"], kind="stable")
    time = numbers.pop("time")[order]
    if (crowded := time[MOST_OBJECTS:] == time[:-MOST_OBJECTS]).any():
        _refuse(
            table,
            rows[order[crowded.argmax()]],
            f"a frame may hold {MOST_OBJECTS:,} objects at most",
        )
    columns = (
        pl.Series(name, numbers.pop(name)[order], nan_to_null=name == "height")
        for name in list(numbers)
    )
    tracks = pl.DataFrame(
        [pl.Series("time", time), ids.gather(track[order]), _KINDS.gather(kinds[order]), *columns]
    )
    return Completed(
        tracks, notices, pl.DataFrame({n: given[order] for n, given in stated.items()})
    )


def typed(column: pl.Series, *, text: bool) -> pl.Series:
    """`column` as text or as floats. Date-times become seconds since the first."""
    if column.dtype == (wanted := pl.String if text else pl.Float64):
        return column
    if not text and isinstance(column.dtype, pl.Datetime | pl.Duration):
        ticks = column.dt.cast_time_unit("us").cast(pl.Int64)
        return (ticks - ticks.min() if column.dtype == pl.Datetime else ticks) / 1e6
    if text and column.dtype.is_float() and (column.is_finite() & (column % 1 == 0)).all():
        column = column.cast(pl.Int64, strict=False)  # 7.0 is the id "7"
    try:
        if not text and column.dtype.is_temporal():
            raise TypeError
        return column.cast(wanted)
    except (pl.exceptions.PolarsError, TypeError):
        words = "text" if text else "numbers"
        raise InputError(f"column {column.name} holds {column.dtype}; it needs {words}") from None


def _checked(table: pl.DataFrame, name: str) -> Floats:
    if name not in table.columns:
        return np.broadcast_to(np.nan, table.height)
    column = typed(table[name], text=False)
    limit = LIMITS[name]
    values = column.to_numpy()
    empty: Flags = (
        column.is_null().to_numpy() if column.has_nulls() else np.zeros(len(values), bool)
    )
    if name in REQUIRED and empty.any():
        _refuse(table, empty.argmax(), f"{name} is missing, but every row needs one")
    if name in _SIZES:  # some data sets write 0 for a size that they do not know
        empty = empty | (values == 0) | (np.isnan(values) & (name == "height"))
        values = np.where(empty, np.nan, values)
    if (wrong := ~(empty | ((values >= limit.low) & (values <= limit.high)))).any():
        _refuse(table, wrong.argmax(), f"{name} is {values[wrong.argmax()]:g}, but {limit.rule}")
    return values


def _refuse(table: pl.DataFrame, number: np.integer, words: str) -> NoReturn:
    row = table.row(int(number), named=True)
    place = f"line {row[LINE]}" if LINE in row else f"row {number + 1}"
    raise InputError(f"{place} (id {row['id']!r}, time {row['time']}): {words}")


def _coded(column: pl.Series) -> tuple[pl.Series, Integers]:
    """The distinct texts in order, and each row's place among them; -1 for an empty cell."""
    column = typed(column, text=True)
    names = column.unique().drop_nulls().sort()
    codes = column.cast(pl.Enum(names)).to_physical().cast(pl.Int64).to_numpy()
    return names, np.nan_to_num(codes, nan=-1).astype(np.int64, copy=False)


def _without_repeats(
    rows: Integers, track: Integers, numbers: _Numbers, notices: list[str]
) -> Integers:
    """`rows`, which are in the order of track and time, but for those that the next repeats."""
    repeated = np.flatnonzero(
        (np.diff(track[rows]) == 0) & (np.diff(numbers["time"][rows]) < SAME_TIME)
    )
    if len(repeated):
        pairs = [
            (numbers[name][rows[repeated]], numbers[name][rows[repeated + 1]])
            for name in QUANTITIES
        ]
        disagreeing = np.any([abs(a - b) > 0 for a, b in pairs], axis=0).sum()
        notices.append(
            f"an id and time repeat in {len(repeated)} of the rows, with other values in "
            f"{disagreeing}; the last of each was kept"
        )
    return np.delete(rows, repeated)


def _kinds(table: pl.DataFrame, rows: Integers, firsts: Flags, notices: list[str]) -> Integers:
    """The type of each of `rows`, as its place in `_KINDS`."""
    given = table["type"] if "type" in table.columns else table["id"].clear(table.height)
    names, codes = _coded(given)
    codes = codes[rows]
    if (codes < 0).any():
        places = held(np.where(codes < 0, np.nan, codes), firsts)
        if lacking := _lacking({"type": places}, "type"):
            notices.append(f"{lacking} is not given: judged by size, else a car")
        codes = np.nan_to_num(places, nan=-1).astype(np.int64)
    if strange := [repr(name) for name in names if kind_of(name) is None]:
        notices.append(
            f"types not known, and so judged by their size: {listing(strange)}; name them with "
            "--type NAME=TYPE"
        )
    kinds = [list(USUAL_SIZE).index(kind_of(name) or "unknown") for name in names]
    chosen: Integers = np.array([*kinds, _UNKNOWN])[codes]
    return chosen


def _fill_sizes(numbers: _Numbers, kinds: Integers, firsts: Flags, notices: list[str]) -> None:
    for name in _SIZES:
        numbers[name] = held(numbers[name], firsts)
    if lacking := _lacking(numbers, "length", "width"):
        notices.append(f"taken from each object's type: {lacking}")
        for name, usual in zip(_SIZES, np.transpose(list(USUAL_SIZE.values())), strict=False):
            numbers[name] = np.where(np.isnan(numbers[name]), usual[kinds], numbers[name])


def _lacking(numbers: _Numbers, *names: str) -> str:
    """Those of `names` that have empty cells, in words."""
    counts = {name: (np.isnan(numbers[name]).sum(), len(numbers[name])) for name in names}
    return listing(
        name if empty == rows else f"{name} (in {empty} of {rows} rows)"
        for name, (empty, rows) in counts.items()
        if empty
    )
