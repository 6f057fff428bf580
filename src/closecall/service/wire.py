"""Messages in Thrift's binary protocol: finding where one ends, and thriftpy2's codec.

That codec is compiled, and trusts the sizes in a message. So it only gets bodies that have been
walked through from end to end: by `Inbox` if there is no frame to tell the end, else by `decoded`.
"""

import functools
import io
import re
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from closecall.errors import lacking_extra
from closecall.service import definition

try:
    import thriftpy2
    from thriftpy2.protocol import TBinaryProtocol
    from thriftpy2.transport import TMemoryBuffer
except ImportError:
    thriftpy2 = None

CALL, REPLY, EXCEPTION = 1, 2, 3  # the kinds of message
LARGEST = 4 * 2**20  # bytes in one

BOOL, DOUBLE, I32, I64 = 2, 4, 8, 10  # the types of a field
STRING, STRUCT, MAP, SET, LIST = range(11, 16)
STOP = b"\0"  # ends a struct

_MOST_PARTS = 100_000  # structs, strings and containers in a message
_DEEPEST = 16
_VERSION = b"\x80\x01"
_WIDTHS = {2: 1, 3: 1, 4: 8, 6: 2, 8: 4, 10: 8}  # bytes in the types of a fixed size
_INTEGER, _FIELD, _LIST = struct.Struct("!i"), struct.Struct("!bh"), struct.Struct("!bi")

# Most of a message is fields that hold a number or a short string, which a pattern passes quickly.
_NUMBER = "|".join(rf"\x{kind:02x}.{{{2 + width}}}" for kind, width in _WIDTHS.items())
_SHORT = "|".join(rf"\x{size:02x}.{{{size}}}" for size in range(40))
_PLAIN_FIELDS = re.compile(rf"(?s:{_NUMBER}|\x0b..\0\0\0(?:{_SHORT}))*+".encode())


class WireError(Exception):
    """What arrived is no message, so nothing after it can be read either."""


class Message(NamedTuple):
    """One call or reply."""

    name: str
    kind: int
    number: int  # that pairs a reply with its call
    framed: bool  # its size came first


class Form:
    """Bytes that are the same in many messages, with a double after each of the `parts`."""

    def __init__(self, parts: Sequence[bytes]) -> None:
        self._pack = struct.Struct("!" + "".join(f"{len(part)}sd" for part in parts)).pack
        self._blank = [each for part in parts for each in (part, 0.0)]

    def filled(self, numbers: Iterable[float]) -> bytes:
        """With one of the `numbers` after each part."""
        values = self._blank.copy()
        values[1::2] = numbers
        return self._pack(*values)


class Inbox:
    """The messages in a stream. `receive` returns more bytes, or raises."""

    def __init__(self, receive: Callable[[], bytes]) -> None:
        self.buffer, self._receive = bytearray(), receive
        self._end = 0  # of the message, at the latest
        self._safe = 0  # bytes that have arrived and lie before that
        self._parts = 0  # that it may still have

    def next(self) -> tuple[Message, bytes]:
        """The next message and its body, once all of it is there."""
        self._end, self._parts = LARGEST, _MOST_PARTS
        self._need(4)
        framed, start = self.buffer[:2] != _VERSION, 0
        if framed:
            if not 0 < (size := _INTEGER.unpack_from(self.buffer)[0]) <= LARGEST:
                raise WireError(f"a frame may take {LARGEST:,} bytes, not {size:,}")
            start, self._end = 4, 4 + size
        self._need(start + 4)
        if self.buffer[start : start + 2] != _VERSION:
            raise WireError("this is not Thrift's strict binary protocol")
        named = self._after(STRING, start + 4, 0)
        end = self._end if framed else self._after(STRUCT, named + 4, 0)
        self._need(max(end, named + 4))
        name = self.buffer[start + 8 : named][:100].decode(errors="replace")
        number = _INTEGER.unpack_from(self.buffer, named)[0]
        found = (
            Message(name, self.buffer[start + 3], number, framed),
            bytes(self.buffer[named + 4 : end]),
        )
        del self.buffer[:end]
        return found

    @classmethod
    def check(cls, body: bytes) -> None:
        """Raise a `WireError` unless `body` is one whole struct."""
        inbox = cls(lambda: body)
        inbox._end, inbox._parts = len(body), _MOST_PARTS
        if inbox._after(STRUCT, 0, 0) != len(body):
            raise WireError("the frame is longer than its message")

    def _need(self, end: int) -> None:
        if end > self._end:
            raise WireError(f"the message runs past its frame, or past {LARGEST:,} bytes")
        while len(self.buffer) < end:
            self.buffer += self._receive()
        self._safe = min(len(self.buffer), self._end)

    def _size(self, at: int) -> int:
        if at + 4 > self._safe:
            self._need(at + 4)
        size: int = _INTEGER.unpack_from(self.buffer, at)[0]
        if size < 0:
            raise WireError("a size is negative")
        return size

    def _after(self, kind: int, at: int, depth: int) -> int:
        """Where the value of this `kind` that begins `at` ends."""
        self._parts -= 1
        if self._parts < 0 or depth > _DEEPEST:
            raise WireError("the message has too many parts, or nests them too deeply")
        if kind == STRUCT:
            return self._after_fields(at, depth + 1)
        if kind == STRING:
            at += 4 + self._size(at)
        elif kind in (LIST, SET, MAP):
            at = self._after_members(2 if kind == MAP else 1, at, depth + 1)
        elif kind in _WIDTHS:
            at += _WIDTHS[kind]
        else:
            raise WireError(f"there is no type {kind}")
        if at > self._safe:
            self._need(at)
        return at

    def _after_members(self, kinds: int, at: int, depth: int) -> int:
        count, members = self._size(at + kinds), self.buffer[at : at + kinds]
        at, last = at + kinds + 4, _WIDTHS.get(members[-1], 0)
        members = members[:-1] if last else members
        if not members:
            return at + count * last
        for _ in range(count):
            for member in members:
                at = self._after(member, at, depth)
            at += last
        return at

    def _after_fields(self, at: int, depth: int) -> int:
        buffer = self.buffer
        while True:
            if at < self._safe and (plain := _PLAIN_FIELDS.match(buffer, at, self._safe)):
                at = plain.end()
            if at >= self._safe:
                self._need(at + 1)
            if not (kind := buffer[at]):
                return at + 1
            at = self._after(kind, at + 3, depth)


@functools.cache
def structs() -> Any:
    """A module with a class for each struct, and for each call's arguments and result."""
    if thriftpy2 is None:
        raise lacking_extra("serve", "the service")
    return thriftpy2.load_fp(io.StringIO(definition.text()), "closecall_service_thrift")


def fault(message: Message, unknown: bool, words: str) -> bytes:
    """Thrift's own kind of error, in reply to an `unknown` call or to one that failed."""
    kinds = thriftpy2.thrift.TApplicationException
    error = kinds(kinds.UNKNOWN_METHOD if unknown else kinds.INTERNAL_ERROR, words)
    return encoded(message._replace(kind=EXCEPTION), body_of(error))


def fault_in(body: bytes) -> str:
    """The text of a `fault`."""
    return str(decoded(body, thriftpy2.thrift.TApplicationException()).message)


def _protocol(content: bytes) -> Any:
    return TBinaryProtocol(TMemoryBuffer(content))


def decoded(body: bytes, into: Any, *, walked: bool = False) -> Any:
    """Fill the struct `into` from `body`, which `Inbox` has `walked` if it came with no frame."""
    if not walked:
        Inbox.check(body)
    _protocol(body).read_struct(into)
    return into


def body_of(content: Any) -> bytes:
    """The fields of the struct `content` that are set, and its `STOP`."""
    protocol = _protocol(b"")
    protocol.write_struct(content)
    body: bytes = protocol.trans.getvalue()
    return body


def encoded(message: Message, body: bytes) -> bytes:
    """`message` with that `body`."""
    head = _VERSION + bytes([0, message.kind]) + text(message.name) + _INTEGER.pack(message.number)
    return _INTEGER.pack(len(head) + len(body)) + head + body if message.framed else head + body


def field(kind: int, number: int) -> bytes:
    """What comes before a field's value."""
    return _FIELD.pack(kind, number)


def list_head(kind: int, count: int) -> bytes:
    """What comes before a list's members."""
    return _LIST.pack(kind, count)


def text(value: str) -> bytes:
    """A string as a value."""
    letters = value.encode()
    return _INTEGER.pack(len(letters)) + letters
