"""XML documents, read safely, and the numbers in them."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import polars as pl

from closecall.errors import InputError
from closecall.formats.text import as_utf8
from closecall.world.tracks import LINE

TAG = "tag of the element"  # a column of `elements`

_DEEPEST = 50  # levels of elements
_CHUNK = 2**21  # bytes that are parsed at a time
_PROLOGUE = 2**18  # bytes within which the root starts
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*?(?:encoding\s*=\s*[\"']([\w.-]+)[\"'][^>]*)?\?>")


class _RootReachedError(Exception):
    """Ends the scan of a document's prologue."""


def _first_tag(content: bytes) -> str | None:
    """The root's tag, if it is reached. A document that declares entities is refused."""
    parser = expat.ParserCreate("utf-8")

    def refuse(*_: object) -> None:
        raise InputError("the XML declares entities, which are never expanded; remove its DOCTYPE")

    def stop(tag: str, _: object) -> None:
        raise _RootReachedError(tag)

    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        with suppress(expat.ExpatError):  # the full parse reports what is broken
            for chunk in _chunks(content):
                parser.Parse(chunk, False)
    except _RootReachedError as reached:
        return str(reached)
    return None


def _chunks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _CHUNK] for start in range(0, len(content), _CHUNK))


def root_tag(content: bytes) -> str | None:
    """The tag of a document's root, from its start alone; None if that does not tell."""
    with suppress(InputError):  # the start may end within a character
        return _first_tag(_prepared(content[:_PROLOGUE]))
    return None


def _prepared(content: bytes) -> bytes:
    """A document in UTF-8, with no declaration that says otherwise. Line numbers are kept."""
    declared = _DECLARATION.match(content)
    if declared and declared[1] and not declared[1].lower().startswith(b"utf"):
        try:
            content = content.decode(declared[1].decode()).encode()
        except (LookupError, ValueError):
            raise InputError(f"the text is not in the declared {declared[1].decode()}") from None
    content = as_utf8(content)
    declared = _DECLARATION.match(content)
    if declared and not (content.startswith(b"<") and (declared[1] or b"").lower() == b"utf-8"):
        return b"\n" * declared[0].count(b"\n") + content[declared.end() :]
    return content


def parse(content: bytes) -> Element:
    """The root of a document in any encoding, with namespaces dropped from the tags."""
    content = _prepared(content)
    _first_tag(content)
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise _broken(error) from None
    level = [root]
    for _ in range(_DEEPEST):
        level = list(filter(len, chain.from_iterable(level)))
    if level:
        raise InputError(f"the XML nests deeper than {_DEEPEST} levels, as no map or drive does")
    if root.tag.startswith("{"):
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    return root


def elements(content: bytes, text: Sequence[str], numbers: Sequence[str] = ()) -> pl.DataFrame:
    """A row for each element, with its `TAG`, its `LINE` and these attributes, or null.

    No tree is built, so a document of millions of elements needs little more than its own size.
    """
    content = _prepared(content)
    _first_tag(content)
    parser = expat.ParserCreate("utf-8")
    tags: list[str] = []
    lines: list[int] = []
    found: list[dict[str, str]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        tags.append(tag)
        lines.append(parser.CurrentLineNumber)
        found.append(attributes)

    def taken() -> pl.DataFrame:
        table = pl.from_dicts(found, dict.fromkeys((*text, *numbers), pl.String)).with_columns(
            pl.Series(TAG, tags, pl.String), pl.Series(LINE, lines, pl.UInt32)
        )
        for pending in (tags, lines, found):
            pending.clear()
        return table.with_columns(_numbers(table, name) for name in numbers)

    parser.StartElementHandler = start
    tables = []
    try:
        for chunk in _chunks(content):
            parser.Parse(chunk, False)
            tables.append(taken())
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise _broken(error) from None
    return pl.concat([*tables, taken()])


def _numbers(table: pl.DataFrame, name: str) -> pl.Series:
    values = table[name].str.strip_chars().cast(pl.Float64, strict=False)
    wrong = table[name].is_not_null() & ~values.is_finite().fill_null(False)
    if wrong.any():
        row = table.filter(wrong).row(0, named=True)
        raise _no_number(row[name], f"line {row[LINE]}: {name} of a <{row[TAG]}>")
    return values


def _no_number(text: str, name: str) -> InputError:
    return InputError(f"{name} is {text.strip()[:40]!r}, but must be a finite number")


def _broken(error: Exception) -> InputError:
    return InputError(f"the XML is broken or cut short ({error}); export the file again")


def attribute(element: Element, name: str, default: float | None = None) -> float:
    """A finite number from an attribute, which must be there unless it has a `default`."""
    if default is not None and name not in element.attrib:
        return default
    return number(element.get(name), f"{name} of a <{element.tag}>")


def number(text: str | None, name: str) -> float:
    """`text` as a finite number; `name` says in a message what it is."""
    if text is None:
        raise InputError(f"{name} is missing")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise _no_number(text, name)
    return value
