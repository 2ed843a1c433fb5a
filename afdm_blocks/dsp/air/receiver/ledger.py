"""What was sent but did not arrive, from the headers of the bursts that did."""

from afdm_blocks.dsp.air.header import Header
from afdm_blocks.dsp.air.layout import PACKET_FRAMES


class Ledger:
    """Counts the bursts that are missing, with their frames, packets and bits.

    A transmission that has an end counts from its first burst to its last, whenever the receiver
    joined. One that has none counts from the first burst that arrived.

    >>> ledger = Ledger()
    >>> ledger.arrive(Header(sequence=1, total=300))
    True
    >>> ledger.close()
    >>> ledger.bursts, ledger.frames, ledger.packets
    (2, 172, 11)
    """

    def __init__(self) -> None:
        self.bursts = self.frames = self.packets = self.bits = 0
        self._latest: Header | None = None

    @property
    def complete(self) -> bool:
        """Whether the latest burst was its transmission's last."""
        return self._latest is not None and self._latest.sequence + 1 == self._latest.bursts

    def arrive(self, header: Header) -> bool:
        """Count what was skipped before this burst. True if it opens another transmission."""
        if self._latest is not None and header.follows(self._latest):
            self._lose(header, self._latest.sequence + 1, header.sequence)
            self._latest = header
            return False
        self.close()
        if header.total:
            self._lose(header, 0, header.sequence)
        self._latest = header
        return True

    def close(self) -> None:
        """Count the rest of the transmission."""
        if self._latest is not None and self._latest.total:
            self._lose(self._latest, self._latest.sequence + 1, self._latest.bursts)
        self._latest = None

    def _lose(self, header: Header, start: int, stop: int) -> None:
        size = header.layout.burst_frames
        frames = max(0, min(stop * size, header.total or stop * size) - start * size)
        self.bursts += stop - start
        self.frames += frames
        self.packets += -(-frames // PACKET_FRAMES)
        self.bits += frames * header.layout.frame_bits
