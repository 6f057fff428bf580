"""The benchmarks' files for planners: Moving AI grids, and TPCAP parking cases."""

import re
from pathlib import Path

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.errors import InputError
from closecall.formats.contents import inside
from closecall.formats.text import decode, read_bytes

_PASSABLE, _BLOCKED = set(".GS"), set("@OTW")
_HEADER = re.compile(
    r"\s*type\s+\w+\s+(height|width)\s+(\d{1,9})\s+(height|width)\s+(\d{1,9})\s+map\s", re.I
)


def kind_of_file(path: Path) -> str | None:
    """ "grid", "parking", or None for any other file."""
    with inside(path):
        start = read_bytes(path)[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if re.match(rb"\s*type\s+\w+\s+(height|width)\s", start, re.I):
        return "grid"
    return "parking" if re.match(rb'\s*("?[-+\d.eE]+"?\s*[,;]\s*){7}', start) else None


def read_grid(path: Path) -> Flags:
    """(rows, columns): true where a cell is blocked."""
    with inside(path):
        text = decode(read_bytes(path))
        if not (header := _HEADER.match(text)) or header[1].lower() == header[3].lower():
            raise InputError("a grid begins with the lines: type octile, height H, width W, map")
        size = {header[1].lower(): int(header[2]), header[3].lower(): int(header[4])}
        rows = text[header.end() :].split()
        if len(rows) != size["height"] or {len(row) for row in rows} != {size["width"]}:
            raise InputError(f"the grid must have {size['height']} rows of {size['width']} cells")
        if strange := sorted(set("".join(rows)) - _PASSABLE - _BLOCKED):
            raise InputError(
                f"a cell is {strange[0]!r}; use . for a free one and @ for a blocked one"
            )
    cells = np.frombuffer("".join(rows).encode(), "S1").reshape(len(rows), -1)
    return np.isin(cells, [letter.encode() for letter in _BLOCKED])


def read_parking(path: Path) -> tuple[Floats, Floats, list[Floats]]:
    """The start and the goal (x, y, heading), and each obstacle's corners."""
    with inside(path):
        text = decode(read_bytes(path)).replace('"', "")
        cells = (
            re.split(r"[;\s]+", text.replace(",", "."))
            if ";" in text
            else re.split(r"[,\s]+", text)
        )
        try:
            values = np.array([float(cell) for cell in cells if cell])
        except ValueError as error:
            raise InputError(f"a parking case holds only numbers: {error}") from None
        count = int(values[6]) if len(values) > 6 and 0 <= values[6] < len(values) else -1
        sizes, corners = values[7 : 7 + count], values[7 + count :]
        whole = count >= 0 and count == values[6] == len(sizes) and (sizes >= 3).all()
        if not (whole and (abs(values) < 1e12).all() and 2 * np.floor(sizes).sum() == len(corners)):
            raise InputError(
                "a parking case is the start and the goal (x, y, heading), the number of "
                "obstacles, each one's number of corners, and then the corners"
            )
    return (
        values[:3],
        values[3:6],
        np.split(corners.reshape(-1, 2), sizes.cumsum().astype(int))[:-1],
    )
