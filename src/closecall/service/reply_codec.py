"""The result of `assess` straight to and from bytes, which takes a fraction of thriftpy2's time.

The numbers of the fields are those of closecall.thrift.
"""

import functools
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closecall.arrays import Floats
from closecall.risk.criticality.assessment import Assessment
from closecall.service import wire
from closecall.service.wire import BOOL, DOUBLE, I64, LIST, MAP, STOP, STRING, STRUCT


@dataclass(frozen=True, eq=False, kw_only=True)
class Reply:
    """The fields of an `Assessment` that the service sends, and the poses of the escape."""

    criticality: float
    threat: str | None
    time_to_impact: float | None
    escape: str
    escape_risk: float
    unavoidable: bool
    contact: bool
    pose_pairs: int
    shares: Mapping[str, float] = field(repr=False)
    escape_poses: Floats = field(repr=False)  # (steps, 3): world x, y and heading


_DOUBLE, _SIZE = struct.Struct("!d"), struct.Struct("!I")
_SUCCESS, _STEP = wire.field(STRUCT, 0), wire.field(DOUBLE, 1)
_COORDINATES = [wire.field(LIST, number) + bytes([DOUBLE]) for number in (2, 3, 4)]
_SHARES = bytes([STRING, DOUBLE])
_FIELDS = {  # the head of each
    "criticality": wire.field(DOUBLE, 1),
    "threat": wire.field(STRING, 2),
    "time_to_impact": wire.field(DOUBLE, 3),
    "escape": wire.field(STRING, 4),
    "escape_risk": wire.field(DOUBLE, 5),
    "escape_poses": wire.field(STRUCT, 6),
    "unavoidable": wire.field(BOOL, 7),
    "contact": wire.field(BOOL, 8),
    "shares": wire.field(MAP, 9),
    "pose_pairs": wire.field(I64, 10),
}
_NAMES = {head: name for name, head in _FIELDS.items()}
_FIXED = {DOUBLE: _DOUBLE, BOOL: struct.Struct("!?"), I64: struct.Struct("!q")}


def written(result: Assessment, escape_poses: Floats) -> bytes:
    """The body of the reply."""
    parts = [_SUCCESS]
    for name, head in _FIELDS.items():
        if head[0] == STRUCT:
            parts += head, _STEP, _DOUBLE.pack(result.settings.step)
            for start, values in zip(_COORDINATES, escape_poses.T.astype(">f8"), strict=True):
                parts += start, _SIZE.pack(len(values)), values.tobytes()
            parts.append(STOP)
        elif head[0] == MAP:
            parts += head, _SHARES, _SIZE.pack(len(result.shares))
            parts.append(_form_of(tuple(result.shares)).filled(result.shares.values()))
        elif (value := getattr(result, name)) is not None:
            parts += head, wire.text(value) if head[0] == STRING else _FIXED[head[0]].pack(value)
    return b"".join(parts) + 2 * STOP


@functools.lru_cache(maxsize=16)
def _form_of(keys: tuple[str, ...]) -> wire.Form:
    """The entries of a map to doubles."""
    return wire.Form(list(map(wire.text, keys)))


def plain_reply(body: bytes) -> Reply | None:
    """From a `body` that need not have been walked through; None unless it is as `written`."""
    fields: dict[str, Any] = {"threat": None, "time_to_impact": None}
    at = len(_SUCCESS)
    try:
        while kind := body[at]:
            name, at = _NAMES[body[at : at + 3]], at + 3
            if fixed := _FIXED.get(kind):
                fields[name], at = fixed.unpack_from(body, at)[0], at + fixed.size
            else:
                fields[name], at = _READERS[kind](body, at)
    except (LookupError, ValueError, struct.error):
        return None
    whole = body.startswith(_SUCCESS) and body[at:] == 2 * STOP and len(fields) == len(_FIELDS)
    return Reply(**fields) if whole else None


def _text(body: bytes, at: int) -> tuple[str, int]:
    """Each of these readers returns a value and where it ends, or raises."""
    end = at + 4 + _SIZE.unpack_from(body, at)[0]
    return body[at + 4 : end].decode(), end


def _poses(body: bytes, at: int) -> tuple[Floats, int]:
    at = _after(_STEP, body, at) + _DOUBLE.size
    columns = []
    for start in _COORDINATES:
        size = _DOUBLE.size * _SIZE.unpack_from(body, at := _after(start, body, at))[0]
        columns.append(body[at + 4 : at + 4 + size])
        at += 4 + size
    if len(set(map(len, columns))) > 1:
        raise ValueError
    poses = np.frombuffer(b"".join(columns), ">f8").astype(float).reshape(3, -1).T
    return poses, _after(STOP, body, at)


def _shares(body: bytes, at: int) -> tuple[dict[str, float], int]:
    shares, at = {}, _after(_SHARES, body, at) + 4
    for _ in range(_SIZE.unpack_from(body, at - 4)[0]):
        name, at = _text(body, at)
        shares[name], at = _DOUBLE.unpack_from(body, at)[0], at + _DOUBLE.size
    return shares, at


def _after(expected: bytes, body: bytes, at: int) -> int:
    if not body.startswith(expected, at):
        raise ValueError
    return at + len(expected)


_READERS = {STRING: _text, STRUCT: _poses, MAP: _shares}
