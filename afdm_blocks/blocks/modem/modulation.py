"""IDAFT and prefix, and their inverse: prefix removal and DAFT."""

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, stamp_waveform, stamped_waveform, waveform_tags
from afdm_blocks.checks import rows
from afdm_blocks.dsp.solver.fourier import demodulate, load_transform, modulate
from afdm_blocks.kinds import ANTENNA_SAMPLES, DEMODULATED, SAMPLES, SYMBOLS, TUNING
from afdm_blocks.runtime import Block, Frames


class _Transform(Block):
    stateless = takes_antennas = True
    per_frame_tags = PER_FRAME
    _waveform: dsp.AnyWaveform | None

    def prepare(self) -> None:
        self.prepare_elsewhere()
        load_transform()

    def prepare_elsewhere(self) -> None:
        if self._waveform is not None:
            waveform_tags(self._waveform)  # The other blocks' processes then know it.


class Modulator(_Transform):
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

    def __init__(self, waveform: dsp.AnyWaveform | None = None) -> None:
        self._waveform = waveform
        self.inputs = {"symbols": SYMBOLS} if waveform else {"symbols": SYMBOLS, "tuning": TUNING}

    def process(self, symbols: Frames, tuning: Frames | None = None) -> Frames:
        if tuning is not None:
            waveform = stamped_waveform(tuning)
            stamped = symbols.with_tags(**tuning.tags).with_frame_tags(**tuning.frame_tags)
        elif self._waveform is not None:
            waveform, stamped = self._waveform, stamp_waveform(symbols, self._waveform)
        else:
            raise ValueError("the modulator needs a waveform, or frames of tuning")
        sent = symbols.data
        if ANTENNA_SAMPLES in self.outputs.values():  # Each stream goes to an antenna of its own.
            sent = rows("symbols", sent, max(sent.shape[-1] // waveform.n, 1) * waveform.n)
            sent = sent.reshape(len(sent), -1, waveform.n)
        return stamped.with_data(modulate(waveform, sent))


class Demodulator(_Transform):
    """Time samples to the symbol domain, with the waveform that is stamped on them.

    Args:
        waveform: The one to use and stamp instead, for samples that come without a stamp.
        keep: Also give the frames as the column `demodulated`, for a `BurstDecoder`'s turbo rounds.

    >>> from afdm_blocks import dsp
    >>> from afdm_blocks.testing import run_block
    >>> waveform = dsp.Waveform(8, 3 / 16, 1 / 16, prefix=2)
    >>> samples = waveform.modulate([[1, 2, 3, 4, 5, 6, 7, 8]])
    >>> run_block(Demodulator(waveform), samples).data.real.round()
    array([[1., 2., 3., 4., 5., 6., 7., 8.]], dtype=float32)
    """

    inputs = {"samples": SAMPLES}
    outputs = {"demodulated": DEMODULATED}

    def __init__(self, waveform: dsp.AnyWaveform | None = None, *, keep: bool = False) -> None:
        self._waveform, self._keep = waveform, keep

    def process(self, samples: Frames) -> Frames:
        if self._waveform is not None:
            samples = stamp_waveform(samples, self._waveform)
        y = demodulate(stamped_waveform(samples), samples.data)
        out = samples.with_data(y)
        return out.with_columns(demodulated=y.copy()) if self._keep else out
