"""Bytes and text from a file, however it was packed and encoded."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from closecall.errors import InputError

MOST_BYTES = 4 * 2**30  # of one file, unpacked
_MOST_PACKING = 300  # times that a file may grow when unpacked; real ones grow less than 50-fold
_ALWAYS_UNPACKED = 64 * 2**20  # bytes
_HEAD = 2**16  # bytes, enough for a header or for a simulator's configuration
_GZIP = b"\x1f\x8b"
PARQUET, ZIP = b"PAR1", b"PK\x03\x04"  # what such files begin with
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The content of `path`, unpacked if it is gzipped. Messages leave the name to the caller."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"the file is larger than {MOST_BYTES >> 30} GB; split it")
        content = path.read_bytes()
        if content.startswith(_GZIP):
            return _unpack(gzip.GzipFile(fileobj=io.BytesIO(content)), most_unpacked(len(content)))
        return content
    except FileNotFoundError:
        raise InputError("no such file; check the path") from None
    except IsADirectoryError:
        raise InputError("this is a folder; name a file in it") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged or cut short ({error}); get it again") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def head(path: Path) -> bytes:
    """The start of a file, unpacked; nothing if it cannot be read."""
    with suppress(OSError, EOFError, zlib.error), path.open("rb") as file:
        packed = file.peek(2).startswith(_GZIP)
        return (gzip.GzipFile(fileobj=file) if packed else file).read(_HEAD)
    return b""


def most_unpacked(size: int) -> int:
    """The bytes that a packed file of `size` bytes may grow to."""
    return min(max(size * _MOST_PACKING, _ALWAYS_UNPACKED), MOST_BYTES)


def _unpack(packed: gzip.GzipFile, most: int) -> bytes:
    parts, size = [], 0
    while part := packed.read(2**24):
        parts.append(part)
        size += len(part)
        if size > most:
            raise InputError(f"the file unpacks to more than {most >> 20} MB; unpack or split it")
    return b"".join(parts)


def as_utf8(content: bytes) -> bytes:
    """`content` in UTF-8 with no byte-order mark, from any Unicode form or Windows code page."""
    content = content.removeprefix(codecs.BOM_UTF8)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2] and len(content) > 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the text is not valid {encoding}; save it as UTF-8") from None
    return content.decode(_code_page(content), errors="replace").encode()


def _code_page(content: bytes) -> str:
    """Western European, unless whole words are beyond ASCII: a few accents do not tell more."""
    telling = b"\n".join(
        [line for line in content[: 2**20].splitlines() if not line.isascii()][:200]
    )
    if re.search(rb"[\x80-\xff]{3}", telling):
        from charset_normalizer import from_bytes

        if guess := from_bytes(telling).best():
            return guess.encoding
    return "cp1252"


def decode(content: bytes) -> str:
    """`content` as text; see `as_utf8`."""
    return as_utf8(content).decode()
