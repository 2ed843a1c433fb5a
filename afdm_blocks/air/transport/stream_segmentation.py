"""Cuts a stream's bytes or datagrams into segments that carry their offset, and rejoins them."""

from collections import deque
from collections.abc import Iterator

#: The most that UDP carries over IPv4.
MAX_DATAGRAM = 65_507

_OFFSET_BYTES, _COUNT_BYTES, _MARK_BYTES = 5, 4, 2
_POSITION_BYTES = _OFFSET_BYTES + _COUNT_BYTES
#: The bytes of a full segment of one fragment that are not data.
SEGMENT_OVERHEAD = _POSITION_BYTES + _MARK_BYTES
#: Flags in a fragment's header, above its length.
_OPENS, _CLOSES, _ENDS = 0x8000, 0x4000, 0x2000


class Segmenter:
    """Cuts its input into segments, which it collects in `segments`.

    Args:
        bounded: Whether it is given datagrams. If not, each fragment stands alone.

    Attributes:
        size, datagrams: The numbers of bytes and datagrams taken in.

    >>> segmenter, reassembler = Segmenter(22, bounded=True), Reassembler(bounded=True)
    >>> segmenter.add(b"longer than one segment")
    >>> segmenter.close()
    >>> [each for segment in segmenter.segments for each in reassembler.take(segment)]
    [b'longer than one segment']
    """

    def __init__(self, segment_bytes: int, bounded: bool) -> None:
        self._segment_bytes, self._bounded = segment_bytes, bounded
        self.segments: deque[bytes] = deque()
        self.size = self.datagrams = 0
        self._open = b""

    @property
    def waiting(self) -> bool:
        """Whether anything is still to be sent."""
        return bool(self.segments or self._open)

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
        self.segments.append((self._open or self._position()).ljust(self._segment_bytes, b"\0"))
        self._open = b""

    def fill(self, multiple: int) -> None:
        """Close segments until they hold all input and number a positive multiple of this."""
        while self._open or not self.segments or len(self.segments) % multiple:
            self.close()

    def _room(self) -> int:
        if len(self._open) + _MARK_BYTES >= self._segment_bytes:
            self.close()
        self._open = self._open or self._position()
        return self._segment_bytes - len(self._open) - _MARK_BYTES

    def _put(self, flags: int, part: bytes) -> None:
        self._open += (flags | len(part)).to_bytes(_MARK_BYTES) + part
        self.size += len(part)

    def _position(self) -> bytes:
        offset = int(self.size % 256**_OFFSET_BYTES).to_bytes(_OFFSET_BYTES)
        return offset + int(self.datagrams % 256**_COUNT_BYTES).to_bytes(_COUNT_BYTES)


class Reassembler:
    """The inverse of a `Segmenter`, for segments that arrive in order, though some may be lost.

    Attributes:
        size, datagrams: The numbers of bytes and datagrams delivered.
        ended: Whether the end of the stream has come.
    """

    def __init__(self, bounded: bool) -> None:
        self._bounded = bounded
        self.size = self.datagrams = self._offset = self._count = 0
        self.ended = False
        self._partial: bytearray | None = None
        self._given_up = False

    @property
    def bytes_lost(self) -> int:
        return self._offset - self.size - (0 if self._given_up else len(self._partial or b""))

    @property
    def datagrams_lost(self) -> int:
        is_cut_off = self._given_up and self._bounded and self._partial is not None
        return self._count - self.datagrams + is_cut_off

    def take(self, segment: bytes) -> Iterator[bytes]:
        """The datagrams that the segment completes, or its runs of bytes."""
        self._given_up = False
        offset, count = segment[:_OFFSET_BYTES], segment[_OFFSET_BYTES:_POSITION_BYTES]
        if skipped := (int.from_bytes(offset) - self._offset) % 256**_OFFSET_BYTES:
            self._offset, self._partial = self._offset + skipped, None
        self._count += (int.from_bytes(count) - self._count) % 256**_COUNT_BYTES
        for flags, part in _fragments(segment):
            self.ended |= bool(flags & _ENDS)
            self._offset += len(part)
            if flags & _OPENS:
                self._partial = bytearray()
            if self._partial is not None:
                fits = len(self._partial) + len(part) <= MAX_DATAGRAM
                self._partial = self._partial + part if fits else None
            if flags & _CLOSES:
                whole, self._partial = self._partial, None
                self._count += self._bounded
                if whole is not None:
                    self.size += len(whole)
                    self.datagrams += self._bounded
                    yield bytes(whole)

    def give_up(self) -> None:
        """Count a partly received datagram as lost, unless its rest comes after all."""
        self._given_up = True


def _fragments(segment: bytes) -> Iterator[tuple[int, bytes]]:
    start = _POSITION_BYTES + _MARK_BYTES
    while start <= len(segment) and (mark := int.from_bytes(segment[start - _MARK_BYTES : start])):
        stop = start + mark % _ENDS
        if stop > len(segment):
            return
        yield mark, segment[start:stop]
        start = stop + _MARK_BYTES
