"""OFDM radar's usual estimator: divide by the symbols, and search a 2-D periodogram."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.sensing import cfar
from afdm_blocks.dsp.sensing.cancellation import STRADDLE
from afdm_blocks.dsp.sensing.fitting import MAX_TARGETS
from afdm_blocks.dsp.sensing.interval import Interval

#: Each zoom searches these steps around the best place, and the next is four times finer.
_STEPS, _ZOOMS = np.linspace(-1, 1, 9), 8


@dataclass(frozen=True)
class Division:
    """It drops the prefixes, and divides each frame's spectrum by that of the reference.

    It takes a Doppler to be constant within a frame, and a delay to be within the prefix. Its
    peaks are refined and subtracted too, so that only the division sets it apart.
    """

    subcarriers: int = 256
    prefix: int = 32
    name = "division"

    def __post_init__(self) -> None:
        whole("prefix", self.prefix, 0, whole("subcarriers", self.subcarriers, 8, 2**16))

    @property
    def unambiguous(self) -> tuple[float, float]:
        """The delay, and the Doppler in either direction, past which its periodogram repeats."""
        return self.subcarriers, 0.5 / (self.subcarriers + self.prefix)

    def check(self, interval: int) -> None:
        """Refuse an interval of so many samples, unless it is of whole frames."""
        if interval % (frame := self.subcarriers + self.prefix) or interval == frame:
            raise ValueError(f"division needs an interval of 2 or more frames of {frame} samples")

    def __call__(self, interval: Interval) -> Array:
        grid, window, n = interval.grid, cfar.window_of(interval), self.subcarriers
        ratios = self._ratios(interval)
        times, tones = np.arange(len(ratios)) * (n + self.prefix), fft.fftfreq(n)

        def steering(delays: Array, dopplers: Array) -> tuple[Array, Array]:
            down, across = np.outer(dopplers, times), np.outer(tones, delays)
            return np.exp(-2j * np.pi * down), np.exp(2j * np.pi * across)

        def periodogram(down: Array, across: Array) -> Array:
            return np.asarray(np.abs(down @ ratios @ across) ** 2 / ratios.size, np.float32)

        longest, fastest = self.unambiguous
        unique = np.outer(np.abs(grid.dopplers) <= fastest, grid.delays < longest + grid.delays[0])
        whole_map, (wide, high) = steering(grid.delays, grid.dopplers), interval.resolution
        targets: list[tuple[float, float, float]] = []
        while len(targets) < MAX_TARGETS:
            power = periodogram(*whole_map)
            noise = window.noise(
                power, np.empty_like(power), 1e-9 * targets[0][2] if targets else 0
            )
            row, column = np.unravel_index((power * unique).argmax(), power.shape)
            factor = window.peak_factors(interval.pfa)[0][row, column]
            if power[row, column] <= STRADDLE * factor * noise[row, column]:
                break
            delay, doppler = grid.delays[column], grid.dopplers[row]
            for reach in 0.5 * 0.25 ** np.arange(_ZOOMS):
                delays, dopplers = delay + reach * wide * _STEPS, doppler + reach * high * _STEPS
                down, across = steering(delays, dopplers)
                sums = down @ ratios @ across
                i, j = np.unravel_index(np.abs(sums).argmax(), sums.shape)
                delay, doppler = delays[j], dopplers[i]
            if (energy := abs(sums[i, j]) ** 2 / ratios.size) <= factor * noise[row, column]:
                break
            ratios -= sums[i, j] / ratios.size * np.outer(down[i], across[:, j]).conj()
            targets.append((delay, doppler, energy))
        return np.array([(*place, energy / (np.mean(noise) or 1)) for *place, energy in targets])

    def _ratios(self, interval: Interval) -> Array:
        """(frames, subcarriers), with 0 on those that carry nothing."""
        n, prefix = self.subcarriers, self.prefix
        self.check(interval.grid.interval)
        sent, echo = (each.reshape(-1, n + prefix) for each in (interval.reference, interval.echo))
        if np.linalg.norm(sent[:, :prefix] - sent[:, n:]) > 0.5 * np.linalg.norm(sent[:, n:]):
            raise ValueError(
                f"division needs frames of {n} samples after a cyclic prefix of {prefix}, from the "
                "first sample on, and the reference has others: give its subcarriers and prefix"
            )
        x, y = (fft.fft(each[:, prefix:].astype(complex)) for each in (sent, echo))
        is_used = np.abs(x) > 1e-3 * np.abs(x).max()
        return np.asarray(np.divide(y, x, out=np.zeros_like(y), where=is_used))
