"""Files that hold several independent recordings, which must never share a scene."""

from dataclasses import replace

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.contents import CASE, Contents, Notes

_PAUSE = 60.0  # s between one case and the next, at least


def case_names() -> pl.Expr:
    """The column of the cases, as --case names them."""
    return pl.col(CASE).cast(pl.String).fill_null("").str.strip_suffix(".0")


def as_cases(parts: dict[str, Contents]) -> Contents:
    """The first of `parts`, with the tracks of each as a case of its name."""
    tables, notices = [], Notes()
    for name, part in parts.items():
        own = pl.lit(name) + "/" + case_names() if CASE in part.tracks.columns else pl.lit(name)
        tables.append(part.tracks.with_columns(own.alias(CASE)))
        for notice in part.notices:
            notices.add(f"{notice}; in the sheets", name)
    return replace(
        next(iter(parts.values())),
        tracks=pl.concat(tables, how="diagonal_relaxed"),
        notices=notices.notices(),
        used={option for part in parts.values() for option in part.used},
    )


def separated(tracks: pl.DataFrame, chosen: str | None, notices: list[str]) -> pl.DataFrame:
    """The `chosen` case, or all of them one after another, each with ids of its own."""
    if CASE not in tracks.columns:
        if chosen is not None:
            raise InputError("the file is one recording; leave out --case")
        return tracks
    tracks = tracks.with_columns(case_names())
    names = tracks[CASE].unique(maintain_order=True).to_list()
    if chosen is not None:
        if str(chosen) not in names:
            raise InputError(f"no case {chosen!r}; choose one of {listing(names, 60)}")
        return tracks.filter(pl.col(CASE) == str(chosen))
    if len(names) == 1:
        return tracks
    notices.append(
        f"the file holds {len(names)} independent cases ({listing(names)}). They follow one "
        "another here, with ids CASE:ID; --case picks one, with its own ids and times"
    )
    time = pl.col("time")
    spans = tracks.group_by(CASE, maintain_order=True).agg(start=time.min(), end=time.max())
    room = (pl.col("end") - pl.col("start") + _PAUSE).ceil()
    shifts = spans.select(CASE, shift=room.cum_sum() - room - pl.col("start"))
    return tracks.join(shifts, on=CASE, maintain_order="left").with_columns(
        (time + pl.col("shift")).round(6), id=pl.concat_str(CASE, "id", separator=":")
    )


def case_starts(tracks: pl.DataFrame) -> tuple[float, ...]:
    """For `separated` tracks, a time [s] in the pause before each case; nothing for one alone."""
    if CASE not in tracks.columns or tracks[CASE].n_unique() < 2:
        return ()
    return tuple(tracks.group_by(CASE).agg(pl.col("time").min() - _PAUSE / 2)["time"].sort())
