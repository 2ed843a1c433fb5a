"""The phase noise of a free-running oscillator."""

import math

import numpy as np

from afdm_blocks.blocks.channel.impairment import Impairment
from afdm_blocks.checks import choice, real, whole
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.random_streams import MAX_SEED
from afdm_blocks.runtime import Frames


class PhaseNoise(Impairment):
    """y[t] = x[t]·exp(jφ[t]), where φ takes Gaussian steps of variance 2πβ/(n·Δf) a sample.

    The phase wanders without bound, so a receiver that does not track it soon fails.

    Args:
        linewidth: β in Hz: the full width at half power of the carrier's Lorentzian spectrum.
        spacing: The subcarrier spacing Δf in Hz.
        seed: Give each oscillator of a link its own.
        tracked: Fold each frame's common phase into the stamped paths, as an ideal tracker
            would. The wander inside the frame is left.

    >>> import numpy as np
    >>> from afdm_blocks.testing import run_block
    >>> turned = run_block(PhaseNoise(100), [[1] * 8], tags={"n": 8, "prefix": 0}).data
    >>> bool(np.allclose(abs(turned), 1)), bool(turned.imag.any())
    (True, True)
    """

    def __init__(
        self, linewidth: float, *, spacing: float = 15e3, seed: int = 0, tracked: bool = False
    ) -> None:
        spacing = real("spacing (Hz)", spacing, 1e-3, 1e10)
        self._width = real("linewidth (Hz)", linewidth, 0, 100 * spacing) / spacing
        self._walk = impairments.PhaseWalk(whole("seed", seed, 0, MAX_SEED))
        self._tracked = choice("tracked", tracked, (False, True))

    def prepare(self) -> None:
        PhaseNoise(1.0, tracked=self._tracked).process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        variance = 2 * math.pi * self._width / n
        phasors = self._walk.phasors(frames.index, len(frames), prefix + n, variance)
        if self._tracked:
            common = np.exp(1j * np.angle(phasors[:, prefix:].astype(np.complex128).sum(axis=1)))
            frames = self._stamp_turn(frames, "tracked", common)
        return frames.with_data(impairments.multiply(samples, phasors))
