"""A pack: `WIDTH` float32 values that a kernel computes with as if they were one.

Arithmetic and comparisons on packs become vector instructions, on any processor, and never depend
on an auto-vectoriser. Plain numbers mix in freely. A comparison gives a mask, for `where`, `bits`,
`&` and `|`. The element-wise functions also take plain numbers, and NumPy arrays when called
from Python, so a model is written once, as if for one vehicle.

A GPU thread has a pack of one, a `single`. Unlike a float32, it never widens to float64.

A gang is `GANG_SIZE` packs that take each instruction in turn. Where every result waits for the one
before, that keeps the processor busy.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from numba import types

from closecall.arrays import Integers, Singles
from closecall.compiled import lowering as emit
from closecall.compiled.jit import inline
from closecall.compiled.lowering import GANG, GANG_MASK, MASK, PACK, SINGLE, define

WIDTH, GANG_SIZE = emit.WIDTH, emit.GANG_SIZE
EVERY = 2**WIDTH - 1  # the `bits` of a mask that is true throughout

PACKED = (np.float32, (WIDTH,))  # a pack as a field of a record
ALONE = (np.float32, (1,))  # a pack of one
GANGED = (np.float32, (GANG_SIZE, WIDTH))  # and a gang

Real: TypeAlias = Any  # a pack or a plain number
Mask: TypeAlias = Any  # the result of comparing two `Real`


def where(mask: Mask, yes: Real, no: Real) -> Real:
    """`yes` where `mask` holds, else `no`."""
    return np.where(mask, yes, no)


def minimum(a: Real, b: Real) -> Real:
    """The lesser of `a` and `b`; `b` where either is NaN."""
    return np.where(a < b, a, b)


def maximum(a: Real, b: Real) -> Real:
    """The greater of `a` and `b`; `b` where either is NaN."""
    return np.where(a > b, a, b)


def sqrt(a: Real) -> Real:
    """The square root."""
    return np.sqrt(a)


def multiply_add(a: Real, b: Real, c: Real) -> Real:
    """`a * b + c`. Where `c` is a product too, this says which of the two goes unrounded."""
    return a * b + c


def floor(a: Real) -> Real:
    """The greatest whole number that is not above `a`."""
    return np.floor(a)


@inline
def clip(value: Real, low: Real, high: Real) -> Real:
    """`value` held between `low` and `high`; `low` for NaN, so that an index stays in range."""
    return minimum(maximum(value, low), high)


def splat(value: float) -> Real:
    """A pack with `value` in every slot."""
    return np.full(WIDTH, value, np.float32)


def single(value: float) -> Real:
    """`value` as a pack of one."""
    return np.float32(value)


def plain(value: Real) -> float:
    """A pack of one as a float32."""
    return float(np.ravel(value)[0])


def like(other: Real, value: float) -> Real:
    """`value` in the form of `other`."""
    return np.full_like(other, value)


def every(mask: Mask) -> bool:
    """Whether `mask` holds throughout."""
    return bool(np.all(mask))


def load(row: Singles) -> Real:
    """The pack held in `row`, a `PACKED`, `ALONE` or `GANGED` field."""
    return row.copy()


def store(row: Singles, value: Real) -> None:
    """Write a pack, or a number throughout, to `row`, which is contiguous and as long."""
    row[:] = value


def prefetch(row: Singles) -> None:
    """Start to fetch `row` into the cache. In Python this does nothing."""


def align_stack() -> None:
    """Keep the packs that a kernel spills to its stack from straddling two cache lines.

    LLVM aligns the stack only for variables, not for spills. In Python this does nothing.
    """


def gather(row: Singles, index: Real) -> Real:
    """`row[int(index)]` for every slot. The index is not checked, so it may reach beyond `row`.

    The `WIDTH` values from the lowest index on must all be in memory that can be read.
    """
    return row.take(index.astype(int))


def permute(a: Real, index: Real) -> Real:
    """A pack with the value of `a` in slot `int(index) % WIDTH`."""
    return a.take(index.astype(int) % WIDTH)


def bits(mask: Mask) -> int:
    """`mask` as an integer, with slot 0 in the lowest bit."""
    return sum(int(flag) << slot for slot, flag in enumerate(mask))


def least(a: Real) -> float:
    """The least value in a pack."""
    return float(a.min())


def total(a: Real) -> float:
    """The sum of the values in a pack."""
    return float(a.sum())


def list_bits(row: Integers, word: int, first: int) -> int:
    """For each of the `bits` in `word`, list `first` plus its slot in `row`. Returns their number.

    `row` holds 32-bit integers. Up to `WIDTH` of them may be overwritten.
    """
    listed = [first + slot for slot in range(WIDTH) if word >> slot & 1]
    row[: len(listed)] = listed
    return len(listed)


def lowest_bit(word: int) -> int:
    """The position of the lowest set bit of `word`, which is not 0."""
    return int(word & -word).bit_length() - 1


_NUMBER, _ROW, _each = types.Number, types.Array, emit.pack_by_pack
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}

for _real, _mask in ((PACK, MASK), (SINGLE, types.boolean), (GANG, GANG_MASK)):
    _own, _truth, _row = type(_real), type(_mask), emit.row_of(_real)
    _mixed = (_own, _own), (_own, _NUMBER), (_NUMBER, _own)
    for _name, _code in _ARITHMETIC.items():
        define(getattr(operator, _name), _each(emit.arithmetic(_code)), _real, _real, *_mixed)
    for _name, _sign in _COMPARISONS.items():
        define(getattr(operator, _name), _each(emit.comparison(_sign)), _real, _mask, *_mixed)
    define(minimum, _each(emit.choice("<")), _real, _real, *_mixed)
    define(maximum, _each(emit.choice(">")), _real, _real, *_mixed)
    define(operator.neg, _each(emit.negative), _real, _real, (_own,))
    define(abs, _each(emit.magnitude), _real, _real, (_own,))
    define(floor, _each(emit.floor), _real, _real, (_own,))
    define(sqrt, _each(emit.library("sqrt")), _real, _real, (_own,))
    define(where, _each(emit.select), _real, _real, *((_truth, *form) for form in _mixed))
    define(multiply_add, _each(emit.multiply_add), _real, _real, (_own, _own, _own))
    define(like, emit.last, _real, _real, (_own, _NUMBER))
    define(gather, _each(emit.gather), _real, _real, (_ROW, _own))
    define(load, emit.load, _real, _real, (_row,))
    define(store, emit.store, _real, types.none, (_ROW, _own), (_row, _NUMBER))

_PACK, _MASK = type(PACK), type(MASK)
define(where, emit.select, PACK, PACK, (_MASK, _NUMBER, _NUMBER))
define(permute, emit.permute, PACK, PACK, (_PACK, _PACK))
define(operator.and_, emit.both, PACK, MASK, (_MASK, _MASK))
define(operator.or_, emit.either, PACK, MASK, (_MASK, _MASK))
define(every, emit.every, PACK, types.boolean, (_MASK,))
define(every, emit.every, SINGLE, types.boolean, (types.Boolean,))
define(splat, emit.last, PACK, PACK, (_NUMBER,))
define(prefetch, emit.prefetch, PACK, types.none, (_ROW,))
define(align_stack, emit.align_stack, PACK, types.none, ())
define(bits, emit.bits, PACK, types.int64, (_MASK,))
define(total, emit.reduction(emit.arithmetic("fadd")), PACK, types.float32, (_PACK,))
define(least, emit.reduction(emit.choice("<")), PACK, types.float32, (_PACK,))
define(single, emit.last, SINGLE, SINGLE, (_NUMBER,))
define(plain, emit.last, SINGLE, types.float32, (type(SINGLE),))

define(minimum, emit.choice("<"), types.float64, types.float64, (_NUMBER, _NUMBER))
define(maximum, emit.choice(">"), types.float64, types.float64, (_NUMBER, _NUMBER))
define(sqrt, emit.library("sqrt"), types.float64, types.float64, (_NUMBER,))
define(multiply_add, emit.multiply_add, types.float64, types.float64, (_NUMBER,) * 3)
define(where, emit.select, types.float64, types.float64, (types.Boolean, _NUMBER, _NUMBER))
define(like, emit.last, types.float64, types.float64, (_NUMBER, _NUMBER))
define(list_bits, emit.list_bits, types.int64, types.int64, (_ROW, types.Integer, types.Integer))
define(lowest_bit, emit.lowest_bit, types.int64, types.int64, (types.Integer,))
