"""The burst header: its fields, and their 22 bytes on the air."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, ClassVar

from afdm_blocks.air.format.codewords import RATE_PARTS, CodewordSizes, air_rate, codeword_sizes
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX, PACKET_FRAMES, Layout
from afdm_blocks.air.format.pilots import FrameFormat, frame_format
from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.checks import choice, whole
from afdm_blocks.dsp.mapping.qam import ORDERS

#: The versions of the air interface: uncoded, coded, and with bursts that differ from each other.
VERSION, CODED_VERSION, ADAPTIVE_VERSION = 1, 2, 3
STREAMS = ("bytes", "datagrams")
CONTENTS = ("test", "file", *STREAMS)

#: The bits of each field, first field first and most significant bit first.
_UNCODED = {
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
_FIELDS = {
    VERSION: _UNCODED,
    CODED_VERSION: _UNCODED | {"content": 2, "burst_frames": 4, "total": 30, "code": 7},
}
#: The unit of the fields `burst_frames` and `total`, in frames.
_UNITS = {VERSION: 1, CODED_VERSION: PACKET_FRAMES}
#: In a stream the field `total` holds the burst's length, plus this flag in the last burst.
_LAST = 32
_BODY_BYTES = sum(_UNCODED.values()) // 8
HEADER_BYTES = _BODY_BYTES + 4
MAX_STREAM, MAX_SEQUENCE, MAX_TOTAL = (
    2 ** _UNCODED[name] - 1 for name in ("stream", "sequence", "total")
)

#: The subclasses of `Header` for later versions, which their own modules enter here.
LATER_HEADERS: dict[int, type[Header]] = {}

#: Cached, because every block rebuilds each burst's header from its tag, and validation is slow.
cached_layout = lru_cache(maxsize=16, typed=True)(Layout)
cached_rate = lru_cache(maxsize=16)(air_rate)


@dataclass(frozen=True, kw_only=True)
class Header:
    """The header of one burst of a transmission, in version 1 or 2. `HeaderV3` extends it.

    Attributes:
        layout: The frame format.
        c1_index: k, for c1 = k/(2N). It may change from burst to burst.
        content: "test" for the seeded bits, "file", or with a code "bytes" or "datagrams".
        stream: The seed of the test bits, or the identifier of the file or the payload stream.
        sequence: The burst's number, from 0.
        total: Frames of data in the whole transmission, or 0 if it has no end.
        code: The rate of the code, such as "1/2", for version 2. `total` is then a multiple of 16.
        length: In a stream of bytes or datagrams, this burst's frames. 0 means a full burst's.
        last: In such a stream, whether this burst is the last.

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
    code: str | None = None
    length: int = 0
    last: bool = False
    waveform: ClassVar[str] = "afdm"
    rolloff: ClassVar[float] = ROLL_OFF

    def __post_init__(self) -> None:
        self.layout.check_c1_index(self.c1_index)
        choice("content", self.content, CONTENTS)
        whole("the seed (on the air)", self.stream, 0, MAX_STREAM)
        most = min(MAX_TOTAL, MAX_SEQUENCE * self.layout.burst_frames)
        whole("frames (on the air)", self.total, 0, most)
        bursts = self.bursts if self.total else MAX_SEQUENCE + 1
        whole("the burst's number", self.sequence, 0, bursts - 1)
        if self.code is not None:
            object.__setattr__(self, "code", cached_rate(str(self.code)))
            if self.total % PACKET_FRAMES:
                raise ValueError(f"coded frames come {PACKET_FRAMES} at a time, got {self.total}")
        if self.content in STREAMS:
            self._check_stream()
        elif self.length or self.last:
            raise ValueError("length and last are for a stream of bytes or datagrams")

    def _check_stream(self) -> None:
        if self.code is None or self.total:
            raise ValueError(f"a stream of {self.content} needs a code, and has no total")
        most = self.layout.burst_frames
        object.__setattr__(self, "length", whole("length", self.length or most, 1, most))
        if self.length % PACKET_FRAMES:
            raise ValueError(f"length must be a multiple of {PACKET_FRAMES}, got {self.length}")

    @property
    def version(self) -> int:
        return VERSION if self.code is None else CODED_VERSION

    @property
    def frame_format(self) -> FrameFormat:
        """Its frames' waveform, pilots and places of data."""
        return frame_format(self.layout, self.waveform, self.c1_index)

    @property
    def words(self) -> CodewordSizes:
        """The sizes of its LDPC codewords."""
        if self.code is None:
            raise ValueError("the header has no code: give it one, such as code='1/2'")
        return codeword_sizes(self.layout.frame_bits, self.code)

    @property
    def frame_bits(self) -> int:
        """Information bits per frame."""
        return self.layout.frame_bits if self.code is None else self.words.frame_bits

    @property
    def bursts(self) -> int:
        """The number of bursts in the whole transmission, or 0 if no end is known."""
        return self.sequence + 1 if self.last else -(-self.total // self.layout.burst_frames)

    @property
    def first(self) -> int:
        """The number of its first frame in the transmission."""
        return self.sequence * self.layout.burst_frames

    @property
    def first_slot(self) -> int:
        """The number from which its codewords' CRCs start."""
        return self.words.within(self.first)

    @property
    def data_frames(self) -> int:
        most = self.length or self.layout.burst_frames
        return min(most, self.total - self.first) if self.total else most

    @property
    def frames(self) -> int:
        """The frames on the air: `data_frames`, padded with filler to a multiple of 16."""
        return -(-self.data_frames // PACKET_FRAMES) * PACKET_FRAMES

    @property
    def transmission(self) -> tuple[Any, ...]:
        """What all the bursts of its transmission share."""
        return self.layout, self.content, self.stream, self.total, self.code

    def follows(self, earlier: Header, directly: bool = False) -> bool:
        """Whether this is a later burst of the same transmission, or `directly` the next."""
        same = self.transmission == earlier.transmission
        later = self.sequence - earlier.sequence
        return same and (later == 1 if directly else later > 0)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for a tag."""
        return {**vars(self), "layout": dict(vars(self.layout))}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Header:
        kind = LATER_HEADERS[ADAPTIVE_VERSION] if "waveform" in values else cls
        return kind(**{**values, "layout": cached_layout(**values["layout"])})

    def pack(self) -> bytes:
        """The fields, then their CRC-32."""
        (fields, values), number = self._fields(), 0
        for name, bits in fields.items():
            number = number << bits | int(values[name])
        body = number.to_bytes(_BODY_BYTES)
        return body + zlib.crc32(body).to_bytes(4)

    def _fields(self) -> tuple[Mapping[str, int], dict[str, Any]]:
        """The bits and the value of each field."""
        layout, unit = self.layout, _UNITS[self.version]
        return _FIELDS[self.version], {
            **vars(self),
            **asdict(layout),
            "version": self.version,
            "content": CONTENTS.index(self.content),
            "qam": ORDERS.index(layout.qam),
            "n": layout.n - 1,
            "burst_frames": layout.burst_frames // unit - 1,
            "total": (self.total or self.length) // unit + _LAST * self.last,
            "code": Fraction(self.code or 0) * RATE_PARTS,
        }

    @classmethod
    def unpack(cls, packed: bytes) -> Header | None:
        """The header in `packed`, or None if its CRC fails.

        Raises:
            ValueError: The CRC holds, but the version or a field is not one of this format's.
        """
        body = packed[:_BODY_BYTES]
        if len(packed) != HEADER_BYTES or zlib.crc32(body).to_bytes(4) != packed[_BODY_BYTES:]:
            return None
        return LATER_HEADERS.get(body[0] >> 4, Header).of_body(body)

    @classmethod
    def of_body(cls, body: bytes) -> Header:
        """The header whose fields are those 18 bytes. ValueError if one is out of range."""
        if (version := body[0] >> 4) not in _FIELDS:
            raise ValueError(
                f"the bursts are of version {version} of the air interface, and this "
                f"receiver reads versions {VERSION} to {ADAPTIVE_VERSION}"
            )
        values = split_fields(body, _FIELDS[version])
        unit, content = _UNITS[version], CONTENTS[values["content"]]
        layout = cached_layout(
            n=values["n"] + 1,
            prefix=values["prefix"],
            guard=values["guard"],
            qam=ORDERS[values["qam"]],
            burst_frames=(values["burst_frames"] + 1) * unit,
        )
        extent: dict[str, Any] = {"total": values["total"] * unit}
        if content in STREAMS:
            last, length = divmod(values["total"], _LAST)
            extent = {
                "length": whole("a burst's length", length, 1, _LAST) * unit,
                "last": bool(whole("the mark of the last burst", last, 0, 1)),
            }
        return cls(
            layout=layout,
            c1_index=values["c1_index"],
            content=content,
            stream=values["stream"],
            sequence=values["sequence"],
            code=f"{values['code']}/{RATE_PARTS}" if "code" in values else None,
            **extent,
        )


def split_fields(body: bytes, fields: Mapping[str, int]) -> dict[str, int]:
    """The value of each field, given its bits."""
    number, values = int.from_bytes(body), {}
    for name, bits in reversed([*fields.items()]):
        number, values[name] = divmod(number, 1 << bits)
    return values
