"""Tell a file's format from its content, and read it."""

from pathlib import Path

from closecall.errors import InputError
from closecall.formats import xml
from closecall.formats.commonroad import read_commonroad
from closecall.formats.text import read_bytes
from closecall.formats.track_table import read_track_table
from closecall.world.recording import Recording

_LEADING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte-order marks, the zeros of UTF-16, white space


def read_file(path: Path) -> Recording:
    """The recording or map in a file of any format."""
    try:
        content = read_bytes(path)
        if not (start := content.lstrip(_LEADING)[:1]):
            raise InputError("the file is empty")
        if start != b"<":
            return read_track_table(content, str(path))
        root = xml.parse(xml.prepared(content))
        if root.tag != "commonRoad":
            raise InputError(f"XML with the root <{root.tag}> is not a format that closecall reads")
        return read_commonroad(root, str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
