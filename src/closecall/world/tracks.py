"""The track table: checking it, and filling in what it lacks."""

import numpy as np
import polars as pl

from closecall.errors import InputError, listing
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.limits import LIMITS, MOST_OBJECTS
from closecall.world.motion import SAME_TIME, TRACK, with_motion
from closecall.world.scene import QUANTITIES

COLUMNS = ("time", "id", "type", *QUANTITIES)
REQUIRED = ("time", "id", "x", "y")
LINE = "line in the file"  # a column that a reader may add, for messages
REFERENCES = {"centre": 0.0, "front": 0.5, "rear-axle": -0.3}  # lengths ahead of the centre

_TEXT = ("id", "type")


def complete(table: pl.DataFrame, reference: str = "centre") -> tuple[pl.DataFrame, list[str]]:
    """`table` with every one of `COLUMNS` filled, sorted by time; and what the user should know."""
    if reference not in REFERENCES:
        raise InputError(f"no reference {reference!r}; choose from {listing(REFERENCES)}")
    notices: list[str] = []
    table = _without_repeats(_by_track(_checked(table)), notices)
    table = _with_sizes(_with_kinds(table, notices), notices)
    if table.is_empty():
        return table.select(COLUMNS), notices
    names = ("heading", "speed", "acceleration", "yaw_rate")
    if lacking := [name + _rows(table, name) for name in names if table[name].has_nulls()]:
        notices.append(f"derived from earlier samples: {listing(lacking)}")
    table = with_motion(table, notices)
    rule = f"{LIMITS['speed'].rule}. It was derived from x, y and time: check their units"
    _refuse(table, pl.col("speed").abs() > LIMITS["speed"].high, "speed", rule)
    if share := REFERENCES[reference]:
        ahead, heading = share * pl.col("length"), pl.col("heading")
        table = table.with_columns(
            x=pl.col("x") - ahead * heading.cos(), y=pl.col("y") - ahead * heading.sin()
        )
    table = table.select(COLUMNS)[np.argsort(table["time"].to_numpy(), kind="stable")]
    crowded = pl.col("time") == pl.col("time").shift(MOST_OBJECTS)
    _refuse(table, crowded, "time", f"a frame may hold {MOST_OBJECTS:,} objects at most")
    return table, notices


def typed(column: pl.Series, *, text: bool) -> pl.Series:
    """`column` as text or as floats. Date-times become seconds since the first."""
    if not text and isinstance(column.dtype, pl.Datetime | pl.Duration):
        ticks = column.dt.cast_time_unit("us").cast(pl.Int64)
        return (ticks - ticks.min() if column.dtype == pl.Datetime else ticks) / 1e6
    if text and column.dtype.is_float() and (column.is_finite() & (column % 1 == 0)).all():
        column = column.cast(pl.Int64, strict=False)  # 7.0 is the id "7"
    try:
        if not text and column.dtype.is_temporal():
            raise TypeError
        return column.cast(pl.String if text else pl.Float64)
    except (pl.exceptions.PolarsError, TypeError):
        wanted = "text" if text else "numbers"
        raise InputError(f"column {column.name} holds {column.dtype}; it needs {wanted}") from None


def _checked(table: pl.DataFrame) -> pl.DataFrame:
    if missing := [name for name in REQUIRED if name not in table.columns]:
        raise InputError(
            f"no column {listing(missing)}: a track table needs time, id, x and y, "
            f"and this one has {listing(table.columns, 30) or 'no columns'}"
        )
    table = table.with_columns(pl.lit(None).alias(name) for name in COLUMNS if name not in table)
    columns = (typed(table[name], text=name in _TEXT) for name in COLUMNS)
    table = table.select(*columns, pl.col(f"^{LINE}$")).with_columns(
        pl.col("height").fill_nan(None)
    )
    for name in REQUIRED:
        _refuse(table, pl.col(name).is_null(), name, "every row needs one")
    # Some data sets write 0 for a size that they do not know.
    sizes = pl.col("length", "width", "height")
    table = table.with_columns(pl.when(sizes != 0).then(sizes))
    for name, limit in LIMITS.items():
        _refuse(table, ~pl.col(name).is_between(limit.low, limit.high), name, limit.rule)
    return table.select(COLUMNS)


def _refuse(table: pl.DataFrame, wrong: pl.Expr, name: str, rule: str) -> None:
    rows = table.select(pl.arg_where(wrong)).to_series()
    if len(rows):
        row = table.row(rows[0], named=True)
        value = "missing" if row[name] is None else f"{row[name]:g}"
        place = f"id {row['id']!r}, time {row['time']}"
        place = f"line {row[LINE]} ({place})" if LINE in row else place
        raise InputError(f"{place}: {name} is {value}, but {rule}")


def _by_track(table: pl.DataFrame) -> pl.DataFrame:
    """`table` sorted by id and time, with each id's rank as `TRACK`."""
    ids = table["id"].unique().sort()
    table = table.with_columns(pl.col("id").cast(pl.Enum(ids)).to_physical().alias(TRACK))
    return table[np.lexsort((table["time"].to_numpy(), table[TRACK].to_numpy()))]


def _without_repeats(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    same_track = pl.col(TRACK) == pl.col(TRACK).shift(-1)
    repeated = (same_track & (-pl.col("time").diff(-1) < SAME_TIME)).fill_null(False)
    if not (count := table.select(repeated.sum()).item()):
        return table
    differs = pl.any_horizontal(
        pl.col(name).ne_missing(pl.col(name).shift(-1)) for name in QUANTITIES
    )
    disagreeing = table.select((repeated & differs).sum()).item()
    notices.append(
        f"{count} rows repeat an id and time, and {disagreeing} "
        "of them disagree; the last of each was kept"
    )
    return table.filter(~repeated)


def _held(table: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Empty cells of `names` take the track's latest value."""
    partial = [name for name in names if 0 < table[name].null_count() < table.height]
    return table.with_columns(pl.col(name).forward_fill().over(TRACK) for name in partial)


def _with_kinds(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    table = _held(table, "type")
    names = table["type"].drop_nulls().unique().sort()
    if strange := [repr(name) for name in names if kind_of(name) is None]:
        notices.append(f"types not known, and so judged by their size: {listing(strange)}")
    if table["type"].has_nulls():
        notices.append(f"type{_rows(table, 'type')} is not given: judged by size, else a car")
    kinds = {name: kind_of(name) or "unknown" for name in names if kind_of(name) != name}
    return table.with_columns(pl.col("type").replace(kinds).fill_null("unknown"))


def _with_sizes(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    table, lacking = _held(table, "length", "width", "height"), []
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
