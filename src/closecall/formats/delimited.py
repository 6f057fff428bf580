"""Delimited text as people save it: any separator and line end, a title, decimal commas."""

import csv
import re
from collections.abc import Callable

import polars as pl

from closecall.errors import InputError, listing
from closecall.world.tracks import LINE

_SEPARATORS = (",", ";", "\t", "|")
_PREAMBLE = 50  # lines searched for the header
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?$"  # 1,234.5 for "," and "."
_ABSENT = ("", "na", "n/a", "#n/a", "null", "none", "-")


def read_cells(text: bytes, is_header: Callable[[list[str]], bool]) -> pl.DataFrame:
    """The trimmed cells under the first line that `is_header`, as text, with their `LINE`.

    `text` is UTF-8. Column names are trimmed and in lower case. Empty rows are left out.
    """
    if b"\r" in text:
        text = re.sub(rb"\r+\n?", b"\n", text) if b"\r\r" in text else text.replace(b"\r\n", b"\n")
        text = text.replace(b"\r", b"\n")
    skipped, start, separator, names = _find_header(text, is_header)
    body = text[start:]
    if b'"' in body:
        body = re.sub(rb'(^|%s) +"' % re.escape(separator.encode()), rb'\1"', body, flags=re.M)
    schema = dict.fromkeys(map(str, range(len(names) + 1)), pl.String)
    try:
        cells = pl.read_csv(
            separator.encode() * len(names) + b"\n" + body,  # one column more, to see long rows
            separator=separator,
            schema=schema,
            has_header=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0][:120]
        raise InputError(f"the table is broken ({reason}); check its quotes") from None
    cells = cells.select(pl.all().str.strip_chars().replace("", None))
    filled = pl.any_horizontal(pl.exclude(LINE).is_not_null())
    cells = cells.with_row_index(LINE, offset=skipped).filter(filled)
    _check_widths(cells, body, separator, names)
    kept = {name: str(position) for position, name in enumerate(names) if name}
    return cells.select(LINE, *(pl.col(place).alias(name) for name, place in kept.items()))


def _find_header(
    text: bytes, is_header: Callable[[list[str]], bool]
) -> tuple[int, int, str, list[str]]:
    """The header's line number, the offset of the line after it, the separator and the names."""
    start, first = 0, ""
    for count, raw in enumerate(text[: 2**20].split(b"\n")[:_PREAMBLE], 1):
        start += len(raw) + 1
        line = raw[: 2**16].decode(errors="replace").replace("\0", "")
        first = first or line.strip()
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            names = [cell.strip().lstrip("#").strip().lower() for cell in cells]
            if is_header(names):
                if twice := {name for name in names if name and names.count(name) > 1}:
                    raise InputError(
                        f"line {count}: two columns are named {listing(sorted(twice))}"
                    )
                return count, start, separator, names
    raise InputError(
        "not a format that closecall reads. Give CommonRoad XML, or a table whose header has "
        f"time, id, x and y; this file begins with {first[:80]!r}"
    )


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
