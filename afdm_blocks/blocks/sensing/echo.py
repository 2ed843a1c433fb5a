"""The echo of an emulated scene."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import constants, fft

from afdm_blocks.blocks.sensing.intervals import Cuts, Cutter
from afdm_blocks.checks import Array, choice, real, whole
from afdm_blocks.dsp.propagation.random_streams import MAX_SEED, generator
from afdm_blocks.dsp.sensing.grid import RadarGrid, Target
from afdm_blocks.kinds import IQ, SAMPLES
from afdm_blocks.runtime import Block, Frames

#: Samples on each side of an interval that its delays are interpolated from.
REACH = 4096
#: The samples that are transformed together, unless one interval has more.
_BATCH = 2**18
_MOST_DELAY, _MOST_TARGETS, _SCATTERERS = 2**16, 64, 32


class Serializer(Block):
    """A link's frames as one stream of bare samples.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(Serializer(), [[1, 2], [3, 4]]).data.real.tolist()
    [1.0, 2.0, 3.0, 4.0]
    """

    inputs = {"samples": SAMPLES}
    outputs = {"iq": IQ}
    stateless = True

    def process(self, frames: Frames) -> Frames:
        return Frames(frames.index * frames.data.shape[1], frames.data.reshape(-1))


class Echo(Block):
    """Gives its input as the `reference`, and the `echo` of a scene in noise of power 1.

    A delay is exact: a phase ramp over the spectrum. Only whole intervals come out.

    Args:
        swerling: 0 for steady targets. With 1, each has a new Rayleigh gain in every interval.
        clutter: The SNR in dB of 32 static scatterers together, up to the grid's `max_range`.
        leakage: The SNR in dB of the transmitter's own signal, without delay.
        tx_power, antenna_gain, noise_figure: In dBm, dBi and dB, for targets with an `rcs`.
        input_power: The mean power of the input, which the SNRs refer to.

    Attributes:
        snrs: Of each target, as a ratio.

    >>> from afdm_blocks.dsp import RadarGrid
    >>> grid = RadarGrid(3.84e6, 9e9, 4608, max_range=1200, max_speed=500)
    >>> Echo(grid, [Target(300, 20, snr=30), Target(1000, 0, rcs=1)]).snrs.round().tolist()
    [1000.0, 530.0]
    """

    inputs = {"iq": IQ}
    outputs = {"reference": IQ, "echo": IQ}

    def __init__(
        self,
        grid: RadarGrid,
        targets: Sequence[Target],
        *,
        swerling: int = 0,
        clutter: float | None = None,
        leakage: float | None = None,
        tx_power: float = 30.0,
        antenna_gain: float = 20.0,
        noise_figure: float = 5.0,
        input_power: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._grid, self._seed = grid, whole("seed", seed, 0, MAX_SEED)
        self._fluctuates = choice("swerling", swerling, (0, 1))
        whole("the number of targets", len(targets), 0, _MOST_TARGETS)
        budget = _ratio("tx_power", tx_power) / 1e3 * _ratio("antenna_gain", antenna_gain) ** 2
        budget /= constants.k * 290 * _ratio("noise_figure", noise_figure)
        budget *= (constants.c / grid.carrier) ** 2 / (4 * math.pi) ** 3 * grid.interval / grid.rate
        self._targets = [Target(*each) for each in targets]
        self.snrs = np.array([self._snr(each, budget) for each in self._targets])
        self._scale = (grid.interval * real("input_power", input_power, 1e-20, 1e20)) ** -0.5
        self._static = [] if leakage is None else [(0.0, _ratio("leakage", leakage) ** 0.5)]
        if clutter is not None:
            rng = generator(seed, "clutter", 0)
            gains = _gaussian(rng, _SCATTERERS)
            gains *= _ratio("clutter", clutter) ** 0.5 / np.linalg.norm(gains)
            self._static += zip(rng.uniform(0, grid.max_delay, _SCATTERERS), gains, strict=True)
        delays = [grid.max_delay, *(grid.delay_of(each.range) for each in self._targets)]
        self.before = REACH + math.ceil(max(delays))
        self._size = fft.next_fast_len(self.before + grid.interval + REACH, real=True)
        self.after = self._size - self.before - grid.interval
        self._cutter = Cutter(grid.interval, self.before, self.after)

    def _snr(self, target: Target, budget: float) -> float:
        grid = self._grid
        real("a target's range (m)", target.range, 0, grid.range_of(_MOST_DELAY))
        real("a target's speed (m/s)", target.speed, grid.speed_of(0.5), grid.speed_of(-0.5))
        if target.snr is not None and target.rcs is None:
            return _ratio("a target's snr", target.snr)
        if target.snr is not None or not (target.rcs and target.range):
            raise ValueError("a target needs either an snr, or an rcs and a range above 0")
        snr = budget * real("a target's rcs (m²)", target.rcs, 1e-15, 1e15) / target.range**4
        return _ratio("the SNR of a target's rcs", 10 * math.log10(snr))

    def start(self) -> None:
        grid, turns = self._grid, -2j * np.pi * fft.fftfreq(self._size)
        self._dopplers = np.array([grid.doppler_of(each.speed) for each in self._targets])
        ramps = [np.exp(turns * grid.delay_of(each.range)) for each in self._targets]
        shifts = [np.exp(2j * np.pi * f * np.arange(grid.interval)) for f in self._dopplers]
        if self._static:
            each = (gain * np.exp(turns * delay) for delay, gain in self._static)
            ramps.append(np.asarray(sum(each)))
            shifts.append(np.ones(grid.interval))
        self._ramps, self._shifts = np.array(ramps, np.complex64), np.array(shifts, np.complex64)
        self._phases = generator(self._seed, "target phases", 0).random(len(self._targets))

    def process(self, iq: Frames) -> Iterator[dict[str, Frames]]:
        return self._echoes(self._cutter.push(iq.index, iq.data))

    def flush(self) -> Iterator[dict[str, Frames]]:
        return self._echoes(self._cutter.flush())

    def _echoes(self, cuts: list[Cuts]) -> Iterator[dict[str, Frames]]:
        count, tags = self._grid.interval, {"sample_rate": self._grid.rate}
        own, most = np.s_[:, self.before : self.before + count], max(1, _BATCH // self._size)
        for first, (windows,), _ in cuts:
            for at in range(0, len(windows), most):
                sent = windows[at : at + most]
                drawn = [self._drawn(first + at + row) for row in range(len(sent))]
                echo, gains = (np.array(each, np.complex64) for each in zip(*drawn, strict=True))
                spectra = fft.fft(sent) if len(self._ramps) else sent
                for gain, ramp, shift in zip(gains.T, self._ramps, self._shifts, strict=False):
                    echo += gain[:, None] * shift * fft.ifft(spectra * ramp, overwrite_x=True)[own]
                streams = zip(self.outputs, (sent[own].flatten(), echo.ravel()), strict=True)
                yield {port: Frames((first + at) * count, data, tags) for port, data in streams}

    def _drawn(self, number: int) -> tuple[Array, Array]:
        """That interval's noise, and the gains of its targets and then of all static echoes."""
        rng, first = generator(self._seed, "echo", number), number * self._grid.interval
        noise = _gaussian(rng, self._grid.interval)
        gains = self.snrs**0.5 * np.exp(2j * np.pi * (self._phases + self._dopplers * first % 1))
        gains *= _gaussian(rng, len(gains)) if self._fluctuates else 1
        return noise, np.append(gains, 1) * self._scale


def _ratio(name: str, decibels: float) -> float:
    return float(10 ** (real(f"{name} (dB)", decibels, -200, 150) / 10))


def _gaussian(rng: np.random.Generator, count: int) -> Array:
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)
