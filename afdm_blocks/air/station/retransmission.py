"""Selective-repeat ARQ: the sender's and the receiver's end of one stream of packets.

In the stream each packet follows its length, in two bytes. Bursts arrive in order, so a segment
that is missing after its burst is lost, and no timer has to guess that.
"""

import bisect
import itertools
from collections import Counter, deque
from typing import NamedTuple

from afdm_blocks.air.station.records import (
    MAX_GAPS,
    SEGMENT_HEAD,
    SEQUENCES,
    Ack,
    Floor,
    Segment,
    unwrapped,
)

#: The largest packet in bytes: a jumbo frame.
MAX_PACKET = 9000
#: The most bytes by which the sender may be ahead of the acknowledgements.
WINDOW = 2**20
_LENGTH = 2
#: The most `Ack` records in a burst.
_MOST_ACKS = 8


class _Queued(NamedTuple):
    arrival: float
    framed: bytes


class Sender:
    """Queues packets, cuts them into segments, and sends again what an `Ack` reports missing.

    Each packet ends in one of the `counts`, which it adds to: `packets_acknowledged`,
    `packets_oversized`, `packets_dropped` from a full queue, or `packets_expired`. An expired
    packet was not acknowledged within `lifetime` seconds, though it may have arrived.

    `may_repeat` is for IP, which allows duplicates. Packets that a restart leaves unacknowledged
    are then sent again, since TCP would otherwise wait for its timer, which can take seconds.
    """

    def __init__(self, lifetime: float, counts: Counter[str], may_repeat: bool = False) -> None:
        self._lifetime, self._counts, self._may_repeat = lifetime, counts, may_repeat
        self._queue: deque[_Queued] = deque()
        #: The bytes in the queue.
        self.queued = 0
        #: The arrival time and the end of each packet that is in the stream, and not acknowledged.
        self._packets: deque[tuple[float, int]] = deque()
        #: The bytes of `_packets`, from the offset `_floor` on. Those from `_next` on are unsent.
        self._stream, self._floor = bytearray(), 0
        self.restart()

    def restart(self) -> None:
        """Begin a new stream. It takes over the old one's packets only if it `may_repeat`."""
        if not self._may_repeat:
            self._counts["packets_expired"] += len(self._packets)
            self._packets.clear()
            self._stream.clear()
        self._packets = deque((arrival, end - self._floor) for arrival, end in self._packets)
        self._floor = self._next = self._acknowledged = 0
        #: The burst, start and stop of each segment that is neither acknowledged nor lost.
        self._in_flight: list[tuple[int, int, int]] = []
        self._lost: deque[tuple[int, int]] = deque()

    @property
    def pending(self) -> int:
        """The packets that are queued or not yet acknowledged."""
        return len(self._queue) + len(self._packets)

    @property
    def floor(self) -> Floor | None:
        """The record that asks for an `Ack`, while one is needed."""
        return Floor(self._floor) if self._acknowledged < self._next else None

    @property
    def backlog(self) -> int:
        """The bytes that are ready to be sent, with the heads that lost ranges add."""
        new = min(self._floor + len(self._stream) - self._next + self.queued, self._room)
        return new + sum(stop - start + SEGMENT_HEAD for start, stop in self._lost)

    @property
    def _room(self) -> int:
        return max(0, self._acknowledged + WINDOW - self._next)

    def offer(self, packet: bytes, now: float, limit: float) -> None:
        """Queue a packet. The oldest make way, so that at most `limit` bytes wait before it."""
        self._counts["packets_offered"] += 1
        if len(packet) > MAX_PACKET:
            self._counts["packets_oversized"] += 1
            return
        while self.queued > limit:
            self._dequeue()
            self._counts["packets_dropped"] += 1
        self._queue.append(_Queued(now, len(packet).to_bytes(_LENGTH) + packet))
        self.queued += _LENGTH + len(packet)

    def expire(self, now: float) -> None:
        """Give up the packets whose lifetime is over."""
        oldest, before = now - self._lifetime, self.pending
        while self._packets and self._packets[0][0] < oldest:
            self._raise_floor()
        while self._queue and self._queue[0].arrival < oldest:
            self._dequeue()
        if expired := before - self.pending:
            self._counts["packets_expired"] += expired
            self._tidy()

    def segment(self, most: int, burst: int) -> Segment | None:
        """Up to `most` bytes for that burst, lost ones first, or None if there are none."""
        if self._lost:
            start, end = self._lost.popleft()
            if (stop := min(end, start + most)) < end:
                self._lost.appendleft((stop, end))
            self._counts["bytes_retransmitted"] += stop - start
        else:
            start, wanted = self._next, self._next + min(most, self._room)
            while self._queue and self._floor + len(self._stream) < wanted:
                arrival, framed = self._dequeue()
                self._stream += framed
                self._packets.append((arrival, self._floor + len(self._stream)))
            self._next = stop = min(wanted, self._floor + len(self._stream))
        if start == stop:
            return None
        self._in_flight.append((burst, start, stop))
        return Segment(start, bytes(self._stream[start - self._floor : stop - self._floor]))

    def acknowledge(self, ack: Ack, latest: int) -> None:
        """Take an `Ack`, given the `latest` burst's number. ValueError if it cannot be true."""
        burst = unwrapped(ack.burst, latest, SEQUENCES)
        offset = unwrapped(ack.offset, self._next)
        edges = [unwrapped(each, self._next) for each in itertools.chain(*ack.gaps)]
        rising = [self._acknowledged, offset, *edges[:-1], self._next]
        if burst > latest or rising != sorted(rising):
            raise ValueError("an acknowledgement names what was never sent")
        self._acknowledged = offset
        while self._packets and self._packets[0][1] <= self._acknowledged:
            self._counts["bytes_acknowledged"] += self._raise_floor() - _LENGTH
            self._counts["packets_acknowledged"] += 1
        # Only one copy of a byte is in flight, so a segment is missing whole or not at all.
        segments, self._in_flight = self._in_flight, []
        for sent_in, start, stop in segments:
            if sent_in <= burst and bisect.bisect(edges, stop - 1) % 2:
                self._lost.append((start, stop))
            else:
                self._in_flight.append((sent_in, start, stop))
        self._tidy()

    def _dequeue(self) -> _Queued:
        self.queued -= len((oldest := self._queue.popleft()).framed)
        return oldest

    def _raise_floor(self) -> int:
        """Take the oldest packet out of the stream, and give its size there."""
        size = self._packets.popleft()[1] - self._floor
        del self._stream[:size]
        self._floor += size
        self._next = max(self._next, self._floor)
        return size

    def _tidy(self) -> None:
        """Forget what is acknowledged or has expired, and join the lost ranges that touch."""
        first, lost = max(self._floor, self._acknowledged), sorted(self._lost)
        self._in_flight = [each for each in self._in_flight if each[2] > first]
        self._lost.clear()
        for start, stop in (each for each in lost if each[1] > first):
            touches = self._lost and self._lost[-1][1] == start
            self._lost.append((self._lost.pop()[0] if touches else max(start, first), stop))


class Reassembler:
    """Collects segments in any order, and gives their packets in order, each once.

    >>> receiver = Reassembler()
    >>> receiver.take(Segment(3, b"i")), receiver.acks(0)[0].gaps[0]
    ([], (0, 3))
    >>> receiver.take(Segment(0, b"\\0\\2h"))
    [b'hi']
    """

    def __init__(self) -> None:
        #: The offset of the next packet, the bytes from there on, and a 1 for each that is in.
        self._start, self._bytes, self._is_in = 0, bytearray(), bytearray()

    def take(self, record: Segment | Floor) -> list[bytes]:
        """The packets that it completes or frees. ValueError if it lies beyond the window."""
        place = unwrapped(record.offset, self._start) - self._start
        data = record.data if isinstance(record, Segment) else b""
        if place + len(data) > WINDOW + 2 * (_LENGTH + MAX_PACKET):
            raise ValueError("a record lies beyond the window")
        if isinstance(record, Floor):
            self._advance(max(place, 0))
        elif data := data[max(-place, 0) :]:
            place = max(place, 0)
            for held, new in ((self._bytes, data), (self._is_in, b"\1" * len(data))):
                held += bytes(max(0, place - len(held)))
                held[place : place + len(data)] = new
        packets, whole = [], self._end_of_run(0)
        while (size := _LENGTH + int.from_bytes(self._bytes[:_LENGTH])) <= whole:
            packets.append(bytes(self._bytes[_LENGTH:size]))
            self._advance(size)
            whole -= size
        return packets

    def acks(self, burst: int) -> list[Ack]:
        """What is missing once that burst has been taken. The last gap is all that may follow."""
        gaps: list[tuple[int, int]] = []
        start = whole = self._end_of_run(0)
        while len(gaps) < MAX_GAPS * _MOST_ACKS:
            stop = self._is_in.find(1, start)
            gaps.append(
                (self._start + start, self._start + (2 * WINDOW + start if stop < 0 else stop))
            )
            if stop < 0:
                break
            start = self._end_of_run(stop)
        parts = (gaps[first : first + MAX_GAPS] for first in range(0, len(gaps), MAX_GAPS))
        return [Ack(burst, self._start + whole, tuple(each)) for each in parts]

    def _end_of_run(self, place: int) -> int:
        return len(self._is_in) if (gap := self._is_in.find(0, place)) < 0 else gap

    def _advance(self, count: int) -> None:
        del self._bytes[:count], self._is_in[:count]
        self._start += count
