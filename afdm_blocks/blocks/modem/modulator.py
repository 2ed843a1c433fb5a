"""IDAFT and prefix."""

from afdm_blocks import dsp
from afdm_blocks.blocks.mixed_stamps import mixed_waveform
from afdm_blocks.blocks.stamps import waveform_tags
from afdm_blocks.dsp.solver.fourier import load_transform, modulate
from afdm_blocks.kinds import SAMPLES, SYMBOLS, TUNING
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.runtime.mixed import frame_tags, with_frame_tags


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
    _takes_mixed = True

    def __init__(self, waveform: dsp.AnyWaveform | None = None) -> None:
        self._waveform = waveform
        self.inputs = {"symbols": SYMBOLS} if waveform else {"symbols": SYMBOLS, "tuning": TUNING}

    def prepare(self) -> None:
        self._introduce()
        load_transform()

    def _introduce(self) -> None:
        if self._waveform is not None:
            waveform_tags(self._waveform)  # The other blocks' processes then know it.

    def process(self, symbols: Frames, tuning: Frames | None = None) -> Frames:
        if tuning is not None:
            waveform, c1 = mixed_waveform(tuning)
            stamped = with_frame_tags(symbols.with_tags(**tuning.tags), **frame_tags(tuning))
        elif self._waveform is not None:
            waveform, c1 = self._waveform, None
            stamped = symbols.with_tags(**waveform_tags(waveform))
        else:
            raise ValueError("the modulator needs a waveform, or frames of tuning")
        return stamped.with_data(modulate(waveform, symbols.data, c1))
