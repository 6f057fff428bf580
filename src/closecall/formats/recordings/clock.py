"""Simulation times, which simulators write as seconds or as a clock."""

import polars as pl

from closecall.errors import InputError
from closecall.world.tracks import LINE

_CLOCK = r"^(-)?(?:(?:(\d+):)?(\d+):)?(\d+):(\d+(?:\.\d*)?)$"
_PARTS = {"2": 86400, "3": 3600, "4": 60, "5": 1}  # seconds in each group of `_CLOCK`


def seconds(table: pl.DataFrame, name: str) -> pl.Series:
    """The text column `name` in seconds, from "90.5", "00:01:30.5" or "1:00:01:30.5"."""
    texts = table[name].unique().drop_nulls()
    text = pl.first().str.strip_chars().str.replace(",", ".")
    parts = text.str.extract_groups(_CLOCK).struct
    size = pl.sum_horizontal(
        parts[part].cast(pl.Float64, strict=False) * unit for part, unit in _PARTS.items()
    )
    values = texts.to_frame().select(
        pl.when(parts["5"].is_null())
        .then(text.cast(pl.Float64, strict=False))
        .when(parts["1"].is_null())
        .then(size.round(6))
        .otherwise(-size.round(6))
    )
    times = table[name].replace_strict(texts, values.to_series(), return_dtype=pl.Float64)
    wrong = table.filter(times.is_null() & table[name].is_not_null())
    if wrong.height:
        raise InputError(
            f"line {wrong[LINE][0]}: the time is {wrong[name][0][:40]!r}, "
            "but must be in seconds, or like 00:01:30.5"
        )
    return times.cast(pl.Float64)
