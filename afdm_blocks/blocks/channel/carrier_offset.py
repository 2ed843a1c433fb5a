"""A carrier frequency offset (CFO)."""

from afdm_blocks.blocks.channel.impairment import Impairment
from afdm_blocks.checks import choice, real
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.paths import MAX_DOPPLER
from afdm_blocks.runtime import Frames


class CarrierOffset(Impairment):
    """y[t] = x[t]·exp(j2πf·t/(n·Δf)), with t = 0 at the first sample after frame 0's prefix.

    The phase follows from the frame number, so it neither drifts nor minds lost frames.

    Args:
        hz: The offset f. A positive one moves a tone up.
        spacing: The subcarrier spacing Δf in Hz.
        known: Fold the offset into the stamped paths, so that the equalizer undoes it.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(CarrierOffset(15000, known=True)).tags["dopplers"]  # They were 0.2, −0.3, 0.1
    [-0.8, -1.3, -0.9]
    """

    def __init__(self, hz: float, *, spacing: float = 15e3, known: bool = False) -> None:
        limit = MAX_DOPPLER * real("spacing (Hz)", spacing, 1e-3, 1e10)
        self._doppler = -real("the carrier offset (Hz)", hz, -limit, limit) / float(spacing)
        self._known = choice("known", known, (False, True))

    def prepare(self) -> None:
        CarrierOffset(1.0, known=self._known).process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        phasors = impairments.carrier_phasors(self._doppler, frames.index, len(frames), n, prefix)
        if self._known:
            frames = self._stamp_turn(frames, "known", phasors, self._doppler)
        return frames.with_data(impairments.shift_carrier(samples, phasors, self._doppler, prefix))
