"""Messages in Thrift's binary protocol: finding where one ends, and thriftpy2's codec.

That codec is compiled, and trusts the sizes in a message. So it only gets messages that `Inbox`
has walked through from end to end.
"""

import functools
import io
import re
import struct
from collections.abc import Callable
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

_MOST_PARTS = 100_000  # structs, strings and containers in one
_DEEPEST = 16
_VERSION = b"\x80\x01"
_STRING, _STRUCT, _MAP, _SET, _LIST = range(11, 16)
_WIDTHS = {2: 1, 3: 1, 4: 8, 6: 2, 8: 4, 10: 8}  # bytes in the types of a fixed size
_INTEGER = struct.Struct("!i")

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
        named = self._after(_STRING, start + 4, 0)
        end = self._after(_STRUCT, named + 4, 0)
        if framed and end != self._end:
            raise WireError("the frame is longer than its message")
        name = self.buffer[start + 8 : named][:100].decode(errors="replace")
        number = _INTEGER.unpack_from(self.buffer, named)[0]
        found = (
            Message(name, self.buffer[start + 3], number, framed),
            bytes(self.buffer[named + 4 : end]),
        )
        del self.buffer[:end]
        return found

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
        if kind == _STRUCT:
            return self._after_fields(at, depth + 1)
        if kind == _STRING:
            at += 4 + self._size(at)
        elif kind in (_LIST, _SET, _MAP):
            at = self._after_members(2 if kind == _MAP else 1, at, depth + 1)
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


def fault(message: Message, unknown: bool, text: str) -> bytes:
    """Thrift's own kind of error, in reply to an `unknown` call or to one that failed."""
    kinds = thriftpy2.thrift.TApplicationException
    error = kinds(kinds.UNKNOWN_METHOD if unknown else kinds.INTERNAL_ERROR, text)
    return encoded(message._replace(kind=EXCEPTION), error)


def fault_in(body: bytes) -> str:
    """The text of a `fault`."""
    return str(decoded(body, thriftpy2.thrift.TApplicationException()).message)


def _protocol(content: bytes) -> Any:
    return TBinaryProtocol(TMemoryBuffer(content))


def decoded(body: bytes, into: Any) -> Any:
    """Fill the struct `into` from a `body` that came from an `Inbox`."""
    _protocol(body).read_struct(into)
    return into


def encoded(message: Message, content: Any) -> bytes:
    """`message` with the struct `content` as its body."""
    protocol = _protocol(b"")
    protocol.write_message_begin(message.name, message.kind, message.number)
    protocol.write_struct(content)
    whole: bytes = protocol.trans.getvalue()
    return _INTEGER.pack(len(whole)) + whole if message.framed else whole
