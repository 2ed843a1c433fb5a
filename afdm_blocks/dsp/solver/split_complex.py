"""Matrices whose rows hold their real and imaginary parts apart, read `RUN` entries at a time.

A run may start at any column. In a kernel it is a `Lanes` value, with an entry in each lane.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import aligned_empty, intrinsic
from afdm_blocks.dsp.solver.lanes import Lanes

RUN = 32


def planes(rows: int, columns: int, dtype: Any = np.float32) -> Array:
    """Zeros of shape (rows, 2, columns) and the real `dtype`, aligned to cache lines."""
    zeros = aligned_empty((rows, 2, columns), dtype)
    zeros.fill(0)
    return zeros


def _run(array: Any) -> Lanes:
    return Lanes(array.dtype.bitwidth, RUN)


def _pointers(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    places = ([row, cgutils.intp_t(part), column] for part in (0, 1))
    items = (cgutils.get_item_pointer(context, builder, kinds[0], array, each) for each in places)
    return [builder.bitcast(item, _run(kinds[0]).vector.as_pointer()) for item in items]


@intrinsic
def read(_: Any, array: Any, row: Any, column: Any) -> Any:
    """The run that starts at that row and column, without bounds checks."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature.args, values)
        parts = [builder.load(pointer, align=4) for pointer in pointers]
        return cgutils.pack_struct(builder, parts)

    return _run(array)(array, row, column), emit


@intrinsic
def no_run(_: Any, array: Any) -> Any:
    """A run of zeros, in the precision of `array`."""
    zeros = [_run(array).vector(None)] * 2
    return _run(array)(array), lambda context, builder, *_: cgutils.pack_struct(builder, zeros)


@intrinsic
def write(_: Any, array: Any, row: Any, column: Any, run: Any) -> Any:
    """The reverse of `read`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, pointer in enumerate(_pointers(context, builder, signature.args, values)):
            builder.store(builder.extract_value(values[3], part), pointer, align=4)

    return types.none(array, row, column, _run(array)), emit
