"""Times that are spelt as dates or as a clock shows them."""

import polars as pl

from closecall.errors import InputError
from closecall.world.tracks import LINE

_DAY = 86_400  # s
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(_MONTHS, 1)}
_SPELLING = (  # of lower-case text
    r"^(?:(?<first>\d{1,4})(?<mark>[-./ ])(?<second>\d\d?|[a-z]{3})[-./ ](?<third>\d{1,4})[t ,_]+"
    r"|(?<days>\d+) days?,? )?"
    r"(?<high>\d+):(?<middle>\d\d?)(?::(?<low>\d\d?))?(?:[.,](?<fraction>\d+)|:(?<milli>\d{3}))?"
    r" ?(?<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?<sign>[-+])(?<zone>\d\d):?(?<zone_minutes>\d\d)?)?$"
)


def with_seconds(
    cells: pl.DataFrame, clock: str, date: str | None, notices: list[str]
) -> pl.DataFrame | None:
    """`cells` with the column `clock` as seconds since its first instant; None if it has numbers.

    `date` names a column with the dates, if the times come without them.
    """
    spelt = cells[clock]
    if isinstance(spelt.dtype, pl.Datetime | pl.Duration):
        return cells  # `Sheet.read` converts these
    if spelt.dtype == pl.Time:
        spelt = spelt.dt.to_string("%H:%M:%S%.f")
    if spelt.dtype != pl.String or not spelt.str.contains(r"\d:\d\d").any():
        return None
    spelt = spelt.str.strip_chars().str.replace(r"^1899-12-3[01] ", "")  # Excel's time of day
    if date and spelt.str.contains(r"^\d+:").all():
        day = cells[date].cast(pl.String).str.replace(r"[T ]00:00:00.*", "")
        spelt = (day + " ").fill_null("") + spelt
    distinct = spelt.drop_nulls().unique(maintain_order=True)
    parts = distinct.str.to_lowercase().str.extract_groups(_SPELLING).struct.unnest()
    ticks = _microseconds(parts, notices)
    if ticks.has_nulls():
        wrong = distinct[ticks.is_null().arg_true()[0]]
        raise InputError(
            f"line {cells[LINE][(spelt == wrong).arg_true()[0]]}: {clock} is {wrong[:40]!r}, but "
            "must be like the others, and like 2026-03-01T12:00:00.1, 01.03.2026 12:00:00,1 or "
            "12:00:00.1"
        )
    seconds = (ticks - ticks.min()) / 1e6
    return cells.with_columns(spelt.replace_strict(distinct, seconds, default=None).alias(clock))


def _microseconds(parts: pl.DataFrame, notices: list[str]) -> pl.Series:
    """Since some midnight; null for what is no time."""
    high, middle, low = (_whole(name) for name in ("high", "middle", "low"))
    dated = bool(parts["first"].is_not_null().any())
    afternoon = (pl.col("half") == "pm").cast(pl.Int64)
    hours = pl.coalesce(high % 12 + 12 * afternoon, high)
    without_seconds = hours * 3600 + middle * 60 if dated else high * 60 + middle
    seconds = pl.coalesce(hours * 3600 + middle * 60 + low, without_seconds)
    zone = _whole("zone") * 3600 + _whole("zone_minutes").fill_null(0) * 60
    seconds -= pl.when(pl.col("sign") == "-").then(-zone).otherwise(zone).fill_null(0)
    seconds += _whole("days").fill_null(0) * _DAY
    fraction = ("0." + pl.coalesce("fraction", "milli", pl.lit("0"))).cast(pl.Float64)
    valid = (middle < 60) & (low.fill_null(0) <= 60) & (high < 10**6)
    ticks = parts.select(
        pl.when(valid).then(seconds * 10**6 + (fraction * 1e6).round().cast(pl.Int64))
    ).to_series()
    if dated:
        return ticks + _days(parts, notices) * _DAY * 10**6
    return _unwrapped(ticks, 3600 if parts["low"].is_null().all() else _DAY, notices)


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _days(parts: pl.DataFrame, notices: list[str]) -> pl.Series:
    """Since 1970. Where day and month can swap, the order in which the dates lie closest holds."""
    parts = parts.with_columns(pl.col("second").replace(_MONTH_NUMBERS))

    def days(year: str, month: str, day: str) -> pl.Series:
        full_year = pl.col(year).str.replace(r"^(\d\d)$", "20${1}")
        text = pl.concat_str(full_year, month, day, separator="-")
        return parts.select(text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)).to_series()

    if (parts["first"].str.len_chars() == 4).any():
        return days("first", "second", "third")
    readings = {"day before month": days("third", "second", "first")}
    if not (parts["mark"] == ".").any():
        readings["month before day"] = days("third", "first", "second")
    misfits = {
        order: (dates.null_count(), (dates - dates.min()).max() if dates.count() else 0)
        for order, dates in readings.items()
    }
    best = min(misfits, key=lambda order: misfits[order])
    if len({span for invalid, span in misfits.values() if not invalid}) > 1:
        notices.append(f"dates are read as {best}, which puts them closest together")
    return readings[best]


def _unwrapped(ticks: pl.Series, period: int, notices: list[str]) -> pl.Series:
    """Times on a clock that starts again after `period` [s], with the longest pause left out."""
    ordered = ticks.drop_nulls().sort()
    pauses, turn = ordered.diff(), period * 10**6
    longest = pauses.arg_max()
    if longest is None or pauses[longest] <= turn / 2 or ordered[-1] >= turn:
        return ticks
    passed = "midnight" if period == _DAY else "the full hour"
    notices.append(f"the clock is taken to pass {passed}")
    later: pl.Series = ticks < ordered[longest]
    return ticks + later.cast(pl.Int64) * turn
