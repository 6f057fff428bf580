"""The ground truth of each message in a trace."""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from closecall.errors import InputError, lacking_extra

_MCAP = b"\x89MCAP"
_PROBED = 100  # messages in which the type of a trace must show


def is_osi(content: bytes, path: Path) -> bool:
    """Whether `content` is MCAP, or begins with a length and a field that OSI starts with."""
    length = int.from_bytes(content[:4], "little")
    framed = b"\0" in content[2:4] and content[:2] != b"\xff\xfe"
    plausible = length + 4 <= len(content) and content[4:5] in (b"\n", b"\x12")
    return content.startswith(_MCAP) or (framed and (plausible or ".osi" in path.suffixes))


def ground_truths(content: bytes) -> Iterator[Any]:
    """Fields that OSI does not define, such as a vendor's, are passed over."""
    try:
        import betterosi
    except ImportError:
        raise lacking_extra("osi", "reading OSI") from None

    def of_sensor_view(message: bytes) -> Any:
        return betterosi.SensorView.from_binary(message).global_ground_truth

    if content.startswith(_MCAP):
        with tempfile.TemporaryDirectory() as folder:  # betterosi takes a file's name
            trace = Path(folder, "trace.mcap")
            trace.write_bytes(content)
            yield from _checked(betterosi.read(str(trace), return_ground_truth=True))
        return
    decoders = betterosi.GroundTruth.from_binary, of_sensor_view
    for message, decode in itertools.product(itertools.islice(_framed(content), _PROBED), decoders):
        if _has_content(decode, message):
            yield from filter(None, _checked(map(decode, _framed(content))))
            return
    raise InputError(
        "the OSI trace holds no objects and no lanes; record GroundTruth or SensorView messages"
    )


def _framed(content: bytes) -> Iterator[bytes]:
    """The messages of an `.osi` file, each of which follows its length."""
    end = 0
    while end < len(content):
        start = end + 4
        end = start + int.from_bytes(content[end:start], "little")
        if end > len(content):
            raise InputError("the OSI trace is broken or cut short; record it again")
        yield content[start:end]


def _has_content(decode: Any, message: bytes) -> bool:
    """A message decodes as other types too, but then its objects have no positions."""
    with suppress(ValueError):
        if truth := decode(message):
            objects = (*truth.moving_object, *truth.stationary_object)
            placed = any(thing.base and thing.base.position for thing in objects)
            return placed or any(lane.classification for lane in truth.lane)
    return False


def _checked(messages: Iterator[Any]) -> Iterator[Any]:
    try:
        yield from messages
    except InputError:
        raise
    except Exception as error:  # the decoders raise many kinds
        reason = f"{type(error).__name__}: {error}".partition("'/")[0][:120]
        raise InputError(f"the OSI trace is broken or cut short ({reason})") from None
