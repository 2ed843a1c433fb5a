"""The receiver that is told nothing, and the air interface around the emulator."""

from typing import NamedTuple, Self

from afdm_blocks import blocks, dsp
from afdm_blocks.checks import real, whole
from afdm_blocks.dsp import air
from afdm_blocks.dsp.air.layout import (
    DEFAULT_C1_INDEX,
    LEAST_C1_INDEX,
    MIN_N,
    default_guard,
    longest_guard,
    longest_prefix,
)
from afdm_blocks.dsp.air.receiver.lead_reader import MAX_OFFSET
from afdm_blocks.dsp.air.receiver.timing import MAX_DRIFT
from afdm_blocks.dsp.draws import MAX_FRAME
from afdm_blocks.dsp.tuning.tuner import DEFAULT_BAND
from afdm_blocks.link.settings import Settings
from afdm_blocks.runtime import Block

#: Samples of prefix beyond the channel's, since the receiver must find where the paths lie in it.
_SPARE_PREFIX = 10


class ReceiverChain(NamedTuple):
    """The blocks from bare samples to data symbols, in order."""

    synchronizer: blocks.Synchronizer
    estimator: blocks.ChannelEstimator
    demodulator: blocks.Demodulator
    equalizer: blocks.Equalizer
    guard_remover: blocks.GuardRemover

    @classmethod
    def make(
        cls, equalizer: str, band: int | None, rounds: int, oversampling: int | None = None
    ) -> Self:
        return cls(
            blocks.Synchronizer(oversampling),
            blocks.ChannelEstimator(equalizer, band),
            blocks.Demodulator(),
            blocks.Equalizer(rounds=rounds),
            blocks.GuardRemover(),
        )


class EmulatedAir:
    """What a link with estimated channel knowledge has in place of the told receiver.

    The emulator works at the symbol rate, so the pulse shaper follows it. The emulator's rows
    are the burst's slots, and a draw lasts for whole bursts.

    Args:
        s: The link's settings.
        reach: The prefix that the channel needs.
        first: The number of the first frame. It opens a burst.

    Attributes:
        hold: Frames of data a draw.
        energy: Sent for each data symbol, which Eb/N0 is charged for.
        after: The blocks between the emulator and the sink.
    """

    def __init__(self, s: Settings, reach: int, first: int) -> None:
        _refuse_others(s)
        c1_index = _c1_index(s, reach)
        self.layout = layout = _layout(s, reach, c1_index)
        size = layout.burst_frames
        if whole("first", first, 0, MAX_FRAME) % size:
            raise ValueError(f"the first frame must open a burst of {size}, got {first}")
        second = real("spacing (Hz)", s.spacing, 1e-3, 1e10) * layout.n / layout.frame_length
        self.hold = s.hold or size * max(1, round(second / air.burst_slots(layout, size)))
        self.energy = air.burst_energy(layout)
        total = 0 if s.frames is None else first + whole("frames", s.frames, 1, MAX_FRAME)
        self.builder = blocks.BurstBuilder(
            air.Header(layout=layout, c1_index=c1_index, total=total)
        )
        self.chain = ReceiverChain.make(s.equalizer, s.band, s.rounds)
        self.filler = blocks.ErasureFiller(layout, s.frames, first, seed=s.seed)
        self.tuning = {"qam": s.qam, "band": s.band, "pruning": "band", "c1_index": c1_index}

        most = MAX_OFFSET * layout.n * s.spacing
        real("carrier_offset (Hz, with estimated csi)", s.carrier_offset, -most, most)
        most = MAX_DRIFT * 1e6
        real("clock_offset (ppm, with estimated csi)", s.clock_offset, -most, most)
        self.after: list[Block] = []
        if s.carrier_offset:
            self.after.append(blocks.CarrierOffset(s.carrier_offset, spacing=s.spacing))
        if s.phase_noise:
            self.after.append(blocks.PhaseNoise(s.phase_noise, spacing=s.spacing, seed=s.seed))
        # A stop can cut the emulator's stream inside a burst, which silence must not make whole.
        shaper = blocks.PulseShaper(lead_out=0, delay=s.timing_offset, clock_offset=s.clock_offset)
        self.after += [shaper, *self.chain, self.filler]

    def slots(self, frames: int) -> int:
        """The emulator's rows that so many frames take, in whole bursts."""
        size = self.layout.burst_frames
        return frames // size * air.burst_slots(self.layout, size)


def _refuse_others(s: Settings) -> None:
    if s.waveform != "afdm":
        raise ValueError(f"the air interface is AFDM's: use perfect csi for {s.waveform}")
    if s.controller not in (None, "fixed"):
        raise ValueError(
            "with estimated csi a controller needs feedback, which would make the counts depend on "
            "timing: leave it out, or use afdm tx and afdm rx with --feedback"
        )
    if s.widths is not None or s.pruning not in (None, "band"):
        raise ValueError("estimated paths have no fixed order: leave out the widths and pruning")


def _c1_index(s: Settings, reach: int) -> int:
    if s.c1_index is not None:
        return whole("the c1 index (on the air)", s.c1_index, LEAST_C1_INDEX, dsp.waveform.MAX_N)
    band = DEFAULT_BAND if s.band is None else whole("band", s.band, 0, s.subcarriers - 1)
    fits_band = s.equalizer != "lc-bmmse" or DEFAULT_C1_INDEX * reach < band
    fits = fits_band and DEFAULT_C1_INDEX * (reach + 1) <= default_guard(s.subcarriers) + 1
    return DEFAULT_C1_INDEX if fits else LEAST_C1_INDEX


def _layout(s: Settings, reach: int, c1_index: int) -> air.Layout:
    n = whole("subcarriers (with estimated csi)", s.subcarriers, MIN_N, dsp.waveform.MAX_N)
    prefix = min(max(air.Layout.prefix, reach + _SPARE_PREFIX), longest_prefix(n))
    guard = min(max(air.Layout.guard, c1_index * (reach + 1) - 1), longest_guard(n))
    sizes = range(air.Layout.burst_frames, 0, -air.PACKET_FRAMES)
    if s.hold is not None and whole("hold", s.hold, 1, MAX_FRAME) % air.PACKET_FRAMES:
        raise ValueError(
            f"with estimated csi a draw lasts for whole bursts: make hold a multiple of "
            f"{air.PACKET_FRAMES}, not {s.hold}"
        )
    return air.Layout(
        n=n,
        prefix=prefix if s.prefix is None else s.prefix,
        guard=guard,
        qam=s.qam,
        burst_frames=next(size for size in sizes if (s.hold or 0) % size == 0),
    )
