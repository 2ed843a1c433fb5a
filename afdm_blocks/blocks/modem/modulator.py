"""IDAFT and prefix."""

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, stamp_waveform, stamped_waveform, waveform_tags
from afdm_blocks.dsp.solver.fourier import load_transform, modulate
from afdm_blocks.kinds import SAMPLES, SYMBOLS, TUNING
from afdm_blocks.runtime import Block, Frames


class Modulator(Block):
    """Symbols to time samples, each frame after its chirp-periodic prefix.

    It stamps the tuning that it used, so the receiver switches on the same frame.

    Args:
        waveform: The one to use throughout. Without it the block has a second input, `tuning`,
            for a `Controller`.

    >>> from afdm_blocks import dsp
    >>> from afdm_blocks.testing import run_block
    >>> run_block(Modulator(dsp.Waveform(8, 3 / 16, 1 / 16, prefix=2)), [[1] * 8]).data.shape
    (1, 10)
    """

    outputs = {"samples": SAMPLES}
    stateless = True
    per_frame_tags = PER_FRAME

    def __init__(self, waveform: dsp.AnyWaveform | None = None) -> None:
        self._waveform = waveform
        self.inputs = {"symbols": SYMBOLS} if waveform else {"symbols": SYMBOLS, "tuning": TUNING}

    def prepare(self) -> None:
        self.prepare_elsewhere()
        load_transform()

    def prepare_elsewhere(self) -> None:
        if self._waveform is not None:
            waveform_tags(self._waveform)  # The other blocks' processes then know it.

    def process(self, symbols: Frames, tuning: Frames | None = None) -> Frames:
        if tuning is not None:
            waveform = stamped_waveform(tuning)
            stamped = symbols.with_tags(**tuning.tags).with_frame_tags(**tuning.frame_tags)
        elif self._waveform is not None:
            waveform, stamped = self._waveform, stamp_waveform(symbols, self._waveform)
        else:
            raise ValueError("the modulator needs a waveform, or frames of tuning")
        return stamped.with_data(modulate(waveform, symbols.data))
