"""A pack: `WIDTH` float32 values that a kernel computes with as if they were one.

Arithmetic and comparisons on packs become vector instructions, on any processor, and never depend
on an auto-vectoriser. Plain numbers mix in freely. A comparison gives a mask, for `where`, `bits`,
`&` and `|`. The element-wise functions also take plain numbers, and NumPy arrays when called
from Python, so a model is written once, as if for one vehicle.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model, type_callable

from closecall.arrays import Singles
from closecall.compiled.jit import inline

WIDTH = 16  # one AVX-512 register, two of AVX2, four of NEON
EVERY = 2**WIDTH - 1  # the `bits` of a mask that is true throughout

PACKED = (np.float32, (WIDTH,))  # a pack as a field of a record

Real: TypeAlias = Any  # a pack or a plain number
Mask: TypeAlias = Any  # the result of comparing two `Real`

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _Pack(types.Type):  # type: ignore[misc]
    """The Numba type of a pack."""


class _Mask(types.Type):  # type: ignore[misc]
    """The Numba type of a mask."""


_PACK, _MASK = _Pack("pack"), _Mask("mask")


@register_model(_Pack)
@register_model(_Mask)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Pack | _Mask) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _PACK else _BITS)


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _INDICES(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _define(function: Any, emit: Callable[..., Any], result: Any, *forms: tuple[Any, ...]) -> None:
    """Compile `function` to what `emit(builder, *operands)` emits, for arguments of `forms`.

    Numbers become packs, or float64 if that is the `result`. An array becomes its address.
    """

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: tuple[Any, ...], _: object) -> Any:
            fits = (
                len(arguments) == len(form) and all(map(isinstance, arguments, form))
                for form in forms
            )
            return result(*map(types.unliteral, arguments)) if any(fits) else None

    def operand(context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        if not isinstance(kind, types.Number):
            return value
        if result == types.float64:
            return context.cast(builder, value, kind, result)
        return _repeat(builder, context.cast(builder, value, kind, types.float32))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values, signature.args, strict=True)
        emitted = emit(builder, *(operand(context, builder, *argument) for argument in given))
        return context.get_dummy_value() if result == types.none else emitted

    infer_global(function)(Typing)
    for form in forms:
        lower_builtin(function, *form)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _library(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind = f"v{WIDTH}f32" if a.type == _FLOATS else "f64"
        return _call(builder, f"llvm.{name}.{kind}", a.type, a)

    return emit


def _emit_least(builder: Any, a: Any) -> Any:
    return _call(builder, f"llvm.vector.reduce.fmin.v{WIDTH}f32", ir.FloatType(), a)


def _emit_load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)


def _emit_store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, _FLOATS.as_pointer()), align=4)


def _emit_gather(builder: Any, address: Any, index: Any) -> Any:
    indices, gathered = builder.fptosi(index, _INDICES), _FLOATS(ir.Undefined)
    for slot in map(ir.IntType(32), range(WIDTH)):
        element = builder.gep(address, [builder.extract_element(indices, slot)])
        gathered = builder.insert_element(gathered, builder.load(element), slot)
    return gathered


def _emit_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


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


def load(row: Singles) -> Real:
    """The pack held in `row`, which is contiguous and `WIDTH` long."""
    return row.copy()


def store(row: Singles, value: Real) -> None:
    """Write `value` to `row`, which is contiguous and `WIDTH` long."""
    row[:] = value


def gather(row: Singles, index: Real) -> Real:
    """`row[int(index)]` for every slot. The index is not checked, so it may reach beyond `row`."""
    return row[index.astype(int)]


def bits(mask: Mask) -> int:
    """`mask` as an integer, with slot 0 in the lowest bit."""
    return sum(int(flag) << slot for slot, flag in enumerate(mask))


def least(a: Real) -> float:
    """The least value in a pack."""
    return float(a.min())


def lowest_bit(word: int) -> int:
    """The position of the lowest set bit of `word`, which is not 0."""
    return (word & -word).bit_length() - 1


@lower_builtin(lowest_bit, types.Integer)  # type: ignore[untyped-decorator]
def _emit_lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], ir.IntType(1)(1))


type_callable(lowest_bit)(lambda context: lambda word: word)

_NUMBER = types.Number
_MIXED = (_Pack, _Pack), (_Pack, _NUMBER), (_NUMBER, _Pack)

for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_code), _PACK, *_MIXED)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_sign), _MASK, *_MIXED)
for _function, _sign in ((minimum, "<"), (maximum, ">")):
    _define(_function, _choice(_sign), _PACK, *_MIXED)
    _define(_function, _choice(_sign), types.float64, (_NUMBER, _NUMBER))
_define(operator.neg, _arithmetic("fneg"), _PACK, (_Pack,))
_define(operator.and_, ir.IRBuilder.and_, _MASK, (_Mask, _Mask))
_define(operator.or_, ir.IRBuilder.or_, _MASK, (_Mask, _Mask))
_define(abs, _library("fabs"), _PACK, (_Pack,))
_define(floor, _library("floor"), _PACK, (_Pack,))
_define(sqrt, _library("sqrt"), _PACK, (_Pack,))
_define(sqrt, _library("sqrt"), types.float64, (_NUMBER,))
_define(
    where, ir.IRBuilder.select, _PACK, *((_Mask, *form) for form in (*_MIXED, (_NUMBER, _NUMBER)))
)
_define(where, ir.IRBuilder.select, types.float64, (types.Boolean, _NUMBER, _NUMBER))
_define(splat, lambda builder, value: value, _PACK, (_NUMBER,))
_define(load, _emit_load, _PACK, (types.Array,))
_define(store, _emit_store, types.none, (types.Array, _Pack), (types.Array, _NUMBER))
_define(gather, _emit_gather, _PACK, (types.Array, _Pack))
_define(bits, _emit_bits, types.int64, (_Mask,))
_define(least, _emit_least, types.float32, (_Pack,))
