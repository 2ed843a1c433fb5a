"""What a burst says about itself, and its 22 bytes."""

from __future__ import annotations

import zlib
from dataclasses import asdict, dataclass
from typing import Any

from afdm_blocks.checks import choice, whole
from afdm_blocks.dsp.air.layout import DEFAULT_C1_INDEX, PACKET_FRAMES, Layout
from afdm_blocks.dsp.qam import ORDERS

VERSION = 1
CONTENTS = ("test", "file")

#: The bits of each field, first field first and most significant bit first.
_FIELDS = {
    "version": 4,
    "content": 1,
    "qam": 2,
    "n": 12,
    "prefix": 7,
    "guard": 10,
    "burst_frames": 8,
    "c1_index": 6,
    "stream": 32,
    "sequence": 28,
    "total": 34,
}
_BODY_BYTES = sum(_FIELDS.values()) // 8
HEADER_BYTES = _BODY_BYTES + 4
MAX_STREAM, MAX_SEQUENCE, MAX_TOTAL = (
    2 ** _FIELDS[name] - 1 for name in ("stream", "sequence", "total")
)


@dataclass(frozen=True, kw_only=True)
class Header:
    """One burst of a transmission.

    Attributes:
        layout: The shape of its frames.
        c1_index: k, for c1 = k/(2N). It may change from burst to burst.
        content: "test" for the seeded bits, or "file" for packets.
        stream: The seed of the test bits, or the file's identifier.
        sequence: The burst's number, from 0.
        total: Frames of data in the whole transmission, or 0 if it has no end.

    >>> header = Header(sequence=2, total=300)
    >>> header.first, header.data_frames, header.frames, Header.unpack(header.pack()) == header
    (256, 44, 48, True)
    """

    layout: Layout = Layout()  # noqa: RUF009
    c1_index: int = DEFAULT_C1_INDEX
    content: str = "test"
    stream: int = 0
    sequence: int = 0
    total: int = 0

    def __post_init__(self) -> None:
        self.layout.check_c1_index(self.c1_index)
        choice("content", self.content, CONTENTS)
        whole("the seed (on the air)", self.stream, 0, MAX_STREAM)
        most = min(MAX_TOTAL, MAX_SEQUENCE * self.layout.burst_frames)
        whole("frames (on the air)", self.total, 0, most)
        whole("the burst's number", self.sequence, 0, (self.bursts or MAX_SEQUENCE + 1) - 1)

    @property
    def bursts(self) -> int:
        """In the whole transmission, or 0 if it has no end."""
        return -(-self.total // self.layout.burst_frames)

    @property
    def first(self) -> int:
        """The number of its first frame in the transmission."""
        return self.sequence * self.layout.burst_frames

    @property
    def data_frames(self) -> int:
        most = self.layout.burst_frames
        return min(most, self.total - self.first) if self.total else most

    @property
    def frames(self) -> int:
        """On the air: filler makes the last burst a multiple of 16 frames."""
        return -(-self.data_frames // PACKET_FRAMES) * PACKET_FRAMES

    def follows(self, earlier: Header, directly: bool = False) -> bool:
        """Whether this is a later burst of the same transmission, or `directly` the next."""
        shared = ("layout", "content", "stream", "total")
        same = all(getattr(self, name) == getattr(earlier, name) for name in shared)
        later = self.sequence - earlier.sequence
        return same and (later == 1 if directly else later > 0)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for a tag."""
        return {**vars(self), "layout": dict(vars(self.layout))}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Header:
        return cls(**{**values, "layout": Layout(**values["layout"])})

    def pack(self) -> bytes:
        """The fields, then their CRC-32."""
        layout = self.layout
        values = {
            **vars(self),
            **asdict(layout),
            "version": VERSION,
            "content": CONTENTS.index(self.content),
            "qam": ORDERS.index(layout.qam),
            "n": layout.n - 1,
            "burst_frames": layout.burst_frames - 1,
        }
        word = 0
        for name, bits in _FIELDS.items():
            word = word << bits | int(values[name])
        body = word.to_bytes(_BODY_BYTES)
        return body + zlib.crc32(body).to_bytes(4)

    @classmethod
    def unpack(cls, packed: bytes) -> Header | None:
        """The header in `packed`, or None if its CRC fails.

        Raises:
            ValueError: The CRC holds, but the version or a field is not one of this format's.
        """
        body = packed[:_BODY_BYTES]
        if len(packed) != HEADER_BYTES or zlib.crc32(body).to_bytes(4) != packed[_BODY_BYTES:]:
            return None
        word, values = int.from_bytes(body), {}
        for name, bits in reversed(_FIELDS.items()):
            word, values[name] = divmod(word, 1 << bits)
        if values["version"] != VERSION:
            raise ValueError(
                f"the bursts are of version {values['version']} of the air interface, and this "
                f"receiver reads version {VERSION}"
            )
        layout = Layout(
            n=values["n"] + 1,
            prefix=values["prefix"],
            guard=values["guard"],
            qam=ORDERS[values["qam"]],
            burst_frames=values["burst_frames"] + 1,
        )
        return cls(
            layout=layout,
            c1_index=values["c1_index"],
            content=CONTENTS[values["content"]],
            stream=values["stream"],
            sequence=values["sequence"],
            total=values["total"],
        )
