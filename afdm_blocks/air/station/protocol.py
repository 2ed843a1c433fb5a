"""One end of a two-way link: whom it talks to, when it sends a burst, and what goes in it.

Each station draws a session number, and its headers repeat that of the station that it hears.
Packets flow only while each repeats the other's, so a restart at either end begins both streams
anew, and nothing of an earlier session is taken for new.
"""

import math
import random
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.header_v3 import HeaderV3
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX, Layout
from afdm_blocks.air.station import records
from afdm_blocks.air.station.adaptation import Mcs, QualityMeter, allowed_schemes, supported
from afdm_blocks.air.station.burst_sizing import BurstSizes
from afdm_blocks.air.station.records import SEGMENT_HEAD, SEQUENCES, Ack, Feedback, Record
from afdm_blocks.air.station.retransmission import Reassembler, Sender
from afdm_blocks.checks import Array, real

#: In seconds. They grow on links that are so slow that `_LEAST_LIFETIME` or `_LEAST_QUEUE` is more.
DEFAULT_LIFETIME, DEFAULT_QUEUE = 3.0, 0.1
#: TCP doubles its pauses in a blackout. It resumes at once only if its latest attempt is kept.
_IP_LIFETIME = 10.0
#: Times below are in full bursts, which count as at least so many seconds.
_LEAST_UNIT = 0.035
_LEAST_LIFETIME, _LEAST_QUEUE = 30, 2
#: An acknowledgement waits so long for a packet to travel with.
_ACK_DELAY = 0.6
#: The pause after which a burst is sent: to ask for an acknowledgement, and in any case.
_PROBE, _BEACON = 2, 3
#: The silence after which the peer counts as absent, and the least after which it is forgotten.
_ABSENT, _FORGOTTEN = 15, 45
#: Seconds from one burst's start to the next, at least. Each costs the receiver a few ms.
_SPACING = 0.012
#: Bytes that the queue may hold at any rate. With fewer, TCP could not keep the link busy.
_LEAST_QUEUED = 4500
#: A burst with this station's session, and one of its latest so many numbers, is its own.
_OWN = 4096
#: After so many bursts in a row with records that cannot be true, the ends are out of step.
_OUT_OF_STEP = 32

COUNTS = (
    *("packets_offered", "packets_acknowledged", "packets_dropped", "packets_expired"),
    *("packets_oversized", "bytes_acknowledged", "bytes_retransmitted", "bursts_sent"),
    *(
        "bursts_received",
        "bursts_lost",
        "bursts_own",
        "bursts_foreign",
        "bursts_stale",
        "codewords_received",
    ),
    *("codewords_failed", "codewords_malformed", "sessions"),
)


class StationProtocol:
    """What a station's transmitter and receiver share. Any thread may call it.

    It has no clock and no socket: `now` is in seconds. `Station` explains the arguments.

    Attributes:
        header: The header of a burst like its first, for the blocks that need one to start with.
        is_busy: Set by the receiver while it has little time to spare. The peer then sends no more
            bursts a second than full ones would make.
    """

    def __init__(
        self,
        symbol_rate: float,
        layout: Layout = Layout(),  # noqa: B008 - it is frozen
        rolloff: float = 0.2,
        *,
        address: int = 0,
        qam: int | None = None,
        code: str | float | None = None,
        c1_index: int = DEFAULT_C1_INDEX,
        fixed_c1: bool = False,
        lifetime: float | None = None,
        carries_ip: bool = False,
        queue: float | None = None,
        seed: int | None = None,
    ) -> None:
        self.sizes, self.schemes = BurstSizes(layout, symbol_rate), allowed_schemes(qam, code)
        self._unit = unit = max(_LEAST_UNIT, self.sizes.longest)
        if lifetime is None:
            lifetime = max(_IP_LIFETIME if carries_ip else DEFAULT_LIFETIME, _LEAST_LIFETIME * unit)
        queue = max(DEFAULT_QUEUE, _LEAST_QUEUE * unit) if queue is None else queue
        self.lifetime = real("lifetime (seconds)", lifetime, 0.01, max(60, 1e3 * unit))
        self._queue = real("queue (seconds)", queue, 0, max(10, 1e2 * unit))
        self.header = HeaderV3(
            layout=self.sizes.layouts[self.schemes[0].qam],
            content="station",
            code=self.schemes[0].code,
            codeword_bytes=self.sizes.choose(self.schemes[:1], 0).codeword_bytes,
            c1_index=c1_index,
            rolloff=rolloff,
            address=address,
        )
        self._fixed_c1, self._random = fixed_c1, random.Random(seed)
        self._lock, self._counts = threading.Lock(), Counter(dict.fromkeys(COUNTS, 0))
        self._sender = Sender(self.lifetime, self._counts, may_repeat=carries_ip)
        self._session = self._random.randrange(1, SEQUENCES)
        #: The latest burst's number, and when it was sent.
        self._sequence, self._sent = self._random.randrange(SEQUENCES), -math.inf
        self._is_paired = self.is_busy = False
        self._meet(0)

    def _meet(self, peer: int) -> None:
        """Begin anew with that session, or with none."""
        if self._is_paired:
            # The old peer may still be there, and must begin anew as well.
            self._renew()
        self._peer, self._is_paired, self._doubts = peer, False, 0
        self._sender.restart()
        self._reassembler, self._meter = Reassembler(), QualityMeter()
        #: The peer's latest burst, and when it was last heard, last answered, and first heard.
        self._latest: HeaderV3 | None = None
        self._heard = self._answered = self._met = -math.inf
        self._ack_due, self._c1_choice = math.inf, 0
        self._follow(Feedback())

    def _renew(self) -> None:
        self._session = (self._session + self._random.randrange(SEQUENCES - 2)) % (
            SEQUENCES - 1
        ) + 1

    def _follow(self, feedback: Feedback) -> None:
        self._spacing = self._unit if feedback.is_busy else _SPACING
        self._supported = supported(self.schemes, feedback.cqi)
        is_advised = feedback.c1_index in self.header.layout.c1_choices(0) and not self._fixed_c1
        self._c1_index = feedback.c1_index if is_advised else self.header.c1_index

    def _is_heard(self, now: float) -> bool:
        return now - self._heard < _ABSENT * self._unit

    def _is_up(self, now: float) -> bool:
        return now - self._answered < _ABSENT * self._unit

    def offer(self, packets: Iterable[bytes], now: float) -> None:
        """Queue packets that arrived at that time."""
        with self._lock:
            rate = self.sizes.byte_rate(self._supported[-1])
            # After a longer wait, packets would expire half sent.
            limit = min(max(_LEAST_QUEUED, self._queue * rate), self.lifetime / 4 * rate)
            for packet in packets:
                self._sender.offer(packet, now, limit)

    def is_due(self, now: float) -> bool:
        """Whether a burst should be sent."""
        with self._lock:
            self._age(now)
            pause, is_up = now - self._sent, self._is_up(now)
            if pause >= (_PROBE if is_up and self._sender.floor else _BEACON) * self._unit:
                return True
            has_data = is_up and self._sender.backlog > 0
            return pause >= self._spacing and (now >= self._ack_due or has_data)

    def _age(self, now: float) -> None:
        self._sender.expire(now)
        if self._peer and now - self._heard > max(self.lifetime, _FORGOTTEN * self._unit):
            self._meet(0)
        elif not self._is_up(now):
            self._follow(Feedback())

    def next_burst(self, now: float) -> tuple[HeaderV3, bytes]:
        """The next burst's header, and the packets of all its codewords."""
        with self._lock:
            self._age(now)
            self._sequence, self._sent, self._ack_due = self._sequence + 1, now, math.inf
            self._counts["bursts_sent"] += 1
            control = self._control()
            backlog = self._sender.backlog if self._is_up(now) else 0
            size = self.sizes.choose(self._supported, sum(map(len, control)) + backlog)
            peer = self._peer if self._is_heard(now) else 0
            feedback = Feedback(peer, self.is_busy, self._meter.cqi, self._c1_choice)
            header = HeaderV3(
                layout=self.sizes.layouts[size.mcs.qam],
                content="station",
                code=size.mcs.code,
                codeword_bytes=size.codeword_bytes,
                length=size.frames,
                c1_index=self._c1_index,
                rolloff=self.header.rolloff,
                address=self.header.address,
                stream=self._session,
                sequence=self._sequence % SEQUENCES,
                acknowledgement=feedback.pack(),
            )
            count, room = header.words.each, header.words.packet_bytes
            starts = [*control, *[b""] * count][:count]
            return header, b"".join(self._filled(each, room, backlog > 0) for each in starts)

    def _control(self) -> list[bytes]:
        """The records with which the first codewords begin."""
        floor, latest = self._sender.floor, self._latest
        acks = self._reassembler.acks(latest.sequence) if self._is_paired and latest else []
        first: list[Record] = [*acks[:1], *([floor] if floor else [])]
        return [records.pack(first), *(records.pack([each]) for each in acks[1:])]

    def _filled(self, packet: bytes, size: int, with_data: bool) -> bytes:
        while with_data and (most := size - len(packet) - SEGMENT_HEAD) > 0:
            if not (segment := self._sender.segment(most, self._sequence)):
                break
            packet += records.pack([segment])
        return packet.ljust(size, b"\0")

    def accepts(self, header: Header, now: float) -> bool:
        """Whether that burst is the peer's, and worth decoding. It may make its sender the peer."""
        with self._lock:
            self._age(now)
            kind = "foreign"
            if isinstance(header, HeaderV3) and header.content == "station" and header.stream:
                kind = self._sort(header, now) if header.address == self.header.address else kind
            self._counts[f"bursts_{kind}"] += 1
            return kind == "received"

    def _sort(self, header: HeaderV3, now: float) -> str:
        feedback = Feedback.unpack(header.acknowledgement)
        if header.stream == self._session:
            if (self._sequence - header.sequence) % SEQUENCES < _OWN:
                return "own"
            if not self._is_paired:  # Two stations have drawn one number.
                self._renew()
            return "foreign"
        if header.stream != self._peer:
            is_deaf = now - max(self._met, self._answered) > _FORGOTTEN * self._unit
            is_free = is_deaf or not self._is_heard(now)
            answers = feedback.session == self._session and not self._is_paired
            if not (answers or (is_free and feedback.session in (0, self._session))):
                return "foreign"
            self._meet(header.stream)
            self._met = now
        elif feedback.session not in (0, self._session) and not self._is_up(now):
            return "stale"  # It has turned to another, or has yet to hear of our new session.
        elif self._latest and self._steps(header) <= 0:
            return "stale"  # A repeat.
        self._heard = now
        if feedback.session == self._session:
            self._counts["sessions"] += not self._is_paired
            self._is_paired, self._answered = True, now
            self._follow(feedback)
        return "received"

    def _steps(self, header: HeaderV3) -> int:
        """How many bursts after the peer's latest that one is."""
        latest = self._latest.sequence if self._latest else header.sequence - 1
        return records.unwrapped(header.sequence, latest, SEQUENCES) - latest

    def receive(
        self, header: HeaderV3, codewords: Sequence[bytes | None], sinrs: Array, now: float
    ) -> list[bytes]:
        """Take a burst that was accepted, and give the packets that are to be delivered.

        Args:
            codewords: The packet of each, or None if its CRC failed.
            sinrs: Each frame's SINR after equalization.
        """
        with self._lock:
            if header.stream != self._peer:
                return []
            passed = [each for each in codewords if each is not None]
            mcs, lost = Mcs(header.layout.qam, str(header.code)), self._steps(header) - 1
            self._meter.update(sinrs, mcs, len(passed) / len(codewords))
            self._counts["bursts_lost"] += lost
            self._counts["codewords_received"] += len(passed)
            self._counts["codewords_failed"] += len(codewords) - len(passed)
            if lost or len(passed) < len(codewords) or self._latest is None:
                self._owe_ack(now)
            self._latest = header
            if Feedback.unpack(header.acknowledgement).session != self._session:
                return []
            return self._read(passed, now)

    def _read(self, codewords: list[bytes], now: float) -> list[bytes]:
        packets, malformed = [], 0
        for codeword in codewords:
            try:
                for record in records.unpack(codeword):
                    if isinstance(record, Ack):
                        self._sender.acknowledge(record, self._sequence)
                    else:
                        packets += self._reassembler.take(record)
                        self._owe_ack(now)
            except ValueError:
                malformed += 1
        self._counts["codewords_malformed"] += malformed
        self._doubts = self._doubts + 1 if malformed else 0
        if self._doubts >= _OUT_OF_STEP:
            self._meet(0)
        return packets

    def _owe_ack(self, now: float) -> None:
        self._ack_due = min(self._ack_due, now + _ACK_DELAY * self._unit)

    def advise_c1(self, session: int, c1_index: int) -> None:
        """Feed that choice back, if that session is the peer's."""
        with self._lock:
            if session == self._peer:
                self._c1_choice = min(c1_index, records.MAX_C1_INDEX)

    def report(self, now: float) -> dict[str, Any]:
        """The `COUNTS` and the link's state. `StationStatus` explains them."""
        with self._lock:
            is_heard, mcs = self._is_heard(now), self._supported[-1]
            latest = self._latest if is_heard else None
            return {
                **self._counts,
                "state": "up" if self._is_up(now) else "one-way" if is_heard else "searching",
                "packets_pending": self._sender.pending,
                "queue_seconds": self._sender.queued / self.sizes.byte_rate(mcs),
                "tx_mcs": str(mcs),
                "tx_c1_index": self._c1_index,
                "tx_bit_rate": 8 * self.sizes.byte_rate(mcs),
                "rx_mcs": latest and str(Mcs(latest.layout.qam, str(latest.code))),
                "rx_c1_index": latest and latest.c1_index,
                "sinr_db": self._meter.sinr_db if is_heard else None,
            }
