"""Text whose lines hold some leading cells, and then one group of cells over and over."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from closecall.errors import InputError
from closecall.formats.tables.sheet import Sheet
from closecall.world.tracks import LINE

_SEPARATORS = ";,\t|"
_SEARCHED = 2**20  # bytes in which the header must start
_CHUNK = 2**22  # bytes that are split at a time
_QUOTED = re.compile(r'"([^"\n]*)"')


class Header(NamedTuple):
    """A line of names, and what follows it."""

    names: list[str]  # trimmed, and in lower case
    separator: str
    line: int  # its number, from 1
    end: int  # the offset of the next line


class Groups(NamedTuple):
    """Where the wanted cells are, by the names that they shall have."""

    leading: Mapping[str, int]  # places in the line
    repeated: Mapping[str, int]  # places in a group
    first: int  # the place at which the first group begins
    size: int  # cells in a group


def with_plain_line_ends(text: bytes) -> bytes:
    """`text` with every line end as a line feed."""
    return re.sub(rb"\r+\n|\r", b"\n", text) if b"\r" in text else text


def find_header(text: bytes, pattern: bytes) -> Header | None:
    """The first line of UTF-8 `text` that starts with `pattern`, in any letter case."""
    start = text[:_SEARCHED]
    found = re.search(rb"(?:^|(?<=\r))[ \t\"#]*(?:%b)[^\r\n]*" % pattern, start, re.I | re.M)
    if found is None:
        return None
    line = found[0].decode(errors="replace")
    separator = max(_SEPARATORS, key=line.count)
    cells = line.replace('"', "").split(separator)
    number = len(with_plain_line_ends(start[: found.start()]).split(b"\n"))
    return Header([cell.strip().lower() for cell in cells], separator, number, found.end())


def unfolded(text: bytes, header: Header, groups: Groups) -> Sheet:
    """A table with one row for each group, which also has the leading cells of its line."""
    places = {**groups.leading, **groups.repeated}

    def cells(numbers: list[str], words: list[str]) -> pl.DataFrame:
        tables = [
            _unfold(lines, header.separator, groups, [*numbers, *words])
            for lines in _lines(text, header)
        ]
        return pl.concat(tables)

    return Sheet(list(places), cells)


def _lines(text: bytes, header: Header) -> Iterator[pl.DataFrame]:
    """The lines after the header, some at a time, without quotes and trailing separators."""
    body = with_plain_line_ends(text[header.end :]) if b"\r" in text else text
    start = header.end if body is text else 0
    number = header.line
    while start <= len(body):
        end = body.find(b"\n", start + _CHUNK)
        end = len(body) if end < 0 else end
        part = body[start:end].decode(errors="replace")
        if '"' in part:
            part = _QUOTED.sub(lambda cell: _unquoted(cell[1], header.separator), part)
        lines = pl.Series("text", part.split("\n")).str.strip_chars_end(f"{header.separator} \t")
        yield lines.to_frame().with_row_index(LINE, number).filter(pl.col("text") != "")
        start = end + 1
        number += len(lines)


def _unquoted(cell: str, separator: str) -> str:
    """A separator within quotes is a decimal comma, or a part of a name."""
    return cell.replace(separator, "." if separator == "," else " ")


def _unfold(lines: pl.DataFrame, separator: str, groups: Groups, names: list[str]) -> pl.DataFrame:
    split = lines["text"].str.split(separator)
    widths = split.list.len().to_numpy().astype(np.int64)
    counts = -((groups.first - widths).clip(max=0) // groups.size)  # the last may end early
    last_width = widths - groups.first - (counts - 1) * groups.size
    short = (counts > 0) & (last_width <= max(groups.repeated.values()))
    short |= widths <= max(groups.leading.values())
    if short.any():
        raise InputError(
            f"line {lines[LINE][int(short.argmax())]} is cut short, or does not fit the header; "
            "complete or remove it"
        )
    line_starts = (widths.cumsum() - widths).repeat(counts)
    within = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    group_starts = line_starts + groups.first + within * groups.size
    flat = split.explode()
    columns = {LINE: pl.Series(lines[LINE].to_numpy().repeat(counts))}
    for name in names:
        if name in groups.leading:
            places = line_starts + groups.leading[name]
        else:
            places = group_starts + groups.repeated[name]
        columns[name] = flat.gather(places).str.strip_chars().replace("", None)
    return pl.DataFrame(columns)
