"""Consecutive samples in SIMD lanes. Nothing here checks bounds."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import intrinsic
from afdm_blocks.dsp.solver import lanes
from afdm_blocks.dsp.solver.lanes import LANES, Lanes

_KIND = Lanes(32, LANES)
_PAIRS = ir.VectorType(ir.FloatType(), 2 * LANES)


@lru_cache(maxsize=16)
def scratch(thread: int, *shape: int) -> Array:
    """An array of lanes for that thread to work in."""
    return lanes.empty(shape, np.complex64)


def _shuffle(builder: Any, one: Any, other: Any, order: Iterable[int]) -> Any:
    places = list(order)
    return builder.shuffle_vector(one, other, ir.VectorType(cgutils.int32_t, len(places))(places))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    made = context.make_array(kind)(context, builder, array)
    item = cgutils.get_item_pointer(context, builder, kind, made, index)
    return builder.bitcast(item, vector.as_pointer())


@intrinsic
def take_parts(_: Any, parts: Any, row: Any, first: Any) -> Any:
    """`LANES` numbers from column `first` on. `row` has the real parts, and the next the others."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = ([builder.add(values[1], cgutils.intp_t(i)), values[2]] for i in (0, 1))
        pointers = (_address(context, builder, parts, values[0], p, _KIND.vector) for p in places)
        return cgutils.pack_struct(builder, [builder.load(p, align=4) for p in pointers])

    return _KIND(parts, types.intp, types.intp), emit


@intrinsic
def take(_: Any, samples: Any, first: Any) -> Any:
    """`LANES` of the contiguous complex64 `samples`, from `first` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _address(context, builder, samples, values[0], [values[1]], _PAIRS)
        pairs = builder.load(address, align=4)
        parts = [_shuffle(builder, pairs, pairs, range(i, 2 * LANES, 2)) for i in (0, 1)]
        return cgutils.pack_struct(builder, parts)

    return _KIND(samples, types.intp), emit


@intrinsic
def put(_: Any, samples: Any, first: Any, value: Any) -> Any:
    """The reverse of `take`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        re, im = (builder.extract_value(values[2], i) for i in (0, 1))
        pairs = _shuffle(builder, re, im, (i // 2 + i % 2 * LANES for i in range(2 * LANES)))
        address = _address(context, builder, samples, values[0], [values[1]], _PAIRS)
        builder.store(pairs, address, align=4)

    return types.none(samples, types.intp, _KIND), emit


@intrinsic
def put_backwards(_: Any, rows: Any, row: Any, stop: Any, value: Any) -> Any:
    """Write the real parts from rows[row, stop − 1] down, as far as column 0."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        re, first = (
            builder.extract_value(values[3], 0),
            builder.sub(values[2], cgutils.intp_t(LANES)),
        )
        address = _address(context, builder, rows, values[0], [values[1], first], ir.FloatType())
        with builder.if_else(cgutils.is_neg_int(builder, first)) as (partly, wholly):
            with wholly:
                turned = _shuffle(builder, re, re, reversed(range(LANES)))
                builder.store(turned, builder.bitcast(address, re.type.as_pointer()), align=4)
            with partly, cgutils.for_range(builder, values[2]) as lane:
                place = builder.gep(address, [builder.sub(cgutils.intp_t(LANES - 1), lane.index)])
                builder.store(builder.extract_element(re, lane.index), place)

    return types.none(rows, types.intp, types.intp, _KIND), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sums = []
        for part in (builder.extract_value(values[0], i) for i in (0, 1)):
            while half := part.type.count // 2:
                halves = (_shuffle(builder, part, part, range(i, i + half)) for i in (0, half))
                part = builder.fadd(*halves)
            sums.append(builder.extract_element(part, cgutils.int32_t(0)))
        return cgutils.pack_struct(builder, sums)

    return types.complex64(_KIND), emit
