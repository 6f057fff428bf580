"""Writing results: whole or not at all, and with text that stays text."""

import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from closecall.errors import InputError, listing

TABLE_SUFFIXES = (".csv", ".parquet", ".json")
GEOJSON_SUFFIXES = (".geojson", ".json")
PAGE_SUFFIXES = (".html", ".htm")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")

# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = r"'*[=+\-@\t\r]"
_INTEGER = r"^-\d+$"


def check_target(path: Path, suffixes: tuple[str, ...], *inputs: Path | None) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {listing(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    for given in inputs:
        if given and given.exists() and path.exists() and path.samefile(given):
            raise InputError(f"{path}: this is an input; write to another file")


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block ends without an error."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as file:
                yield file
            return
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_table(table: pl.DataFrame, path: Path) -> None:
    """Write `table` in the format that the name's ending says: one of `TABLE_SUFFIXES`."""
    with atomic(path) as file:
        match path.suffix.lower():
            case ".parquet":
                content = io.BytesIO()  # Polars would hide the system's error in one of its own
                table.write_parquet(content)
                file.write(content.getbuffer())
            case ".json":
                file.write(table.write_json().encode())
            case _:
                guarded(table).write_csv(file)


def guarded(table: pl.DataFrame) -> pl.DataFrame:
    """`table` with an apostrophe before any text that a spreadsheet would run."""
    text = pl.col(pl.String)
    runs = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_INTEGER)
    return table.with_columns(pl.when(runs).then(text.str.replace("^", "'")).otherwise(text))


def unguarded(text: pl.Expr) -> pl.Expr:
    """Undo `guarded`."""
    return text.str.replace(f"^'({_FORMULA})", "${1}")
