"""A table from any container, with names to look at before its cells are read."""

import io
import zipfile
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.tables import delimited
from closecall.formats.text import PARQUET, ZIP, as_utf8, most_unpacked
from closecall.world.tracks import LINE, typed

IsHeader = Callable[[list[str]], bool]


class NoTracksError(InputError):
    """A table has no rows, or no column for the time, the id or the position."""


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
            raise NoTracksError("the table has a header but no rows")
        if spelt := [name for name in numbers if table[name].dtype == pl.String]:
            table = delimited.as_numbers(table, spelt)
        names = {*numbers, *text}
        return table.with_columns(typed(table[name], text=name in text) for name in names)


def open_sheet(content: bytes, is_header: IsHeader) -> Sheet:
    """The table in Parquet or in delimited text, or the first in an xlsx workbook."""
    return next(sheet for sheet in open_sheets(content, is_header).values() if sheet)


def open_sheets(content: bytes, is_header: IsHeader) -> dict[str, Sheet | None]:
    """A workbook's sheets by name, with None for one that has no header; or any other one table."""
    texts: dict[str, bytes | None] = {"": content}
    if content.startswith((PARQUET, ZIP)):
        try:
            if content.startswith(PARQUET):
                return {"": frame_sheet(pl.read_parquet(io.BytesIO(content)))}
            texts = _workbook_as_text(content, is_header)
        except InputError:
            raise
        except (Exception, pl.exceptions.PanicException) as error:  # readers raise many kinds
            kind, reason = "xlsx" if content.startswith(ZIP) else "Parquet", str(error)[:120]
            raise InputError(f"the {kind} file is broken ({reason}); export it again") from None
    return {
        name: None if text is None else _text_sheet(text, is_header) for name, text in texts.items()
    }


def _text_sheet(content: bytes, is_header: IsHeader) -> Sheet:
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


def _workbook_as_text(content: bytes, is_header: IsHeader) -> dict[str, bytes | None]:
    """Each sheet that is not empty, as CSV; None if it has no header."""
    import fastexcel

    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > most_unpacked(len(content)):
        raise InputError(f"the workbook unpacks to {unpacked >> 20} MB; save the table as CSV")
    workbook = fastexcel.read_excel(content)
    texts = {}
    for name in workbook.sheet_names:
        sheet = workbook.load_sheet(name, header_row=None, dtypes="string").to_polars()
        rows = sheet.head(delimited.PREAMBLE).fill_null("").rows()
        headed = any(is_header([cell.strip().lower() for cell in row]) for row in rows)
        if rows:
            texts[name] = sheet.write_csv(include_header=False).encode() if headed else None
    if not any(texts.values()):
        raise InputError(
            "no sheet of the workbook has a header with time, id, x and y; see --column"
        )
    return texts
