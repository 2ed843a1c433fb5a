"""Estimated CSI: the burst modem of `afdm tx` and `afdm rx`, around the channel emulator."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from afdm_blocks import air, blocks, dsp
from afdm_blocks.air.acquisition.preamble_receiver import MAX_OFFSET
from afdm_blocks.air.acquisition.timing import MAX_DRIFT
from afdm_blocks.air.estimation.path_fit import DOPPLER_SHARE, MAX_DOPPLER
from afdm_blocks.air.format.codewords import air_rate
from afdm_blocks.air.format.layout import (
    DEFAULT_C1_INDEX,
    LEAST_C1_INDEX,
    MIN_N,
    default_guard,
    longest_guard,
    longest_prefix,
)
from afdm_blocks.air.format.pilots import WAVEFORMS
from afdm_blocks.blocks.air.erasure_filler import CodedFiller
from afdm_blocks.blocks.channel.fading import realization_rows
from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.codes.catalog import LdpcAtRate
from afdm_blocks.dsp.equalizers.catalog import check_takes
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME
from afdm_blocks.dsp.tuning.catalog import CONTROLLERS, FIXED
from afdm_blocks.dsp.tuning.tuner import DEFAULT_BAND
from afdm_blocks.link import chains
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated import nmse
from afdm_blocks.link.emulated.csi import CsiScheme, Noise
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import Settings
from afdm_blocks.parts.guard import Mismatch
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Block, Flowgraph, Frames

#: Samples of prefix beyond the channel's, since the receiver must find where the paths lie in it.
_SPARE_PREFIX = 10
#: The estimator refines a path to this normalized Doppler past those that it tries.
_SPARE_DOPPLER = 0.05
#: Realizations that show how far the Dopplers lie apart.
_TRIED_REALIZATIONS = 32


class BurstModem(CsiScheme):
    """The receiver gets bare samples. It finds the bursts, and estimates the channel from pilots.

    The emulator works at the symbol rate, so the pulse shaper follows it. The emulator's rows
    are the burst's slots, and a channel realization lasts for whole bursts. With a code, the
    source's frames are rounded up to whole codewords. Other waveforms than AFDM go in version 3 of
    the air interface, with the same preamble, pulse and code.

    Attributes:
        energy: Transmitted per data symbol, pilots and preambles included.
        tuning: The fixed c1, with the band and the constellation.
        receiving: The blocks from the radio's samples to the sink.
        after: The blocks between the emulator and the sink.
    """

    has_controller = False

    def __init__(self, parts: Parts, first: int, realtime: bool) -> None:
        super().__init__(parts, first, realtime)
        reach = self._reach
        s = replace(parts.settings, qam=_order(parts))
        c1_index = _c1_index(s, parts.equalizer.prunes, reach)
        n = whole("subcarriers (with estimated csi)", s.subcarriers, MIN_N, dsp.waveform.MAX_N)
        self.usual_prefix = min(max(air.Layout.prefix, reach + _SPARE_PREFIX), longest_prefix(n))
        prefix = self.usual_prefix if s.prefix is None else s.prefix
        self.layout = layout = _layout(s, prefix, reach, c1_index)
        self.burst_frames = size = layout.burst_frames
        if whole("first", first, 0, MAX_FRAME) % size:
            raise ValueError(f"the first frame must open a burst of {size}, got {first}")
        second = real("spacing (Hz)", s.spacing, 1e-3, 1e10) * layout.n / layout.frame_length
        self.hold = s.hold or size * max(1, round(second / air.burst_slots(layout, size)))
        self.energy = air.burst_energy(layout)
        total = 0 if s.frames is None else first + whole("frames", s.frames, 1, MAX_FRAME)
        if isinstance(s.code, LdpcAtRate):
            raise ValueError("on the air the decoder's iterations are fixed: give the rate alone")
        code = None if s.code is None else air_rate(s.code)
        spare = -total % air.PACKET_FRAMES if code else 0
        self.frames = None if s.frames is None else s.frames + spare
        name = parts.waveform.name
        kind = air.Header if parts.waveform.has_c1 else partial(air.HeaderV3, waveform=name)
        header = kind(layout=layout, c1_index=c1_index, total=total + spare, code=code)
        self.header: air.Header = header
        self.builder = blocks.BurstBuilder(header)
        self.encoder = blocks.BurstEncoder(header) if code else None
        turbo = s.turbo if code else 0
        receiver = chains.burst_receiver(s.equalizer, s.band, s.rounds, turbo if code else None)
        self.chain = chains.ReceiverChain.of(receiver)
        self.filler = (
            CodedFiller(header, s.frames, first, s.seed, turbo > 0)
            if code
            else blocks.ErasureFiller(layout, s.frames, first, seed=s.seed)
        )
        self.receiving: Chain = receiver | {"filler": self.filler}
        self.tuning = {"qam": s.qam, "band": s.band, "pruning": "band", "c1_index": c1_index}

        most = MAX_OFFSET * layout.n * s.spacing
        real("carrier_offset (Hz, with estimated csi)", s.carrier_offset, -most, most)
        most = MAX_DRIFT * 1e6
        real("clock_offset (ppm, with estimated csi)", s.clock_offset, -most, most)

        self.frame_bits = header.frame_bits
        self.noise = Noise(parts.constellation, self.energy, header.frame_bits / layout.frame_bits)
        self.fading = self._make_fading(
            layout.prefix, self.slots(self.hold), self.noise.variance(self.ebn0)
        )
        # A stop can cut the emulator's stream inside a burst, which silence must not make whole.
        shaper = blocks.PulseShaper(lead_out=0, delay=s.timing_offset, clock_offset=s.clock_offset)
        self._rest = self._channel_blocks({}, tracks_phase=False) | {"shaper": shaper}
        self._rest |= self.receiving
        self.after = list(self._rest.values())[list(self._rest).index("emulator") + 1 :]

    def blocks_from(self, source: Block) -> Chain:
        points = self.parts.constellation
        return chains.transmit(source, points, self.builder, self.encoder) | self._rest

    def tuner_settings(self) -> dict[str, Any]:
        settings = {"method": FIXED, "equalizer": self.parts.settings.equalizer, **self.tuning}
        if self.header.waveform == "afdm":
            return settings
        return settings | {"waveform": self.header.waveform, "c1_index": None}

    def codewords(self) -> str:
        sizes = self.header.words
        return f"codewords of ({sizes.k}, {sizes.n}) with a CRC, interleaved over each burst"

    def channel_error_meter(self) -> Callable[[Frames], dict[str, Array]] | None:
        """Under phase noise, the true channel is not known as paths."""
        if (s := self.parts.settings).phase_noise:
            return None
        return partial(nmse.burst_errors, s, self.fading, self.layout, self.hold)

    def warnings(self) -> Iterator[str]:
        """The receiver may lock to any one path, so the others' Dopplers count from that."""
        model, k = self.fading.channel, self.header.frame_format.c1_index or self.header.c1_index
        count = _TRIED_REALIZATIONS if model.random else 1
        width = max(map(_doppler_width, realization_rows(model, 0, range(count))))
        if width <= (most := min(DOPPLER_SHARE * k, MAX_DOPPLER) + _SPARE_DOPPLER):
            return
        fitting = math.ceil((width - _SPARE_DOPPLER) / DOPPLER_SHARE)
        mend = "no c1 fits it, so leave csi out and give the estimator omp, or widen the spacing"
        if self.header.waveform == "ocdm":
            mend = "OCDM's pilot has no other, so use afdm, or widen the spacing"
        elif width <= MAX_DOPPLER + _SPARE_DOPPLER:
            mend = f"give c1_index {fitting}"
        yield (
            f"the paths' normalized Dopplers lie up to {width:.2g} apart, but at c1_index {k} the "
            f"range of the burst modem's estimator is {most:.2g}: {mend}"
        )

    def group(self, graph: Flowgraph, chain: Chain) -> None:
        chains.group_burst_blocks(graph, chain)

    def slots(self, frames: int) -> int:
        """Only whole bursts count."""
        size = self.layout.burst_frames
        return frames // size * air.burst_slots(self.layout, size)


def _doppler_width(rows: dsp.Paths) -> float:
    """The widest range of the Dopplers of a realization's paths, apart from the faintest."""
    powers = np.abs(rows.gains) ** 2
    counted = np.ma.array(rows.dopplers, mask=powers < 0.01 * powers.max(axis=1, keepdims=True))
    return float(counted.ptp(axis=1).max())


def _order(parts: Parts) -> int:
    """The QAM order. Parts that the air interface cannot carry are refused."""
    s, waveform, points = parts.settings, parts.waveform, parts.constellation
    check_takes(parts.equalizer, waveform)
    if s.estimator is not None:
        raise Mismatch("estimated csi has an estimator of its own", "leave out csi or estimator")
    if not (waveform.has_c1 or (is_built_in(waveform) and waveform.name in WAVEFORMS)):
        raise Mismatch(
            f"estimated csi needs one of the waveforms {', '.join(WAVEFORMS)}, not {waveform.name}",
            "use perfect csi",
        )
    if parts.controller_chooses:
        raise Mismatch(
            f"estimated csi needs the fixed controller, not {CONTROLLERS.label(s.controller)}",
            "another needs feedback, which would make the counts depend on timing, so leave it "
            "out, or use afdm tx and afdm rx with --feedback",
        )
    if not isinstance(points, dsp.Qam):
        raise Mismatch(f"estimated csi needs square QAM, not {points.name}", "use perfect csi")
    if s.widths is not None or s.pruning not in (None, "band"):
        raise ValueError("estimated paths have no fixed order: leave out the widths and pruning")
    return points.order


def _c1_index(s: Settings, prunes: bool, reach: int) -> int:
    if s.c1 is not None:
        k = dsp.Waveform(s.subcarriers, s.c1, 0, 0).c1_index
        if k % 1 or s.c1_index is not None:
            raise Mismatch("estimated csi needs c1 = k/(2N) for a whole k", "give c1_index alone")
        s = replace(s, c1_index=int(k))
    if s.c1_index is not None:
        return whole("the c1 index (on the air)", s.c1_index, LEAST_C1_INDEX, dsp.waveform.MAX_N)
    band = DEFAULT_BAND if s.band is None else whole("band", s.band, 0, s.subcarriers - 1)
    fits_band = not prunes or DEFAULT_C1_INDEX * reach < band
    fits = fits_band and DEFAULT_C1_INDEX * (reach + 1) <= default_guard(s.subcarriers) + 1
    return DEFAULT_C1_INDEX if fits else LEAST_C1_INDEX


def _layout(s: Settings, prefix: int, reach: int, c1_index: int) -> air.Layout:
    n = s.subcarriers
    guard = min(max(air.Layout.guard, c1_index * (reach + 1) - 1), longest_guard(n))
    sizes = range(air.Layout.burst_frames, 0, -air.PACKET_FRAMES)
    if s.hold is not None and whole("hold", s.hold, 1, MAX_FRAME) % air.PACKET_FRAMES:
        raise ValueError(
            f"with estimated csi a channel realization lasts for whole bursts: make hold a "
            f"multiple of {air.PACKET_FRAMES}, not {s.hold}"
        )
    return air.Layout(
        n=n,
        prefix=prefix,
        guard=guard,
        qam=s.qam,
        burst_frames=next(size for size in sizes if (s.hold or 0) % size == 0),
    )
