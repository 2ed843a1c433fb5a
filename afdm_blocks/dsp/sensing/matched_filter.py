"""The range-Doppler map, the removal of static echoes, and a signal's own ambiguity."""

import math
from functools import lru_cache
from threading import get_ident

import numpy as np
from scipy import fft, linalg

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.interval import PAD, Interval, origin
from afdm_blocks.dsp.sensing.vectors import put_backwards, scratch, take_parts
from afdm_blocks.dsp.solver.fourier import bit_reversal, butterflies
from afdm_blocks.dsp.solver.lanes import LANES, abs2, conj, load, plus_like, store, times, zero

#: A lobe of the ambiguity function above this is a repeat. One between two samples shows 0.64.
_REPEAT = 0.6


def range_doppler_map(interval: Interval, echo: Array, out: Array) -> Array:
    """Write the `Interval.power` of that echo into `out`."""
    grid, scale = interval.grid, interval.energy and interval.energy**-0.5
    block, size = grid.transform
    work, count = scratch(get_ident(), 2, size // 2), grid.interval
    _correlate(echo[:count], interval.phases, block, scale, *_tables(size // 2), work, out)
    return out


@lru_cache(maxsize=4)
def _tables(n: int) -> tuple[Array, Array, Array]:
    roots = np.exp(-1j * np.pi / n * np.arange(2 * n)).astype(np.complex64)
    return bit_reversal(n), roots[::2].copy(), roots[bit_reversal(n)]


@kernel
def _correlate(
    echo: Array,
    phases: Array,
    block: int,
    scale: float,
    reverse: Array,
    roots: Array,
    half_bin: Array,
    work: Array,
    out: Array,
) -> None:
    """|scale·Σ y(n)·x*(n − delay)·exp(−j2π·doppler·n)|², with a delay in each lane.

    The products are summed in blocks. An FFT over those gives every other Doppler, and a second
    one, half a bin away, the rest.
    """
    (rows, columns), size = out.shape, len(roots)
    fine = np.empty((2, 2 * (len(echo) + columns // 2 + LANES)), np.float32)
    for part in range(2):
        both, on, between = fine[part], phases[part, PAD:], phases[2 + part, PAD:]
        for n in range(len(both) // 2):
            both[2 * n], both[2 * n + 1] = on[n], between[n]
    for first in range(0, columns, LANES):  # From the longest delay down.
        for b in range(size):
            by_real = by_imag = zero(work)
            for n in range(b * block, min((b + 1) * block, len(echo))):
                x, y = take_parts(fine, 0, first + 2 * n), echo[np.uint64(n)]
                by_real = plus_like(by_real, x, complex(y.real, y.real))
                by_imag = plus_like(by_imag, x, complex(y.imag, y.imag))
            store(work, (0, reverse[b]), times(conj(by_real) + conj(by_imag) * 1j, scale))
        for b in range(size):
            store(work, (1, b), load(work, (0, b)) * half_bin[b])
        for odd in range(2):
            butterflies(work[odd], roots)
            for row in range((rows // 2 + odd) % 2, rows, 2):
                power = abs2(load(work, (odd, (row - rows // 2) >> 1 & size - 1)))
                put_backwards(out, row, columns - first, power)


class StaticEchoes:
    """Least squares on the reference at all of the map's delays, without Doppler.

    That is the extensive cancellation algorithm (ECA) of passive radar. The delays are half a
    sample apart, so they also span every fractional delay between them.
    """

    def __init__(self, interval: Interval) -> None:
        grid, phases, self._first = interval.grid, interval.phases, interval.blanked
        self._taps, self._span = len(grid.delays), 2 * (grid.interval - self._first)
        start = 2 * (origin(grid) - int(grid.delays[-1]) + self._first)
        x = (phases[::2] + 1j * phases[1::2]).T.astype(complex).reshape(-1)[start:]
        self._spectrum = fft.fft(x, fft.next_fast_len(len(x)))
        # The design matrix is X[n, i] = x[2n + i], so two rows of XᴴX give the others.
        products = np.zeros((self._taps, self._taps), complex)
        head, tail = x[: self._taps], x[self._span : self._span + self._taps]
        for i in (0, 1):
            products[i] = self._correlated(x[i : i + self._span : 2]).conj()
        for i in range(self._taps - 2):
            ends = tail[i].conj() * tail[i:-2] - head[i].conj() * head[i:-2]
            products[i + 2, i + 2 :] = products[i, i:-2] + ends
        loading = 1e-10 * products.diagonal().real.max() or 1.0
        self._factor = linalg.cho_factor(products + loading * np.eye(self._taps))

    def _correlated(self, samples: Array) -> Array:
        """Xᴴ·samples."""
        spaced = np.zeros(len(self._spectrum), complex)
        spaced[: self._span : 2] = samples
        return np.asarray(fft.ifft(self._spectrum * fft.fft(spaced).conj())[: self._taps].conj())

    def of(self, echo: Array) -> Array:
        """The part of `echo` that they explain."""
        taps = linalg.cho_solve(
            self._factor, self._correlated(echo[self._first :][: self._span // 2])
        )
        fitted = fft.ifft(self._spectrum * fft.fft(taps.conj(), len(self._spectrum)).conj())
        spare = len(echo) - self._first - self._span // 2
        return np.pad(fitted[: self._span : 2], (self._first, spare)).astype(np.complex64)


def unambiguous(reference: Array) -> tuple[float, float]:
    """The delay, and the Doppler in either direction, past which its ambiguity function repeats.

    A signal that repeats limits both, and one that is sent in pulses limits the Doppler.
    """
    count, x = len(reference), reference.astype(complex)
    lags = np.abs(fft.ifft(np.abs(fft.fft(x, 2 * count)) ** 2))[:count] / np.arange(count, 0, -1)
    period = _first_repeat(lags[: 3 * count // 4])
    line = _first_repeat(np.abs(fft.rfft(np.abs(x) ** 2, 2 * count))) or 2 * count
    return period or count, min(0.5 / (period or 1), line / (4 * count))


def coupling(reference: Array) -> float:
    """The correlation of its frequency with time. At ±1, a delay looks just like a Doppler."""
    x = reference.astype(complex)
    weighted = np.array([np.arange(len(x)) * x, fft.ifft(fft.fftfreq(len(x)) * fft.fft(x))])
    time, frequency = weighted - np.outer(weighted @ x.conj() / np.vdot(x, x), x)
    spread = np.linalg.norm(time) * max(np.linalg.norm(frequency), 1e-9 * np.linalg.norm(x))
    return float(np.vdot(time, frequency).real / (spread or 1))


def stray_delay(interval: Interval) -> int | None:
    """The delay of a static echo outside the map, if it is clear and twice any within the map."""
    count, delays = interval.grid.interval, interval.grid.delays
    sent, echo = fft.fft(np.array([interval.reference, interval.echo], complex), 2 * count)
    power, lags = np.abs(fft.ifft(echo * sent.conj())) ** 2, fft.fftfreq(2 * count, 0.5 / count)
    mapped = power[(delays[0] <= lags) & (lags <= delays[-1])]
    is_clear = power.max() > max(60 * power.mean() / interval.duration, 2 * mapped.max())
    return round(lags[power.argmax()]) if is_clear else None


def _first_repeat(cut: Array) -> int | None:
    likeness = cut / (cut[0] or 1)
    beyond_main_lobe = np.logical_or.accumulate(likeness < _REPEAT / 2)
    if not len(high := np.flatnonzero(beyond_main_lobe & (likeness > _REPEAT))):
        return None
    lobe = np.split(high, np.flatnonzero(np.diff(high) > 1) + 1)[0]
    return int(lobe[likeness[lobe].argmax()])


def ambiguity(samples: Array, delays: int, dopplers: int, steps: int) -> Array:
    """The periodic ambiguity function's squared magnitude, which is 1 at its centre.

    Each row of `samples` is delayed cyclically, and they follow each other in time. The result's
    rows reach ±`dopplers` cycles per all samples, and its columns ±`delays` samples, both in
    `steps` steps for each.
    """
    spectrum, frequencies = fft.fft(samples), fft.fftfreq(samples.shape[1])
    rows = np.arange(-dopplers * steps, dopplers * steps + 1)
    shifted = (
        fft.ifft(spectrum * np.exp(-2j * math.pi * step / steps * frequencies))
        for step in range(-delays * steps, delays * steps + 1)
    )
    columns = [fft.fft((samples * x.conj()).ravel(), steps * samples.size)[rows] for x in shifted]
    return np.asarray(np.abs(np.transpose(columns) / np.vdot(samples, samples)) ** 2)
