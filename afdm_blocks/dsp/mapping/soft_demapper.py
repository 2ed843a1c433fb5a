"""Soft demapping with bit priors, and error variances estimated from the symbols' scatter."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.mapping.constellation import LEAST_VARIANCE, Constellation, log_sum
from afdm_blocks.dsp.mapping.qam import Qam

#: Values times points that are worked on at once.
_CHUNK = 2**16


class SoftDemapper:
    """A MAP demapper for unbiased `symbols`, their `variances`, and prior `llrs` of their bits.

    A square QAM is taken as twice as many real symbols, each with few levels.
    """

    def __init__(self, points: Constellation, symbols: Array, variances: Array, llrs: Array):
        self._shape = symbols.shape
        self._values = np.ascontiguousarray(symbols, np.complex64).reshape(-1)
        self._precisions = 1 / np.maximum(variances, LEAST_VARIANCE, dtype=np.float32).reshape(-1)
        self._points = points.points.astype(np.complex64)
        if isinstance(points, Qam):
            self._values, self._precisions = self._values.view("f4"), self._precisions.repeat(2)
            self._points = points.levels_by_label.astype(np.float32)
        width = len(self._points).bit_length() - 1
        self._ones = np.arange(len(self._points)) >> np.arange(width)[::-1, None] & 1 == 1
        self._priors = llrs.reshape(-1, width)

    def extrinsic_llrs(self) -> Array:
        """Each bit's LLR from its symbol and the other bits' priors, shape (frames, bits)."""
        out = np.empty(self._priors.shape, np.float32)
        for some, metrics in self._metrics():
            for place, ones in enumerate(self._ones):
                out[some, place] = log_sum(metrics[~ones]) - log_sum(metrics[ones])
        out -= self._priors
        return out.reshape(self._shape[0], -1)

    def posterior(self) -> tuple[Array, Array]:
        """The posterior mean and variance of each sent symbol, given the priors of all its bits."""
        means, spreads = np.empty_like(self._values), np.empty_like(self._precisions)
        points = self._points[:, None]
        for some, metrics in self._metrics():
            weights = np.exp(np.maximum(metrics - metrics.max(axis=0), -60))
            total = weights.sum(axis=0)
            means[some] = (weights * points).sum(axis=0) / total
            spreads[some] = (weights * np.abs(points - means[some]) ** 2).sum(axis=0) / total
        if not np.iscomplexobj(means):
            means, spreads = means.view(np.complex64), spreads[0::2] + spreads[1::2]
        return means.reshape(self._shape), spreads.reshape(self._shape)

    def _metrics(self) -> Iterator[tuple[slice, Array]]:
        """Log-probabilities up to a constant, (points, values), for some values at a time."""
        points, step = self._points[:, None], _CHUNK // len(self._points)
        for start in range(0, len(self._values), step):
            some = slice(start, start + step)
            # The square of the received value is the same for every point, so it is left out.
            metrics = 2 * points.real * self._values[some].real - np.abs(points) ** 2
            if np.iscomplexobj(points):
                metrics += 2 * points.imag * self._values[some].imag
            metrics *= self._precisions[some]
            for place, ones in enumerate(self._ones):
                metrics[ones] -= self._priors[some, place]
            yield some, metrics


def scatter_variances(points: Constellation, symbols: Array, least: Array) -> Array:
    """Each frame's error variance, estimated from its symbols' distances to the nearest points.

    Hard decisions do not scatter, so it is at least `least`.
    """
    scatter = points.squared_distances(symbols).mean(axis=1, dtype=np.float64)
    found = np.maximum(np.interp(scatter, *points.scatter_curve), least)
    return np.asarray(found.astype(np.float32)[:, None].repeat(symbols.shape[1], axis=1))


def raised_variances(points: Constellation, symbols: Array, variances: Array) -> Array:
    """`variances`, raised in each frame by the excess error that its symbols' scatter shows."""
    weights, n = 1 / np.maximum(variances, LEAST_VARIANCE, dtype=np.float64), symbols.shape[1]
    total = weights.sum(axis=1)
    scatter = (points.squared_distances(symbols) * weights).sum(axis=1) / total
    # One standard error comes off, so that chance alone raises few frames.
    excess = np.interp(scatter * (1 - n**-0.5), *points.scatter_curve) - n / total
    return np.asarray(variances + np.maximum(excess, 0).astype(np.float32)[:, None])
