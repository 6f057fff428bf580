"""The Numba types behind `pack`, and the LLVM instructions that its operations become."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

WIDTH = 16  # one AVX-512 register, two of AVX2, four of NEON
GANG_SIZE = 3  # packs; one step of a vehicle has the latency of about three steps' instructions

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_FLOATS, _INDICES = ir.VectorType(_FLOAT, WIDTH), ir.VectorType(_INDEX, WIDTH)

_Emit = Callable[..., Any]  # takes an instruction builder and operands


class _Pack(types.Type):  # type: ignore[misc]
    llvm = _FLOATS


class _Mask(types.Type):  # type: ignore[misc]
    llvm = ir.VectorType(ir.IntType(1), WIDTH)


class _Single(types.Type):  # type: ignore[misc]
    llvm = _FLOAT


class _Gang(types.Type):  # type: ignore[misc]
    llvm = ir.ArrayType(_Pack.llvm, GANG_SIZE)


class _GangMask(types.Type):  # type: ignore[misc]
    llvm = ir.ArrayType(_Mask.llvm, GANG_SIZE)


PACK, MASK, SINGLE = _Pack("pack"), _Mask("mask"), _Single("single")
GANG, GANG_MASK = _Gang("gang"), _GangMask("gang mask")
_HELD_BY_SHAPE = {(1,): SINGLE, (GANG_SIZE, WIDTH): GANG}


@register_model(_Pack)
@register_model(_Mask)
@register_model(_Single)
@register_model(_Gang)
@register_model(_GangMask)
class Model(models.PrimitiveModel):  # type: ignore[misc]
    """Each of these types is one LLVM value."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.llvm)


def row_of(real: Any) -> Callable[[Any], bool]:
    """A test for the arrays that hold a `real`: a pack, unless a field's shape says otherwise."""
    return lambda kind: (
        isinstance(kind, types.Array)
        and _HELD_BY_SHAPE.get(getattr(kind, "shape", ()), PACK) == real
    )


_LOWERINGS: dict[tuple[Any, int], list[tuple[tuple[Any, ...], Any, _Emit]]] = {}


def define(function: Any, emit: _Emit, real: Any, result: Any, *forms: tuple[Any, ...]) -> None:
    """Compile `function` to what `emit` emits, for arguments of `forms`: classes or tests of types.

    Numbers become of the type `real`, and an array becomes its address.
    """

    def fits(form: tuple[Any, ...], kinds: tuple[Any, ...]) -> bool:
        return len(kinds) == len(form) and all(
            isinstance(kind, wanted) if isinstance(wanted, type) else wanted(kind)
            for kind, wanted in zip(kinds, form, strict=True)
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: tuple[Any, ...], _: object) -> Any:
            known = any(fits(form, kinds) for form in forms)
            return result(*map(types.unliteral, kinds)) if known else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, emit = next((r, e) for form, r, e in rivals if fits(form, signature.args))
        given = zip(values, signature.args, strict=True)
        emitted = emit(builder, *(_operand(context, builder, real, *pair) for pair in given))
        return context.get_dummy_value() if signature.return_type == types.none else emitted

    infer_global(function)(Typing)
    rivals = _LOWERINGS.setdefault((function, len(forms[0])), [])
    for form in forms:
        if _classes(form) not in (_classes(rival) for rival, _, _ in rivals):
            lower_builtin(function, *_classes(form))(lower)
        rivals.append((form, real, emit))


def _classes(form: tuple[Any, ...]) -> list[type]:
    return [wanted if isinstance(wanted, type) else types.Array for wanted in form]


def _operand(context: Any, builder: Any, real: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.Array):
        address = context.make_array(kind)(context, builder, value).data
        return address if real == types.int64 else builder.bitcast(address, real.llvm.as_pointer())
    if not isinstance(kind, types.Number):
        return value
    if isinstance(real, types.Number):
        return context.cast(builder, value, kind, real)
    value = context.cast(builder, value, kind, types.float32)
    if real == SINGLE:
        return value
    pack = _spread(builder, value)
    return cgutils.pack_array(builder, [pack] * GANG_SIZE) if real == GANG else pack


def _spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """`value` in every slot."""
    undefined = ir.VectorType(value.type, width)(ir.Undefined)
    first = builder.insert_element(undefined, value, _INDEX(0))
    return builder.shuffle_vector(first, undefined, ir.VectorType(_INDEX, width)(None))


def _call(builder: Any, intrinsic: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, intrinsic), operands)


def pack_by_pack(emit: _Emit) -> _Emit:
    """`emit` for each pack in turn where the last operand is a gang, and else as it is."""

    def each(builder: Any, *operands: Any) -> Any:
        def part(value: Any, member: int) -> Any:
            whole = isinstance(value.type, ir.ArrayType)
            return builder.extract_value(value, member) if whole else value

        if operands[-1].type != _Gang.llvm:
            return emit(builder, *operands)
        parts = ([part(value, member) for value in operands] for member in range(GANG_SIZE))
        return cgutils.pack_array(builder, [emit(builder, *own) for own in parts])

    return each


select, both, either = ir.IRBuilder.select, ir.IRBuilder.and_, ir.IRBuilder.or_


def arithmetic(name: str) -> _Emit:
    """An operation that may fuse with its neighbour."""
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def comparison(sign: str) -> _Emit:
    """False where either side is NaN."""
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def choice(sign: str) -> _Emit:
    """The first operand where the comparison holds, else the second."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def library(name: str) -> _Emit:
    """One of LLVM's mathematical functions."""

    def emit(builder: Any, a: Any) -> Any:
        kind = f"v{WIDTH}f32" if a.type == _FLOATS else a.type.intrinsic_name
        return _call(builder, f"llvm.{name}.{kind}", a.type, a)

    return emit


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """In one instruction, if the processor has one for packs."""
    if a.type != _FLOATS:
        return arithmetic("fadd")(builder, arithmetic("fmul")(builder, a, b), c)
    return _call(builder, f"llvm.fmuladd.v{WIDTH}f32", _FLOATS, a, b, c)


def reduction(join: _Emit) -> _Emit:
    """All slots joined into one number, half by half."""

    def emit(builder: Any, a: Any) -> Any:
        for half in (WIDTH >> level for level in range(1, WIDTH.bit_length())):
            partners = _INDICES([slot ^ half for slot in range(WIDTH)])
            a = join(builder, a, builder.shuffle_vector(a, a, partners))
        return builder.extract_element(a, _INDEX(0))

    return emit


# NVIDIA's compiler knows no `fabs`, `floor` or `fneg`.


def magnitude(builder: Any, a: Any) -> Any:
    """The value without its sign bit."""
    if a.type == _FLOATS:
        return library("fabs")(builder, a)
    return builder.bitcast(builder.and_(builder.bitcast(a, _INDEX), _INDEX(2**31 - 1)), _FLOAT)


def floor(builder: Any, a: Any) -> Any:
    """A single must be within ±2³¹."""
    if a.type == _FLOATS:
        return library("floor")(builder, a)
    cut = builder.sitofp(builder.fptosi(a, _INDEX), _FLOAT)
    return builder.fsub(cut, builder.uitofp(builder.fcmp_ordered(">", cut, a), _FLOAT))


def negative(builder: Any, a: Any) -> Any:
    """As a subtraction from -0."""
    return builder.fsub(
        a.type([-0.0] * WIDTH if a.type == _FLOATS else -0.0), a, flags=["contract"]
    )


def last(builder: Any, *operands: Any) -> Any:
    """The last operand, which has been converted already."""
    return operands[-1]


def load(builder: Any, address: Any) -> Any:
    """From memory that need not be aligned."""
    return builder.load(address, align=4)


def store(builder: Any, address: Any, value: Any) -> None:
    """To memory that need not be aligned."""
    builder.store(value, address, align=4)


def prefetch(builder: Any, address: Any) -> None:
    """For reading data, into every level of the cache."""
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INDEX(0), _INDEX(3), _INDEX(1))


def align_stack(builder: Any) -> None:
    """By an aligned variable that cannot be optimised away."""
    variable = cgutils.alloca_once(builder, _INDEX)
    variable.align = 4 * WIDTH
    kind = ir.FunctionType(ir.VoidType(), [variable.type])
    builder.asm(kind, "", "r", [variable], side_effect=True)


def gather(builder: Any, address: Any, index: Any) -> Any:
    """With one load if all the elements lie within a pack's width, and else slot by slot."""
    address = builder.bitcast(address, _FLOAT.as_pointer())
    if index.type == _FLOAT:
        return builder.load(builder.gep(address, [builder.fptosi(index, _INDEX)]))
    indices = builder.fptosi(index, _INDICES)
    lowest = _call(builder, f"llvm.vector.reduce.smin.v{WIDTH}i32", _INDEX, indices)
    offsets = builder.sub(indices, _spread(builder, lowest))
    close = every(builder, builder.icmp_unsigned("<", offsets, _INDICES([WIDTH] * WIDTH)))
    gathered = cgutils.alloca_once(builder, _FLOATS)
    with builder.if_else(close, likely=True) as (together, scattered):
        with together:
            window = builder.bitcast(builder.gep(address, [lowest]), _FLOATS.as_pointer())
            builder.store(_permuted(builder, load(builder, window), offsets), gathered)
        with scattered:
            each = _by_slot(builder, indices, lambda at: builder.load(builder.gep(address, [at])))
            builder.store(each, gathered)
    return builder.load(gathered)


def permute(builder: Any, a: Any, index: Any) -> Any:
    """The slots of `a` in another order."""
    return _permuted(builder, a, builder.fptosi(index, _INDICES))


def _permuted(builder: Any, a: Any, indices: Any) -> Any:
    """LLVM has no portable instruction for this. The `indices` count modulo `WIDTH`."""
    features = cpu_target.target_context.codegen().magic_tuple()[-1].split(",")
    if "+avx512f" in features:
        return _call(builder, "llvm.x86.avx512.permvar.sf.512", _FLOATS, a, indices)
    indices = builder.and_(indices, _INDICES([WIDTH - 1] * WIDTH))
    if "+avx2" not in features:
        return _by_slot(builder, indices, lambda at: builder.extract_element(a, at))
    from_halves = []
    for half in _halves(builder, a):
        parts = _halves(builder, indices)
        picked = [_call(builder, "llvm.x86.avx2.permps", half.type, half, at) for at in parts]
        from_halves.append(builder.shuffle_vector(*picked, _INDICES(list(range(WIDTH)))))
    in_first = builder.icmp_signed("<", indices, _INDICES([WIDTH // 2] * WIDTH))
    return builder.select(in_first, *from_halves)


def _halves(builder: Any, a: Any) -> list[Any]:
    kind, slots = ir.VectorType(_INDEX, WIDTH // 2), list(range(WIDTH))
    halves = slots[: WIDTH // 2], slots[WIDTH // 2 :]
    return [builder.shuffle_vector(a, a, kind(half)) for half in halves]


def _by_slot(builder: Any, indices: Any, element: Callable[[Any], Any]) -> Any:
    """A pack with the `element` for each of the `indices`."""
    pack = _FLOATS(ir.Undefined)
    for slot in map(_INDEX, range(WIDTH)):
        pack = builder.insert_element(pack, element(builder.extract_element(indices, slot)), slot)
    return pack


def bits(builder: Any, mask: Any) -> Any:
    """A mask as an integer."""
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


def every(builder: Any, mask: Any) -> Any:
    """Whether a mask, or a single truth, holds throughout."""
    if mask.type != _Mask.llvm:
        return mask
    return builder.icmp_unsigned("==", bits(builder, mask), ir.IntType(64)(2**WIDTH - 1))


def list_bits(builder: Any, address: Any, word: Any, first: Any) -> Any:
    """With no branch: a table has the places of the ones in each byte."""
    byte, eight = ir.IntType(8), ir.VectorType(_INDEX, 8)
    places = (bytes(p for p in range(8) if ones >> p & 1).ljust(8, b"\0") for ones in range(256))
    content = cgutils.make_bytearray(b"".join(places))
    table = builder.module.globals.get("places") or cgutils.global_constant(
        builder.module, "places", content
    )
    table = builder.bitcast(table, ir.VectorType(byte, 8).as_pointer())
    count = word.type(0)
    for shift in map(word.type, range(0, WIDTH, 8)):
        ones = builder.and_(builder.lshr(word, shift), word.type(255))
        listed = builder.zext(builder.load(builder.gep(table, [ones]), align=1), eight)
        offset = _spread(builder, builder.trunc(builder.add(first, shift), _INDEX), 8)
        end = builder.gep(builder.bitcast(address, _INDEX.as_pointer()), [count])
        store(builder, builder.bitcast(end, eight.as_pointer()), builder.add(listed, offset))
        count = builder.add(count, builder.ctpop(ones))
    return count


def lowest_bit(builder: Any, word: Any) -> Any:
    """The number of zeros below the lowest one."""
    return builder.cttz(word, ir.IntType(1)(1))
