"""The loss counter, which infers lost bursts from the sequence numbers of those that arrive."""

from afdm_blocks.air.format.header import STREAMS, Header
from afdm_blocks.air.format.layout import PACKET_FRAMES

#: Symbols that a radio's driver may send again after an underflow. No driver buffers more.
_BUFFER = 2**20


class Ledger:
    """Counts the bursts that are missing, with their frames, packets and bits.

    A transmission that has an end counts from its first burst to its last, whenever the receiver
    joined. One that has none counts from the first burst that arrived. A short step back is a
    repeat, and changes no count. A long one, or one from the later half to burst 0, is the
    transmitter starting again. In version 3 a missing burst's size is not known, and it counts as a
    full one with the modulation and the code of its neighbour.

    Attributes:
        repeated: Whether the latest burst was a repeat: not later than one that had arrived.

    >>> ledger = Ledger()
    >>> ledger.arrive(Header(sequence=1, total=300))
    True
    >>> ledger.close()
    >>> ledger.bursts, ledger.frames, ledger.packets
    (2, 172, 11)
    """

    def __init__(self) -> None:
        self.bursts = self.frames = self.packets = self.bits = 0
        self.repeated = False
        self._furthest: Header | None = None

    @property
    def complete(self) -> bool:
        """Whether the latest transmission has come to its last burst."""
        return self._furthest is not None and self._furthest.sequence + 1 == self._furthest.bursts

    def arrive(self, header: Header) -> bool:
        """Count what was skipped before this burst. True if it opens another transmission."""
        furthest = self._furthest
        self.repeated = furthest is not None and _repeats(header, furthest)
        if self.repeated:
            return False
        if furthest is not None and header.follows(furthest):
            self._lose(header, furthest.sequence + 1, header.sequence)
            self._furthest = header
            return False
        self.close()
        if _has_end(header):
            self._lose(header, 0, header.sequence)
        self._furthest = header
        return True

    def close(self) -> None:
        """Count the rest of the transmission as lost."""
        if self._furthest is not None and _has_end(self._furthest):
            self._lose(self._furthest, self._furthest.sequence + 1, self._furthest.bursts)
        self._furthest = None

    def _lose(self, header: Header, start: int, stop: int) -> None:
        size = header.layout.burst_frames
        frames = max(0, min(stop * size, header.total or stop * size) - start * size)
        self.bursts += stop - start
        self.frames += frames
        self.packets += -(-frames // PACKET_FRAMES)
        self.bits += frames * header.frame_bits


def _has_end(header: Header) -> bool:
    return header.content not in STREAMS and header.bursts > 0


def _repeats(header: Header, furthest: Header) -> bool:
    same = {**vars(header), "c1_index": furthest.c1_index} == vars(furthest)
    if not (same or furthest.follows(header)):
        return False
    if header.sequence == 0 and 0 < header.bursts < 2 * (furthest.sequence + 1):
        return False
    between = furthest.first - header.first - header.layout.burst_frames
    return between * header.layout.frame_length < _BUFFER
