"""XML documents, read safely, and the numbers in them."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from closecall.errors import InputError
from closecall.formats.text import as_utf8

_DECLARATION = re.compile(rb"\s*<\?xml[^>]*?(?:encoding\s*=\s*[\"']([\w.-]+)[\"'][^>]*)?\?>")


class _RootReachedError(Exception):
    """Ends the scan of a document's prologue."""


def root_tag(content: bytes) -> str:
    """The name of the root element. A document that declares entities is refused."""
    parser = expat.ParserCreate("utf-8")

    def refuse(*_: object) -> None:
        raise InputError("the XML declares entities, which are never expanded; remove its DOCTYPE")

    def stop(name: str, _: object) -> None:
        raise _RootReachedError(name)

    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        parser.Parse(content, True)
    except _RootReachedError as reached:
        return str(reached).rpartition(":")[2]
    except expat.ExpatError as error:
        raise _broken(error) from None
    raise InputError("the XML has no root element")


def prepared(content: bytes) -> bytes:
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
    """The root of a `prepared` document, with namespaces dropped from the tags."""
    root_tag(content)
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise _broken(error) from None
    if root.tag.startswith("{"):
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    return root


def _broken(error: Exception) -> InputError:
    return InputError(f"the XML is broken or cut short ({error}); export the file again")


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
