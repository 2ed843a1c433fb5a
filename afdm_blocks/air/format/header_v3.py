"""The header of version 3, in which each burst has its own waveform, modulation and length."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from afdm_blocks.air.format import header as earlier
from afdm_blocks.air.format.codewords import (
    CODEWORD_BYTES,
    RATE_PARTS,
    CodewordSizes,
    fixed_sizes,
)
from afdm_blocks.air.format.header import Header, cached_layout, cached_rate, split_fields
from afdm_blocks.air.format.layout import PACKET_FRAMES
from afdm_blocks.air.format.pilots import WAVEFORMS, frame_format
from afdm_blocks.air.format.pulse import LEAST_ROLL_OFF, ROLL_OFF, check_rolloff
from afdm_blocks.checks import choice, whole
from afdm_blocks.dsp.mapping.qam import ORDERS

CONTENTS = (*earlier.CONTENTS, "station")
#: The fewest frames of a burst of packets. The channel estimator needs that many pilots.
MIN_FRAMES = 4

#: The bits of each field, first field first and most significant bit first.
_SHARED = {
    "version": 4,
    "content": 3,
    "waveform": 2,
    "rolloff": 6,
    "qam": 2,
    "n": 12,
    "prefix": 7,
    "guard": 10,
    "burst_frames": 4,
    "c1_index": 6,
    "code": 7,
    "codeword_bytes": 2,
    "length": 8,
}
_ONE_WAY = _SHARED | {"stream": 32, "sequence": 26, "left": 13}
_STATION = _SHARED | {"stream": 16, "sequence": 16, "address": 12, "acknowledgement": 27}
#: The field `left` when no end is known. One less stands for that many bursts or more.
_ENDLESS = 2 ** _ONE_WAY["left"] - 1
MAX_BURSTS = 2 ** _ONE_WAY["sequence"]
#: More codewords than any burst holds. Each burst's CRCs are numbered from a multiple of it.
_SLOTS = 2**15


@dataclass(frozen=True, kw_only=True)
class HeaderV3(Header):
    """The header of a burst of version 3.

    `layout.qam`, `code`, `waveform` and `length` may change from burst to burst. Test bits are
    coded as in versions 1 and 2. Any other content has codewords of one size, whatever their rate.
    `total` is not sent: it only sets `length` and `left` in what is. `last` is not used.

    Attributes:
        waveform: "afdm", "ofdm", "otfs" or "ocdm".
        rolloff: Of the pulse, from 0.15 to 0.5 in steps of 0.01.
        codeword_bytes: The information in a codeword, CRC included: 52, 104, 208 or 416.
        left: The bursts that follow this one, or None if no end is known.
        address, acknowledgement: 12 and 27 bits for a two-way link, whose `content` is "station".

    >>> header = HeaderV3(waveform="otfs", content="file", code="1/2", length=40, left=0)
    >>> header.words.each, header.bursts, Header.unpack(header.pack()) == header
    (2, 1, True)
    """

    waveform: str = "afdm"  # type: ignore[misc]
    rolloff: float = ROLL_OFF  # type: ignore[misc]
    codeword_bytes: int = CODEWORD_BYTES[-1]
    left: int | None = None
    address: int = 0
    acknowledgement: int = 0

    def __post_init__(self) -> None:
        layout, is_test = self.layout, choice("content", self.content, CONTENTS) == "test"
        frame_format(layout, self.waveform, layout.check_c1_index(self.c1_index))
        bits = _STATION if self.content == "station" else _ONE_WAY
        for name in ("stream", "sequence", "address", "acknowledgement"):
            whole(f"{name} (on the air)", getattr(self, name), 0, 2 ** bits.get(name, 0) - 1)
        whole("frames (on the air)", self.total, 0, is_test * MAX_BURSTS * layout.burst_frames)
        if self.total:
            whole("the burst's number", self.sequence, 0, self.bursts - 1)
        if self.left is not None:
            whole("the bursts left", self.left, 0, MAX_BURSTS - 1 - self.sequence)
        if self.last or (self.left is not None and "left" not in bits):
            raise ValueError("in version 3 left=0 marks the last burst, and a station has none")
        choice("codeword_bytes", self.codeword_bytes, CODEWORD_BYTES)
        most = layout.burst_frames
        checked = {
            "length": whole("length", self.length or most, 1 if is_test else MIN_FRAMES, most),
            "rolloff": check_rolloff(self.rolloff),
            "code": self.code and cached_rate(str(self.code)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if is_test:
            if self.code and self.data_frames % PACKET_FRAMES:
                raise ValueError(f"coded test bits come {PACKET_FRAMES} frames at a time")
        elif not self.words.each:
            raise ValueError(f"{self.length} frames do not hold a codeword of {self.words.n} bits")

    @property
    def version(self) -> int:
        return earlier.ADAPTIVE_VERSION

    @property
    def words(self) -> CodewordSizes:
        if self.content == "test" or self.code is None:
            return super().words
        return fixed_sizes(self.codeword_bytes, self.code, self.length, self.layout.frame_bits)

    @property
    def bursts(self) -> int:
        return super().bursts if self.left is None else self.sequence + 1 + self.left

    @property
    def frames(self) -> int:
        return super().frames if self.content == "test" else self.length

    @property
    def first_slot(self) -> int:
        return super().first_slot if self.content == "test" else self.sequence * _SLOTS

    @property
    def transmission(self) -> tuple[Any, ...]:
        codeword = self.content != "station" and self.codeword_bytes  # A station's varies.
        sizes = self.layout.frame_length, self.layout.burst_frames, codeword
        return self.content, self.stream, self.address, self.rolloff, sizes

    def _fields(self) -> tuple[Mapping[str, int], dict[str, Any]]:
        left = min(self.bursts - 1 - self.sequence, _ENDLESS - 1) if self.bursts else _ENDLESS
        return _STATION if self.content == "station" else _ONE_WAY, {
            **vars(self),
            **vars(self.layout),
            "version": self.version,
            "content": CONTENTS.index(self.content),
            "waveform": WAVEFORMS.index(self.waveform),
            "rolloff": round(100 * (self.rolloff - LEAST_ROLL_OFF)),
            "qam": ORDERS.index(self.layout.qam),
            "n": self.layout.n - 1,
            "burst_frames": self.layout.burst_frames // PACKET_FRAMES - 1,
            "code": Fraction(self.code or 0) * RATE_PARTS,
            "codeword_bytes": CODEWORD_BYTES.index(self.codeword_bytes),
            "length": self.data_frames - 1,
            "left": left,
        }

    @classmethod
    def of_body(cls, body: bytes) -> HeaderV3:
        number = split_fields(body, _ONE_WAY)["content"]
        content = CONTENTS[whole("the header's content", number, 0, len(CONTENTS) - 1)]
        values = split_fields(body, _STATION if content == "station" else _ONE_WAY)
        left = values.get("left", _ENDLESS)
        return cls(
            layout=cached_layout(
                n=values["n"] + 1,
                prefix=values["prefix"],
                guard=values["guard"],
                qam=ORDERS[values["qam"]],
                burst_frames=(values["burst_frames"] + 1) * PACKET_FRAMES,
            ),
            c1_index=values["c1_index"],
            content=content,
            stream=values["stream"],
            sequence=values["sequence"],
            code=f"{values['code']}/{RATE_PARTS}" if values["code"] else None,
            length=values["length"] + 1,
            waveform=WAVEFORMS[values["waveform"]],
            rolloff=LEAST_ROLL_OFF + values["rolloff"] / 100,
            codeword_bytes=CODEWORD_BYTES[values["codeword_bytes"]],
            left=None if left == _ENDLESS else left,
            address=values.get("address", 0),
            acknowledgement=values.get("acknowledgement", 0),
        )


earlier.LATER_HEADERS[earlier.ADAPTIVE_VERSION] = HeaderV3
