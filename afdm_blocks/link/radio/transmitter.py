"""The standard transmitter: a file, a stream or the test bits, to a front end."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from afdm_blocks import air, blocks, dsp
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR, air_rate
from afdm_blocks.air.format.header import MAX_TOTAL, STREAMS
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX
from afdm_blocks.air.format.pulse import (
    DEFAULT_OVERSAMPLING,
    ROLL_OFF,
    check_oversampling,
    check_rolloff,
)
from afdm_blocks.air.transport.payload_io import is_file, is_udp
from afdm_blocks.air.transport.stream_segmentation import SEGMENT_OVERHEAD
from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.blocks.air.scheduled import BurstBitSource, BurstMapper
from afdm_blocks.blocks.air.stream_source import DEFAULT_CODE
from afdm_blocks.checks import real, whole
from afdm_blocks.display import hertz
from afdm_blocks.frontends import RecordingSink, SoapySink, open_sink
from afdm_blocks.link import chains
from afdm_blocks.link.radio.feedback import Feedback
from afdm_blocks.runtime import Block, Flowgraph, Source, Status

DEFAULT_FRAMES = 12_800
#: The roll-off where a bandwidth is given.
DEFAULT_ROLL_OFF = 0.2
#: Seconds that a datagram may wait for a radio, and for a live front end whose pace is not known.
_RADIO_DELAY, _MAX_AGE = 1.0, 5.0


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
        version: Of the air interface.
        bandwidth: The whole occupied width, in Hz.
        bit_rate: Net bits a second: of a file that has been sent whole, its size over its air time.
            Otherwise those that full bursts carry, less the packets' overhead and the repair.
        papr_db: The peak power of the samples over their mean power.
        beyond: Samples whose I or Q is beyond ±1, whether or not the front end clipped them.
        overloaded: Whether datagrams have come faster than the link carries them in real time.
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
    version: int = air.VERSION
    bandwidth: float | None = None
    bit_rate: float | None = None
    papr_db: float | None = None
    beyond: int = 0
    overloaded: bool = False


class Transmitter:
    """The blocks of the standard transmitter, wired into `graph`. A bad setting raises ValueError.

    It sends version 3 of the air interface for a `bandwidth`, a `rolloff`, another waveform than
    AFDM, or a list. `layout`, `code` and `waveform` may be lists, whose items the bursts take in
    turn. A file then always has a code, by default 1/2.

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
        waveform: "afdm", "ofdm", "otfs" or "ocdm".
        bandwidth: The whole occupied width in Hz, in place of `spacing`.
        rolloff: From 0.15 to 0.5. None is 0.2 with a `bandwidth`, and otherwise 0.5.
        rate: The sample rate in Hz, in place of `oversampling`: any that holds the signal. With a
            `bandwidth`, a rate in the address does the same.
        max_delay: Drop the UDP datagrams that would wait more seconds for the air, going by the
            sample rate. None is 1 for a radio. Other front ends may be faster than real time, so
            they then get all that they take within 5 s, and a recording gets all.

    Attributes:
        header: The header of the first burst.
        cycle: The headers of full bursts, one for each kind that is sent.
        samples_per_symbol: Of what the front end is given.
    """

    def __init__(
        self,
        to: str | os.PathLike[str] | Block,
        file: str | os.PathLike[str] | None = None,
        *,
        layout: air.Layout | Sequence[air.Layout] = air.Layout(),  # noqa: B008 - it is frozen
        frames: int | None = DEFAULT_FRAMES,
        seed: int = 0,
        repeat: int = 1,
        c1_index: int = DEFAULT_C1_INDEX,
        feedback: str | None = None,
        oversampling: int = DEFAULT_OVERSAMPLING,
        backoff: float = DEFAULT_BACKOFF,
        spacing: float = 15e3,
        code: str | float | Sequence[str | float | None] | None = None,
        repair: float = DEFAULT_REPAIR,
        datagrams: bool = False,
        waveform: str | Sequence[str] = "afdm",
        bandwidth: float | None = None,
        rolloff: float | None = None,
        rate: float | None = None,
        max_delay: float | None = None,
    ) -> None:
        layouts, codes, waveforms = map(_listed, (layout, code, waveform))
        is_new = len(layouts) > 1 or len(codes) > 1 or waveforms != ["afdm"]
        is_new = is_new or bandwidth is not None or rolloff is not None
        if file is not None and (is_new or not is_file(file)) and codes == [None]:
            codes = [DEFAULT_CODE]
        rolloff = chosen_rolloff(bandwidth, rolloff)
        schedule, content = None, _content(file, datagrams)
        if is_new:
            schedule = air.Schedule(
                layouts, codes, waveforms, content=content, rolloff=rolloff, c1_index=c1_index
            )
        layout, code = layouts[0], codes[0]
        self.sink = to if isinstance(to, Block) else open_sink(to, sample_rate=rate)
        symbol_rate = symbol_rate_of(layout.n, spacing, bandwidth, rolloff)
        self._symbol_rate = symbol_rate
        if bandwidth is None and rate is None:
            self._symbol_rate = radios_symbol_rate(self.sink, oversampling) or symbol_rate
        else:
            rate = sample_rate_of(self.sink, rate)

        if max_delay is not None and (file is None or not is_udp(file)):
            raise ValueError("max_delay is for UDP datagrams: any other input waits for the link")
        source: Any
        if file is None:
            source, header = _test_bits(layout, frames, seed, code, schedule)
        elif is_file(file):
            source = blocks.FileSource(
                file, layout, repeat, code=code, repair=repair, schedule=schedule
            )
        else:
            source = blocks.StreamSource(
                str(file),
                layout,
                code=code,
                repair=repair,
                symbol_rate=self._symbol_rate,
                datagrams=datagrams,
                schedule=schedule,
                **(_queue_limits(self.sink, max_delay) if is_udp(file) else {}),
            )
        self.source: Source = source
        self.header = header = replace(header if file is None else source.header, c1_index=c1_index)
        self.cycle: Sequence[air.Header] = schedule.cycle if schedule else [header]
        self._bits_per_symbol = _bits_per_symbol(self.cycle, repair)
        self.builder = blocks.BurstBuilder(header, Feedback(feedback) if feedback else None)
        self.shaper = blocks.PulseShaper(
            oversampling,
            backoff=backoff,
            symbol_rate=symbol_rate,
            version=header.version,
            rolloff=rolloff,
            sample_rate=rate,
        )
        self._sample_rate = rate or oversampling * symbol_rate
        self.samples_per_symbol = self._sample_rate / symbol_rate
        if not isinstance(to, Block) and (check := getattr(self.sink, "check", None)):
            check(self._sample_rate, self.samples_per_symbol, rolloff)

        encoder = blocks.BurstEncoder(header) if any(codes) else None
        chain = chains.transmit(source, dsp.Qam(layout.qam), self.builder, encoder)
        if schedule:
            chain["mapper"] = BurstMapper(layout.qam)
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
        bursts, shaper = built.get("bursts", 0), status[self.shaper]
        complete = status.finished and not sink.get("samples_unsent")
        complete = complete and source.get("ended", 0 < header.bursts == bursts)
        symbol_rate = self._symbol_rate
        if sink.get("gain") is not None and sink.get("sample_rate"):  # A radio keeps to its own.
            symbol_rate = sink["sample_rate"] / self.samples_per_symbol
        per_symbol = self._bits_per_symbol
        if complete and isinstance(self.source, blocks.FileSource):
            per_symbol = 8 * self.source.size * self.samples_per_symbol / shaper["samples"]
        return Sent(
            bursts=bursts,
            packets=built.get("packets", 0),
            frames=frames,
            samples=sink.get("samples", shaper.get("samples", 0)),
            clipped=sink.get("clipped", 0),
            c1_index=built.get("c1_index", self.header.c1_index),
            seconds=status.seconds,
            complete=complete,
            interrupted=status.interrupted,
            code=header.code,
            bytes=source.get("bytes"),
            datagrams=source.get("datagrams"),
            datagrams_dropped=source.get("datagrams_dropped"),
            underflows=sink.get("underflows", 0),
            sample_rate=sink.get("sample_rate") or self._sample_rate,
            frequency=sink.get("frequency"),
            gain=sink.get("gain"),
            version=header.version,
            bandwidth=(1 + header.rolloff) * symbol_rate,
            bit_rate=per_symbol * symbol_rate,
            papr_db=shaper.get("papr_db"),
            beyond=shaper.get("beyond", 0),
            overloaded=source.get("overloaded", False),
        )


def chosen_rolloff(bandwidth: float | None, rolloff: float | None) -> float:
    if rolloff is not None:
        return check_rolloff(rolloff)
    return ROLL_OFF if bandwidth is None else DEFAULT_ROLL_OFF


def symbol_rate_of(n: int, spacing: float, bandwidth: float | None, rolloff: float) -> float:
    """N·Δf in Hz: that which fills the `bandwidth`, if there is one."""
    if bandwidth is None:
        return n * real("spacing (Hz)", spacing, 1e-3, 1e7)
    return real("bandwidth (Hz)", bandwidth, 1, 1e10) / (1 + rolloff)


def sample_rate_of(sink: Block, given: float | None) -> float | None:
    """The rate that the sink's address has, or else the `given` one. A passband sink resamples."""
    if isinstance(sink, SoapySink):
        own = sink.settings.sample_rate
    else:
        own = getattr(sink, "sample_rate", getattr(sink, "_sample_rate", None))
    if given is not None and own not in (None, given):
        raise ValueError(
            f"the address has a rate of {hertz(own, 'S/s')}, not {hertz(given, 'S/s')}: keep one"
        )
    is_passband = not isinstance(sink, SoapySink) and "frequency" in sink.report()
    return None if is_passband else own or given


def _queue_limits(sink: Block, max_delay: float | None) -> dict[str, Any]:
    """The arguments of a `StreamSource` that bound its queue of datagrams in time."""
    if max_delay is not None or isinstance(sink, SoapySink):
        return {"max_delay": _RADIO_DELAY if max_delay is None else max_delay}
    return {} if isinstance(sink, RecordingSink) else {"max_age": _MAX_AGE}


def _listed(value: Any) -> list[Any]:
    """The items of a list, or one item for a value or a list of equal ones."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    return items[:1] if all(each == items[0] for each in items) else items


def _content(file: str | os.PathLike[str] | None, datagrams: bool) -> str:
    if file is None or is_file(file):
        return "test" if file is None else "file"
    return "datagrams" if datagrams or is_udp(file) else "bytes"


def _bits_per_symbol(cycle: Sequence[air.Header], repair: float) -> float:
    """The test bits, or the payload's bits, in each symbol of full bursts."""
    bits, symbols = 0.0, 0
    for header in cycle:
        frames = header.length or header.layout.burst_frames
        symbols += air.burst_slots(header.layout, frames) * header.layout.frame_length
        if header.code and header.content != "test":
            size = header.words.piece_bytes - SEGMENT_OVERHEAD * (header.content in STREAMS)
            bits += 8 * size * header.words.within(frames) / (1 + repair)
        else:
            bits += frames * header.frame_bits
    return bits / symbols


def radios_symbol_rate(sink: Block, oversampling: int) -> float | None:
    """The symbol rate in Hz, if `sink` is a radio whose own sample rate overrides the spacing."""
    rate = sink.settings.sample_rate if isinstance(sink, SoapySink) else None
    return rate and rate / check_oversampling(oversampling)


def _test_bits(
    layout: air.Layout,
    frames: int | None,
    seed: int,
    code: str | float | None,
    schedule: air.Schedule | None,
) -> tuple[Source, air.Header]:
    total = 0 if frames is None else whole("frames", frames, 1, MAX_TOTAL)
    if schedule:
        source = BurstBitSource(schedule, total or None, seed=seed)
        return source, source.header
    rate = None if code is None else air_rate(code)
    total += -total % air.PACKET_FRAMES if rate else 0
    header = air.Header(layout=layout, stream=seed, total=total, code=rate)
    size = layout.burst_frames
    return blocks.BitSource(header.frame_bits, total or None, seed=seed, batch=size), header
