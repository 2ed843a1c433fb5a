"""16-bit integers in vector lanes, one lane for each word that is being decoded.

Inside a kernel a `Shorts` value behaves like one integer, with +, −, *, &, ^ and >>. An ordinary
integer on either side is repeated over the lanes. Results wrap round.

Numba does not notice a change to this file: after one, delete the `__pycache__` beside it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from afdm_blocks.checks import Array

LANES = 32

_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_ZERO = _VECTOR(None)
_BYTES = 2 * LANES


def empty(rows: int) -> Array:
    """An int16 array of (rows, LANES), aligned as `load` and `store` need it."""
    memory = np.empty((rows + 1) * _BYTES, np.uint8)
    start = -memory.ctypes.data % _BYTES
    return memory[start : start + rows * _BYTES].view(np.int16).reshape(rows, LANES)


class Shorts(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(f"Shorts{LANES}")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, shorts: Shorts) -> None:
        super().__init__(manager, shorts, _VECTOR)


register_model(Shorts)(_Model)
_SHORTS = Shorts()


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, Shorts):
        return value
    short = context.cast(builder, value, kind, types.int16)
    first = builder.insert_element(_ZERO, short, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], kinds[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _load(_: Any, array: Any, row: Any) -> Any:
    """`load(array, row)`: array[row], without a check of bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, values), align=_BYTES)

    return _SHORTS(array, row), emit


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """`store(array, row, value)`: set array[row]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature.args, values), align=_BYTES)

    return types.none(array, row, value), emit


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _operation(formula: Callable[..., Any], operands: int = 2, result: Any = _SHORTS) -> Any:
    """An intrinsic from `formula(builder, *vectors)`."""

    def typed(*kinds: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            return formula(builder, *(_vector(context, builder, *pair) for pair in pairs))

        return result(*kinds), emit

    forms = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(forms[operands])


def _llvm(name: str, *flags: Any) -> Callable[..., Any]:
    def call(builder: Any, *vectors: Any) -> Any:
        values = [*vectors, *flags]
        kind = ir.FunctionType(_VECTOR, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i16")
        return builder.call(function, values)

    return call


#: `spread(number)`: the number in every lane.
spread = _operation(lambda b, a: a, 1)
magnitude = _operation(_llvm("abs", ir.IntType(1)(0)), 1)
lesser = _operation(_llvm("umin"))
greater = _operation(_llvm("umax"))
#: `excess(a, b)`: max(a − b, 0). As with `lesser` and `greater`, neither may be negative.
excess = _operation(_llvm("usub.sat"))
#: `if_equal(a, b, c, d)`: c where a = b, and d elsewhere.
if_equal = _operation(lambda b, x, y, c, d: b.select(b.icmp_signed("==", x, y), c, d), 4)
#: `signed(a, b)`: −a where b is negative, and a elsewhere.
signed = _operation(lambda b, x, y: b.select(b.icmp_signed("<", y, _ZERO), b.sub(_ZERO, x), x))
#: `negatives(a)`: a uint32 whose bit i says that lane i is negative.
negatives = _operation(
    lambda b, a: b.bitcast(b.icmp_signed("<", a, _ZERO), ir.IntType(LANES)), 1, types.uint32
)


def _define(symbol: Any, instruction: str) -> None:
    operation = _operation(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, Shorts) or isinstance(b, Shorts):
            return lambda a, b: operation(a, b)
        return None

    overload(symbol, inline="always", strict=False)(choose)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.and_, "and_")
_define(operator.xor, "xor")
_define(operator.rshift, "ashr")
