"""The check-node and variable-node updates of the decoder, for all lanes at once.

A check's code is written out for each number of bits that it can have, which keeps its values in
registers.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from afdm_blocks.dsp.codes.ldpc.graph import LONGEST_RUN
from afdm_blocks.dsp.codes.ldpc.vectors import LANES, Rows, Vector
from afdm_blocks.dsp.jit import intrinsic

#: Quantization steps per unit of LLR.
UNIT = 8
#: The largest input, and the largest message. A saturated message outweighs any input. A belief
#: is their sum over at most 30 checks, so it stays within 16 bits and is never clipped.
MAX_INPUT = 13 * UNIT
_MAX_MESSAGE = 127
#: ln(1 + exp(−t)) is taken as max(_REACH − t, 0) / 4, with t in steps.
_REACH = 22
_MOST_BITS = 19


def _box_plus(a: Vector, b: Vector) -> Vector:
    """|LLR| of the XOR of two bits: min(a, b) − ln(1 + exp(−|a − b|)) + ln(1 + exp(−a − b)).

    The result is 0 only if a or b is.
    """
    low = a.lesser(b)
    return low - (a.like(_REACH).excess(a.greater(b) - low).lesser(low + low) >> 2)


def _check_messages(incoming: list[Vector]) -> list[Vector]:
    """A check node's messages to its bits, from theirs.

    The least reliable bit gets the exact message. The rest share one magnitude, to which every bit
    contributes.
    """
    magnitudes = [abs(each) for each in incoming]
    # Both queues are worked off in pairs, as in a tournament, so that few steps wait for another.
    winners, losers = list(magnitudes), []
    while len(winners) > 1:
        a, b, *winners = winners
        winners.append(a.lesser(b))
        losers.append(a.greater(b))
    while len(losers) > 1:
        a, b, *losers = losers
        losers.append(_box_plus(a, b))
    least, largest = winners[0], incoming[0].like(_MAX_MESSAGE)
    others = largest.lesser(losers[0]) if losers else largest
    parity = functools.reduce(operator.xor, incoming)
    others, everyone = others.signed(parity), _box_plus(others, least).signed(parity)
    return [
        others.where(magnitude.compare("==", least), everyone).signed(each)
        for each, magnitude in zip(incoming, magnitudes, strict=True)
    ]


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The data pointer of each array, and each integer in 64 bits."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else context.cast(builder, value, kind, types.int64)
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _cases(builder: Any, bits: Any, start: Any, stop: Any) -> Iterator[list[Any]]:
    """Branch on the length of bits[start:stop], and give each branch those bits."""
    first, end = builder.gep(bits, [start]), builder.append_basic_block()
    switch = builder.switch(builder.sub(stop, start), end)
    for count in range(1, _MOST_BITS + 1):
        branch = builder.append_basic_block()
        switch.add_case(count, branch)
        builder.position_at_end(branch)
        places = (builder.gep(first, [start.type(i)]) for i in range(count))
        yield [builder.zext(builder.load(place), start.type) for place in places]
        builder.branch(end)
    builder.position_at_end(end)


@intrinsic
def update(_: Any, beliefs: Any, messages: Any, bits: Any, start: Any, stop: Any, old: Any) -> Any:
    """Replace the messages of the check on bits[start:stop], in `messages` and in `beliefs`.

    Only the lanes in the mask `old` have had messages before.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        *arrays, bits, start, stop, _ = _operands(context, builder, signature, values)
        beliefs, messages = Rows(builder, arrays[0]), Rows(builder, arrays[1], start)
        for tied in _cases(builder, bits, start, stop):
            ties = [(start.type(edge), bit) for edge, bit in enumerate(tied)]
            incoming = [
                beliefs[bit] - messages[edge].wide().where(values[-1], 0) for edge, bit in ties
            ]
            outgoing = _check_messages([each.narrow() for each in incoming])
            for (edge, bit), each, message in zip(ties, incoming, outgoing, strict=True):
                messages[edge], beliefs[bit] = message, each + message.wide()

    return types.none(beliefs, messages, bits, start, stop, types.uint32), emit


@intrinsic
def unmet(_: Any, signs: Any, bits: Any, start: Any, stop: Any, length: Any) -> Any:
    """The mask of lanes that fail one of the run of checks that begins with bits[start:stop].

    `signs` holds each bit's mask of negative lanes, and `LONGEST_RUN` entries to spare.
    """
    kind = ir.VectorType(ir.IntType(LANES), LONGEST_RUN)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signs, bits, start, stop, length = _operands(context, builder, signature, values)
        total = cgutils.alloca_once_value(builder, kind(None))
        with cgutils.for_range(builder, stop, start) as loop:
            bit = builder.zext(builder.load(builder.gep(bits, [loop.index])), start.type)
            term = builder.load(builder.bitcast(builder.gep(signs, [bit]), total.type), align=4)
            builder.store(builder.xor(builder.load(total), term), total)
        mask = builder.sub(builder.shl(length.type(1), length), length.type(1))
        flags = ir.VectorType(ir.IntType(1), LONGEST_RUN)
        within = builder.bitcast(builder.trunc(mask, ir.IntType(LONGEST_RUN)), flags)
        name = f"llvm.vector.reduce.or.v{LONGEST_RUN}i{LANES}"
        either = ir.FunctionType(kind.element, [kind])
        function = cgutils.get_or_insert_function(builder.module, either, name)
        return builder.call(function, [builder.select(within, builder.load(total), kind(None))])

    return types.uint32(signs, bits, start, stop, length), emit


def _lanes_that_are(relation: str) -> Any:
    def typed(_: Any, beliefs: Any, bit: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data, row = _operands(context, builder, signature, values)
            return Rows(builder, data)[row].compare(relation, 0)

        return types.uint32(beliefs, bit), emit

    return intrinsic(typed)


@intrinsic
def keep(_: Any, beliefs: Any, bit: Any, old: Any) -> Any:
    """Set beliefs[bit] to 0 outside the lanes of the mask `old`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, row, _ = _operands(context, builder, signature, values)
        rows = Rows(builder, data)
        rows[row] = rows[row].where(values[-1], 0)

    return types.none(beliefs, bit, types.uint32), emit


#: `negative(beliefs, bit)` and `zero(beliefs, bit)`: the mask of lanes where beliefs[bit] is so.
negative = _lanes_that_are("<")
zero = _lanes_that_are("==")
