"""Cuts a stream's bytes or datagrams into segments that carry their offset, and rejoins them."""

from collections import deque
from collections.abc import Iterator

#: The most that UDP carries over IPv4.
MAX_DATAGRAM = 65_507

_OFFSET_BYTES, _COUNT_BYTES, _MARK_BYTES = 5, 4, 2
_PLACE_BYTES = _OFFSET_BYTES + _COUNT_BYTES
#: Flags in a fragment's header, above its length.
_OPENS, _CLOSES, _ENDS = 0x8000, 0x4000, 0x2000


class Segmenter:
    """Cuts its input into segments, which it collects in `pieces`.

    Args:
        bounded: Whether it is given datagrams. If not, each fragment stands alone.

    Attributes:
        size, datagrams: What it has been given.

    >>> packer, unpacker = Segmenter(22, bounded=True), Reassembler(bounded=True)
    >>> packer.add(b"longer than one piece")
    >>> packer.close()
    >>> [each for piece in packer.pieces for each in unpacker.take(piece)]
    [b'longer than one piece']
    """

    def __init__(self, piece_bytes: int, bounded: bool) -> None:
        self._piece_bytes, self._bounded = piece_bytes, bounded
        self.pieces: deque[bytes] = deque()
        self.size = self.datagrams = 0
        self._open = b""

    @property
    def waiting(self) -> bool:
        """Whether anything is still to be sent."""
        return bool(self.pieces or self._open)

    def add(self, data: bytes) -> None:
        done, flags = 0, _OPENS
        while not flags & _CLOSES:
            part = data[done : done + self._room()]
            flags = (0 if done else _OPENS) | (_CLOSES if done + len(part) == len(data) else 0)
            self._put(flags if self._bounded else _OPENS | _CLOSES, part)
            done += len(part)
        self.datagrams += self._bounded

    def end(self) -> None:
        """Mark the end of the stream."""
        self._room()
        self._put(_ENDS, b"")

    def close(self) -> None:
        """Finish the open segment as it is, or else an empty one."""
        self.pieces.append((self._open or self._place()).ljust(self._piece_bytes, b"\0"))
        self._open = b""

    def fill(self, multiple: int) -> None:
        """Close segments until they hold all input and number a positive multiple of this."""
        while self._open or not self.pieces or len(self.pieces) % multiple:
            self.close()

    def _room(self) -> int:
        if len(self._open) + _MARK_BYTES >= self._piece_bytes:
            self.close()
        self._open = self._open or self._place()
        return self._piece_bytes - len(self._open) - _MARK_BYTES

    def _put(self, flags: int, part: bytes) -> None:
        self._open += (flags | len(part)).to_bytes(_MARK_BYTES) + part
        self.size += len(part)

    def _place(self) -> bytes:
        offset = int(self.size % 256**_OFFSET_BYTES).to_bytes(_OFFSET_BYTES)
        return offset + int(self.datagrams % 256**_COUNT_BYTES).to_bytes(_COUNT_BYTES)


class Reassembler:
    """The inverse of a `Segmenter`, for segments that arrive in order, though some may be lost.

    Attributes:
        size, datagrams: What it has given.
        ended: Whether the end of the stream has come.
    """

    def __init__(self, bounded: bool) -> None:
        self._bounded = bounded
        self.size = self.datagrams = self._offset = self._count = 0
        self.ended = False
        self._begun: bytearray | None = None

    @property
    def bytes_lost(self) -> int:
        return self._offset - self.size - len(self._begun or b"")

    @property
    def datagrams_lost(self) -> int:
        return self._count - self.datagrams

    def take(self, piece: bytes) -> Iterator[bytes]:
        """The datagrams that the segment completes, or its runs of bytes."""
        offset, count = piece[:_OFFSET_BYTES], piece[_OFFSET_BYTES:_PLACE_BYTES]
        if skipped := (int.from_bytes(offset) - self._offset) % 256**_OFFSET_BYTES:
            self._offset, self._begun = self._offset + skipped, None
        self._count += (int.from_bytes(count) - self._count) % 256**_COUNT_BYTES
        for flags, part in _fragments(piece):
            self.ended |= bool(flags & _ENDS)
            self._offset += len(part)
            if flags & _OPENS:
                self._begun = bytearray()
            if self._begun is not None:
                fits = len(self._begun) + len(part) <= MAX_DATAGRAM
                self._begun = self._begun + part if fits else None
            if flags & _CLOSES:
                whole, self._begun = self._begun, None
                self._count += self._bounded
                if whole is not None:
                    self.size += len(whole)
                    self.datagrams += self._bounded
                    yield bytes(whole)

    def give_up(self) -> None:
        """Count a partly received datagram as lost."""
        self._count += self._bounded and self._begun is not None
        self._begun = None


def _fragments(piece: bytes) -> Iterator[tuple[int, bytes]]:
    start = _PLACE_BYTES + _MARK_BYTES
    while start <= len(piece) and (mark := int.from_bytes(piece[start - _MARK_BYTES : start])):
        stop = start + mark % _ENDS
        if stop > len(piece):
            return
        yield mark, piece[start:stop]
        start = stop + _MARK_BYTES
