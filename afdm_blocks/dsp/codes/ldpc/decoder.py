"""Layered belief propagation in integers, with a codeword in each vector lane.

A lane takes the next codeword as soon as its own has passed its checks or used up its iterations.
Lanes share nothing and all arithmetic is exact, so a codeword's result depends on that codeword
alone.
"""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.ldpc.graph import LONGEST_RUN, Graph, Lists
from afdm_blocks.dsp.codes.ldpc.nodes import MAX_INPUT, UNIT, keep, negative, unmet, update, zero
from afdm_blocks.dsp.codes.ldpc.vectors import LANES
from afdm_blocks.dsp.jit import aligned_empty, kernel

#: This many beliefs (posterior LLRs) stay in the L1 cache while codewords enter or leave.
_CHUNK = 256
_IDLE = -1
_LARGEST = np.finfo(np.float32).max
_NOT_FINITE = (
    "LLRs must be finite, but some are NaN or infinite: "
    "check the noise variance, and give a sure bit a large number such as ±100"
)


def decode(graph: Graph, llrs: Array, iterations: int, soft: bool) -> tuple[Array, Array, Array]:
    """Bits, extrinsic LLRs (none unless `soft`) and passes, from (codewords, n) LLRs."""
    first, llrs = int(graph.sent[0]), _single(llrs)
    buffer_size = graph.size - first
    if len(graph.sent) <= buffer_size:
        return _run(graph, llrs, graph.bits_per_symbol, iterations, soft)
    _check(llrs)
    in_order = llrs[:, np.arange(len(graph.sent)).reshape(-1, graph.bits_per_symbol).T.ravel()]
    sums = np.zeros((len(llrs), buffer_size))
    for start in range(0, len(graph.sent), buffer_size):
        lap = in_order[:, start : start + buffer_size]
        sums[:, : lap.shape[1]] += lap
    bits, extrinsic, passed = _run(graph, _single(sums), 1, iterations, soft)
    if soft:  # To one copy of a bit, the other copies are extrinsic too.
        source = graph.sent - first
        extrinsic = _single(sums[:, source] - llrs + extrinsic[:, source])
    return bits, extrinsic, passed


def _check(llrs: Array) -> None:
    if not np.isfinite(llrs).all():
        raise ValueError(_NOT_FINITE)


def _single(llrs: Array) -> Array:
    """As contiguous float32. What was finite stays so."""
    if llrs.dtype.kind == "f" and llrs.itemsize > 4:
        _check(llrs)
        return np.clip(llrs, -_LARGEST, _LARGEST, out=np.empty(llrs.shape, np.float32))
    return np.require(llrs, np.float32, ["C", "A", "W"])


def _run(
    graph: Graph, llrs: Array, stride: int, iterations: int, soft: bool
) -> tuple[Array, Array, Array]:
    """Decode from one LLR for each sent bit, interleaved for `stride` bits per symbol."""
    decided, passed = np.empty((len(llrs), graph.k), np.uint8), np.empty(len(llrs), np.bool_)
    extrinsic = np.empty((len(llrs) if soft else 0, llrs.shape[1]), np.float32)
    beliefs = aligned_empty((graph.size, LANES), np.int16)
    messages = aligned_empty((len(graph.checks.bits), LANES), np.int8)
    if not _decode(graph, llrs, stride, iterations, beliefs, messages, decided, extrinsic, passed):
        raise ValueError(_NOT_FINITE)
    return decided, extrinsic, passed


@kernel
def _decode(
    graph: Graph,
    llrs: Array,
    stride: int,
    iterations: int,
    beliefs: Array,
    messages: Array,
    decided: Array,
    extrinsic: Array,
    passed: Array,
) -> bool:
    """Fill the last three arrays. False if an LLR is not finite."""
    words, ages = np.full(LANES, _IDLE), np.zeros(LANES, np.int64)
    inputs, moving = np.empty((LANES, llrs.shape[1]), np.int16), np.empty(LANES, np.int64)
    signs, first = np.zeros(graph.size + LONGEST_RUN, np.uint32), int(graph.sent[0])
    old = 0  # The mask of lanes that keep their codeword. The others' memory is ignored.
    taken = finished = 0
    bounds, bits = graph.checks
    while finished < len(llrs):
        count = 0
        for lane in range(LANES):
            if words[lane] == _IDLE and taken < len(llrs):
                if not _quantize(llrs[taken], inputs[lane]):
                    return False
                words[lane], ages[lane], moving[count] = taken, 0, lane
                taken, count = taken + 1, count + 1
        if count:
            _enter(inputs, moving[:count], first, stride, old, beliefs)
        for check in range(len(bounds) - 1):
            update(beliefs, messages, bits, bounds[check], bounds[check + 1], old)
        failing = _failing(graph.runs, graph.run_lengths, graph.k, beliefs, signs)
        count = 0
        for lane in range(LANES):
            ages[lane] += 1
            word, fails = words[lane], failing >> lane & 1
            if word != _IDLE and (not fails or ages[lane] == iterations):
                passed[word] = not fails
                _decide(signs, lane, decided[word])
                moving[count] = lane
                count += 1
        if len(extrinsic):
            _leave(beliefs, moving[:count], first, stride, inputs, words, extrinsic)
        old = (1 << LANES) - 1
        for lane in moving[:count]:
            words[lane], old = _IDLE, old ^ 1 << lane
        finished += count
    return True


@kernel
def _quantize(llrs: Array, steps: Array) -> bool:
    """Round to whole steps, but never to 0: the weakest LLR keeps its sign. True if all finite."""
    finite, limit = True, np.float32(MAX_INPUT)
    for i in range(len(llrs)):
        finite &= bool(abs(llrs[i]) <= _LARGEST)
        size = abs(llrs[i]) * np.float32(UNIT) + np.float32(0.5)
        size = size if size < limit else limit
        size = size if size > np.float32(1) else np.float32(1)
        whole = np.int32(np.copysign(size, llrs[i]))
        steps[i] = whole if llrs[i] != np.float32(0) else np.int32(0)
    return finite


@kernel
def _enter(inputs: Array, lanes: Array, first: int, stride: int, old: int, beliefs: Array) -> None:
    """Start the beliefs of `lanes` from their inputs, and from 0 for punctured bits."""
    for bit in range(first):
        keep(beliefs, bit, old)
    for bit in range(first + inputs.shape[1], len(beliefs)):
        keep(beliefs, bit, old)
    symbols, cells, steps = inputs.shape[1] // stride, beliefs.ravel(), inputs.ravel()
    for place in range(stride):
        for start in range(0, symbols, _CHUNK):
            for lane in lanes:
                cell = (first + place * symbols + start) * LANES + lane
                step = lane * inputs.shape[1] + start * stride + place
                for i in range(min(_CHUNK, symbols - start)):
                    cells[np.uint64(cell + i * LANES)] = steps[np.uint64(step + i * stride)]


@kernel
def _leave(
    beliefs: Array, lanes: Array, first: int, stride: int, inputs: Array, words: Array, out: Array
) -> None:
    """Write the extrinsic LLRs of `lanes` to `out`. This overwrites their inputs."""
    symbols, cells, steps = inputs.shape[1] // stride, beliefs.ravel(), inputs.ravel()
    for lane in lanes:
        word, given = out[words[lane]], inputs[lane]
        for i in range(len(word)):
            word[i] = given[i]
    for place in range(stride):
        for start in range(0, symbols, _CHUNK):
            for lane in lanes:
                cell = (first + place * symbols + start) * LANES + lane
                step = lane * inputs.shape[1] + start * stride + place
                for i in range(min(_CHUNK, symbols - start)):
                    steps[np.uint64(step + i * stride)] = cells[np.uint64(cell + i * LANES)]
    for lane in lanes:
        word, final = out[words[lane]], inputs[lane]
        for i in range(len(word)):
            word[i] = (np.float32(final[i]) - word[i]) * np.float32(1 / UNIT)


@kernel
def _decide(signs: Array, lane: int, decided: Array) -> None:
    mask = np.uint32(1 << lane)
    for i in range(len(decided)):
        decided[i] = np.uint32(signs[i] & mask) != 0


@kernel
def _failing(runs: Lists, lengths: Array, k: int, beliefs: Array, signs: Array) -> int:
    """The mask of lanes that fail a check, or know nothing of an information bit.

    Without the second test, LLRs of 0 would pass as the all-zero codeword. This also sets
    `signs`.
    """
    failing = np.uint32(0)
    for bit in range(k):
        failing |= zero(beliefs, bit)
        signs[bit] = negative(beliefs, bit)
    for bit in range(np.uint64(k), np.uint64(len(beliefs))):
        signs[bit] = negative(beliefs, bit)
    bounds, bits = runs
    for run in range(len(lengths)):
        failing |= unmet(signs, bits, bounds[run], bounds[run + 1], lengths[run])
    return int(failing)
