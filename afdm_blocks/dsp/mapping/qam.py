"""Gray-coded square QAM: mapping, decisions and the exact bit error rate."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from afdm_blocks.checks import Array, choice, whole
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import LEAST_VARIANCE, Constellation, as_parts, log_sum
from afdm_blocks.dsp.mapping.demapper_kernels import quick_exp

ORDERS = (4, 16, 64, 256)


@dataclass(frozen=True)
class Qam(Constellation):
    """Square QAM of unit mean energy.

    The first half of a symbol's bits sets its real part and the second its imaginary part. Each
    half, most significant bit first, is the Gray code of the level, counted from the highest.

    >>> qam = Qam(16)
    >>> symbols = qam.map([0, 0, 1, 1])
    >>> np.round(symbols * 10**0.5), qam.decide(symbols)
    (array([3.-1.j], dtype=complex64), array([0, 0, 1, 1], dtype=uint8))
    """

    order: int = 4

    def __post_init__(self) -> None:
        order = whole("qam", choice("qam", self.order, ORDERS), 4, 256)
        object.__setattr__(self, "order", order)

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return self.order.bit_length() - 1

    @property
    def name(self) -> str:
        return f"{self.order}-QAM"

    @cached_property
    def points(self) -> Array:
        """The points as complex128, indexed by label."""
        return np.asarray((self.levels_by_label[:, None] + 1j * self.levels_by_label).reshape(-1))

    def tags(self) -> dict[str, Any]:
        return {"qam": self.order}

    @cached_property
    def levels(self) -> Array:
        """The values that the real or the imaginary part takes, highest first."""
        side = math.isqrt(self.order)
        return np.arange(side - 1, -side, -2) * math.sqrt(1.5 / (self.order - 1))

    @cached_property
    def levels_by_label(self) -> Array:
        index = np.arange(len(self.levels))
        return np.asarray(self.levels[np.argsort(index ^ index >> 1)])

    @cached_property
    def _labels(self) -> Array:
        """The bits of each level: (levels, bits / 2)."""
        index = np.arange(len(self.levels))[:, None]
        return ((index ^ index >> 1) >> np.arange(self.bits // 2)[::-1] & 1).astype(np.uint8)

    def _alphabet(self) -> Array:
        return self.levels_by_label.astype(np.float32)

    def decide(self, symbols: ArrayLike) -> Array:
        """The bits of the nearest point to each unbiased symbol: uint8 (..., symbols · bits)."""
        parts = as_parts(symbols)
        bits = np.empty(parts.size * self.bits // 2, np.uint8)
        _decide(parts.reshape(-1), np.float32(abs(self.levels).min()), self.bits // 2, bits)
        return bits.reshape(*parts.shape[:-1], parts.shape[-1] * self.bits // 2)

    def llrs(self, symbols: ArrayLike, variances: ArrayLike) -> Array:
        """Exact ln P(0)/P(1) of each bit, for unbiased symbols with circular Gaussian errors."""
        metrics = self._metrics(symbols, variances)
        each = [
            log_sum(metrics[label == 0]) - log_sum(metrics[label == 1]) for label in self._labels.T
        ]
        return np.stack(each, axis=-1).reshape(*metrics.shape[1:-1], metrics.shape[-1] * len(each))

    def posterior(self, symbols: ArrayLike, variances: ArrayLike) -> tuple[Array, Array]:
        """The posterior mean and variance of each sent symbol. The arguments are as for `llrs`."""
        if self.order == 4:
            parts = as_parts(symbols)
            given = np.broadcast_to(np.asarray(variances, np.float32), np.shape(symbols))
            means, spreads = np.empty_like(parts), np.empty(given.shape, np.float32)
            _soft_signs(parts.reshape(-1), given.flatten(), means.reshape(-1), spreads.reshape(-1))
            return means.view(np.complex64), spreads
        weights = self._metrics(symbols, variances)
        weights -= weights.max(axis=0)
        # The floor keeps subnormal numbers, which are slow, out of the sums.
        np.exp(np.maximum(weights, -60, out=weights), out=weights)
        levels = self.levels.astype(np.float32)
        mean, variance = np.empty((2, *weights.shape[1:]), np.float32)
        _moments(weights.reshape(len(levels), -1), levels, mean.reshape(-1), variance.reshape(-1))
        return mean.view(np.complex64), variance[..., 0::2] + variance[..., 1::2]

    def squared_distances(self, symbols: ArrayLike) -> Array:
        """The squared distance from each symbol to the nearest point."""
        parts, levels = as_parts(symbols), self.levels.astype(np.float32)
        misses = np.empty_like(parts)
        _miss(parts.reshape(-1), levels[0], levels[0] - levels[1], misses.reshape(-1))
        misses *= misses
        return misses[..., 0::2] + misses[..., 1::2]

    def ber(self, sinr: ArrayLike) -> Array:
        """The exact bit error rate at each linear SINR, for Gaussian noise and interference."""
        distance = np.sqrt(np.asarray(sinr, np.float64) * (3 / (self.order - 1)))
        weights = added_bit_errors(self.order) * (4 / len(self.levels) / self.bits)
        terms = (w * special.ndtr(-(2 * i + 1) * distance) for i, w in enumerate(weights))
        return np.asarray(sum(terms))

    def _scatter(self, deviations: Array) -> Array:
        normal = special.ndtri((np.arange(512) + 0.5) / 512) * math.sqrt(0.5)
        parts = self.levels[:, None] + deviations * normal
        return np.asarray(self.squared_distances((1 + 1j) * parts).mean(axis=(1, 2)))

    def _metrics(self, symbols: ArrayLike, variances: ArrayLike) -> Array:
        """Log-likelihoods up to a constant: (levels, ..., 2 · symbols)."""
        parts = as_parts(symbols)
        spread = np.broadcast_to(np.asarray(variances, np.float32), np.shape(symbols))
        metrics = np.empty((len(self.levels), *parts.shape), np.float32)
        _log_likelihoods(
            parts.reshape(-1),
            1 / np.maximum(spread, np.float32(LEAST_VARIANCE)).reshape(-1),
            self.levels.astype(np.float32),
            metrics.reshape(len(self.levels), -1),
        )
        return metrics


def as_constellation(qam: int | Constellation) -> Constellation:
    """The constellation for a `qam` argument. Each order has one object, which keeps its tables."""
    return qam if isinstance(qam, Constellation) else _QAMS[Qam(qam).order]


_QAMS = {order: Qam(order) for order in ORDERS}


@cache
def added_bit_errors(order: int) -> Array:
    """The bit errors that crossing the i-th threshold to one side adds, summed over all levels."""
    side = math.isqrt(order)
    labels = np.arange(side) ^ np.arange(side) >> 1
    wrong = np.bitwise_count(labels[:, None] ^ labels).astype(np.int64)
    return np.array([np.trace(np.diff(wrong, axis=1), offset=i) for i in range(side - 1)])


@kernel
def _decide(parts: Array, unit: np.float32, count: int, out: Array) -> None:
    """Each bit of a Gray code is the sign of the value folded about the thresholds before it."""
    if count == 1:
        for i in range(len(parts)):
            out[i] = parts[i] < 0
        return
    for i in range(len(parts)):
        value, threshold = parts[i], unit * np.float32(1 << (count - 1))
        for b in range(count):
            out[np.uint64(i * count + b)] = value < 0
            value, threshold = abs(value) - threshold, threshold * np.float32(0.5)


@kernel
def _miss(parts: Array, top: np.float32, spacing: np.float32, out: Array) -> None:
    for i in range(len(parts)):
        below = top - abs(parts[i])
        out[i] = below - np.rint(max(below, np.float32(0)) / spacing) * spacing


@kernel
def _log_likelihoods(parts: Array, precisions: Array, levels: Array, out: Array) -> None:
    # The square of the received value is the same for every level, so it is left out.
    for k in range(len(levels)):
        level, row = levels[k], out[k]
        for i in range(len(precisions)):
            row[2 * i] = (parts[2 * i] + parts[2 * i] - level) * level * precisions[i]
            row[2 * i + 1] = (parts[2 * i + 1] + parts[2 * i + 1] - level) * level * precisions[i]


@kernel
def _soft_signs(parts: Array, variances: Array, means: Array, spreads: Array) -> None:
    """The posterior of 4-QAM, where each part's mean is a hyperbolic tangent."""
    one, level = np.float32(1), np.float32(0.5**0.5)
    for i in range(len(variances)):
        slope = np.float32(-(8**0.5)) / max(variances[i], np.float32(LEAST_VARIANCE))
        real, imag = parts[2 * i], parts[2 * i + 1]
        # The odds against each sign.
        a, b = quick_exp(slope * abs(real)), quick_exp(slope * abs(imag))
        right_a, right_b = one / (one + a), one / (one + b)
        means[2 * i] = np.copysign(level * (one - a) * right_a, real)
        means[2 * i + 1] = np.copysign(level * (one - b) * right_b, imag)
        spreads[i] = np.float32(2) * (a * right_a * right_a + b * right_b * right_b)


@kernel
def _moments(weights: Array, levels: Array, mean: Array, variance: Array) -> None:
    total = np.zeros_like(mean)
    mean[:] = 0
    variance[:] = 0
    for k in range(len(levels)):
        level, row = levels[k], weights[k]
        for i in range(len(mean)):
            total[i] += row[i]
            mean[i] += row[i] * level
    mean /= total
    for k in range(len(levels)):
        level, row = levels[k], weights[k]
        for i in range(len(mean)):
            variance[i] += row[i] * (level - mean[i]) * (level - mean[i])
    variance /= total
