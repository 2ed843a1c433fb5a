"""Demodulated frames to information bits, with rounds between equalizer and decoder."""

from functools import partial
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks import stamps
from afdm_blocks.blocks.modem.decoder import checked_llrs, decoded
from afdm_blocks.blocks.modem.demapper import Demapper
from afdm_blocks.blocks.modem.encoder import MAX_LENGTH
from afdm_blocks.blocks.modem.equalizer import Equalizer
from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp import turbo
from afdm_blocks.dsp.codes.catalog import CODES
from afdm_blocks.dsp.codes.framing import Framing
from afdm_blocks.dsp.equalizers import priors
from afdm_blocks.dsp.equalizers.base import Prior
from afdm_blocks.dsp.equalizers.mixed import mixes
from afdm_blocks.kinds import BITS, DEMODULATED
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.runtime.block import Output
from afdm_blocks.runtime.mixed import frame_tags, runs


class TurboReceiver(Block):
    """`Equalizer`, soft `Demapper` and `Decoder`, and more rounds for frames that do not decode.

    The later rounds are the full MMSE's, unless the equalizer is one of your own that
    `takes_prior`. The column `turbo_rounds` holds how many each frame took, `symbols` its symbols
    in the last of them, and `raw_ber` is that of the first pass.

    Args:
        code, length: The `Encoder`'s. A code of your own needs `decode_soft`.
        rounds: The most, after the first pass.
        equalizer: For the first pass, as `Equalizer` takes it, or such a block.
        cautious: As `Demapper` takes it, for every round.

    >>> from afdm_blocks.link import Link
    >>> mine = {"turbo": TurboReceiver("1/2", 512, rounds=8)}
    >>> link = Link(code="1/2", turbo=1, equalizer="mmse", channel="awgn", frames=4, blocks=mine)
    >>> link.run("inline").bit_errors
    0
    """

    inputs = {"demodulated": DEMODULATED}
    outputs = {"bits": BITS}
    stateless = True
    _takes_mixed = True

    def __init__(
        self, code: Any, length: int, rounds: int, equalizer: Any = None, *, cautious: bool = False
    ) -> None:
        self._framing = Framing(CODES.find(code), whole("length", length, 1, MAX_LENGTH))
        self._framing.check_soft()
        self._rounds = whole("turbo rounds", rounds, 0, turbo.MAX_TURBO_ROUNDS)
        self._equalizer = equalizer if isinstance(equalizer, Equalizer) else Equalizer(equalizer)
        self._demapper = Demapper(soft=True, cautious=cautious)

    def prepare(self) -> None:
        self._equalizer.prepare()
        self._demapper.prepare()
        self._framing.decode_soft(np.ones((1, self._framing.length), np.float32))
        self._framing.encode(np.zeros((1, self._framing.bits), np.uint8))

    def process(self, frames: Frames) -> Frames:
        equalized = self._equalizer.process(frames)
        part, _ = self._equalizer._parts(frames)
        state = dsp.ChannelState(
            waveform=stamps.stamped_waveform(frames),
            paths=stamps.stamped_paths(frames),
            noise_var=frames.tags["noise_var"],
            constellation=stamps.stamped_constellation(frames),
            first=frames.index,
            widths=self._equalizer._pruning(frames) if part.prunes else None,
        )
        if part.takes_prior:
            return self._decoded(equalized, partial(priors.by_own, part, frames.data, state))
        return self._decoded(equalized, partial(priors.by_mmse, frames.data, state))

    def _process_mixed(self, *inputs: Frames) -> Output:
        (frames,) = inputs
        if not frame_tags(frames):
            return self.process(frames)
        part, points = self._equalizer._parts(frames)
        if (state := self._equalizer._mixed_state(frames, points)) and mixes(part, state):
            equalized = self._equalizer._mixed(frames, part, state, points)
            return self._decoded(equalized, partial(priors.by_mmse, frames.data, state))
        return map(self.process, runs(frames))

    def _decoded(self, equalized: Frames, solve: turbo.Solve) -> Frames:
        points, llrs = stamps.stamped_constellation(equalized), self._demapper.process(equalized)
        first = (
            equalized.data,
            self._demapper._variances(equalized),
            checked_llrs(llrs, self._framing),
        )

        def again(rows: Array, prior: Prior) -> tuple[Array, Array]:
            symbols, variances = solve(rows, prior)
            return symbols, self._demapper._trusted(points, symbols, variances)

        bits, symbols, rounds = turbo.iterate(self._framing, points, first, again, self._rounds)
        return decoded(llrs, bits).with_columns(turbo_rounds=rounds, symbols=symbols)
