"""The encoder. An integer holds the same bit of 32 codewords, so one XOR serves them all."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.ldpc.graph import Graph
from afdm_blocks.dsp.jit import kernel

_AT_ONCE = 32


def encode(graph: Graph, bits: Array) -> Array:
    """(codewords, k) contiguous uint8 to (codewords, n)."""
    coded = np.empty((len(bits), len(graph.sent)), np.uint8)
    _encode(bits, graph.size, *graph.steps, graph.sent, coded)
    return coded


@kernel
def _encode(words: Array, size: int, bounds: Array, bits: Array, sent: Array, coded: Array) -> None:
    packed, chosen = np.empty(size, np.uint32), np.empty(len(sent), np.uint32)
    for first in range(0, len(words), _AT_ONCE):
        count = min(_AT_ONCE, len(words) - first)
        packed[:] = 0
        for lane in range(count):
            word = words[first + lane]
            for i in range(len(word)):
                packed[i] |= np.uint32(word[i]) << (lane & 31)
        for step in range(len(bounds) - 1):
            total = np.uint32(0)
            for entry in range(bounds[step], bounds[step + 1]):
                total ^= packed[bits[entry]]  # The bit to be set is still 0.
            packed[bits[bounds[step + 1] - 1]] = total
        for i in range(len(sent)):
            chosen[i] = packed[sent[i]]
        for lane in range(count):
            word, mask = coded[first + lane], np.uint32(1 << lane)
            for i in range(len(word)):
                word[i] = np.uint32(chosen[i] & mask) != 0
