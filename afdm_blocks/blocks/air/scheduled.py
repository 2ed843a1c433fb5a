"""The blocks that a transmission needs when its bursts differ: a source of test bits, a mapper."""

from collections.abc import Iterator

from afdm_blocks import air
from afdm_blocks.blocks.air.burst_grouping import burst_of, stamped_header
from afdm_blocks.blocks.modem.mapping import QamMapper
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.random_streams import random_bits
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames, Source


class BurstBitSource(Source):
    """The bits of `BitSource`, a burst of the `schedule` at a time. It stamps each one's `header`.

    Args:
        frames: How many to send. None sends until the run is stopped.
        seed: From 0 to 2³² − 1.

    Attributes:
        header: The first burst's header, for the `BurstEncoder` and the `BurstBuilder`.

    >>> source = BurstBitSource(air.Schedule([air.Layout()], [None], ["afdm", "otfs"]), 130)
    >>> [(len(each), each.tags["header"]["waveform"]) for each in source.generate()]
    [(128, 'afdm'), (2, 'otfs')]
    """

    outputs = {"bits": BITS}

    def __init__(self, schedule: air.Schedule, frames: int | None = None, *, seed: int = 0) -> None:
        schedule.check("test")
        self._schedule, self._frames = schedule, frames
        self.header = next(schedule.headers(frames, seed))

    def prepare(self) -> None:
        random_bits(0, 0, 1, 1)

    def generate(self) -> Iterator[Frames]:
        for header in self._schedule.headers(self._frames, self.header.stream):
            bits = random_bits(header.stream, header.first, header.data_frames, header.frame_bits)
            yield burst_of(header, bits)


class BurstMapper(QamMapper):
    """A `QamMapper` of the order that the stamped `header` gives.

    >>> from afdm_blocks.testing import run_block
    >>> header = air.HeaderV3(layout=air.Layout(qam=16)).to_dict()
    >>> run_block(BurstMapper(), [[0, 1, 1, 0]], tags={"header": header}).data.shape
    (1, 1)
    """

    def process(self, bits: Frames) -> Frames:
        qam = as_constellation(stamped_header(bits).layout.qam)
        return bits.with_data(qam.map(bits.data)).with_tags(**qam.tags())
