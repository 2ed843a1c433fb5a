"""Any constellation: mapping, decisions, LLRs and the bit error rate, from its points alone."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from afdm_blocks.checks import Array, finite, real
from afdm_blocks.dsp.mapping import demapper_kernels

MAX_POINTS = 256
#: Floor on variances, so that LLRs stay finite without noise.
LEAST_VARIANCE = 1e-12

#: Symbols times points whose LLRs are worked on at once.
_CHUNK = 2**16
#: The directions from a point over which its bit errors are integrated.
_DIRECTIONS = 512
#: The BER is tabled at these values of SINR·d², where d is half the least distance.
_TABLE = np.geomspace(1e-8, 1e3, 1100)


class Constellation:
    """Points in the order of their labels: point i carries the bits of i, highest first.

    Args:
        points: 2, 4, … 256 distinct complex numbers. They are scaled to unit mean energy.
        name: For labels.

    >>> bpsk = Constellation([1, -1], "bpsk")
    >>> bpsk.map([0, 1]).real, bpsk.decide([0.2, -3]), round(float(bpsk.ber(1.0)), 5)
    (array([ 1., -1.], dtype=float32), array([0, 1], dtype=uint8), 0.07865)
    """

    def __init__(self, points: ArrayLike, name: str | None = None) -> None:
        try:
            given = finite("a constellation's points", np.array(points, np.complex128))
        except TypeError:
            raise ValueError(f"a constellation is a list of points, got {points!r:.60}") from None
        if given.ndim != 1 or not 2 <= len(given) <= MAX_POINTS or len(given).bit_count() != 1:
            raise ValueError(
                f"a constellation is a list of 2, 4, … {MAX_POINTS} complex points, "
                f"got shape {given.shape}"
            )
        rms = math.sqrt(np.mean(np.abs(given) ** 2))
        if not _least_distance(given) > 1e-4 * rms:
            raise ValueError("two of the constellation's points are the same, or nearly")
        # Points that are scaled already stay as they are, to the last bit.
        self._points = given if abs(rms - 1) < 1e-12 else given / rms
        self._points.flags.writeable = False
        self._name = f"{len(given)} points" if name is None else str(name)

    @property
    def points(self) -> Array:
        """The points as complex128, indexed by label."""
        return self._points

    @property
    def name(self) -> str:
        return self._name

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return len(self.points).bit_length() - 1

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and np.array_equal(self.points, other.points)

    def __hash__(self) -> int:
        return hash(tuple(self.points.tolist()))

    def __repr__(self) -> str:
        return f"<Constellation {self.name}>"

    def tags(self) -> dict[str, Any]:
        """The stream tags that identify this constellation to a receiver."""
        points = self.points.view(np.float64).tolist()
        return {"constellation": {"name": self.name, "points": points}}

    @staticmethod
    def from_tag(tag: Any) -> Constellation:
        """The constellation that a `constellation` tag describes."""
        try:
            return _tagged(tuple(tag["points"]), tag["name"])
        except (KeyError, TypeError):
            raise ValueError("the constellation tag needs a name and a list of points") from None

    def noise_var(self, ebn0: float) -> float:
        """σn² = 1/(log2(M)·Eb/N0) for Eb/N0 in dB, from −50 to 300. The prefix is not charged."""
        return math.pow(10, -real("ebn0", ebn0, -50, 300) / 10) / self.bits

    def map(self, bits: ArrayLike) -> Array:
        """Bits (..., symbols · bits) to complex64 symbols (..., symbols)."""
        given = np.asarray(bits)
        if given.ndim == 0 or given.shape[-1] % self.bits:
            raise ValueError(
                f"{self.name} takes {self.bits} bits a symbol, got shape {given.shape}"
            )
        if given.size and (given.dtype.kind not in "biu" or given.min() < 0 or given.max() > 1):
            raise ValueError("bits must be the integers 0 and 1, one to an element")
        flat, alphabet = np.ascontiguousarray(given, np.uint8).reshape(-1), self._alphabet()
        count = len(alphabet).bit_length() - 1
        mapped = np.empty(len(flat) // count, alphabet.dtype)
        demapper_kernels.map_bits(flat, count, alphabet, mapped)
        return mapped.view(np.complex64).reshape(*given.shape[:-1], given.shape[-1] // self.bits)

    def decide(self, symbols: ArrayLike) -> Array:
        """The bits of the nearest point to each unbiased symbol: uint8 (..., symbols · bits)."""
        return _in_a_row(self._point_bits.take(self._nearest(symbols), axis=0))

    def llrs(self, symbols: ArrayLike, variances: ArrayLike) -> Array:
        """Exact ln P(0)/P(1) of each bit, for unbiased symbols with circular Gaussian errors."""
        shape, flat = np.shape(symbols), np.ravel(symbols)
        spread = np.maximum(np.broadcast_to(variances, shape).ravel(), LEAST_VARIANCE)
        points, step = self.points[:, None], _CHUNK // len(self.points)
        out = np.empty((len(flat), self.bits), np.float32)
        for start in range(0, len(flat), step):
            some = slice(start, start + step)
            # The square of the received value is the same for every point, so it is left out.
            metrics = 2 * points.real * flat[some].real + 2 * points.imag * flat[some].imag
            metrics = (metrics - np.abs(points) ** 2) / spread[some]
            for place, bit in enumerate(self._point_bits.T):
                out[some, place] = log_sum(metrics[bit == 0]) - log_sum(metrics[bit == 1])
        return _in_a_row(out.reshape(*shape, self.bits))

    def posterior(self, symbols: ArrayLike, variances: ArrayLike) -> tuple[Array, Array]:
        """The posterior mean and variance of each sent symbol. The arguments are as for `llrs`."""
        shape = np.shape(symbols)
        spread = np.broadcast_to(np.asarray(variances, np.float32), shape).reshape(-1)
        precisions = 1 / np.maximum(spread, np.float32(LEAST_VARIANCE))
        means, spreads = np.empty(len(spread), np.complex64), np.empty(len(spread), np.float32)
        parts = as_parts(symbols).ravel()
        demapper_kernels.posterior(parts, precisions, self._table, means.view(np.float32), spreads)
        return means.reshape(shape), spreads.reshape(shape)

    def squared_distances(self, symbols: ArrayLike) -> Array:
        """The squared distance from each symbol to the nearest point."""
        nearest = self.points.astype(np.complex64).take(self._nearest(symbols))
        misses = np.asarray(symbols, np.complex64) - nearest
        return np.asarray(misses.real**2 + misses.imag**2)

    def ber(self, sinr: ArrayLike) -> Array:
        """The bit error rate at each linear SINR, for Gaussian noise and interference."""
        least, logs = self._ber_table
        scaled = np.asarray(sinr, np.float64) * least
        smooth = np.interp(np.log(np.maximum(scaled, _TABLE[0])), np.log(_TABLE), logs)
        return np.asarray(np.exp(smooth - scaled))

    @cached_property
    def least_distance(self) -> float:
        """The minimum Euclidean distance between two points."""
        return _least_distance(self.points)

    @property
    def is_circular(self) -> bool:
        """Whether interference from its points is as strong in every direction. BPSK's is not."""
        return bool(abs(np.mean(self.points**2)) < 0.01)

    @cached_property
    def scatter_curve(self) -> tuple[Array, Array]:
        """The mean squared distance to the nearest point, and the variances that give it."""
        variances = np.append(0, np.geomspace(1e-5, 100, 120))
        return self._scatter(np.sqrt(variances)[:, None, None]), variances

    def _scatter(self, deviations: Array) -> Array:
        count = max(64, 2048 // len(self.points))
        steps = np.arange(count) + 0.5
        # A spiral whose radii are the quantiles of circular Gaussian noise.
        noise = np.sqrt(-np.log(steps / count)) * np.exp(1j * np.pi * (3 - 5**0.5) * steps)
        scattered = self.points[:, None] + deviations * noise
        return np.asarray(self.squared_distances(scattered).mean(axis=(1, 2), dtype=np.float64))

    def _alphabet(self) -> Array:
        """What `map` looks up by label: complex points, or the levels of each real axis."""
        return self.points.astype(np.complex64)

    @cached_property
    def _point_bits(self) -> Array:
        """The bits of each point's label, shape (points, bits)."""
        labels = np.arange(len(self.points))[:, None]
        return (labels >> np.arange(self.bits)[::-1] & 1).astype(np.uint8)

    @cached_property
    def _table(self) -> Array:
        return demapper_kernels.point_table(self.points)

    def _nearest(self, symbols: ArrayLike) -> Array:
        labels = np.empty(np.shape(symbols), np.uint8)
        demapper_kernels.nearest(as_parts(symbols).ravel(), self._table, labels.reshape(-1))
        return labels

    @cached_property
    def _ber_table(self) -> tuple[float, Array]:
        """d², and ln BER + SINR·d² on `_TABLE`.

        Noise is uniform in direction, and reaches past r with probability exp(−SINR·r²). So the
        BER is a sum over the decision boundaries that each ray from each point crosses.
        """
        least = self.least_distance**2 / 4
        crossings = [self._crossings(label) for label in range(len(self.points))]
        squares, changes = (np.concatenate(each) for each in zip(*crossings, strict=True))
        # Crossings at nearly the same distance are taken together.
        bins, members = np.unique(np.rint(2000 * np.log(squares / least)), return_inverse=True)
        weights = np.bincount(members, changes) / (_DIRECTIONS * len(self.points) * self.bits)
        exponents = -_TABLE[:, None] * np.expm1(bins / 2000)
        return least, np.asarray(special.logsumexp(exponents, axis=1, b=weights))

    def _crossings(self, label: int) -> tuple[Array, Array]:
        """Along the rays from one point: each boundary's r², and the change in bit errors there."""
        offsets = self.points - self.points[label]
        rays = np.exp(2j * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)
        # At distance r the nearest point is the one with the most r·slope − height.
        slopes, heights = 2 * (rays.conj()[:, None] * offsets).real, np.abs(offsets) ** 2
        wrong = np.bitwise_count(np.arange(len(offsets)) ^ label).astype(np.int64)
        here, squares, changes = np.full(_DIRECTIONS, label), [], []
        while len(here):
            gain = slopes - np.take_along_axis(slopes, here[:, None], axis=1)
            rise = heights - heights[here, None]
            radii = np.divide(rise, gain, out=np.full(gain.shape, np.inf), where=gain > 1e-12)
            radius, beyond = radii.min(axis=1), radii.argmin(axis=1)
            going = np.isfinite(radius)
            squares.append(radius[going] ** 2)
            changes.append((wrong[beyond] - wrong[here])[going])
            here, slopes = beyond[going], slopes[going]
        return np.concatenate(squares), np.concatenate(changes)


def log_sum(metrics: Array) -> Array:
    """ln Σ exp over the first axis."""
    peak = metrics.max(axis=0)
    return np.asarray(peak + np.log(np.exp(np.maximum(metrics - peak, -60)).sum(axis=0)))


def as_parts(symbols: ArrayLike) -> Array:
    """Float32 of shape (..., 2 · symbols), with real and imaginary parts alternating."""
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)


def _in_a_row(values: Array) -> Array:
    return values.reshape(*values.shape[:-2], math.prod(values.shape[-2:]))


def _least_distance(points: Array) -> float:
    return float(np.abs(points[:, None] - points)[~np.eye(len(points), dtype=bool)].min())


@lru_cache(maxsize=8)
def _tagged(parts: tuple[float, ...], name: str) -> Constellation:
    return Constellation(np.array(parts, np.float64).view(np.complex128), name)
