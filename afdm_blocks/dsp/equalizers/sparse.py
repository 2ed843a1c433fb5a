"""The effective channel of each frame as its strongest cyclic diagonals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.diagonals import channel_diagonals
from afdm_blocks.dsp.waveform import MAX_N, Waveform, chirp
from afdm_blocks.dsp.waveform.daft import is_daft
from afdm_blocks.dsp.waveform.otfs import Otfs

#: The noise is taken to be at least this share of the channel's power, for single precision.
LEAST_NOISE = 1e-6
MAX_ITERATIONS = 10_000


class Frame(NamedTuple):
    """y = H·symbols + noise, scaled so that the whole channel has unit power.

    Attributes:
        values: Float32 (diagonals, 2, n): the real and imaginary parts of H[q + offset mod n, q].
        noise_var: With the power of the diagonals that were left out.
    """

    y: Array
    offsets: Array
    values: Array
    noise_var: np.float32


#: The mean power on each diagonal, and a function that gives the `values` at some offsets.
_Channel = tuple[Array, Callable[[Array], Array]]


@dataclass(frozen=True, kw_only=True)
class Sparse(AnyEqualizer):
    """A detector on the strongest diagonals. It counts the others as noise.

    Attributes:
        neglect: The weakest are left out while their power is within this share of the noise's.
        diagonals: The most that are kept, if there is a limit.
    """

    neglect: float = 0.01
    diagonals: int | None = None

    dense = False
    takes_antennas = False

    def __post_init__(self) -> None:
        real("neglect", self.neglect, 0, 1e6)
        if self.diagonals is not None:
            whole("diagonals", self.diagonals, 1, MAX_N)

    def prepare(self) -> None:
        state = ChannelState(
            waveform=Waveform(8, 0, 0, 0),
            paths=Paths([[1]], [0], [0]),
            noise_var=0.1,
            constellation=Constellation([1, -1]),
        )
        self(np.ones((1, 8), np.complex64), state)

    def _frames(self, y: Array, state: ChannelState) -> Iterator[Frame]:
        waveform = state.waveform
        if is_daft(waveform):
            twist = chirp(waveform.c2, np.arange(waveform.n) ** 2)
            # Turning each received value changes nothing, and spares the rows their chirp.
            y, channels = y * twist, _on_a_grid(state, 1, twist)
        elif type(waveform).to_samples is Otfs.to_samples:
            channels = _on_a_grid(state, waveform.delay_bins, np.ones(waveform.n))
        else:
            channels = _from_matrices(state)
        for received, (powers, values_at) in zip(y, channels, strict=True):
            power = float(powers.sum())
            power = power if power > 1e-50 else 1.0
            noise_var = max(state.noise_var, LEAST_NOISE * power)
            order = np.argsort(powers, kind="stable")
            lost = np.append(0, np.cumsum(powers[order]))
            # The least share drops what is zero but for rounding.
            count = int(np.searchsorted(lost, max(self.neglect, 1e-6) * noise_var, "right")) - 1
            count = min(max(count, waveform.n - (self.diagonals or waveform.n)), waveform.n - 1)
            offsets, scale = np.sort(order[count:]), power**-0.5
            values = values_at(offsets)
            values *= np.float32(scale)
            if state.data is not None:
                values[:, :, ~state.data] = 0
            noise = np.float32(min((noise_var + lost[count]) / power, 1e12))
            yield Frame((received * scale).astype(np.complex64), offsets, values, noise)


def _from_matrices(state: ChannelState) -> Iterator[_Channel]:
    n, paths = state.waveform.n, state.paths
    columns = np.arange(n)
    rows = (columns[:, None] + columns) % n
    for gains in paths.gains:
        one = replace(state, paths=Paths([gains], paths.delays, paths.dopplers))
        each = one.matrices()[0, rows, columns]
        parts = np.stack([each.real, each.imag], axis=1).astype(np.float32)
        yield (np.abs(each) ** 2).mean(axis=1), parts.__getitem__


def _on_a_grid(state: ChannelState, bins: int, twist: Array) -> Iterator[_Channel]:
    """For symbols l + bins·k, times `twist`, that an inverse DFT along k turns into samples.

    The paths of delay d then add spectrum[(l + offset) mod n]·turn[l + bins·k] to each diagonal
    whose offset is d modulo `bins`. The spectrum is the DFT of their fading along k.
    """
    n, channel = state.waveform.n, channel_diagonals(state.waveform, state.paths)
    length, groups = n // bins, channel.groups
    delays = np.array([channel.offsets[terms[0]] % n for terms in groups])
    owners = np.empty(len(channel.paths), np.int64)
    for owner, terms in enumerate(groups):
        owners[terms] = owner
    shapes = fft.fft(channel.shapes.reshape(-1, length, bins), axis=1, norm="forward")
    shapes = np.ascontiguousarray(shapes.reshape(-1, n))
    k, row = np.divmod(np.arange(n), bins)
    turns = twist * np.exp(-2j * np.pi / length * (k * ((row + delays[:, None]) // bins) % length))
    turns = np.stack([turns.real, turns.imag], axis=1).astype(np.float32)
    for gains in state.paths.gains:
        spectra, powers = _spectra(shapes, gains[channel.paths], owners, delays, bins)
        yield powers, partial(_values, spectra, turns, delays, bins)


@kernel
def _spectra(
    shapes: Array, gains: Array, owners: Array, delays: Array, bins: int
) -> tuple[Array, Array]:
    """Each delay's spectrum, and the mean power on each diagonal."""
    n = shapes.shape[1]
    spectra, powers = np.zeros((len(delays), n), np.complex128), np.zeros(n)
    for t in range(len(gains)):
        spectrum, shape, gain = spectra[owners[t]], shapes[t], gains[t]
        for m in range(n):
            spectrum[m] += gain * shape[m]
    for d in range(len(delays)):
        for offset in range(delays[d] % bins, n, bins):
            for m in range(offset, offset + bins):
                value = spectra[d, m if m < n else m - n]
                powers[offset] += (value.real**2 + value.imag**2) / bins
    return spectra, powers


@kernel
def _values(spectra: Array, turns: Array, delays: Array, bins: int, offsets: Array) -> Array:
    n = spectra.shape[1]
    values = np.zeros((len(offsets), 2, n), np.float32)
    for e in range(len(offsets)):
        re, im = values[e, 0], values[e, 1]
        for d in range(len(delays)):
            if (offsets[e] - delays[d]) % bins:
                continue
            turn_re, turn_im = turns[d, 0], turns[d, 1]
            for row in range(bins):
                value = spectra[d, (row + offsets[e]) % n]
                a, b = np.float32(value.real), np.float32(value.imag)
                if bins == 1:  # The same loop, which with a known step fills vectors.
                    for q in range(n):
                        re[q] += a * turn_re[q] - b * turn_im[q]
                        im[q] += a * turn_im[q] + b * turn_re[q]
                    continue
                for q in range(row, n, bins):
                    re[q] += a * turn_re[q] - b * turn_im[q]
                    im[q] += a * turn_im[q] + b * turn_re[q]
    return values
