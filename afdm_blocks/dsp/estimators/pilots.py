"""The pilots of a frame, and the range of channels that they are there to measure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array
from afdm_blocks.dsp.convolution import convolve
from afdm_blocks.dsp.equalizers.banded import Mmse
from afdm_blocks.dsp.equalizers.base import ChannelState
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.propagation.paths import Paths, tap_spans
from afdm_blocks.dsp.solver.fourier import to_samples, to_symbols
from afdm_blocks.dsp.waveform import AnyWaveform, Waveform
from afdm_blocks.dsp.waveform.base import chirps_for
from afdm_blocks.dsp.waveform.tags import Keyed

#: The ends of a Doppler range that is taken from realizations are rounded outwards to this step.
_DOPPLER_STEP = 1 / 16
#: An estimate's error is weighed against a noise variance of at least this.
_LEAST_NOISE = 1e-12
#: A path with less than this share of the channel's power may lie outside its spread.
_FAINT = 1e-4


@dataclass(frozen=True)
class Spread:
    """What a receiver knows of the channel beforehand: the ranges in which its paths lie.

    Attributes:
        delays: The least and the greatest, in samples.
        dopplers: The least and the greatest, normalized to the subcarrier spacing.
        fractional_delays, fractional_dopplers: Whether any lie between the whole numbers.
        power: The channel's mean power.

    >>> spread = Spread(delays=(0, 2), dopplers=(-2, 2))
    >>> spread.taps, spread.doppler_bins
    (range(0, 3), range(-3, 4))
    """

    delays: tuple[float, float]
    dopplers: tuple[float, float]
    fractional_delays: bool = False
    fractional_dopplers: bool = True
    power: float = 1.0

    @classmethod
    def of(cls, realizations: list[Paths]) -> Self:
        """The spread of these realizations. Its Dopplers are centred on a whole number."""
        delays, dopplers, gains = (
            np.concatenate([getattr(each, name).ravel() for each in realizations])
            for name in ("delays", "dopplers", "gains")
        )
        count = sum(each.gains.size // len(each) for each in realizations)
        power = float(np.vdot(gains, gains).real / count)
        # The faintest tones of a replay's fit can have any Doppler.
        strongest = np.concatenate([_strongest(each).ravel() for each in realizations])
        dopplers = dopplers[strongest >= _FAINT * power]
        centre = round((dopplers.min() + dopplers.max()) / 2)
        reach = math.ceil(np.abs(dopplers - centre).max() / _DOPPLER_STEP - 1e-9) * _DOPPLER_STEP
        return cls(
            (float(delays.min()), float(delays.max())),
            (centre - reach, centre + reach),
            bool(np.any(delays % 1)),
            not np.allclose(dopplers, np.rint(dopplers), rtol=0, atol=1e-9),
            power,
        )

    def holds(self, paths: Paths) -> bool:
        """Whether all but the faintest of these paths lie in it, to a sixteenth."""
        is_outside = np.zeros(paths.delays.shape, bool)
        for values, (low, high) in ((paths.delays, self.delays), (paths.dopplers, self.dopplers)):
            is_outside |= (values < low - _DOPPLER_STEP) | (values > high + _DOPPLER_STEP)
        return not np.any(is_outside & (_strongest(paths) > 10 * _FAINT * self.power))

    @property
    def taps(self) -> range:
        """The whole delays that the paths reach, with the interpolator of a fractional one."""
        low, high = math.floor(self.delays[0]), math.ceil(self.delays[1])
        if self.fractional_delays:
            low, high = map(int, tap_spans(np.array([low + 0.5, max(high - 0.5, low + 0.5)])))
        return range(max(low, 0), high + 1)

    @property
    def nearest_bins(self) -> range:
        """The whole Dopplers that are nearest to some path."""
        return range(math.floor(self.dopplers[0] + 0.5), math.ceil(self.dopplers[1] - 0.5) + 1)

    @property
    def doppler_bins(self) -> range:
        """`nearest_bins`, and one more to each side for what a fractional Doppler leaks."""
        more = int(self.fractional_dopplers)
        return range(self.nearest_bins.start - more, self.nearest_bins.stop + more)


def _strongest(paths: Paths) -> Array:
    """Each path's power, at the pair of antennas where it is greatest."""
    powers = np.abs(paths.gains) ** 2
    return np.asarray(powers.max(axis=(-3, -2)) if powers.ndim > 2 else powers)


@dataclass(frozen=True, eq=False)
class Pilots:
    """The known part of every frame, and all else that a channel estimator is told.

    Attributes:
        symbols: (n,): the pilots, with 0 in the other places. They are added to the data.
        data: (n,): True in the places that carry data. One with neither is a guard.
        noise_var: N0, for data symbols of unit energy.
        constellation: The data's.

    >>> from afdm_blocks.dsp import Waveform
    >>> is_pilot = np.arange(8) == 0
    >>> pilots = Pilots(Waveform(8, 1 / 16, 0, 1), 2 * is_pilot, ~is_pilot, Spread((0, 1), (0, 0)))
    >>> abs(pilots.response(delays=[1], dopplers=[0])).round(6)
    array([[0., 0., 0., 0., 0., 0., 0., 2.]])
    """

    waveform: AnyWaveform
    symbols: Array
    data: Array
    spread: Spread
    noise_var: float = 0.0
    constellation: Constellation = field(default_factory=Qam)

    def __post_init__(self) -> None:
        for name, dtype in (("symbols", np.complex64), ("data", np.bool_)):
            values = np.array(getattr(self, name), dtype)
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @property
    def energy(self) -> float:
        """Of all pilots of a frame."""
        return float(np.linalg.norm(self.symbols.astype(np.complex128)) ** 2)

    @property
    def are_superimposed(self) -> bool:
        return bool(self.symbols[self.data].any())

    def grid(self, doppler_step: float = 1.0, delay_step: float = 1.0) -> tuple[Array, Array]:
        """Delays and Dopplers to try: every pair on those steps that covers the `spread`."""
        taps, bins = self.spread.taps, self.spread.doppler_bins
        delays = np.arange(taps[0], taps[-1] + 1e-9, delay_step)
        dopplers = np.arange(bins[0], bins[-1] + 1e-9, doppler_step)
        return delays.repeat(len(dopplers)), np.tile(dopplers, len(delays))

    def response(self, delays: ArrayLike, dopplers: ArrayLike) -> Array:
        """The demodulated pilots after a path of gain 1 at each delay and Doppler: (..., n)."""
        delays, dopplers = np.broadcast_arrays(delays, dopplers)
        each = Paths(np.ones((delays.size, 1)), delays.reshape(-1, 1), dopplers.reshape(-1, 1))
        found = through(self.waveform, self.symbols.astype(np.complex128), each)
        return found.reshape(*delays.shape, -1)

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        arrays = self.symbols.tobytes(), self.data.tobytes()
        return Keyed(self.waveform), *arrays, self.spread, self.noise_var

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Whether the same is sent through the same channels, whatever the constellation."""
        return isinstance(other, Pilots) and self._key == other._key


def in_one_row(pilots: Pilots | Sequence[Pilots]) -> tuple[Array, Array]:
    """The `symbols` and the mask `data` of one transmit antenna, or of each in turn."""
    each = [pilots] if isinstance(pilots, Pilots) else pilots
    return np.concatenate([p.symbols for p in each]), np.concatenate([p.data for p in each])


def through(waveform: AnyWaveform, symbols: Array, paths: Paths) -> Array:
    """H·symbols for each row of `paths`. `symbols` has as many rows, or is one frame for all."""
    n, (first, last) = waveform.n, tap_spans(paths.delays)
    # The frame is extended to both sides, as its prefix extends it, for as far as the taps reach.
    before, after = max(int(last.max()), waveform.prefix), max(-int(first.min()), 0)
    extended = to_samples(waveform, symbols.reshape(-1, n))[:, np.arange(-before, n + after) % n]
    extended *= chirps_for(extended, waveform.c1, -before)
    if after:
        paths = Paths(paths.gains, paths.delays + after, paths.dopplers)
    shape = (*paths.gains.shape[2:-1], before + n + after)  # With any transmit antennas
    sent = np.broadcast_to(extended.reshape(-1, *shape), (len(paths.gains), *shape))
    body = convolve(sent, paths, before + after)[..., -n:].reshape(-1, n)
    return to_symbols(waveform, body * chirps_for(body, -waveform.c1)).reshape(len(sent), -1)


def data_alone(
    y: Array, state: ChannelState, pilots: Array | None, errors: Array | None
) -> tuple[Array, ChannelState]:
    """Frames and their state as an equalizer takes them, from those with estimated paths.

    The response of the `pilots` is taken out. The estimate's mean square `errors` count as more
    noise: each frame and its gains are scaled so that the whole noise is `state.noise_var` again.
    """
    paths = state.paths
    if pilots is not None:
        y = y - through(state.waveform, pilots.astype(y.dtype, copy=False), paths)
    if errors is None or not errors.any():
        return y, state
    noise_var = max(state.noise_var, _LEAST_NOISE)
    scales = np.sqrt(noise_var / (noise_var + errors))[:, None]
    paths = Paths((paths.gains.T * scales[:, 0]).T, paths.delays, paths.dopplers)
    return y * scales.astype(y.real.dtype), replace(state, paths=paths, noise_var=noise_var)


def load_kernels(noise_var: float) -> None:
    """Compile or load what equalizing frames with pilots takes, for a block's `prepare`."""
    y, paths = np.ones((1, 8), np.complex64), Paths([[1]], [[0]], [[0]])
    state = ChannelState(
        waveform=Waveform(8, 0, 0, 0),
        paths=paths,
        noise_var=noise_var,
        constellation=Qam(),
        data=np.arange(8) > 0,
    )
    Mmse()(*data_alone(y, state, y[0], None))
