"""The channel coding of bursts: packets' bits to coded bits, and data symbols back to bits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from afdm_blocks import air, dsp
from afdm_blocks.air.estimation.turbo import BurstTurbo
from afdm_blocks.air.format.burst_code import BurstCode
from afdm_blocks.blocks import stamps
from afdm_blocks.blocks.air.burst_grouping import Grouper, stamped_header
from afdm_blocks.blocks.modem.mapping import Demapper, error_variances
from afdm_blocks.checks import Array, finite, whole
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.dsp.equalizers.turbo import MAX_TURBO_ROUNDS, load_turbo_kernel
from afdm_blocks.dsp.mapping.constellation import LEAST_VARIANCE
from afdm_blocks.kinds import BITS, SYMBOLS
from afdm_blocks.parts.guard import guarded
from afdm_blocks.runtime import Block, Frames

#: Columns that do not apply to decoded bits.
_SYMBOL_COLUMNS = ("variances", "predicted_ber", "demodulated")


class BurstEncoder(Block):
    """Encodes each packet with a CRC as an LDPC codeword, and interleaves those over their burst.

    A frame in has the header's `frame_bits`, and a frame out the layout's.

    Args:
        header: The first burst's header, with a `code`, as the `BurstBuilder` has it.

    >>> encoder = BurstEncoder(air.Header(code="1/2", total=16))
    >>> [each.data.shape for each in encoder.process(Frames(0, np.ones((16, 206), np.uint8)))]
    [(16, 418)]
    """

    inputs = {"bits": BITS}
    outputs = {"coded": BITS}

    def __init__(self, header: air.Header) -> None:
        self._header, self._grouper = header, Grouper()
        self._bits = (
            header.frame_bits if isinstance(header, air.HeaderV3) else header.words.frame_bits
        )

    def prepare(self) -> None:
        if self._header.code:
            BurstCode(self._header).encode(np.zeros((self._header.frames, self._bits), np.uint8))

    def process(self, frames: Frames) -> Iterator[Frames]:
        for header, burst in self._grouper.to_send(frames, self._header):
            yield burst.with_data(BurstCode(header).encode(burst.data)) if header.code else burst


class BurstDecoder(Block):
    """Decodes the bursts whose header names a code, and makes hard decisions on the others.

    A coded burst gets columns. `passed` tells which codewords of each run of `words.frames` frames
    pass their CRC, `sinr` each frame's SINR after equalization, `raw_bits` the decisions before
    decoding, packed, and with turbo `turbo_rounds` how many rounds the burst took.

    Args:
        turbo: The most turbo rounds for a burst that fails to decode. Each refines the channel
            from the data, and equalizes again. It needs `Demodulator(keep=True)`.
        equalizer: Used in the turbo rounds if it `takes_prior`. Otherwise the exact MMSE is.

    >>> header = air.Header(code="1/2", total=16)
    >>> symbols = dsp.Qam().map(BurstCode(header).encode(np.ones((16, 206), np.uint8)))
    >>> tags = {"header": header.to_dict(), "burst_start": 0, "qam": 4}
    >>> frames = Frames(0, symbols, tags, {"variances": np.full(symbols.shape, 0.1, np.float32)})
    >>> [bool(each.columns["passed"].all()) for each in BurstDecoder().process(frames)]
    [True]
    """

    inputs = {"symbols": SYMBOLS}
    outputs = {"bits": BITS}

    def __init__(self, turbo: int = 0, equalizer: Any = "mmse") -> None:
        self._turbo = whole("turbo", turbo, 0, MAX_TURBO_ROUNDS)
        self._equalizer, self._demapper = EQUALIZERS.find(equalizer), Demapper()
        self._grouper = Grouper()

    def prepare(self) -> None:
        Demapper(soft=True).prepare()
        if self._turbo:
            load_turbo_kernel()
        if self._turbo and self._equalizer.takes_prior:
            with guarded("equalizer", self._equalizer):
                self._equalizer.prepare()
        code = BurstCode(header := air.Header(code="1/2", total=air.PACKET_FRAMES))
        code.decode(np.ones((header.frames, header.layout.frame_bits), np.float32), soft=True)

    def process(self, frames: Frames) -> Iterator[Frames]:
        header = stamped_header(frames)
        if header.code is None:
            yield self._demapper.process(frames)
            return
        for burst in self._grouper.received(frames, header.frames):
            finite("symbols", burst.data)
            yield self._decoded(header, burst)

    def _decoded(self, header: air.Header, burst: Frames) -> Frames:
        code, variances = BurstCode(header), error_variances(burst, cautious=True)
        llrs = _llrs(header.layout.qam, burst.data, variances)
        decoded, rounds = code.decode(llrs, soft=self._turbo > 0), 0
        if self._turbo and not decoded.passed.all():
            turbo = self._turbo_equalizer(header, burst)
            decoded, rounds = turbo.run(code, decoded, burst.data, variances, self._turbo)
        passed = decoded.passed.reshape(-1, header.words.each)
        columns = {
            **{name: each for name, each in burst.columns.items() if name not in _SYMBOL_COLUMNS},
            "passed": passed.repeat(header.words.frames, axis=0),
            "sinr": 1 / np.maximum(variances.reshape(len(burst), -1).mean(axis=1), LEAST_VARIANCE),
            "raw_bits": np.packbits(llrs < 0, axis=1),
        }
        if self._turbo:
            columns["turbo_rounds"] = np.full(len(burst), rounds, np.uint8)
        return Frames(burst.index, code.rows(decoded.bits), burst.tags, columns)

    def _turbo_equalizer(self, header: air.Header, burst: Frames) -> BurstTurbo:
        if "demodulated" not in burst.columns:
            raise ValueError(
                "turbo rounds need the frames as they came: use Demodulator(keep=True)"
            )
        state = dsp.ChannelState(
            waveform=header.frame_format.waveform,
            paths=stamps.stamped_paths(burst),
            noise_var=burst.tags["noise_var"],
            constellation=dsp.Qam(header.layout.qam),
            widths=stamps.stamped_widths(burst),
            first=burst.index if self._equalizer.takes_prior else 0,
        )
        y, filled = burst.columns["demodulated"], bool(burst.tags.get("filled"))
        takes = header.waveform in (self._equalizer.waveforms or [header.waveform])
        return BurstTurbo(header, y, state, filled, self._equalizer if takes else None)


def _llrs(order: int, symbols: Array, variances: Array) -> Array:
    """The bits' LLRs. For 4-QAM they are the symbols' real and imaginary parts, scaled."""
    if order > 4:
        return dsp.Qam(order).llrs(symbols, variances)
    scaled = symbols * (np.float32(8**0.5) / np.maximum(variances, np.float32(LEAST_VARIANCE)))
    return np.asarray(scaled, np.complex64).view(np.float32)
