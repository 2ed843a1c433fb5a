"""Receives samples from a ZMQ PUSH, PUB or REP Sink of GNU Radio."""

import contextlib
import json
import math
import struct
from collections.abc import Mapping
from typing import Any

import zmq

from afdm_blocks.frontends import options
from afdm_blocks.frontends.gnuradio import message
from afdm_blocks.frontends.gnuradio.endpoint import Endpoint, MonitoredSocket, sender_of
from afdm_blocks.frontends.live_source import LATENCY, LiveSource
from afdm_blocks.runtime import waiting

# DEALER speaks REQ's protocol, but may request again when the sender has been restarted.
_SOCKETS = {"push": zmq.PULL, "pub": zmq.SUB, "rep": zmq.DEALER}
#: Rounding error allowed in an rx_time tag, in samples.
_TOLERANCE = 1.5
#: A gap of more seconds than this means that the radio's clock was set.
_MAX_GAP = 3600
#: A jump of more samples than this is a new stream, not a loss.
_MAX_LOSS = 2**40


class ZmqSource(LiveSource):
    """Receives complex samples as GNU Radio's ZMQ PULL, SUB and REQ Sources do.

    Args:
        address: tcp://HOST:PORT or ipc://PATH.
        pattern: "pull", "sub" or "req". The name of the other end means the same.
        tags: Must equal the sender's `pass_tags`. Losses are detected only with tags.
        key: The publisher's filter key.
        bind: Bind instead of connecting.
        sample_rate: In Hz, for a stream without an rx_rate tag.
        samples: End after this many samples.
        idle: End after this many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: The maximum number of samples in a batch.
        latency: Seconds for which samples may be held to fill a batch. 0 never waits for more.
        burst_ends: End a batch at each tx_eob tag, and give it the tag "burst_end".
        skip_malformed: Count a message that cannot be read as `messages_malformed`, and go on.
            Tags then cannot change the sample rate or the signal's format.

    >>> source = ZmqSource("tcp://127.0.0.1:5556", idle=3)  # It connects when its flowgraph starts.
    >>> list(source.outputs)
    ['iq']
    """

    def __init__(
        self,
        address: str,
        *,
        pattern: str = "pull",
        tags: bool = False,
        key: str = "",
        bind: bool = False,
        sample_rate: float | None = None,
        samples: int | None = None,
        idle: float | None = None,
        timeout: float | None = None,
        batch: int = options.BATCH,
        latency: float = LATENCY,
        burst_ends: bool = False,
        skip_malformed: bool = False,
    ) -> None:
        super().__init__(samples=samples, idle=idle, timeout=timeout, batch=batch, latency=latency)
        self._sender = sender_of(pattern, key)
        self.endpoint = Endpoint(address, bind)
        self.tags = tags
        self.key = key
        self.burst_ends = burst_ends
        self._skips, self._malformed = skip_malformed, 0
        self._update_tuning(sample_rate=options.hertz("sample_rate", sample_rate))
        sink = f"ZMQ {self._sender.upper()} Sink"
        self._timeout_advice = f"from {self.endpoint}: check that a {sink} runs there"
        self._rx_time = _RxTimeTracker()
        self._expected: int | None = None
        self._peers_asked = 0

    def start(self) -> None:
        self._connection = MonitoredSocket(self.endpoint, _SOCKETS[self._sender])
        if self._sender == "pub":
            self._connection.socket.subscribe(self.key)

    def _read(self, connection: MonitoredSocket) -> None:
        with waiting():
            ready = connection.socket.poll(round(self._read_wait * 1000))
        if not ready:
            connection.poll_events()
            if self._sender == "rep" and connection.arrivals > self._peers_asked:
                self._peers_asked = connection.arrivals
                self._request(connection)
            return
        parts = connection.socket.recv_multipart()
        try:
            # Only the first part after the key or REP's empty delimiter has a tag header.
            for number, part in enumerate(self._without_envelope(parts)):
                self._add_message(message.decode(part, self.tags and number == 0))
        except ValueError as error:
            if not self._skips:
                raise ValueError(f"{self.endpoint}: {error}") from None
            self._malformed += 1
        if self._sender == "rep" and self._batcher.remaining:
            self._request(connection)

    def report(self) -> Mapping[str, Any]:
        skipped = {"messages_malformed": self._malformed} if self._skips else {}
        return {**super().report(), **skipped}

    def _request(self, connection: MonitoredSocket) -> None:
        count = struct.pack("=I", min(options.BATCH, self._batcher.remaining))
        with contextlib.suppress(zmq.Again):  # The peer has left; the next gets a new request.
            connection.socket.send_multipart([b"", count], zmq.NOBLOCK)

    def _without_envelope(self, parts: list[bytes]) -> list[bytes]:
        if self.key and len(parts) == 1:
            raise ValueError(f"the publisher sends no key: leave out key={self.key}")
        if self.key or self._sender == "rep":
            return parts[1:]
        if self._sender == "pub" and len(parts) > 1 and 0 < len(parts[0]) < 256:
            key = parts[0].decode("latin-1")
            if key.isascii() and key.isprintable():
                raise ValueError(f"the publisher sends a key: add key={key}")
        return parts

    def _add_message(self, received: message.Message) -> None:
        first, tags, samples = received
        if first is not None:
            jump = 0 if self._expected is None else first - self._expected
            self._batcher.skip(jump if 0 <= jump <= _MAX_LOSS else None)
            self._expected = first
        done = 0
        for tag in sorted(tags, key=lambda tag: (tag.sample, _ends_burst(tag))):
            position = min(max(tag.sample - (first or 0), done), len(samples))
            self._batcher.add(samples[done:position])
            done = position
            if self.burst_ends and _ends_burst(tag) and tag.sample - (first or 0) == position:
                self._batcher.end_burst(samples[position : position + 1])
                done += 1
            elif isinstance(tag.key, str) and self._batcher.remaining:
                self._apply_tag(tag)
        self._batcher.add(samples[done:])
        if self._expected is not None:
            self._expected += len(samples)

    def _apply_tag(self, tag: message.Tag) -> None:
        batcher = self._batcher
        if tag.key == message.BREAK_KEY:
            batcher.skip(None)
        elif tag.key == "rx_time":
            # A radio sends rx_time after an overflow, but also at other times.
            sample = batcher.samples + batcher.samples_lost
            batcher.skip(self._rx_time.lost(sample, tag.value, self._tuning.get("sample_rate")))
        elif tag.key == message.RATE_KEY and not self._skips:
            with contextlib.suppress(ValueError):
                self._update_tuning(sample_rate=options.hertz(tag.key, tag.value))
        elif tag.key == message.AIR_KEY and not self._skips:
            try:
                air = json.loads(tag.value)
            except (TypeError, ValueError, RecursionError):
                air = None
            if not isinstance(air, dict):
                raise ValueError(f"the stream tag {tag.key} does not hold a JSON object")
            batcher.tag(air=air)


def _ends_burst(tag: message.Tag) -> bool:
    return isinstance(tag.key, str) and tag.key == "tx_eob"


class _RxTimeTracker:
    """Detects lost samples: compares the time between two rx_time tags with the sample count.

    >>> clock = _RxTimeTracker()
    >>> [clock.lost(*tag, 1000) for tag in [(0, (7, 0.0)), (500, (7, 0.5)), (900, (8, 0.0))]]
    [0, 0, 100]
    """

    def __init__(self) -> None:
        #: The sample, the whole seconds and the fraction of the last tag.
        self._last: tuple[Any, ...] | None = None
        #: The highest rate measured between two tags, for a stream without rx_rate.
        self._seen_rate = 0.0

    def lost(self, sample: int, value: Any, rate: float | None) -> int | None:
        """Samples missing since the last tag, or None for an unknown number.

        `sample` is the tag's sample number, including all losses reported so far.
        """
        last, self._last = self._last, None
        parts = value if isinstance(value, tuple) and len(value) == 2 else (0, value)
        if not all(isinstance(part, int | float) and math.isfinite(part) for part in parts):
            return None if sample else 0
        lost = 0 if last is None else self._compare(last, (sample, *parts), rate)
        self._last = (sample + (lost or 0), *parts)
        return lost

    def _compare(
        self, last: tuple[Any, ...], now: tuple[Any, ...], rate: float | None
    ) -> int | None:
        # Whole seconds and their fraction stay apart, since one double cannot hold both.
        count, seconds = now[0] - last[0], (now[1] - last[1]) + (now[2] - last[2])
        if not 0 <= seconds <= _MAX_GAP:
            return None
        if rate is None:
            earlier = self._seen_rate
            self._seen_rate = max(earlier, count / seconds if seconds else 0)
            return None if seconds * earlier - count > _TOLERANCE + 1e-4 * count else 0
        missing = seconds * rate - count
        if abs(missing) <= _TOLERANCE:
            return 0
        return round(missing) if 0 < missing <= _MAX_LOSS else None
