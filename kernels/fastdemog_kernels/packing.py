"""Packing the lanes that need the same work next to each other."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def pack(_: Any, mask: Any, x: Any) -> Any:
    """The chosen lanes of the Real x, in order, then zeros."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen, vector = values
        # Compressing straight to memory is microcoded on some processors.
        kind = ir.FunctionType(vector.type, [vector.type, chosen.type, vector.type])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.experimental.vector.compress.v8f64")
        return builder.call(function, [vector, chosen, ir.Constant(vector.type, None)])

    return x(mask, x), emit


@intrinsic
def count_lanes(_: Any, mask: Any) -> Any:
    """How many lanes are set."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(values[0].type.count))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(mask), emit
