"""The track table, as CSV or Parquet."""

import io

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.delimited import as_numbers, read_cells
from closecall.formats.output import unguarded
from closecall.formats.text import as_utf8
from closecall.world.recording import Recording
from closecall.world.tracks import COLUMNS, LINE, REQUIRED, TEXT

SUFFIXES = (".csv", ".parquet")

_PARQUET = b"PAR1"


def read_track_table(content: bytes, source: str) -> Recording:
    """The recording in a Parquet file or in delimited text."""
    table = _parquet(content) if content.startswith(_PARQUET) else _delimited(content)
    if table.is_empty():
        raise InputError("the table has a header but no rows")
    unused = [name for name in table.columns if name not in (*COLUMNS, LINE)]
    notices = [f"columns that are not used: {listing(unused)}"] if unused else []
    return Recording(table, notices=notices, source=source)


def left_out(recording: Recording) -> list[str]:
    """What a track table cannot hold of `recording`, in words."""
    losses = {
        "a track table holds only the bounding box of": list(recording.outlines),
        "planning problems are not written": recording.egos[len(recording.ids) :],
    }
    notes = [f"{words}: {listing(ids)}" for words, ids in losses.items() if ids]
    if recording.road.lanes:
        notes.append(f"a track table holds no lanes; assess it with --map {recording.source}")
    return notes


def _parquet(content: bytes) -> pl.DataFrame:
    try:
        return pl.read_parquet(io.BytesIO(content)).rename(lambda name: name.strip().lower())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).splitlines()[0][:120]
        raise InputError(f"the Parquet file is broken ({reason}); export it again") from None


def _delimited(content: bytes) -> pl.DataFrame:
    cells = read_cells(as_utf8(content), lambda names: len(set(names) & set(REQUIRED)) >= 2)
    numeric = [name for name in cells.columns if name in COLUMNS and name not in TEXT]
    text = [name for name in cells.columns if name in TEXT]
    return as_numbers(cells, numeric).with_columns(unguarded(pl.col(text)))
