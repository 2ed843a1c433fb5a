"""A sample clock offset (SFO)."""

import math
from collections.abc import Mapping

import numpy as np

from afdm_blocks.blocks.channel.impairment import Impairment
from afdm_blocks.checks import real
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.paths import SINC_REACH, grid_taps
from afdm_blocks.runtime import Frames


class ClockOffset(Impairment):
    """y[t] = x(t₀ + (t − t₀)/(1 + ppm·1e-6) − latency), by a 12-tap windowed sinc.

    Frames keep their length and their numbers, so the drift cannot grow for ever. As if by a
    timing loop, it is set back to 0 before each frame in which it would pass `max_drift`; t₀ is
    the first sample after that frame's prefix. `report` counts these resets.

    The latency goes into the stamped paths. The drift does not.

    Args:
        ppm: How fast the receiver's clock is, within ±1,000. A positive one lowers a tone.
        max_drift: The largest timing error in samples, at most 200. One frame's drift must fit.

    Attributes:
        latency: 5 samples, and `max_drift` rounded up on top of that for a slow clock.
        reach: The samples of prefix that this block needs on top of the channel's.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(ClockOffset(50)).tags["delays"]  # They were 0, 3, 1
    [5.0, 8.0, 6.0]
    """

    def __init__(self, ppm: float, *, max_drift: float = 1.0) -> None:
        error = real("ppm", ppm, -1000, 1000) * 1e-6
        self._rate = error / (1 + error)
        self._max_drift = real("max_drift (samples)", max_drift, 0, 200)
        room = math.ceil(max_drift)
        self.latency = impairments.CAUSAL_DELAY + (room if error < 0 else 0)
        self.reach = impairments.CAUSAL_DELAY + max(room - 1, 0) + SINC_REACH
        self._told = grid_taps(np.array([float(self.latency)]))
        self._history = impairments.History(self.reach + 1)
        self._resets = 0

    def prepare(self) -> None:
        ClockOffset(1.0).process(self._trial())

    def frame_drift(self, length: int) -> float:
        """The drift in a frame of `length` samples. Past `max_drift` it raises ValueError."""
        step = self._rate * length
        if abs(step) > self._max_drift:
            raise ValueError(
                f"the clock drifts {abs(step):.3g} samples in one frame, past max_drift "
                f"of {self._max_drift:g}: lower the offset, shorten the frame or raise max_drift"
            )
        return step

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        step = self.frame_drift(prefix + n)
        period = int(min(self._max_drift / abs(step), 2**62)) if step else 2**62
        numbers = np.arange(frames.index, frames.stop)
        ages = numbers % period
        self._resets += int(np.count_nonzero(numbers[ages == 0]))
        # The drift stands still in the prefix that follows a reset.
        drifts = np.stack([np.where(ages, ages * step - prefix * self._rate, 0), ages * step], 1)

        frames = self._stamp_delay(frames, self._told, self.reach)
        stream = self._history.before(samples, frames.index)
        lags = self.latency + drifts
        return frames.with_data(impairments.drift(stream, samples.shape, prefix, lags, self._rate))

    def report(self) -> Mapping[str, int]:
        return {"timing_resets": self._resets}
