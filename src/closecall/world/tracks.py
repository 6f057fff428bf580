"""The track table: checking it, and deriving what it lacks from earlier samples only."""

from collections.abc import Callable

import numpy as np
import polars as pl

from closecall.arrays import Flags, Floats, Integers
from closecall.errors import InputError, listing
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.limits import LIMITS
from closecall.world.scene import QUANTITIES

COLUMNS = ("time", "id", "type", *QUANTITIES)
REQUIRED = ("time", "id", "x", "y")
TEXT = ("id", "type")
LINE = "line in the file"  # a column that a reader may add, for messages

SAME_TIME = 1e-5  # s: instants closer than this are one; above float64's error on epoch times
_RATE_WINDOW = 0.4  # s over which acceleration and yaw rate are taken, to tame noise
_SHORTEST_GAP = 0.5  # s: a pause in a track is a gap if longer than this ...
_GAP_INTERVALS = 2.5  # ... and than so many of its shortest sampling interval so far
_STANDING = 0.3  # m/s below which the direction of motion is noise


def complete(table: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """`table` with every one of `COLUMNS` filled, sorted by time; and what the user should know."""
    notices: list[str] = []
    table = _without_repeats(_checked(table), notices)
    table = _with_sizes(_with_kinds(table, notices), notices)
    if not table.is_empty():
        table = _with_motion(table.sort("id", "time"), notices)
    return table.sort("time", "id"), notices


def _checked(table: pl.DataFrame) -> pl.DataFrame:
    if missing := [name for name in REQUIRED if name not in table.columns]:
        raise InputError(
            f"no column {listing(missing)}: a track table needs time, id, x and y, "
            f"and this one has {listing(table.columns, 30) or 'no columns'}"
        )
    table = table.select(*(_typed(table, name) for name in COLUMNS), pl.col(f"^{LINE}$"))
    for name in REQUIRED:
        _refuse(table, pl.col(name).is_null(), name, "every row needs one")
    # Some data sets write 0 for a size that they do not know.
    table = table.with_columns(pl.col("length", "width", "height").replace(0.0, None))
    for name, limit in LIMITS.items():
        _refuse(table, ~pl.col(name).is_between(limit.low, limit.high), name, limit.rule)
    return table.select(COLUMNS)


def _typed(table: pl.DataFrame, name: str) -> pl.Series:
    kind = pl.String if name in TEXT else pl.Float64
    if name not in table.columns:
        return pl.repeat(None, table.height, dtype=kind, eager=True).alias(name)
    column = table[name]
    if name == "time" and isinstance(column.dtype, pl.Datetime | pl.Duration):
        return column.dt.cast_time_unit("us").cast(pl.Int64) / 1e6
    if name == "id" and column.dtype.is_float() and (column.is_finite() & (column % 1 == 0)).all():
        column = column.cast(pl.Int64, strict=False)  # 7.0 is the id "7"
    if name == "height" and column.dtype.is_float():
        column = column.fill_nan(None)
    try:
        if name not in TEXT and column.dtype.is_temporal():
            raise TypeError
        return column.cast(kind)
    except (pl.exceptions.PolarsError, TypeError):
        wanted = "text" if name in TEXT else "numbers"
        raise InputError(f"column {name} holds {column.dtype} values; it needs {wanted}") from None


def _refuse(table: pl.DataFrame, wrong: pl.Expr, name: str, rule: str) -> None:
    rows = table.select(pl.arg_where(wrong)).to_series()
    if len(rows):
        row = table.row(rows[0], named=True)
        value = "missing" if row[name] is None else f"{row[name]:g}"
        place = f"id {row['id']!r}, time {row['time']}"
        place = f"line {row[LINE]} ({place})" if LINE in row else place
        raise InputError(f"{place}: {name} is {value}, but {rule}")


def _without_repeats(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    table = table.sort("id", "time", maintain_order=True)
    repeated = (pl.col("id") == pl.col("id").shift(-1)) & (
        pl.col("time").shift(-1) - pl.col("time") < SAME_TIME
    )
    kept = table.filter(~repeated.fill_null(False))
    if count := table.height - kept.height:
        notices.append(f"{count} rows repeat an id and time; the last of each was kept")
    return kept


def _with_kinds(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    table = table.with_columns(pl.col("type").forward_fill().over("id"))
    names = table["type"].drop_nulls().unique().sort()
    if strange := [repr(name) for name in names if kind_of(name) is None]:
        notices.append(f"types not known, and so judged by their size: {listing(strange)}")
    if table["type"].has_nulls():
        notices.append(f"type{_rows(table, 'type')} is not given: judged by size, else a car")
    kinds = {name: kind_of(name) or "unknown" for name in names}
    return table.with_columns(pl.col("type").replace(kinds).fill_null("unknown"))


def _with_sizes(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    table = table.with_columns(pl.col("length", "width", "height").forward_fill().over("id"))
    lacking = []
    for position, name in enumerate(("length", "width")):
        if table[name].has_nulls():
            lacking.append(name + _rows(table, name))
            usual = {kind: size[position] for kind, size in USUAL_SIZE.items()}
            fallback = pl.col("type").replace_strict(usual, return_dtype=pl.Float64)
            table = table.with_columns(pl.col(name).fill_null(fallback))
    if lacking:
        notices.append(f"taken from each object's type: {listing(lacking)}")
    return table


def _rows(table: pl.DataFrame, name: str) -> str:
    count = table[name].null_count()
    return "" if count == table.height else f" (in {count} of {table.height} rows)"


def _with_motion(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """Fill heading, speed and their rates. `table` is sorted by id and time."""
    names = ("heading", "speed", "acceleration", "yaw_rate")
    if lacking := [name + _rows(table, name) for name in names if table[name].has_nulls()]:
        notices.append(f"derived from earlier samples: {listing(lacking)}")
    time, x, y = (table[name].to_numpy() for name in ("time", "x", "y"))
    begins = run_begins(table)

    def filled(name: str, derive: Callable[[], Floats]) -> Floats:
        given = table[name].to_numpy()
        return np.where(np.isnan(given), derive(), given) if table[name].has_nulls() else given

    vx, vy = _velocity(time, x, begins), _velocity(time, y, begins)
    heading = filled("heading", lambda: _heading(table, vx, vy))
    speed = filled("speed", lambda: _speed(vx, vy, heading))
    earlier = _window_start(time, begins)
    elapsed = np.maximum(time - time[earlier], SAME_TIME)
    turning = ((heading - heading[earlier] + np.pi) % (2 * np.pi) - np.pi) / elapsed
    table = table.with_columns(
        heading=heading,
        speed=speed,
        acceleration=filled("acceleration", lambda: (speed - speed[earlier]) / elapsed),
        yaw_rate=filled("yaw_rate", lambda: _lasting(turning, turning[earlier])),
    )
    rule = f"{LIMITS['speed'].rule}. It was derived from x, y and time: check their units"
    _refuse(table, pl.col("speed").abs() > LIMITS["speed"].high, "speed", rule)
    return table


def run_begins(table: pl.DataFrame) -> Flags:
    """Whether each row starts a track or follows a gap. Each track's rows are in time order."""
    interval = pl.col("time").diff()
    longest = (_GAP_INTERVALS * interval.cum_min()).clip(lower_bound=_SHORTEST_GAP + SAME_TIME)
    return table.select((interval > longest).over("id").fill_null(True)).to_series().to_numpy()


def _velocity(time: Floats, position: Floats, begins: Flags) -> Floats:
    """The backward difference. The first sample of a run takes that of the second."""
    velocity = np.zeros(len(time))
    later = np.flatnonzero(~begins)
    velocity[later] = (position[later] - position[later - 1]) / (time[later] - time[later - 1])
    second = later[begins[later - 1]]
    velocity[second - 1] = velocity[second]
    return velocity


def _heading(table: pl.DataFrame, vx: Floats, vy: Floats) -> Floats:
    """The direction of motion, reversed at a negative speed, and held while standing."""
    speed = table["speed"].to_numpy()
    way = np.where(speed < 0, -1.0, 1.0)
    standing = (np.hypot(vx, vy) < _STANDING) | (abs(speed) < _STANDING)
    course = pl.Series("course", np.where(standing, np.nan, np.arctan2(way * vy, way * vx)))
    known = pl.coalesce("heading", "course").forward_fill().over("id").fill_null(0.0)
    return table.with_columns(course.fill_nan(None)).select(known).to_series().to_numpy()


def _speed(vx: Floats, vy: Floats, heading: Floats) -> Floats:
    """The speed over ground, negative when the motion is against the heading."""
    forwards = vx * np.cos(heading) + vy * np.sin(heading) >= 0
    speed: Floats = np.hypot(vx, vy) * np.where(forwards, 1.0, -1.0)
    return speed


def _lasting(rate: Floats, before: Floats) -> Floats:
    """What two windows in a row agree on. A jump of a tracked heading shows in only one."""
    return np.clip(rate, np.minimum(before, 0.0), np.maximum(before, 0.0))


def _window_start(time: Floats, begins: Flags) -> Integers:
    """For each row, the earliest row of its run within `_RATE_WINDOW`, or else the one before."""
    steps = np.where(begins, 2 * _RATE_WINDOW, np.diff(time, prepend=time[0]))
    clock = np.cumsum(steps)  # rises throughout, and leaps between runs
    within = np.searchsorted(clock, clock - _RATE_WINDOW - SAME_TIME)
    rows = np.arange(len(time))
    return np.where(begins, rows, np.minimum(within, rows - 1))
