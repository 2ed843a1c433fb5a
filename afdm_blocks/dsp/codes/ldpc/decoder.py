"""Layered belief propagation in 16 bits, with a word in each vector lane.

A lane takes the next word as soon as its own has passed its checks or used up its iterations.
Lanes share nothing and all arithmetic is exact, so a word's result depends on that word alone.
"""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.ldpc import shorts
from afdm_blocks.dsp.codes.ldpc.graph import Graph
from afdm_blocks.dsp.codes.ldpc.shorts import (
    LANES,
    excess,
    greater,
    if_equal,
    lesser,
    load,
    magnitude,
    negatives,
    signed,
    spread,
    store,
)
from afdm_blocks.dsp.jit import kernel

#: Steps to one unit of LLR.
_UNIT = 32
#: The largest input and the largest message. A bit has at most 30 checks, so its belief stays
#: within 16 bits and is never clipped. One sure check outweighs any input.
_SUREST_INPUT = 24 * _UNIT
_SUREST_MESSAGE = 32 * _UNIT
#: ln(1 + exp(−t)) is taken as max(_REACH − t, 0)² >> _SHIFT, with t in steps.
_REACH = 104
_SHIFT = 9
#: So many beliefs stay in the first cache while words enter or leave their lanes.
_PIECE = 128
_IDLE = -1


def decode(
    graph: Graph, k: int, llrs: Array, iterations: int, soft: bool
) -> tuple[Array, Array, Array]:
    """Bits, extrinsic LLRs (none unless `soft`) and passes, from (words, n) finite float32."""
    sent, totals = graph.sent, llrs
    repeats = len(sent) > graph.size - int(sent[0])
    if repeats:
        order = np.argsort(sent, kind="stable")
        sent, starts, copies = np.unique(sent[order], return_index=True, return_inverse=True)
        sums = np.add.reduceat(llrs[:, order], starts, axis=1, dtype=np.float64)
        totals = single(sums)
    bits, passed = np.empty((len(llrs), k), np.uint8), np.empty(len(llrs), np.bool_)
    extrinsic = np.empty((len(llrs) if soft else 0, len(sent)), np.float32)
    memory = shorts.empty(graph.size), shorts.empty(len(graph.checks.bits)), shorts.empty(1)
    _decode(totals, sent, *graph.checks, iterations, *memory, bits, extrinsic, passed)
    if repeats and soft:  # To one copy of a bit, the other copies are extrinsic too.
        source = copies[np.argsort(order)]
        extrinsic = single(sums[:, source] - llrs + extrinsic[:, source])
    return bits, extrinsic, passed


def single(llrs: Array) -> Array:
    """Finite LLRs as contiguous float32, still finite."""
    if llrs.dtype.kind == "f" and llrs.itemsize > 4:
        largest = np.finfo(np.float32).max
        return np.clip(llrs, -largest, largest, out=np.empty(llrs.shape, np.float32))
    return np.require(llrs, np.float32, ["C", "A", "W"])


@kernel
def _decode(
    llrs: Array,
    sent: Array,
    bounds: Array,
    bits: Array,
    iterations: int,
    beliefs: Array,
    messages: Array,
    kept: Array,
    decided: Array,
    extrinsic: Array,
    passed: Array,
) -> None:
    """`kept` is all ones in the lanes whose word goes on, and 0 where memory is to be ignored."""
    words, ages = np.full(LANES, _IDLE), np.zeros(LANES, np.int64)
    inputs = np.empty((LANES, len(sent)), np.int16)
    signs, moving = np.empty(len(beliefs), np.uint32), np.empty(LANES, np.int64)
    store(kept, 0, spread(0))
    taken = finished = 0
    while finished < len(llrs):
        count = 0
        for lane in range(LANES):
            if words[lane] == _IDLE and taken < len(llrs):
                _quantize(llrs[taken], inputs[lane])
                words[lane], ages[lane], moving[count] = taken, 0, lane
                taken, count = taken + 1, count + 1
        if count:
            _enter(inputs, moving[:count], sent, kept, beliefs)
        _iterate(bounds, bits, kept, beliefs, messages)
        failing = _failing(bounds, bits, decided.shape[1], beliefs, signs)
        count = 0
        for lane in range(LANES):
            ages[lane] += 1
            word, fails = words[lane], failing >> lane & 1
            kept[0, lane] = -1
            if word != _IDLE and (not fails or ages[lane] == iterations):
                passed[word] = not fails
                _decide(signs, lane, decided[word])
                moving[count] = lane
                count += 1
        if len(extrinsic):
            _leave(beliefs, moving[:count], sent, inputs, words, extrinsic)
        for i in range(count):
            words[moving[i]], kept[0, moving[i]] = _IDLE, 0
        finished += count


@kernel
def _quantize(llrs: Array, steps: Array) -> None:
    """Round to whole steps, but never to 0: the faintest LLR keeps its sign."""
    for i in range(len(llrs)):
        size = min(abs(llrs[i]) * np.float32(_UNIT), np.float32(_SUREST_INPUT))
        whole = np.int32(max(size + np.float32(0.5), np.float32(1)))
        steps[i] = whole if llrs[i] > 0 else -whole if llrs[i] < 0 else 0


@kernel
def _enter(inputs: Array, lanes: Array, sent: Array, kept: Array, beliefs: Array) -> None:
    """Start the beliefs of `lanes` from their inputs, and from 0 for bits that were not sent."""
    keep = load(kept, 0)
    for bit in range(len(beliefs)):
        store(beliefs, bit, load(beliefs, bit) & keep)
    for start in range(0, len(sent), _PIECE):
        for lane in lanes:
            for i in range(np.uint64(start), np.uint64(min(start + _PIECE, len(sent)))):
                beliefs[sent[i], np.uint64(lane)] = inputs[np.uint64(lane), i]


@kernel
def _leave(
    beliefs: Array, lanes: Array, sent: Array, inputs: Array, words: Array, extrinsic: Array
) -> None:
    """What the checks have added to the inputs of `lanes`."""
    for start in range(0, len(sent), _PIECE):
        for lane in lanes:
            word = np.uint64(words[lane])
            for i in range(np.uint64(start), np.uint64(min(start + _PIECE, len(sent)))):
                added = beliefs[sent[i], np.uint64(lane)] - inputs[np.uint64(lane), i]
                extrinsic[word, i] = np.float32(added) * np.float32(1 / _UNIT)


@kernel
def _decide(signs: Array, lane: int, decided: Array) -> None:
    mask = np.uint32(1 << lane)
    for i in range(len(decided)):
        decided[i] = np.uint32(signs[i] & mask) != 0


@kernel
def _combine(a: Array, b: Array) -> Array:
    """How sure the sum of two bits is: min(a, b) − ln(1 + exp(−|a − b|)) + ln(1 + exp(−a − b)).

    The result is 0 only if a or b is.
    """
    low = lesser(a, b)
    near = excess(_REACH, greater(a, b) - low)
    far = excess(near, low + low)
    return low - ((near - far) * (near + far) >> _SHIFT)  # type: ignore[no-any-return]


@kernel
def _iterate(bounds: Array, bits: Array, kept: Array, beliefs: Array, messages: Array) -> None:
    """Each check in turn tells its bits what the others say of them.

    The least sure bit gets just that. The rest share one magnitude, to which all bits contribute.
    """
    keep = load(kept, 0)
    for check in range(len(bounds) - 1):
        start, stop = bounds[check], bounds[check + 1]
        parity, least, others = spread(0), spread(_SUREST_MESSAGE), spread(_SUREST_MESSAGE)
        for edge in range(start, stop):
            told = load(beliefs, bits[edge]) - (load(messages, edge) & keep)
            store(messages, edge, told)
            parity, size = parity ^ told, magnitude(told)
            larger, least = greater(least, size), lesser(least, size)
            others = lesser(others, larger) if edge - start < 2 else _combine(others, larger)
        everyone = _combine(others, least)
        for edge in range(start, stop):
            told = load(messages, edge)
            message = signed(if_equal(magnitude(told), least, others, everyone), parity ^ told)
            store(messages, edge, message)
            store(beliefs, bits[edge], told + message)


@kernel
def _failing(bounds: Array, bits: Array, k: int, beliefs: Array, signs: Array) -> int:
    """A bit for each lane that fails a check, or knows nothing of an information bit.

    Without the second test, silence would pass as the word of all zeros. This also sets `signs`.
    """
    least = spread(1)
    for bit in range(len(beliefs)):
        belief = load(beliefs, bit)
        signs[bit] = negatives(belief)
        if bit < k:
            least = lesser(least, magnitude(belief))
    failing = negatives(least - 1)
    for check in range(len(bounds) - 1):
        parity = np.uint32(0)
        for edge in range(bounds[check], bounds[check + 1]):
            parity ^= signs[bits[edge]]
        failing |= parity
    return int(failing)
