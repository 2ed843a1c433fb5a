"""Matrices whose rows hold their real and imaginary parts apart, read `RUN` entries at a time.

A run may start at any column. In a kernel it is a `Lanes` value, with an entry in each lane.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from afdm_blocks.checks import Array
from afdm_blocks.dsp.solver.lanes import Lanes

RUN = 32

_RUN = Lanes(32, RUN)


def planes(rows: int, columns: int) -> Array:
    """Zeros of shape (rows, 2, columns) in single precision, aligned to cache lines."""
    memory = np.zeros(rows * 2 * columns + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + rows * 2 * columns].reshape(rows, 2, columns)


def _pointers(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    places = ([row, cgutils.intp_t(part), column] for part in (0, 1))
    items = (cgutils.get_item_pointer(context, builder, kinds[0], array, each) for each in places)
    return [builder.bitcast(item, _RUN.vector.as_pointer()) for item in items]


def _read(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`read(array, row, column)`: the run that starts there, without bounds checks."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature.args, values)
        parts = [builder.load(pointer, align=4) for pointer in pointers]
        return cgutils.make_anonymous_struct(
            builder, parts, ir.LiteralStructType([_RUN.vector] * 2)
        )

    return _RUN(array, row, column), emit


def _write(_: Any, array: Any, row: Any, column: Any, run: Any) -> Any:
    """`write(array, row, column, run)`: the reverse of `read`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, pointer in enumerate(_pointers(context, builder, signature.args, values)):
            builder.store(builder.extract_value(values[3], part), pointer, align=4)

    return types.none(array, row, column, _RUN), emit


read: Any = intrinsic(_read)
write: Any = intrinsic(_write)
