"""A table from any container, with names to look at before its cells are read."""

import io
import zipfile
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.tables import delimited
from closecall.formats.text import as_utf8, most_unpacked
from closecall.world.tracks import LINE, typed

PARQUET, ZIP = b"PAR1", b"PK\x03\x04"

IsHeader = Callable[[list[str]], bool]


class Sheet(NamedTuple):
    """Names are trimmed and in lower case."""

    names: list[str]
    cells: Callable[[list[str], list[str]], pl.DataFrame]  # of (numbers, text), as they come

    def read(self, numbers: Sequence[str], text: Sequence[str] = ()) -> pl.DataFrame:
        """These columns as floats and as text, and the `LINE` of each row if the file has lines."""
        if missing := [name for name in (*numbers, *text) if name not in self.names]:
            raise InputError(f"no column {listing(missing)}; there are {listing(self.names, 30)}")
        numbers = [name for name in dict.fromkeys(numbers) if name not in text]
        table = self.cells(numbers, list(dict.fromkeys(text)))
        if table.is_empty():
            raise InputError("the table has a header but no rows")
        if spelt := [name for name in numbers if table[name].dtype == pl.String]:
            table = delimited.as_numbers(table, spelt)
        names = {*numbers, *text}
        return table.with_columns(typed(table[name], text=name in text) for name in names)


def open_sheet(content: bytes, is_header: IsHeader) -> Sheet:
    """The table in Parquet, in an xlsx workbook, or in delimited text."""
    if content.startswith((PARQUET, ZIP)):
        try:
            if content.startswith(PARQUET):
                return frame_sheet(pl.read_parquet(io.BytesIO(content)))
            content = _workbook_as_text(content, is_header)
        except InputError:
            raise
        except (Exception, pl.exceptions.PanicException) as error:  # readers raise many kinds
            kind = "xlsx" if content.startswith(ZIP) else "Parquet"
            reason = str(error)[:120]
            raise InputError(f"the {kind} file is broken ({reason}); export it again") from None
    text = delimited.Delimited(as_utf8(content), is_header)
    return Sheet(text.names, text.cells)


def frame_sheet(frame: Any) -> Sheet:
    """The table in a Polars or pandas frame."""
    if not isinstance(frame, pl.DataFrame):
        frame = frame.reset_index() if any(frame.index.names) else frame
        frame = pl.DataFrame([_from_pandas(str(name), cells) for name, cells in frame.items()])
    names = [name.strip().lower() for name in frame.columns]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"two columns are named {listing(sorted(twice))}")
    table = frame.rename(dict(zip(frame.columns, names, strict=True)))

    def cells(numbers: list[str], text: list[str]) -> pl.DataFrame:
        chosen: pl.DataFrame = table.select(table[name] for name in (*numbers, *text))
        return chosen.with_row_index(LINE, offset=1)

    return Sheet(names, cells)


def _from_pandas(name: str, cells: Any) -> pl.Series:
    """In pandas, NaN stands for an empty cell."""
    if cells.to_numpy().dtype.kind in "biufMm":
        return pl.Series(name, cells.to_numpy(), nan_to_null=True)
    spelt = (None if empty else str(cell) for cell, empty in zip(cells, cells.isna(), strict=True))
    return pl.Series(name, spelt, pl.String)


def _workbook_as_text(content: bytes, is_header: IsHeader) -> bytes:
    """The first sheet that has a header, as CSV."""
    import fastexcel

    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > most_unpacked(len(content)):
        raise InputError(f"the workbook unpacks to {unpacked >> 20} MB; save the table as CSV")
    workbook = fastexcel.read_excel(content)
    for name in workbook.sheet_names:
        sheet = workbook.load_sheet(name, header_row=None, dtypes="string").to_polars()
        rows = sheet.head(delimited.PREAMBLE).fill_null("").rows()
        if any(is_header([cell.strip().lower() for cell in row]) for row in rows):
            return sheet.write_csv(include_header=False).encode()
    raise InputError("no sheet of the workbook has a header with time, id, x and y; see --column")
