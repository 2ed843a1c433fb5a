"""The transmitter's power amplifier."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.blocks.channel.impairments import Impairment
from afdm_blocks.checks import finite, whole
from afdm_blocks.dsp.propagation.amplifier import AMPLIFIERS, MIN_OVERSAMPLING, amplify, drive
from afdm_blocks.runtime import Frames


class Amplifier(Impairment):
    """A nonlinear amplifier that acts between the samples too. Put it before the emulator.

    Each frame is oversampled by its Fourier series, amplified, and filtered back to its band.
    It is then divided by its own linear (Bussgang) gain, which a receiver with perfect CSI would
    know. So the output is the input plus distortion, and Eb/N0 refers to the undistorted part.

    It reports, over all frames: `output_backoff_db`, the mean output power below that of
    magnitude 1; `sdr_db`, the ratio of signal to distortion in the band; and `distortion_loss_db`,
    the whole output power over the undistorted part, which is to be added to Eb/N0 if Eb is to
    count all that is radiated.

    Args:
        model: "rapp", or a function from complex samples to complex samples whose input saturates
            at magnitude 1, or its address as FILE.py:NAME.
        backoff: The input back-off in dB: how far the modulator's mean power of 1 is below
            saturation. None means 6.
        oversampling: Samples per symbol, from 4 to 16.

    >>> from afdm_blocks.testing import run_block
    >>> tone = run_block(Amplifier("rapp", 0), [[1, 1j, -1, -1j]], tags={"n": 4, "prefix": 0})
    >>> tone.report["output_backoff_db"]  # A tone at saturation comes out at 2^(−1/4)
    1.505
    """

    per_frame_tags = True  # type: ignore[assignment]

    def __init__(
        self,
        model: Any = "rapp",
        backoff: float | None = None,
        *,
        oversampling: int = MIN_OVERSAMPLING,
    ) -> None:
        self._curve, self._level = AMPLIFIERS.find(model), drive(backoff)
        self._rate = whole("oversampling", oversampling, MIN_OVERSAMPLING, 16)
        self._sums, self._frames = np.zeros((3, 1)), 0

    def prepare(self) -> None:
        amplify(AMPLIFIERS.find("rapp"), np.ones((1, 8), np.complex64), 0, 1.0, self._rate)

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        whole("the prefix tag", prefix, 0, n)
        out, *powers = amplify(
            self._curve, finite("samples", samples), prefix, self._level, self._rate
        )
        # Added one by one, so that the sums do not depend on the batches.
        self._sums = np.concatenate([self._sums, powers], axis=1).cumsum(axis=1)[:, -1:]
        self._frames += len(frames)
        return frames.with_data(out)

    def report(self) -> Mapping[str, float]:
        total, linear, distortion = self._sums[:, 0]
        if not linear:
            return {}
        ratios = {
            "output_backoff_db": self._frames / total,
            "sdr_db": linear / max(distortion, 1e-12 * linear),
            "distortion_loss_db": max(total / linear, 1),
        }
        return {name: round(10 * math.log10(ratio), 3) for name, ratio in ratios.items()}
