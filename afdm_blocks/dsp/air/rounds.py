"""Turbo rounds over a coded burst."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp import turbo
from afdm_blocks.dsp.air.burst_code import BurstCode, Found
from afdm_blocks.dsp.air.header import Header
from afdm_blocks.dsp.air.sequences import prbs
from afdm_blocks.dsp.beliefs import Beliefs, raised_variances
from afdm_blocks.dsp.equalizers.base import ChannelState, Prior
from afdm_blocks.dsp.equalizers.priors import by_mmse
from afdm_blocks.dsp.paths import Paths
from afdm_blocks.dsp.qam import Qam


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
        self._known = self._qam.map(prbs(0, header.layout.n * self._qam.bits)) * np.float32(filled)

    def run(
        self, code: BurstCode, found: Found, symbols: Array, variances: Array, most: int
    ) -> tuple[Found, int]:
        """Go on from a first pass until every word has passed. Also gives the rounds taken."""
        prior, rounds = None, 0
        while rounds < most and not found.passed.all():
            new = turbo._prior(self._qam, symbols, variances, found.llrs)
            if prior is not None:
                pairs = zip(prior, new, strict=True)
                new = Prior(*(old + turbo._DAMPING * (each - old) for old, each in pairs))
            symbols, variances = self._equalized(prior := new)
            llrs = Beliefs(self._qam, symbols, variances, found.llrs).extrinsic_llrs()
            found, rounds = code.decode(llrs, found, soft=True), rounds + 1
        return found, rounds

    def _equalized(self, prior: Prior) -> tuple[Array, Array]:
        layout, means = self._layout, np.tile(self._known, (len(self._y), 1))
        means[:, layout.data] = prior.means
        state = ChannelState(
            waveform=self._waveform,
            paths=self._paths,
            noise_var=self._noise_var,
            constellation=self._qam,
        )
        whole = Prior(means, prior.variances * layout.data_symbols / layout.n)
        solved = by_mmse(self._y, state, np.arange(len(means)), whole)
        symbols, variances = (np.ascontiguousarray(each[:, layout.data]) for each in solved)
        return symbols, raised_variances(self._qam, symbols, variances)
