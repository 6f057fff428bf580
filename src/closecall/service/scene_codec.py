"""A `Scene` struct straight to and from bytes, which takes a fraction of thriftpy2's time.

The numbers of the fields are those of closecall.thrift. Reading takes only valid scenes of boxes
with stated sizes. It leaves all else to thriftpy2 and to the checks that say what is wrong.
"""

import functools
import math
import struct
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel
from closecall.geometry.outline import Outline
from closecall.service.wire import (
    DOUBLE,
    I32,
    LIST,
    STOP,
    STRING,
    STRUCT,
    Form,
    field,
    list_head,
    text,
)
from closecall.world.kinds import USUAL_SIZE
from closecall.world.limits import LIMITS, MOST_OBJECTS
from closecall.world.scene import QUANTITIES, UNCERTAINTIES, Objects, Scene

Lines = Iterable[Iterable[Iterable[float]]]  # each of points (x, y)

_Bytes = NDArray[np.uint8]

_NUMBERS = *QUANTITIES, *UNCERTAINTIES
_NUMBER_FIELDS = 2, 3, 4, 5, 7, 8, 9, 10, 11, 13, 14, 15  # of a `RoadUser`, in that order
_ID, _KIND, _OUTLINE = 1, 6, 12
_LOW, _HIGH = np.array([LIMITS[name][:2] for name in _NUMBERS]).T.copy()
_NEEDED = _NUMBERS.index("acceleration")  # those before it must be stated; most others are 0
_HEIGHT = _NUMBERS.index("height")
_ROW_OF = np.array([_NUMBER_FIELDS.index(n) if n in _NUMBER_FIELDS else -1 for n in range(16)])

_X_HEAD, _Y_HEAD, _POINT = field(DOUBLE, 1), field(DOUBLE, 2), struct.Struct("!3sd3sdx")
_EGO_HEAD, _OBJECTS_HEAD = field(STRING, 1), field(LIST, 2) + bytes([STRUCT])
_BEGINNING = field(STRUCT, 1) + _EGO_HEAD  # of the arguments of a call


def scene_fields(scene: Scene, dividers: Lines | None, oncoming: Collection[int]) -> bytes:
    """All fields of the struct but the predictions."""
    stated = scene._states
    if np.count_nonzero(scene._uncertainties):
        stated = np.concatenate([stated, scene._uncertainties])
    outlines = tuple(scene.outlines.items())
    form = _form_of(scene.ego, scene.ids, scene.types, outlines, len(stated))
    parts = [form.filled(stated.T.ravel().tolist()), STOP]
    if dividers is not None:
        parts += field(LIST, 3), _lines(dividers)
    if len(oncoming):
        lanes = struct.pack(f"!{len(oncoming)}i", *oncoming)
        parts += field(LIST, 4), list_head(I32, len(oncoming)), lanes
    return b"".join(parts)


@functools.lru_cache(maxsize=4)
def _form_of(
    ego: str,
    ids: tuple[str, ...],
    kinds: tuple[str, ...],
    outlines: tuple[tuple[str, Outline], ...],
    numbers: int,
) -> Form:
    """The ego and the objects, with so many `numbers` each, but for the last one's `STOP`."""
    shapes = dict(outlines)
    parts: list[bytes] = []
    first, *others = (field(DOUBLE, number) for number in _NUMBER_FIELDS[:numbers])
    before = _EGO_HEAD + text(ego) + field(LIST, 2) + list_head(STRUCT, len(ids))
    for name, kind in zip(ids, kinds, strict=True):
        words = field(STRING, _ID) + text(name) + field(STRING, _KIND) + text(kind)
        shape = field(LIST, _OUTLINE) + _lines(shapes[name].pieces) if name in shapes else b""
        parts += before + words + shape + first, *others
        before = STOP
    return Form(parts)


def _lines(lines: Lines) -> bytes:
    packed = [
        [_POINT.pack(_X_HEAD, float(x), _Y_HEAD, float(y)) for x, y in line] for line in lines
    ]
    lists = [list_head(STRUCT, len(points)) + b"".join(points) for points in packed]
    return list_head(LIST, len(lists)) + b"".join(lists)


class PlainScene(NamedTuple):
    """The beginning of the arguments of `assess`, checked as `scene_of` would."""

    ego: str
    objects: Objects
    rest: bytes  # the other fields of the scene, its end, and what follows; not checked


def plain_scene(body: bytes) -> PlainScene | None:
    """From a `body` that need not have been walked through; None if anything is unusual."""
    ego_start = len(_BEGINNING) + 4
    ego_end = ego_start + int.from_bytes(body[ego_start - 4 : ego_start])
    start = ego_end + len(_OBJECTS_HEAD) + 4
    count = int.from_bytes(body[start - 4 : start])
    if not (body.startswith(_BEGINNING) and body.startswith(_OBJECTS_HEAD, ego_end)):
        return None
    if not 0 < count <= MOST_OBJECTS:
        return None
    numbers, words = np.empty((len(_NUMBERS), count)), np.empty(len(body), np.uint8)
    end, letters = _read_objects(np.frombuffer(body, np.uint8), start, numbers, words)
    try:
        ego, names = body[ego_start:ego_end].decode(), words[:letters].tobytes().decode()
    except UnicodeDecodeError:
        return None
    *both, _ = names.split("\0")
    ids, kinds = tuple(both[::2]), tuple([kind or "car" for kind in both[1::2]])
    if len(both) != 2 * count or len(set(ids)) < count or ego not in ids:
        return None
    if not USUAL_SIZE.keys() >= set(kinds):
        return None
    states, uncertainties = numbers[: len(QUANTITIES)], numbers[len(QUANTITIES) :]
    return PlainScene(ego, Objects(ids, kinds, states, {}, uncertainties), body[end:])


@kernel
def _read_objects(body: _Bytes, at: int, numbers: Floats, words: _Bytes) -> tuple[int, int]:
    """Fill in `numbers` (`_NUMBERS`, objects), and `words`: each id and kind, and a 0 after it.

    Returns where the objects end, and the length of the words; or 0 and 0 for anything unusual.
    """
    letters = 0
    for column in range(numbers.shape[1]):
        own = numbers[:, column]
        own[:] = 0.0
        own[:_NEEDED] = own[_HEIGHT] = np.nan
        name, kind = (-1, -1), (0, 0)  # where each starts and ends
        while at + 7 < len(body) and body[at]:
            form, number = body[at], _integer(body, at + 1, 2)
            if form == STRING and number in (_ID, _KIND):
                span = at + 7, at + 7 + _integer(body, at + 3, 4)
                name, kind = (span, kind) if number == _ID else (name, span)
                at = span[1]
            elif form == DOUBLE and number < len(_ROW_OF) and _ROW_OF[number] >= 0:
                if at + 11 > len(body):
                    return 0, 0
                own[_ROW_OF[number]] = np.int64(_integer(body, at + 3, 8)).view(np.float64)
                at += 11
            else:
                return 0, 0
        if at >= len(body) or body[at] or name[0] < 0 or not _within_limits(own):
            return 0, 0
        at += 1
        for start, end in (name, kind):
            for place in range(start, end):
                words[letters + place - start] = body[place]
            letters += end - start + 1
            words[letters - 1] = 0
    return at, letters


@inline
def _integer(body: _Bytes, at: int, size: int) -> int:
    """In `size` bytes, the highest first."""
    value = 0
    for place in range(at, at + size):
        value = value << 8 | int(body[place])
    return value


@inline
def _within_limits(numbers: Floats) -> bool:
    for row, value in enumerate(numbers):
        if not (_LOW[row] <= value <= _HIGH[row] or (row == _HEIGHT and math.isnan(value))):
            return False
    return True
