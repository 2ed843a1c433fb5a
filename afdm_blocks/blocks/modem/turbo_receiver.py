"""Turbo equalization: demodulated frames to information bits, by iterating with the decoder."""

from collections.abc import Collection
from typing import Any

import numpy as np

from afdm_blocks.blocks import stamps
from afdm_blocks.blocks.modem.coding import MAX_LENGTH, checked_llrs, decoded
from afdm_blocks.blocks.modem.equalizer import Equalizer
from afdm_blocks.blocks.modem.mapping import Demapper, error_variances
from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.codes.catalog import CODES
from afdm_blocks.dsp.codes.framing import Framing
from afdm_blocks.dsp.equalizers import turbo
from afdm_blocks.dsp.equalizers.base import Prior
from afdm_blocks.dsp.equalizers.turbo import equalize_with_prior
from afdm_blocks.dsp.mapping.soft_demapper import raised_variances
from afdm_blocks.kinds import BITS, DEMODULATED
from afdm_blocks.parts.origin import overridable, per_frame_tags_of
from afdm_blocks.runtime import Block, Frames


class TurboReceiver(Block):
    """`Equalizer`, soft `Demapper` and `Decoder`, and more rounds for frames that do not decode.

    The later rounds are the full MMSE's, unless the equalizer is one of your own that
    `takes_prior`. The column `turbo_rounds` holds how many each frame took, `symbols` its symbols
    in the last of them, and `raw_ber` is that of the first pass.

    A codeword's bits are those of the first round in which it passes its parity checks, or else
    those of the first pass. So more rounds never spoil a codeword that the first pass decoded.

    Args:
        code, length: The `Encoder`'s. A code of your own needs `decode_soft`.
        rounds: The most turbo iterations, after the first pass.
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
    stateless = takes_antennas = True

    def __init__(
        self, code: Any, length: int, rounds: int, equalizer: Any = None, *, cautious: bool = False
    ) -> None:
        self._framing = Framing(CODES.find(code), whole("length", length, 1, MAX_LENGTH))
        self._framing.check_soft()
        self._rounds = whole("turbo rounds", rounds, 0, turbo.MAX_TURBO_ROUNDS)
        self._equalizer = equalizer if isinstance(equalizer, Equalizer) else Equalizer(equalizer)
        self._demapper = Demapper(soft=True, cautious=cautious)

    @overridable
    def per_frame_tags(self) -> Collection[str]:
        return stamps.PER_FRAME if per_frame_tags_of(self._equalizer) else ()

    def prepare(self) -> None:
        self._equalizer.prepare()
        self._demapper.prepare()
        turbo.load_turbo_kernel()
        self._framing.decode_soft(np.ones((1, self._framing.length), np.float32))
        self._framing.encode(np.zeros((1, self._framing.bits), np.uint8))

    def process(self, frames: Frames) -> Frames:
        equalized = self._equalizer.process(frames)
        part, y, state = self._equalizer.problem(frames)
        points, llrs = stamps.stamped_constellation(equalized), self._demapper.process(equalized)
        bits, extrinsic, passed = self._framing.decode_soft(checked_llrs(llrs, self._framing))
        bits, passed, latest = bits.copy(), passed.copy(), equalized.data.copy()

        def solve(rows: Array, prior: Prior) -> tuple[Array, Array]:
            symbols, variances = equalize_with_prior(part, y, state, rows, prior)
            latest[rows] = symbols
            if self._demapper.cautious:
                variances = raised_variances(points, symbols, variances)
            return symbols, variances

        def decode(rows: Array, llrs: Array) -> turbo.Feedback:
            new_bits, extrinsic, now_passed = self._framing.decode_soft(llrs)
            places, codewords = np.nonzero(now_passed & ~passed[rows])
            bits[rows[places], codewords] = new_bits[places, codewords]
            passed[rows[places], codewords] = True
            return turbo.Feedback(extrinsic, np.invert(passed[rows].all(axis=1)))

        first = (equalized.data, error_variances(equalized, self._demapper.cautious))
        feedback = turbo.Feedback(extrinsic, np.invert(passed.all(axis=1)))
        rounds = turbo.iterate(points, *first, self._rounds, solve, (feedback, decode))
        out = decoded(llrs, bits.reshape(-1, self._framing.bits))
        return out.with_columns(turbo_rounds=rounds, symbols=latest)
