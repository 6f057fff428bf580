"""XML documents, read safely, and the numbers in them."""

import math
import re
from contextlib import suppress
from itertools import chain
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from closecall.errors import InputError
from closecall.formats.text import as_utf8

_DEEPEST = 50  # levels of elements
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*?(?:encoding\s*=\s*[\"']([\w.-]+)[\"'][^>]*)?\?>")


class _RootReachedError(Exception):
    """Ends the scan of a document's prologue."""


def _check_prologue(content: bytes) -> None:
    """Refuse a document that declares entities."""
    parser = expat.ParserCreate("utf-8")

    def refuse(*_: object) -> None:
        raise InputError("the XML declares entities, which are never expanded; remove its DOCTYPE")

    def stop(*_: object) -> None:
        raise _RootReachedError

    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    with suppress(_RootReachedError, expat.ExpatError):  # the full parse reports what is broken
        parser.Parse(content, True)


def _prepared(content: bytes) -> bytes:
    """A document in UTF-8, with its declaration taken out and its line numbers kept."""
    declared = _DECLARATION.match(content)
    if declared and declared[1] and not declared[1].lower().startswith(b"utf"):
        try:
            content = content.decode(declared[1].decode()).encode()
        except (LookupError, ValueError):
            raise InputError(f"the text is not in the declared {declared[1].decode()}") from None
    content = as_utf8(content)
    if declared := _DECLARATION.match(content):
        return b"\n" * declared[0].count(b"\n") + content[declared.end() :]
    return content


def parse(content: bytes) -> Element:
    """The root of a document in any encoding, with namespaces dropped from the tags."""
    content = _prepared(content)
    _check_prologue(content)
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
        raise InputError(f"{name} is {text.strip()[:40]!r}, but must be a finite number")
    return value
