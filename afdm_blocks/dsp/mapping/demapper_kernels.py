"""Mapper and demapper kernels for any constellation.

Points are a `table` of float32 with the rows 2·Re a, 2·Im a and |a|². The loops over symbols are
the inner ones, so that they fill the processor's vectors.
"""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Symbols that are worked on at once.
_RUN = 512
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


def point_table(points: Array) -> Array:
    return np.stack([2 * points.real, 2 * points.imag, np.abs(points) ** 2]).astype(np.float32)


@kernel
def map_bits(bits: Array, count: int, points: Array, out: Array) -> None:
    """Look up each `count` bits, most significant first, in `points`."""
    if count == 1:
        zero, one = points[0], points[1]
        for i in range(len(out)):
            out[i] = one if bits[i] else zero
        return
    for i in range(len(out)):
        label = 0
        for b in range(count):
            label = 2 * label + bits[np.uint64(i * count + b)]
        out[i] = points[np.uint64(label)]


@kernel
def nearest(parts: Array, table: Array, labels: Array) -> None:
    """The label of the nearest point to each symbol, whose real and imaginary `parts` alternate."""
    real, imag = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    best, found = np.empty(_RUN, np.float32), np.empty(_RUN, np.int32)
    for start in range(0, len(labels), _RUN):
        some, out = parts[2 * start :], labels[start : start + _RUN]
        for i in range(len(out)):
            real[i], imag[i], best[i], found[i] = some[2 * i], some[2 * i + 1], -np.inf, 0
        for k in range(table.shape[1]):
            a, b, energy, label = table[0, k], table[1, k], table[2, k], np.int32(k)
            for i in range(len(out)):
                metric, before, old = a * real[i] + b * imag[i] - energy, best[i], found[i]
                found[i] = max(old, np.int32(label * (metric > before)))
                best[i] = max(before, metric)
        for i in range(len(out)):
            out[i] = found[i]


@kernel
def posterior(parts: Array, precisions: Array, table: Array, means: Array, spreads: Array) -> None:
    """The posterior mean, with its parts alternating, and variance of each sent symbol."""
    work = np.empty((7, _RUN), np.float32)
    real, imag, mean_real, mean_imag, spread = work[0], work[1], work[2], work[3], work[4]
    for start in range(0, len(spreads), _RUN):
        some, weights = parts[2 * start :], precisions[start : start + _RUN]
        for i in range(len(weights)):
            real[i], imag[i] = some[2 * i] * weights[i], some[2 * i + 1] * weights[i]
        moments(real, imag, weights, table, mean_real, mean_imag, spread, work[5], work[6])
        out, out_spreads = means[2 * start :], spreads[start:]
        for i in range(len(weights)):
            out[2 * i], out[2 * i + 1], out_spreads[i] = mean_real[i], mean_imag[i], spread[i]


@kernel
def moments(
    real: Array,
    imag: Array,
    precisions: Array,
    table: Array,
    mean_real: Array,
    mean_imag: Array,
    spread: Array,
    peak: Array,
    total: Array,
) -> None:
    """The mean and the variance of a, where P(a) ∝ exp(2·Re(a*·(real + j·imag)) − precision·|a|²).

    `total` is left as one over the probability of the likeliest point. `peak` is scratch.
    """
    count = len(precisions)
    for i in range(count):
        peak[i], total[i], mean_real[i], mean_imag[i], spread[i] = -np.inf, 0, 0, 0, 0
    for k in range(table.shape[1]):
        a, b, energy = table[0, k], table[1, k], table[2, k]
        for i in range(count):
            peak[i] = max(peak[i], a * real[i] + b * imag[i] - energy * precisions[i])
    for k in range(table.shape[1]):
        a, b, energy = table[0, k], table[1, k], table[2, k]
        for i in range(count):
            weight = quick_exp(a * real[i] + b * imag[i] - energy * precisions[i] - peak[i])
            total[i] += weight
            mean_real[i] += weight * a
            mean_imag[i] += weight * b
            spread[i] += weight * energy
    for i in range(count):
        share = _ONE / total[i]
        a, b = _HALF * share * mean_real[i], _HALF * share * mean_imag[i]
        mean_real[i], mean_imag[i] = a, b
        spread[i] = max(share * spread[i] - a * a - b * b, _ZERO)


@kernel
def quick_exp(x: np.float32) -> np.float32:
    """exp(x) for x ≤ 0, to within 3e-6. The library's is a call, which keeps a loop scalar."""
    x = max(x, np.float32(-32)) * np.float32(1 / 32)
    y = np.float32(1 / 24) + x * np.float32(1 / 120)
    y = _ONE + x * (_ONE + x * (_HALF + x * (np.float32(1 / 6) + x * y)))
    for _ in range(5):
        y *= y
    return y
