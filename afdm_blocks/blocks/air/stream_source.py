"""Standard input or UDP datagrams as packets, sent as they come."""

import itertools
import math
import secrets
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR, MAX_REPAIR, air_rate
from afdm_blocks.air.transport.payload_io import STDIO, DatagramReader, UdpAddress, UdpInput, is_udp
from afdm_blocks.air.transport.stream_erasure_code import ErasureEncoder
from afdm_blocks.air.transport.stream_segmentation import Segmenter
from afdm_blocks.blocks.air.burst_grouping import burst_of
from afdm_blocks.blocks.air.pulse_shaper import LEAD_OUT
from afdm_blocks.checks import real
from afdm_blocks.dsp.codes.erasure import rebuild
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames, Source
from afdm_blocks.runtime.stdio import PipeReader

DEFAULT_CODE = "1/2"
#: A generation closes at this many segments, or this many seconds after its first if the input
#: pauses. Longer ones repair more, but the data after a loss waits for their repair.
_GENERATIONS = {"bytes": (1024, 0.5), "datagrams": (256, 0.1)}
#: Seconds of silence after which an empty burst tells the receiver that the stream goes on.
_KEEP_ALIVE = 0.5
#: Seconds that one poll of the input may take.
_WAIT = 0.02
#: Seconds of bursts that wait for the air, by the clock, from which the link is overloaded.
_OVERLOAD = 1.0


class StreamSource(Source):
    """The bits of a stream's packets, in bursts whose length follows the input.

    A `BurstEncoder` must follow. It stamps `stream_burst`, and `burst_end` before a pause. It
    reports `bytes`, `datagrams`, `datagrams_dropped` for want of room or time, whether UDP input
    has `overloaded` the link, and whether it has `ended`.

    Args:
        address: "-" for standard input, or "udp://HOST:PORT" to listen at. No host means loopback.
        layout: Its `burst_frames` is the longest burst.
        code: The code rate.
        repair: Repair packets per source packet, from 0 to 10.
        symbol_rate: N·Δf in Hz. While one burst is on the air, what comes is gathered for the next.
        datagrams: Standard input holds datagrams, each after its length in two bytes, big-endian.
        schedule: The bursts of version 3, in place of `layout` and `code`. It then stamps each
            burst's `header`, and no `stream_burst`.
        max_delay: Drop the UDP datagrams that would wait more seconds for their turn on the air,
            going by the `symbol_rate`. None sends them as fast as the next block takes them.
        max_age: Drop those that have waited so many seconds for the next block.

    Attributes:
        header: The first burst's header, for the `BurstEncoder` and the `BurstBuilder`.

    >>> StreamSource("udp://:5000", air.Layout()).header.content
    'datagrams'
    """

    outputs = {"bits": BITS}

    def __init__(
        self,
        address: str,
        layout: air.Layout,
        *,
        code: str | float = DEFAULT_CODE,
        repair: float = DEFAULT_REPAIR,
        symbol_rate: float = 3.84e6,
        datagrams: bool = False,
        schedule: air.Schedule | None = None,
        max_delay: float | None = None,
        max_age: float | None = None,
    ) -> None:
        if address != STDIO and not is_udp(address):
            raise ValueError(f"a stream comes from - or udp://HOST:PORT, not {address!r}")
        self._address, self._udp = address, UdpAddress.parse(address) if is_udp(address) else None
        self._symbol_rate = real("symbol rate (Hz)", symbol_rate, 1e-3, 1e11)
        self._max_delay = None if max_delay is None else real("max_delay (s)", max_delay, 1e-3, 1e9)
        self._max_age = math.inf if max_age is None else real("max_age (s)", max_age, 1e-3, 1e9)
        self.header = air.Header(
            layout=layout,
            content="datagrams" if self._udp or datagrams else "bytes",
            stream=secrets.randbits(32),
            code=air_rate(code),
        )
        self._bursts = schedule
        if schedule:
            schedule.check(self.header.content)
            self.header = schedule.header(0, schedule.capacity(0), self.header.stream, None)
        self._sizes = sizes = self.header.words
        #: The packets of a burst come so many at a time.
        self._multiple = 1 if schedule else sizes.each
        self._segmenter = Segmenter(sizes.piece_bytes, bounded=self._has_datagrams)
        self._repair = real("repair", repair, 0, MAX_REPAIR)
        self._encoder = ErasureEncoder(self._repair, self._multiple)
        self._input: UdpInput | PipeReader | None = None
        self._ready: list[list[bytes]] = []
        self._sequence = 0
        self._input_ended = self._ended = self._overloaded = False
        #: When the air will be free, and when the open generation is to close.
        self._free, self._due = -math.inf, math.inf
        #: Seconds for which the air has been free since the last generation closed.
        self._idle = 0.0
        cycle = schedule.cycle if schedule else [self.header]
        packets = sum(each.words.within(each.frames) for each in cycle)
        #: The air time of a packet in full bursts.
        self._packet_seconds = sum(self._air_time(each.frames) for each in cycle) / packets

    def prepare(self) -> None:
        rebuild([0], np.zeros((1, 2), np.uint8), [1])  # Loads the erasure code's kernels.

    def start(self) -> None:
        reader = DatagramReader if self._has_datagrams else PipeReader
        self._input = UdpInput(self._address, self._udp) if self._udp else reader()

    def generate(self) -> Iterator[Frames | None]:
        assert self._input is not None, "start() comes first"
        while not (self._input_ended or self.stopping):
            if not self._ready:
                self._schedule()
            self._gather(0)
            goes_on = len(self._ready) > 1 or self._has_a_burst or self._input_ended
            yield self._next_burst(pause=not goes_on) if self._ready else None

    def flush(self) -> Iterator[Frames]:
        """A UDP input ends only by a stop. A byte stream that is stopped is cut short."""
        if self._input is None:
            return
        if self._udp:
            self._input.close()
            while (datagram := self._read(0)) is not None:
                self._segmenter.add(datagram)
        if ends := self._input_ended or self._udp is not None:
            self._segmenter.end()
        self._segmenter.fill(self._multiple)
        while self._segmenter.segments:
            self._queue_burst()
        self._idle = math.inf  # Nothing will wait behind the last repair packets.
        self._close_generation()
        while self._ready:
            yield self._next_burst(last=len(self._ready) == 1)
        self._ended = ends

    def close(self) -> None:
        if self._input:
            self._input.close()

    def report(self) -> Mapping[str, Any]:
        counts = {"bytes": self._segmenter.size, "ended": self._ended}
        if self._has_datagrams:
            dropped = self._input.dropped() if isinstance(self._input, UdpInput) else 0
            counts |= {"datagrams": self._segmenter.datagrams, "datagrams_dropped": dropped}
            counts["overloaded"] = self._overloaded or dropped > 0
        return counts

    @property
    def _has_datagrams(self) -> bool:
        return self.header.content == "datagrams"

    @property
    def _full(self) -> int:
        """The most packets of the next burst to be queued."""
        if self._bursts:
            return self._bursts.capacity(self._sequence + len(self._ready))
        return self._sizes.within(self.header.layout.burst_frames)

    @property
    def _has_a_burst(self) -> bool:
        return len(self._segmenter.segments) >= self._full

    def _air_time(self, frames: int, pause: bool = False) -> float:
        layout = self.header.layout
        symbols = air.burst_slots(layout, frames) * layout.frame_length + pause * LEAD_OUT
        return symbols / self._symbol_rate

    def _backlog(self) -> float:
        """Seconds of air time for all that has been read, with the repair packets it is owed."""
        waiting = len(self._segmenter.segments)
        owed = self._repair * (waiting + len(self._encoder.segments))
        packets = sum(map(len, self._ready)) + waiting + owed
        return max(self._free - time.monotonic(), 0) + packets * self._packet_seconds

    def _read(self, wait: float) -> bytes | None:
        assert self._input is not None
        if not isinstance(self._input, UdpInput):
            return self._input.read(wait)
        left = math.inf if self._max_delay is None else self._max_delay - self._backlog()
        return self._input.read(wait, min(left, self._max_age))

    def _gather(self, wait: float) -> None:
        """Read up to a full burst of input, waiting at most `wait` seconds for the first of it."""
        while self._input and not (self._has_a_burst or self._input_ended):
            try:
                if (data := self._read(wait)) is None:
                    return
            except EOFError:
                data = None
            if data is not None and (data or self._has_datagrams):  # A datagram may be empty.
                self._segmenter.add(data)
            else:
                self._input_ended = True
            wait = 0

    def _schedule(self) -> None:
        """Wait a little for input, and queue the bursts that are due."""
        until = self._free if self._segmenter.waiting else max(self._free, self._due)
        self._gather(min(max(until - time.monotonic(), 0), _WAIT))
        now = time.monotonic()
        if self._has_a_burst:
            self._queue_burst()
        elif now >= self._free:
            if self._segmenter.waiting:
                self._segmenter.fill(self._multiple)
                self._queue_burst()
            if now >= self._due:
                self._close_generation()
            elif now >= self._free + _KEEP_ALIVE and not (self._encoder.segments or self._ready):
                self._segmenter.fill(self._multiple)
                self._queue_burst()
                self._close_generation(repaired=False)

    def _queue_burst(self) -> None:
        segments, (most, seconds) = self._segmenter.segments, _GENERATIONS[self.header.content]
        taken = [segments.popleft() for _ in range(min(len(segments), self._full))]
        self._ready.append(self._encoder.packets(taken))
        self._due = min(self._due, time.monotonic() + seconds)
        if len(self._encoder.segments) >= most:
            self._close_generation()

    def _close_generation(self, repaired: bool = True) -> None:
        # A lost byte spoils its whole stream, so there repair comes before delay.
        room = math.inf
        if self._has_datagrams:
            idle = self._idle + max(time.monotonic() - self._free, 0)
            room = idle / 2 / self._packet_seconds
        packets, self._due, self._idle = self._encoder.close(repaired, room), math.inf, 0.0
        while packets:
            self._ready.append(packets[: self._full])
            del packets[: len(self._ready[-1])]

    def _next_burst(self, pause: bool = False, last: bool = False) -> Frames:
        layout, packets, stream = self.header.layout, self._ready.pop(0), self.header.stream
        if self._bursts:
            header = self._bursts.header(self._sequence, len(packets), stream, 0 if last else None)
            # Where its frames hold more, packets go twice.
            held = itertools.islice(itertools.cycle(packets), header.words.each)
            burst = burst_of(header, np.unpackbits(np.frombuffer(b"".join(held), np.uint8)))
        else:
            flat = np.unpackbits(np.frombuffer(b"".join(packets), np.uint8))
            bits = flat.reshape(-1, self._sizes.frame_bits)
            tags = {"stream_burst": {"length": len(bits), "last": last}}
            burst = Frames(self._sequence * layout.burst_frames, bits, tags)
        self._occupy_air(self._air_time(len(burst), pause))
        self._sequence += 1
        return burst.with_tags(burst_end=pause)

    def _occupy_air(self, seconds: float) -> None:
        """Note a burst of that length, which for datagrams follows those still on the air."""
        now = time.monotonic()
        self._idle += max(now - self._free, 0)
        ahead = max(self._free - now, 0) if self._udp else 0
        if self._max_delay is None and ahead > _OVERLOAD:
            # The front end may be faster than its sample rate, so the clock is not held against it.
            ahead, self._overloaded = _OVERLOAD, True
        self._free = now + ahead + seconds
