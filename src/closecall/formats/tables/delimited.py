"""Delimited text as people save it: any separator and line end, a title, decimal commas."""

import csv
import re
from collections.abc import Callable

import polars as pl

from closecall.errors import InputError, listing
from closecall.formats.output import unguarded
from closecall.formats.tables.columns import with_units
from closecall.world.tracks import LINE

_SEPARATORS = (",", ";", "\t", "|")
PREAMBLE = 50  # lines searched for the header
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?$"  # 1,234.5 for "," and "."
# Between spaces: text in quotes, a date with its time, or a word with its unit in brackets.
_SPACED_CELL = (
    r'"[^"]*"|\d+[-./]\d+[-./]\d+ \d+:\S+( [AP]M\b)?|[^\s\[(]\S*( [\[(][^\])]*[\])])?|\S+'
)
_ABSENT = ("", "na", "n/a", "#n/a", "null", "none", "-")


class Delimited:
    """The table under the first line of UTF-8 `text` whose cells pass `is_header`."""

    def __init__(self, text: bytes, is_header: Callable[[list[str]], bool]) -> None:
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        header = _find_header(text, is_header)
        if header is None and _find_header(_with_tabs(text[: 2**20]), is_header):
            text = _with_tabs(text)
            header = _find_header(text, is_header)
        if header is None:
            first = text[: 2**16].decode(errors="replace").replace("\0", "").strip().split("\n")[0]
            raise InputError(
                "not a format that closecall reads. If it is a table, name its time, id, x and y "
                f"with --column, as in --column x=PosX; this file begins with {first[:80]!r}"
            )
        self.text = text
        self.skipped, self.start, self.separator, self.names = header
        below = text[self.start : self.start + 2**16].partition(b"\n")[0]
        if names := with_units(self.names, _cells_of(below, self.separator)):
            self.names, self.skipped, self.start = (
                names,
                self.skipped + 1,
                self.start + len(below) + 1,
            )

    def cells(self, numbers: list[str], text: list[str]) -> pl.DataFrame:
        """Those columns, trimmed and with their `LINE`. `numbers` that are not plain stay text."""
        places = {name: str(self.names.index(name)) for name in (*numbers, *text)}
        cells = self._plain({places[name] for name in numbers}, list(places.values()))
        if cells is None:
            cells = self._any()
        guarded = [places[name] for name in text if cells[places[name]].str.starts_with("'").any()]
        cells = cells.with_columns(unguarded(pl.col(place)) for place in guarded)
        return cells.select(LINE, *(pl.col(place).alias(name) for name, place in places.items()))

    def _plain(self, numbers: set[str], wanted: list[str]) -> pl.DataFrame | None:
        """The quick way, for a table that a program wrote; None for any other."""
        places = list(map(str, range(len(self.names))))
        if self.text.find(b'"', 0, self.start) >= 0:
            return None
        try:
            cells = pl.read_csv(
                self.text,
                separator=self.separator,
                schema={place: pl.Float64 if place in numbers else pl.String for place in places},
                columns=sorted(map(int, wanted)),
                has_header=False,
                skip_rows=self.skipped,
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None
        separators = self.text.count(self.separator.encode(), self.start)
        if separators != cells.height * (len(places) - 1) or any(cells.null_count().row(0)):
            return None
        trimmed = pl.col(pl.String).str.strip_chars().replace("", None)
        return cells.with_columns(trimmed).with_row_index(LINE, offset=self.skipped + 1)

    def _any(self) -> pl.DataFrame:
        body, separator = self.text[self.start :], self.separator.encode()
        if b' "' in body:
            body = re.sub(rb'(^|%s) +"' % re.escape(separator), rb'\1"', body, flags=re.M)
        try:
            cells = pl.read_csv(
                separator * len(self.names) + b"\n" + body,  # one column more, to see long rows
                separator=self.separator,
                schema=dict.fromkeys(map(str, range(len(self.names) + 1)), pl.String),
                has_header=False,
                truncate_ragged_lines=True,
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            reason = str(error).splitlines()[0][:120]
            raise InputError(f"the table is broken ({reason}); check its quotes") from None
        cells = cells.select(pl.all().str.strip_chars().replace("", None))
        filled = pl.any_horizontal(pl.exclude(LINE).is_not_null())
        cells = cells.with_row_index(LINE, offset=self.skipped).filter(filled)
        _check_widths(cells, body, self.separator, self.names)
        return cells


def _find_header(
    text: bytes, is_header: Callable[[list[str]], bool]
) -> tuple[int, int, str, list[str]] | None:
    """The header's line number, the offset of the line after it, the separator and the names."""
    start = 0
    for count, line in enumerate(text[: 2**20].split(b"\n")[:PREAMBLE], 1):
        start += len(line) + 1
        rows = {separator: _cells_of(line, separator) for separator in _SEPARATORS}
        separator = max(rows, key=lambda separator: len(rows[separator]))
        names = [cell.strip().lstrip("#").strip().lower() for cell in rows[separator]]
        if is_header(names):
            if twice := {name for name in names if name and names.count(name) > 1}:
                raise InputError(f"line {count}: two columns are named {listing(sorted(twice))}")
            return count, start, separator, names
    return None


def _cells_of(line: bytes, separator: str) -> list[str]:
    text = line[: 2**16].decode(errors="replace").replace("\0", "")
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _with_tabs(text: bytes) -> bytes:
    """`text` with one tab for each run of spaces between two cells."""
    lines = pl.Series(text.decode(errors="replace").split("\n")).str.replace(r"^\s*[#%]\s*", "")
    return "\n".join(lines.str.extract_all(_SPACED_CELL).list.join("\t")).encode()


def _check_widths(cells: pl.DataFrame, body: bytes, separator: str, names: list[str]) -> None:
    if len(long := cells.filter(pl.col(str(len(names))).is_not_null())):
        raise InputError(
            f"line {long[LINE][0]} has more cells than the header's {len(names)}; "
            f"put quotes around a value that holds {separator!r}"
        )
    last = body[body.rfind(b"\n") + 1 :]
    if last.strip() and last.count(separator.encode()) + 1 < len([name for name in names if name]):
        raise InputError(f"line {cells[LINE][-1]} is cut short; complete or remove it")


def as_numbers(cells: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """`cells` with the columns `names` as floats. One decimal mark holds for the whole table."""
    plain = cells.select(pl.col(names).cast(pl.Float64, strict=False))
    if all(plain[name].null_count() == cells[name].null_count() for name in names):
        return cells.with_columns(plain)
    text = cells.select(
        pl.when(~pl.col(name).str.to_lowercase().is_in(_ABSENT))
        .then(
            pl.col(name).str.replace_all("−", "-").str.replace_all(r"(\d)[\s'’](\d{3})", "${1}${2}")
        )
        .alias(name)
        for name in names
    )
    by_point, by_comma = _parse(text, ".", ","), _parse(text, ",", ".")
    failures = [sum(table.null_count().row(0)) for table in (by_point, by_comma)]
    numbers = by_point if failures[0] <= failures[1] else by_comma
    for name in names:
        if len(wrong := (numbers[name].is_null() & text[name].is_not_null()).arg_true()):
            row = cells.row(wrong[0], named=True)
            raise InputError(
                f"line {row[LINE]}: {name} is {row[name][:40]!r}, but must be a number"
            )
        if failures[0] == failures[1] and len(
            wrong := (by_point[name] != by_comma[name]).arg_true()
        ):
            row = cells.row(wrong[0], named=True)
            if by_point[name].is_not_nan()[wrong[0]]:
                raise InputError(
                    f"line {row[LINE]}: {name} is {row[name]!r}, whose mark may be decimal or for "
                    "thousands; save the table with decimal points and no thousands separators"
                )
    return cells.with_columns(numbers)


def _parse(text: pl.DataFrame, decimal: str, thousands: str) -> pl.DataFrame:
    """The numbers in `text` under one convention; null where a cell does not follow it."""
    cell = pl.all()
    fits = ~cell.str.contains(thousands, literal=True) | cell.str.contains(
        _GROUPED.format(thousands, decimal)
    )
    plain = cell.str.replace_all(thousands, "", literal=True).str.replace(
        decimal, ".", literal=True
    )
    return text.select(pl.when(fits).then(plain.cast(pl.Float64, strict=False)))
