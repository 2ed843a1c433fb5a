"""Demodulated frames to estimates of the sent symbols."""

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import stamped_paths, stamped_waveform, stamped_widths, tag
from afdm_blocks.checks import choice, whole
from afdm_blocks.dsp.equalizers.equalize import MAX_ROUNDS
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.kinds import DEMODULATED, SYMBOLS
from afdm_blocks.runtime import Block, Frames


class Equalizer(Block):
    """`dsp.equalize` with the waveform, paths and noise that are stamped on the frames.

    The symbols come out unbiased. The column `variances` holds their error variances, and where
    the frames have a `qam` tag, `predicted_ber` holds the BER that these imply for each frame.

    Args:
        kind: One of `dsp.EQUALIZERS`. None means the one that the controller tuned for, or
            "lc-bmmse" where there is no controller.
        widths: The pruning for "lc-bmmse", in place of the controller's.
        rounds: The solves that "ep" makes.
        exact: Measure bias and variance on every stream. It is several times slower.
    """

    inputs = {"demodulated": DEMODULATED}
    outputs = {"symbols": SYMBOLS}
    stateless = True

    def __init__(
        self,
        kind: str | None = None,
        *,
        widths: Widths | None = None,
        rounds: int = 4,
        exact: bool = False,
    ) -> None:
        self._kind = None if kind is None else choice("equalizer", kind, dsp.EQUALIZERS)
        self._widths = widths
        self._rounds = whole("rounds", rounds, 1, MAX_ROUNDS)
        self._exact = exact

    def prepare(self) -> None:
        y, waveform = np.ones((1, 8), np.complex64), dsp.Waveform(8, 0, 0, 0)
        for noise_var in (0.1, 0.0):
            dsp.equalize(y, waveform, dsp.Paths([1], [0], [0]), noise_var, "ep", qam=16)

    def process(self, frames: Frames) -> Frames:
        kind = self._kind or frames.tags.get("equalizer", "lc-bmmse")
        order = tag(frames, "qam", "the mapper") if kind == "ep" else frames.tags.get("qam")
        symbols, variances, measured = dsp.equalize(
            frames.data,
            stamped_waveform(frames),
            stamped_paths(frames),
            tag(frames, "noise_var", "the channel"),
            kind,
            widths=stamped_widths(frames) if self._widths is None else self._widths,
            qam=order or 4,
            rounds=self._rounds,
            exact=self._exact,
            first=frames.index,
        )
        out = frames.with_data(symbols).with_columns(variances=variances)
        if order is None:
            return out
        sinr = 1 / np.maximum(measured, np.float32(1e-30))
        return out.with_columns(predicted_ber=dsp.Qam(order).ber(sinr).mean(axis=1))
