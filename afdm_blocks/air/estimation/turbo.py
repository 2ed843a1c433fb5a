"""Turbo rounds over a coded burst, in which the data also refine the channel."""

import math

import numpy as np
from scipy import fft, ndimage

from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.air.format.burst_code import BurstCode, DecodedBurst
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.sequences import prbs
from afdm_blocks.checks import Array
from afdm_blocks.dsp import turbo
from afdm_blocks.dsp.equalizers.base import ChannelState, Prior
from afdm_blocks.dsp.equalizers.priors import by_mmse
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.mapping.soft_demapper import SoftDemapper, raised_variances
from afdm_blocks.dsp.propagation.convolution import convolve
from afdm_blocks.dsp.propagation.paths import Paths

#: Doppler bins over which the spectrum of the channel's error is smoothed.
_SMOOTHED = 9
#: It counts where it is so many times the noise.
_LEAST_RISE = 2.0


class Rounds:
    """For the `demodulated` frames of a burst, less their pilots, and the estimator's channel.

    Args:
        filled: Whether the estimator has put its symbols in place of the pilot and the guard.
    """

    def __init__(
        self, header: Header, demodulated: Array, paths: Paths, noise_var: float, filled: bool
    ) -> None:
        self._layout, self._qam = header.layout, Qam(header.layout.qam)
        self._waveform = header.layout.waveform(header.c1_index)
        self._y, self._paths, self._noise_var = demodulated, paths, noise_var
        layout, phases = header.layout, pilot_phases(header.frames)
        guard = self._qam.map(prbs(0, layout.n * self._qam.bits)) * np.float32(filled)
        guard[layout.data] = 0
        #: What the frames hold besides their data, and what the estimator added to make them so.
        self._known = np.outer(phases, guard)
        self._added = self._known.copy()
        self._added[:, 0] -= math.sqrt(layout.pilot_energy) * phases

    def run(
        self, code: BurstCode, found: DecodedBurst, symbols: Array, variances: Array, most: int
    ) -> tuple[DecodedBurst, int]:
        """Go on from a first pass until every word has passed. Also gives the rounds taken."""
        prior, rounds = None, 0
        while rounds < most and not found.passed.all():
            new = turbo._prior(self._qam, symbols, variances, found.llrs)
            if prior is not None:
                pairs = zip(prior, new, strict=True)
                new = Prior(*(old + turbo._DAMPING * (each - old) for old, each in pairs))
            symbols, variances = self._equalized(prior := new)
            llrs = SoftDemapper(self._qam, symbols, variances, found.llrs).extrinsic_llrs()
            found, rounds = code.decode(llrs, found, soft=True), rounds + 1
        return found, rounds

    def _equalized(self, prior: Prior) -> tuple[Array, Array]:
        layout, means = self._layout, self._known.copy()
        means[:, layout.data] = prior.means
        y, paths, noise_var = self._refined(means)
        state = ChannelState(
            waveform=self._waveform, paths=paths, noise_var=noise_var, constellation=self._qam
        )
        whole = Prior(means, prior.variances * layout.data_symbols / layout.n)
        solved = by_mmse(y, state, np.arange(len(means)), whole)
        symbols, variances = (np.ascontiguousarray(each[:, layout.data]) for each in solved)
        return symbols, raised_variances(self._qam, symbols, variances)

    def _refined(self, means: Array) -> tuple[Array, Paths, float]:
        """The frames, the paths and the noise, once the symbols' `means` have served as pilots.

        What the estimator's paths leave unexplained is correlated with what was sent, at each
        delay and in each frame. A Wiener filter along the frames keeps what stands above the noise.
        """
        waveform, prefix, old = self._waveform, self._layout.prefix, self._paths
        explained = convolve(waveform.modulate(means), old, prefix)[:, prefix:]
        rest = waveform.modulate(self._y)[:, prefix:] - explained
        sent = waveform.modulate(means - self._added)
        delays = np.arange(prefix + 1)
        matches = np.array(
            [np.vecdot(sent[:, prefix - d :][:, : waveform.n], rest) for d in delays]
        )
        energies = np.vecdot(sent[:, prefix:], sent[:, prefix:]).real
        noise = np.sum(np.mean(np.abs(rest) ** 2, axis=1) / energies) + 1e-30
        spectra = fft.fft(matches / energies)
        rises = ndimage.uniform_filter1d(np.abs(spectra) ** 2, _SMOOTHED, mode="wrap") / noise
        weights = np.where(rises > _LEAST_RISE, 1 - 1 / np.maximum(rises, 1), 0)
        if not (kept := weights.any(axis=1)).any():
            return self._y, old, self._noise_var
        more = Paths(fft.ifft((spectra * weights)[kept]).T, delays[kept], np.zeros(kept.sum()))
        y = self._y + waveform.demodulate(convolve(waveform.modulate(self._added), more, prefix))
        paths = Paths(
            np.hstack([old.gains, more.gains]),
            np.concatenate([old.delays, more.delays]),
            np.concatenate([old.dopplers, more.dopplers]),
        )
        gained = float(np.sum(np.abs(more.gains) ** 2)) / len(means)
        return y, paths, max(self._noise_var - gained, self._noise_var / 2)
