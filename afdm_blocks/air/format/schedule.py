"""The bursts of a transmission of version 3: which waveform, modulation and length each has."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from afdm_blocks.air.format.codewords import CODEWORD_BYTES, air_rate, codeword_length
from afdm_blocks.air.format.header import STREAMS
from afdm_blocks.air.format.header_v3 import MAX_BURSTS, MIN_FRAMES, HeaderV3
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX, PACKET_FRAMES, Layout
from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.checks import whole

#: Codewords are made short enough for a full burst to hold so many, where they can be. Longer ones
#: cost less overhead, and decode at a lower SNR. In a stream, shorter ones make shorter bursts.
_WORDS, _STREAM_WORDS = 8, 16
#: A stream's generation has room for a burst of this many packets.
_MOST_WORDS = 2048
_LONGEST_LIST = 16


class Schedule:
    """Burst number s takes item s of each list, and a list that has ended begins again.

    Args:
        layouts: They may differ in `qam` and `burst_frames`.
        codes: Code rates. None, for no code, is only for test bits.
        waveforms: Of "afdm", "ofdm", "otfs" and "ocdm".

    Attributes:
        cycle: The header of each full burst, until they repeat.

    >>> schedule = Schedule([Layout()], ["1/2", "3/4"], ["afdm", "ofdm"], content="file")
    >>> [(each.waveform, each.words.each, each.length) for each in schedule.headers(25)]
    [('afdm', 8, 128), ('ofdm', 12, 128), ('afdm', 5, 80)]
    """

    def __init__(
        self,
        layouts: Sequence[Layout],
        codes: Sequence[str | float | None],
        waveforms: Sequence[str] = ("afdm",),
        *,
        content: str = "test",
        rolloff: float = ROLL_OFF,
        c1_index: int = DEFAULT_C1_INDEX,
    ) -> None:
        lists = layouts, codes, waveforms
        count = math.lcm(*(whole("a list's length", len(each), 1, _LONGEST_LIST) for each in lists))
        if len({(each.n, each.prefix, each.guard) for each in layouts}) > 1:
            raise ValueError("the bursts of a transmission share their n, prefix and guard")
        rates = [None if each is None else air_rate(each) for each in codes]
        if content != "test" and None in rates:
            raise ValueError(f"in version 3 only test bits go without a code, not {content}")
        modes = [(layouts[s % len(layouts)], rates[s % len(rates)]) for s in range(count)]
        size = CODEWORD_BYTES[-1] if content == "test" else _codeword_bytes(modes, content)
        longest = max(each.burst_frames for each in layouts)
        self.cycle = [
            HeaderV3(
                layout=replace(layout, burst_frames=longest),
                c1_index=c1_index,
                content=content,
                code=code,
                length=layout.burst_frames,
                waveform=waveforms[s % len(waveforms)],
                rolloff=rolloff,
                codeword_bytes=size,
            )
            for s, (layout, code) in enumerate(modes)
        ]
        self.cycle = [_shortened(each, _capacity(each)) for each in self.cycle]

    def check(self, content: str) -> None:
        """Refuse a source of other content than the schedule was made for."""
        if (own := self.cycle[0].content) != content:
            raise ValueError(f"the schedule is for {own}: give it content={content!r}")

    def capacity(self, sequence: int) -> int:
        """The packets of that burst when it is full, or its frames of test bits."""
        return _capacity(self.cycle[sequence % len(self.cycle)])

    def header(self, sequence: int, count: int, stream: int, left: int | None) -> HeaderV3:
        """The header of the shortest burst of that number that holds `count`, or of a full one."""
        burst = _shortened(self.cycle[sequence % len(self.cycle)], count)
        return replace(burst, sequence=sequence, stream=stream, left=left)

    def headers(self, count: int | None, stream: int = 0) -> Iterator[HeaderV3]:
        """The bursts that carry `count` packets, or frames of test bits. None is without end."""
        sizes = [_capacity(each) for each in self.cycle]
        if count is None:
            yield from (self.header(s, max(sizes), stream, None) for s in range(MAX_BURSTS))
            return
        laps, rest = divmod(count - 1, sum(sizes))
        bursts = laps * len(sizes) + sum(sum(sizes[:s]) <= rest for s in range(len(sizes)))
        for sequence in range(whole("the number of bursts", bursts, 1, MAX_BURSTS)):
            yield self.header(sequence, count, stream, bursts - 1 - sequence)
            count -= sizes[sequence % len(sizes)]


def _capacity(header: HeaderV3) -> int:
    return header.length if header.content == "test" else header.words.each


def _shortened(header: HeaderV3, count: int) -> HeaderV3:
    if header.content == "test":
        frames = count + (-count % PACKET_FRAMES if header.code else 0)
    else:
        bits = min(count, _MOST_WORDS) * header.words.n
        frames = max(MIN_FRAMES, -(-bits // header.layout.frame_bits))
    return header if frames >= header.length else replace(header, length=frames)


def _codeword_bytes(modes: list[tuple[Layout, str | None]], content: str) -> int:
    def fewest(size: int) -> int:
        return min(
            layout.burst_frames * layout.frame_bits // codeword_length(size, str(code))
            for layout, code in modes
        )

    if not fewest(CODEWORD_BYTES[0]):
        raise ValueError(
            f"a burst is too short for a codeword of {CODEWORD_BYTES[0]} bytes: give it more "
            "frames, or raise the code rate"
        )
    wanted = _STREAM_WORDS if content in STREAMS else _WORDS
    return max((s for s in CODEWORD_BYTES if fewest(s) >= wanted), default=CODEWORD_BYTES[0])
