"""How the gains of a delay line's taps change with time: by fading, as tones, or as recorded.

Delays are in samples, and frequencies in cycles per sample, with the physical sign.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import fft, sparse, special

from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.random_streams import generator
from afdm_blocks.dsp.propagation.stream.interpolation import kaiser_sinc

#: Knots that are made at once.
SEGMENT = 4096
#: Knots in a period of the highest frequency. A cubic between them is then right to −89 dB.
_KNOTS_PER_PERIOD = 32
_LONGEST_STRIDE = 2**30
#: The responses to each side that a replay is interpolated from, and the window's β.
_REACH, _BETA = 16, 10.0


class TapGains(ABC):
    """The gain of each tap at its knots. Knot k is at the sample (k − 1)·`stride`.

    Args:
        delays: Of each tap.
        highest: The highest frequency in any gain.
    """

    def __init__(self, delays: Array, highest: float) -> None:
        self.delays = delays
        self.stride = max(1, int(1 / max(_KNOTS_PER_PERIOD * highest, 1 / _LONGEST_STRIDE)))

    @abstractmethod
    def segment(self, number: int) -> Array:
        """The `SEGMENT` knots from number·SEGMENT on: complex64, shape (taps, SEGMENT)."""

    def _times(self, number: int) -> Array:
        return (np.arange(SEGMENT) + float(number * SEGMENT - 1)) * self.stride


class Tones(TapGains):
    """Paths of constant magnitude, each with one Doppler shift. Those of one delay share a tap."""

    def __init__(self, delays: Array, gains: Array, shifts: Array) -> None:
        distinct, self._taps = np.unique(delays, return_inverse=True)
        super().__init__(distinct, float(np.abs(shifts).max()))
        self._gains, self._shifts = gains, shifts

    def segment(self, number: int) -> Array:
        # Each tone is the product of a coarse and a fine table, which saves most exponentials.
        times, turn = self._times(number), 2j * np.pi
        coarse = self._gains[:, None] * np.exp(turn * (np.outer(self._shifts, times[::64]) % 1))
        fine = np.exp(turn * np.outer(self._shifts, times[:64] - times[0]))
        paths = (self._taps == tap for tap in range(len(self.delays)))
        return np.array([(coarse[own].T @ fine[own]).ravel() for own in paths], np.complex64)


class RayleighFading(TapGains):
    """Independent complex Gaussian processes that never repeat, so one run has their statistics.

    Pieces of twice `SEGMENT` knots are drawn in the frequency domain, and overlap by half under a
    sine window. That keeps the process Gaussian and its power constant.

    Args:
        powers: The mean power of each tap.
        doppler: The edge of the Jakes spectrum, or the standard deviation of a Gaussian one.
    """

    def __init__(
        self, delays: Array, powers: Array, doppler: float, gaussian: bool, seed: int
    ) -> None:
        super().__init__(delays, doppler * (3 if gaussian else 1))
        edges = (np.arange(1 - SEGMENT, SEGMENT) - 0.5) / (2 * SEGMENT)
        edges = edges / max(doppler * self.stride, 1e-30)
        below = special.ndtr(edges) if gaussian else 0.5 + np.arcsin(edges.clip(-1, 1)) / np.pi
        shares = fft.ifftshift(np.diff(below, prepend=0, append=1))
        self._bins = np.flatnonzero(shares > 1e-12)
        self._scales = np.sqrt(np.outer(powers, shares[self._bins]) / 2).astype(np.float32)
        self._window = np.sin(np.pi / 2 / SEGMENT * np.arange(2 * SEGMENT)).astype(np.float32)
        self._seed = seed
        self._last: tuple[int, Array] | None = None

    def segment(self, number: int) -> Array:
        fading_out = self._piece(number)[:, SEGMENT:]
        return np.asarray(fading_out + self._piece(number + 1)[:, :SEGMENT])

    def _piece(self, number: int) -> Array:
        if self._last is None or self._last[0] != number:
            rng, (taps, bins) = generator(self._seed, "stream fading", number), self._scales.shape
            spectra = np.zeros((taps, 2 * SEGMENT), np.complex64)
            normals = rng.standard_normal((taps, 2 * bins), np.float32).view(np.complex64)
            spectra[:, self._bins] = normals * self._scales
            self._last = number, fft.ifft(spectra, norm="forward", overwrite_x=True) * self._window
        return self._last[1]


class Recorded(TapGains):
    """Impulse responses of shape (steps, taps), `rate` of them in a sample, interpolated.

    Past either end, each tap goes on as its own conjugate mirror image, turned to join without a
    jump. That keeps its power and its Doppler spectrum, and continues a single tone exactly.
    """

    def __init__(self, delays: Array, responses: Array, rate: float) -> None:
        super().__init__(delays, _highest_frequency(responses) * rate)
        self._rate, last = rate, len(responses) - 1
        first_phase, last_phase = np.angle(responses[[0, last]].astype(np.complex128))
        mirrored = responses[last:0:-1].conj() * np.exp(2j * last_phase)
        self._period = np.concatenate([responses[:last], mirrored]).astype(np.complex64)
        self._turn = 2 * (last_phase - first_phase)

    def segment(self, number: int) -> Array:
        whole, fractions = np.divmod(self._times(number) * self._rate, 1)
        steps = whole.astype(np.int64)[:, None] + np.arange(1 - _REACH, _REACH + 1)
        needed, columns = np.unique(steps.ravel(), return_inverse=True)
        laps, rows = np.divmod(needed, len(self._period))
        values = self._period[rows] * np.exp(1j * np.outer(laps, self._turn)).astype(np.complex64)
        taps = kaiser_sinc(fractions, _REACH, _BETA)
        taps /= taps.sum(axis=1, keepdims=True)  # A steady gain then stays exactly as it is.
        weights = sparse.csr_array((taps.ravel(), columns, 2 * _REACH * np.arange(SEGMENT + 1)))
        return np.ascontiguousarray((weights @ values).T)


def _highest_frequency(responses: Array) -> float:
    """In cycles per response: the frequency beyond which lies under a millionth of the power."""
    window = np.kaiser(len(responses), 9)[:, None]
    power = (np.abs(fft.fft(responses * window, axis=0)) ** 2).sum(axis=1)
    frequencies = np.abs(fft.fftfreq(len(responses)))
    falling = np.argsort(-frequencies)
    highest = frequencies[falling[np.argmax(power[falling].cumsum() > 1e-6 * power.sum())]]
    # The window hides the ends, and a response may change at them alone: so leave a margin.
    return float(min(2 * highest, 0.5))
