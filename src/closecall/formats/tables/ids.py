"""Which column tells the tracks apart, and which of its values are the same."""

import polars as pl

from closecall.errors import listing

_FLOAT = r"^(-?\d+)\.0+$"
_TELLING = 0.9  # of the rows that an id must tell apart within their instants; some may repeat


def likeliest_id(table: pl.DataFrame, clock: list[str], names: list[str]) -> str:
    """The first of `names`, unless it counts rows or detections and another follows the objects.

    The columns `clock` tell the instants apart.
    """
    first, *others = names
    for other in others:
        count = table[other].n_unique()
        if table[other].has_nulls() or count == table.height:
            continue
        renames = table[first].n_unique() == count == _distinct(table, first, other)
        telling = _distinct(table, *clock, other) >= _TELLING * _distinct(table, *clock, first)
        if telling and not renames:
            return other
    return first


def _distinct(table: pl.DataFrame, *names: str) -> int:
    return table.n_unique(list(names))


def with_whole_ids(tracks: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """`tracks` with the id "7" for "7.0", which a spreadsheet or a data frame made of it.

    Beside "7.1", or at the same instant as "7", it is a name of its own.
    """
    if not tracks["id"].str.ends_with("0").any():
        return tracks
    names = tracks["id"].unique().drop_nulls().sort()
    floats = names.filter(names.str.contains(_FLOAT))
    if floats.is_empty() or names.str.contains(r"^-?\d+\.\d*[1-9]").any():
        return tracks
    wholes = floats.str.replace(_FLOAT, "${1}")
    renamed = tracks.with_columns(pl.col("id").replace(floats, wholes))
    if merged := sorted(set(wholes) & set(names)):
        if _distinct(renamed, "time", "id") < _distinct(tracks, "time", "id"):
            return tracks
        notices.append(f"ids that are written with and without .0 are one track: {listing(merged)}")
    return renamed
