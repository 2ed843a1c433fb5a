"""The standard transmitter: a file, a stream or the test bits, to a front end."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

from afdm_blocks import air, blocks, dsp
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR, air_rate
from afdm_blocks.air.format.header import MAX_TOTAL
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX
from afdm_blocks.air.format.pulse import DEFAULT_OVERSAMPLING, check_oversampling
from afdm_blocks.air.transport.payload_io import is_file
from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.blocks.air.stream_source import DEFAULT_CODE
from afdm_blocks.checks import real, whole
from afdm_blocks.frontends import SoapySink, open_sink
from afdm_blocks.link import chains
from afdm_blocks.link.radio.feedback import Feedback
from afdm_blocks.runtime import Block, Flowgraph, Source, Status

DEFAULT_FRAMES = 12_800


@dataclass(frozen=True)
class Sent:
    """What a transmitter has sent, so far or in all.

    Attributes:
        packets: For test bits, the groups of 16 frames.
        samples: Samples that the front end took.
        clipped: Samples that were beyond the front end's range.
        c1_index: The c1 index of the latest burst.
        complete: Whether all that there was to send has gone out. An endless run never is.
        code: The code rate, if there is a code.
        bytes, datagrams: What has been read from a stream.
        datagrams_dropped: Datagrams that came faster than they could be sent.
        underflows: Times that a radio ran out of samples.
        sample_rate, frequency, gain: In use, in Hz and dB. Only a radio has the last two.
    """

    bursts: int
    packets: int
    frames: int
    samples: int
    clipped: int
    c1_index: int
    seconds: float
    complete: bool
    interrupted: bool
    code: str | None = None
    bytes: int | None = None
    datagrams: int | None = None
    datagrams_dropped: int | None = None
    underflows: int = 0
    sample_rate: float | None = None
    frequency: float | None = None
    gain: float | None = None


class Transmitter:
    """The blocks of the standard transmitter, wired into `graph`. A bad setting raises ValueError.

    Args:
        to: An address for `open_sink`, or a block that takes `iq`.
        file: What to send. None sends the test bits. The text "-" sends standard input, and
            "udp://HOST:PORT" the datagrams that come there.
        layout: The frame and burst format.
        frames: Frames of test bits. None sends until the run is stopped. With a code they are
            rounded up to a multiple of 16.
        seed: The seed of the test bits, from 0 to 2³² − 1. The header carries it.
        repeat: How many times to send the file.
        c1_index: k, until feedback gives another.
        feedback: A ZeroMQ address to bind, for the receiver's choice of c1.
        oversampling: Samples per symbol.
        backoff: The RMS level below full scale, in dB.
        spacing: Δf in Hz. The sample rate is oversampling·n·spacing.
        code: A rate such as "1/2", for version 2 of the air interface. A stream always has one,
            by default 1/2.
        repair: With a code: repair packets for each packet of a file or a stream.
        datagrams: Standard input holds datagrams, as `StreamSource` takes them.

    Attributes:
        header: The header of the first burst.
    """

    def __init__(
        self,
        to: str | os.PathLike[str] | Block,
        file: str | os.PathLike[str] | None = None,
        *,
        layout: air.Layout = air.Layout(),  # noqa: B008 - it is frozen
        frames: int | None = DEFAULT_FRAMES,
        seed: int = 0,
        repeat: int = 1,
        c1_index: int = DEFAULT_C1_INDEX,
        feedback: str | None = None,
        oversampling: int = DEFAULT_OVERSAMPLING,
        backoff: float = DEFAULT_BACKOFF,
        spacing: float = 15e3,
        code: str | float | None = None,
        repair: float = DEFAULT_REPAIR,
        datagrams: bool = False,
    ) -> None:
        symbol_rate = layout.n * real("spacing (Hz)", spacing, 1e-3, 1e7)
        self.sink = to if isinstance(to, Block) else open_sink(to)
        self.source: Source
        if file is None:
            self.source, header = _test_bits(layout, frames, seed, code)
        elif is_file(file):
            self.source = blocks.FileSource(file, layout, repeat, code=code, repair=repair)
            header = self.source.header
        else:
            code = DEFAULT_CODE if code is None else code
            on_air = radios_symbol_rate(self.sink, oversampling) or symbol_rate
            self.source = blocks.StreamSource(
                str(file), layout, code=code, repair=repair, symbol_rate=on_air, datagrams=datagrams
            )
            header = self.source.header
        self.header = replace(header, c1_index=c1_index)
        self.builder = blocks.BurstBuilder(self.header, Feedback(feedback) if feedback else None)
        self.shaper = blocks.PulseShaper(
            oversampling, backoff=backoff, symbol_rate=symbol_rate, version=header.version
        )
        self._sample_rate = oversampling * symbol_rate
        if not isinstance(to, Block) and (check := getattr(self.sink, "check", None)):
            check(self._sample_rate, oversampling)

        encoder = blocks.BurstEncoder(self.header) if header.code else None
        chain = chains.transmit(self.source, dsp.Qam(layout.qam), self.builder, encoder)
        self.mapper = chain["mapper"]
        self.graph = Flowgraph()
        self.graph.connect(*chain.values(), self.shaper, self.sink)
        if header.content == "datagrams":
            del chain["source"]  # Its socket would overflow while the others compute.
        chains.group_burst_blocks(self.graph, chain)

    def run(
        self, placement: str = "processes", progress: Callable[[Sent], object] | None = None
    ) -> Sent:
        """Run once, as `Flowgraph.run` does."""
        watch = None if progress is None else lambda status: progress(self.result(status))
        return self.result(self.graph.run(placement, watch))

    def result(self, status: Status) -> Sent:
        """The counts in a status of `graph`."""
        built, sink = status[self.builder], status[self.sink]
        frames, source, header = built.get("frames", 0), status[self.source], self.header
        packets = -(-frames // air.PACKET_FRAMES)
        if header.code and header.content != "test":
            packets = header.words.within(frames)
        delivered = status.finished and not sink.get("samples_unsent")
        return Sent(
            bursts=built.get("bursts", 0),
            packets=packets,
            frames=frames,
            samples=sink.get("samples", status[self.shaper].get("samples", 0)),
            clipped=sink.get("clipped", 0),
            c1_index=built.get("c1_index", self.header.c1_index),
            seconds=status.seconds,
            complete=delivered and source.get("ended", 0 < header.total == frames),
            interrupted=status.interrupted,
            code=header.code,
            bytes=source.get("bytes"),
            datagrams=source.get("datagrams"),
            datagrams_dropped=source.get("datagrams_dropped"),
            underflows=sink.get("underflows", 0),
            sample_rate=sink.get("sample_rate") or self._sample_rate,
            frequency=sink.get("frequency"),
            gain=sink.get("gain"),
        )


def radios_symbol_rate(sink: Block, oversampling: int) -> float | None:
    """The symbol rate in Hz, if `sink` is a radio whose own sample rate overrides the spacing."""
    rate = sink.settings.sample_rate if isinstance(sink, SoapySink) else None
    return rate and rate / check_oversampling(oversampling)


def _test_bits(
    layout: air.Layout, frames: int | None, seed: int, code: str | float | None
) -> tuple[Source, air.Header]:
    total = 0 if frames is None else whole("frames", frames, 1, MAX_TOTAL)
    rate = None if code is None else air_rate(code)
    total += -total % air.PACKET_FRAMES if rate else 0
    header = air.Header(layout=layout, stream=seed, total=total, code=rate)
    size = layout.burst_frames
    return blocks.BitSource(header.frame_bits, total or None, seed=seed, batch=size), header
