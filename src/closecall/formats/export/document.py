"""Building XML documents, in which a user's text stays text."""

import json
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

DATE = "1970-01-01"  # the formats want one, and the same input must give the same file

_DIGITS = 9
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def text_of(value: object) -> str:
    """A number with no exponent; or text, with the characters that XML forbids spelled out."""
    if isinstance(value, float):
        return f"{value:z.{_DIGITS}f}".rstrip("0").removesuffix(".")
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(value))


def element(tag: str, /, **attributes: object) -> Element:
    """An element by itself."""
    return Element(tag, {name: text_of(value) for name, value in attributes.items()})


def add(parent: Element, path: str, text: object = None, /, **attributes: object) -> Element:
    """Nest new elements along `path`, such as "a/b". Returns the last, which gets the values."""
    *outer, tag = path.split("/")
    for name in outer:
        parent = ElementTree.SubElement(parent, name)
    child = element(tag, **attributes)
    if text is not None:
        child.text = text_of(text)
    parent.append(child)
    return child


def add_comment(parent: Element, label: str, text: str) -> None:
    """`text` is quoted as in JSON, so that it cannot end the comment."""
    quoted = json.dumps(text).replace("--", r"-\u002d")
    parent.append(ElementTree.Comment(f" {label}: {quoted} "))


def serialised(root: Element) -> bytes:
    """The document, indented, in UTF-8."""
    ElementTree.indent(root, " ")
    content: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return content + b"\n"
