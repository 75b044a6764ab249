"""Vectors of eight lanes as Numba types, with Python's operators.

Explicit vectors always compile to packed instructions, which LLVM's loop vectoriser does not promise, and they allow
masked loops and table look-ups. LLVM splits them to fit narrower processors. Every operation here is exact or
correctly rounded, so results are the same bits on every instruction set.

`Real` holds float64, `Word` uint64 and `Mask` booleans. A scalar operand is broadcast. Memory is reached through
integer byte addresses.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
#: Bytes in a vector: the step of a loop over a register.
VECTOR = 8 * LANES

Real: TypeAlias = Any
Word: TypeAlias = Any
Mask: TypeAlias = Any
#: A pointer to int64, as an operation gets its operands.
Operands: TypeAlias = Any

_I16, _I32, _I64, _F64 = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_ELEMENTS = {"Real": _F64, "Word": _I64, "Mask": ir.IntType(1)}


class _Vector(types.Type):
    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(_ELEMENTS[self.name], LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


_REAL, _WORD, _MASK = _Vector("Real"), _Vector("Word"), _Vector("Mask")
_SCALARS = {_REAL: types.float64, _WORD: types.uint64, _MASK: types.boolean}


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _coerce(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if given == wanted:
        return value
    if not isinstance(wanted, _Vector):
        return context.cast(builder, value, given, wanted)
    scalar = context.cast(builder, value, given, _SCALARS[wanted])
    vector = builder.insert_element(ir.Constant(wanted.llvm, ir.Undefined), scalar, _I32(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _pointer(builder: Any, address: Any, to: Any) -> Any:
    return builder.inttoptr(address, to.as_pointer())


def _primitive(result: Any, *wanted: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` callable from compiled code, with its arguments converted to the wanted types."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def stub(*_: Any) -> Any:
            raise TypeError(f"{emit.__name__} exists only in compiled code")

        stub.__name__ = stub.__qualname__ = emit.__name__
        type_callable(stub)(lambda _: _TYPERS[len(wanted)](lambda *given: _result(result, wanted, given)))

        @lower_builtin(stub, *[types.Any] * len(wanted))
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            triples = zip(values, signature.args, wanted, strict=True)
            made = emit(builder, *[_coerce(context, builder, *triple) for triple in triples])
            return context.get_dummy_value() if result is types.void else made

        return stub

    return decorate


def _result(result: Any, wanted: Any, given: Any) -> Any:
    clash = any(isinstance(have, _Vector) and have != want for have, want in zip(given, wanted, strict=True))
    return None if clash else result


# Numba reads a typer's signature, so it cannot take *arguments.
_TYPERS: dict[int, Callable[..., Any]] = {
    1: lambda typer: lambda a: typer(a),
    2: lambda typer: lambda a, b: typer(a, b),
    3: lambda typer: lambda a, b, c: typer(a, b, c),
}


def _binary(functions: tuple[Any, ...], emitters: dict[_Vector, Callable[..., Any]], result: Any = None) -> None:
    def kind_of(left: Any, right: Any) -> Any:
        kinds = {side for side in (left, right) if isinstance(side, _Vector)}
        return kinds.pop() if len(kinds) == 1 and kinds <= emitters.keys() else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args)
        sides = [_coerce(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True)]
        return emitters[kind](builder, *sides)

    for function in functions:
        type_callable(function)(lambda _: lambda a, b: kind_of(a, b) and (result or kind_of(a, b)))
        for pair in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(function, *pair)(lower)


def _comparison(function: Any, symbol: str) -> None:
    real = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    emitters = {_REAL: lambda b, x, y: real(b, symbol, x, y), _WORD: lambda b, x, y: b.icmp_unsigned(symbol, x, y)}
    _binary((function,), emitters, _MASK)


def _unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a: a if isinstance(a, _Vector) else None)
    lower_builtin(function, _Vector)(lambda context, builder, signature, values: emit(builder, values[0]))


_B = ir.IRBuilder
_binary((operator.add, operator.iadd), {_REAL: _B.fadd, _WORD: _B.add})
_binary((operator.sub, operator.isub), {_REAL: _B.fsub, _WORD: _B.sub})
_binary((operator.mul, operator.imul), {_REAL: _B.fmul, _WORD: _B.mul})
_binary((operator.truediv, operator.itruediv), {_REAL: _B.fdiv})
_binary((operator.and_, operator.iand), {_WORD: _B.and_, _MASK: _B.and_})
_binary((operator.or_, operator.ior), {_WORD: _B.or_, _MASK: _B.or_})
_binary((operator.xor, operator.ixor), {_WORD: _B.xor, _MASK: _B.xor})
_binary((operator.lshift,), {_WORD: _B.shl})
_binary((operator.rshift,), {_WORD: _B.lshr})
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _name), _symbol)
_unary(operator.neg, _B.fneg)
_unary(operator.invert, lambda b, x: b.xor(x, ir.Constant(x.type, [-1] * LANES)))
_unary(abs, lambda b, x: _call(b, "llvm.fabs.v8f64", x.type, x))


@_primitive(_REAL, _REAL)
def real(builder: Any, x: Any) -> Any:
    """A number in every lane."""
    return x


@_primitive(_WORD, _WORD)
def word(builder: Any, x: Any) -> Any:
    """An integer in every lane."""
    return x


@_primitive(_WORD, _REAL)
def to_bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, _WORD.llvm)


@_primitive(_REAL, _WORD)
def from_bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, _REAL.llvm)


@_primitive(_REAL, _REAL, _REAL, _REAL)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _call(builder, "llvm.fma.v8f64", a.type, a, b, c)


@_primitive(_REAL, _REAL)
def sqrt(builder: Any, x: Any) -> Any:
    return _call(builder, "llvm.sqrt.v8f64", x.type, x)


@_primitive(_REAL, _REAL)
def floor(builder: Any, x: Any) -> Any:
    return _call(builder, "llvm.floor.v8f64", x.type, x)


@_primitive(_REAL, _MASK, _REAL, _REAL)
def where(builder: Any, mask: Any, yes: Any, no: Any) -> Any:
    return builder.select(mask, yes, no)


@_primitive(_REAL, _REAL, _REAL)
def at_most(builder: Any, x: Any, limit: Any) -> Any:
    """min(x, limit); a NaN in x stays."""
    return builder.select(builder.fcmp_ordered("<", limit, x), limit, x)


@_primitive(_REAL, _REAL, _REAL)
def at_least(builder: Any, x: Any, limit: Any) -> Any:
    """max(x, limit); a NaN in x stays."""
    return builder.select(builder.fcmp_ordered(">", limit, x), limit, x)


@_primitive(types.int64, _MASK)
def mask_bits(builder: Any, mask: Any) -> Any:
    """Bit k is set if lane k is: zero means that no lane is."""
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _I64)


@_primitive(types.float64, _REAL, types.int64)
def lane(builder: Any, x: Any, index: Any) -> Any:
    return builder.extract_element(x, index)


@_primitive(_REAL, types.int64)
def load(builder: Any, address: Any) -> Any:
    return builder.load(_pointer(builder, address, _REAL.llvm), align=8)


@_primitive(types.void, types.int64, _REAL)
def store(builder: Any, address: Any, x: Any) -> None:
    builder.store(x, _pointer(builder, address, _REAL.llvm), align=8)


@_primitive(types.float64, types.int64)
def read(builder: Any, address: Any) -> Any:
    """One float64."""
    return builder.load(_pointer(builder, address, _F64))


@_primitive(types.void, types.int64, types.float64)
def write(builder: Any, address: Any, x: Any) -> None:
    builder.store(x, _pointer(builder, address, _F64))


@_primitive(types.int64, types.int64)
def read_integer(builder: Any, address: Any) -> Any:
    return builder.load(_pointer(builder, address, _I64))


@_primitive(types.void, types.int64, types.int64)
def write_integer(builder: Any, address: Any, x: Any) -> None:
    builder.store(x, _pointer(builder, address, _I64))


@_primitive(_REAL, types.int64, _WORD)
def gather(builder: Any, base: Any, offsets: Any) -> Any:
    """The float64 at base + offset (in bytes) for each lane. Scalar loads beat the gather instruction on most CPUs."""
    result = ir.Constant(_REAL.llvm, ir.Undefined)
    for k in range(LANES):
        address = builder.add(base, builder.extract_element(offsets, _I32(k)))
        result = builder.insert_element(result, builder.load(_pointer(builder, address, _F64)), _I32(k))
    return result


def _permute_by_halves(builder: Any, x: Any, indices: Any) -> Any:
    """AVX2 permutes only 32-bit elements, within four numbers; so each index becomes a pair, tried on both halves."""
    integers, quarter = ir.VectorType(_I32, 8), ir.VectorType(_F64, 4)

    def halves(vector: Any) -> list[Any]:
        return [builder.bitcast(_shuffle(builder, vector, vector, [*range(k, k + 4)]), integers) for k in (0, 4)]

    def constant(value: int) -> Any:
        return ir.Constant(_WORD.llvm, [value] * LANES)

    pairs = builder.or_(
        builder.or_(builder.shl(indices, constant(1)), builder.shl(indices, constant(33))), constant(1 << 32)
    )
    found = []
    for table in halves(x):
        low, high = (_call(builder, "llvm.x86.avx2.permd", integers, table, half) for half in halves(pairs))
        found.append(_shuffle(builder, builder.bitcast(low, quarter), builder.bitcast(high, quarter), [*range(LANES)]))
    return builder.select(builder.icmp_unsigned("<", indices, constant(4)), *found)


@_primitive(_REAL, _REAL, _WORD)
def permute(builder: Any, x: Any, indices: Any) -> Any:
    """x[index] for each lane; indices run from 0 to 7."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    if "+avx512f" in features:
        # LLVM does not find this instruction in the portable form, which goes through memory lane by lane.
        return _call(builder, "llvm.x86.avx512.permvar.df.512", x.type, x, indices)
    if "+avx2" in features:
        return _permute_by_halves(builder, x, indices)
    result = ir.Constant(_REAL.llvm, ir.Undefined)
    for k in range(LANES):
        chosen = builder.extract_element(x, builder.extract_element(indices, _I32(k)))
        result = builder.insert_element(result, chosen, _I32(k))
    return result


@_primitive(types.int64, types.int64)
def read_short(builder: Any, address: Any) -> Any:
    """One unsigned integer of 16 bits."""
    return builder.zext(builder.load(_pointer(builder, address, _I16)), _I64)


@_primitive(types.void, types.int64, types.int64)
def write_short(builder: Any, address: Any, x: Any) -> None:
    builder.store(builder.trunc(x, _I16), _pointer(builder, address, _I16))


def _load_rows(_: Any, addresses: Any) -> Any:
    """Eight vectors, the k-th holding element k of each lane's row, from a tuple of the eight rows' addresses.

    Eight loads and a transposition cost a third as much as eight gathers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half = ir.VectorType(_F64, 4)
        rows = cgutils.unpack_tuple(builder, values[0])
        columns = []
        for offset in (0, 32):
            parts = [builder.load(_pointer(builder, builder.add(row, _I64(offset)), half), align=8) for row in rows]
            a, b, c, d = (_shuffle(builder, parts[k], parts[k + 4], list(range(8))) for k in range(4))
            even, odd = [0, 8, 2, 10, 4, 12, 6, 14], [1, 9, 3, 11, 5, 13, 7, 15]
            pairs = [(_shuffle(builder, a, b, order), _shuffle(builder, c, d, order)) for order in (even, odd)]
            for order in ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]):
                columns += [_shuffle(builder, *pair, order) for pair in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_REAL, LANES)(types.UniTuple(types.int64, LANES)), emit


load_rows: Any = intrinsic(_load_rows)


@_primitive(types.void, types.int64, types.int64, types.int64)
def call_operation(builder: Any, function: Any, at: Any, end: Any) -> None:
    signature = ir.FunctionType(ir.VoidType(), [_I64.as_pointer(), _I64])
    builder.call(_pointer(builder, function, signature), [_pointer(builder, at, _I64), end])
