"""Turbo rounds over a coded burst, in which the data also refine the channel."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from afdm_blocks.air.estimation.any_waveform import guard_filling
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.air.format.burst_code import BurstCode, DecodedBurst
from afdm_blocks.air.format.header import Header
from afdm_blocks.checks import Array
from afdm_blocks.dsp.convolution import convolve
from afdm_blocks.dsp.equalizers import turbo
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Prior
from afdm_blocks.dsp.mapping.soft_demapper import raised_variances
from afdm_blocks.dsp.propagation.paths import Paths

#: Doppler bins over which the spectrum of the channel's error is smoothed.
_SMOOTHED = 9
#: That spectrum is kept where it is at least this many times the noise.
_LEAST_RISE = 2.0


class BurstTurbo:
    """Turbo equalization of one burst, with data-aided channel estimation.

    Args:
        demodulated: The burst's frames, with their pilots removed.
        state: The channel estimate from the pilots.
        filled: Whether the estimator has put its symbols in place of the pilot and the guard.
        equalizer: Used in the rounds if it `takes_prior`. Otherwise the exact MMSE is.
    """

    def __init__(
        self,
        header: Header,
        demodulated: Array,
        state: ChannelState,
        filled: bool,
        equalizer: AnyEqualizer | None = None,
    ) -> None:
        self._layout, self._qam = header.layout, state.constellation
        self._y, self._state, self._equalizer = demodulated, state, equalizer
        frame, phases = header.frame_format, pilot_phases(header.frames)
        self._data = frame.data
        #: What the frames hold besides their data, and what the estimator added to make them so.
        self._known = np.outer(phases, guard_filling(header.layout, frame, filled))
        self._added = self._known - np.outer(phases, frame.pilots)

    def run(
        self, code: BurstCode, found: DecodedBurst, symbols: Array, variances: Array, most: int
    ) -> tuple[DecodedBurst, int]:
        """Go on from a first pass until every codeword has passed. Also gives the rounds taken."""

        def feedback() -> turbo.Feedback:
            # Each codeword is spread over all frames of the burst.
            return turbo.Feedback(found.llrs, np.full(len(symbols), not found.passed.all()))

        def decode(_: Array, llrs: Array) -> turbo.Feedback:
            nonlocal found
            found = code.decode(llrs, found, soft=True)
            return feedback()

        taken = turbo.iterate(
            self._qam, symbols, variances, most, self._solve, (feedback(), decode)
        )
        return found, int(taken[0])

    def _solve(self, rows: Array, prior: Prior) -> tuple[Array, Array]:
        layout, means = self._layout, self._known.copy()
        means[:, self._data] = prior.means
        y, state = self.refined(means)
        whole = Prior(means, prior.variances * layout.data_symbols / layout.n)
        solved = turbo.equalize_with_prior(self._equalizer, y, state, rows, whole)
        symbols, variances = (np.ascontiguousarray(each[:, self._data]) for each in solved)
        return symbols, raised_variances(self._qam, symbols, variances)

    def refined(self, means: Array) -> tuple[Array, ChannelState]:
        """The frames and the channel state, once the symbols' `means` have served as pilots.

        The residual of the estimator's paths is correlated with what was sent, at each
        delay and in each frame. A Wiener filter along the frames keeps what stands above the noise.
        """
        state, prefix = self._state, self._layout.prefix
        waveform, old = state.waveform, state.paths
        explained = convolve(waveform.modulate(means), old, prefix)[:, prefix:]
        residual = waveform.modulate(self._y)[:, prefix:] - explained
        sent = waveform.modulate(means - self._added)
        delays = np.arange(prefix + 1)
        matches = np.array(
            [np.vecdot(sent[:, prefix - d :][:, : waveform.n], residual) for d in delays]
        )
        energies = np.vecdot(sent[:, prefix:], sent[:, prefix:]).real
        noise = np.sum(np.mean(np.abs(residual) ** 2, axis=1) / energies) + 1e-30
        spectra = fft.fft(matches / energies)
        rises = ndimage.uniform_filter1d(np.abs(spectra) ** 2, _SMOOTHED, mode="wrap") / noise
        weights = np.where(rises > _LEAST_RISE, 1 - 1 / np.maximum(rises, 1), 0)
        if not (kept := weights.any(axis=1)).any():
            return self._y, state
        more = Paths(fft.ifft((spectra * weights)[kept]).T, delays[kept], np.zeros(kept.sum()))
        y = self._y + waveform.demodulate(convolve(waveform.modulate(self._added), more, prefix))
        paths = Paths(
            np.hstack([old.gains, more.gains]),
            np.concatenate([old.delays, more.delays]),
            np.concatenate([old.dopplers, more.dopplers]),
        )
        gained = float(np.sum(np.abs(more.gains) ** 2)) / len(means)
        noise_var, widths = max(state.noise_var - gained, state.noise_var / 2), state.widths
        if isinstance(widths, list):
            widths = widths + [0] * len(more)
        return y, replace(state, paths=paths, noise_var=noise_var, widths=widths)
