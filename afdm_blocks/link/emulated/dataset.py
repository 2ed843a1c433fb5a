"""The link's frames as arrays, for training and for receivers outside the package."""

from collections.abc import Iterator, Mapping

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks import stamps
from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.catalog import stacked
from afdm_blocks.dsp.solver.diagonals import channel_matrices
from afdm_blocks.kinds import ANTENNA_DEMODULATED, BITS, DEMODULATED, PATHS, SYMBOLS, with_antennas
from afdm_blocks.link.emulated import user_blocks
from afdm_blocks.runtime import Block, Flowgraph, Frames, Kind

#: Limit on the arrays of one data set or of one batch.
MAX_BYTES = 2**32
#: Entries of matrices that are made at once, in double precision.
_ENTRIES = 2**21
_OF_PATHS = ("gains", "delays", "dopplers")

Arrays = dict[str, Array]


class _Collector(Block):
    inputs = {"bits": BITS, "symbols": SYMBOLS, "received": DEMODULATED, "paths": PATHS}
    per_frame_tags = stamps.PER_FRAME
    takes_antennas = True

    def __init__(self) -> None:
        self.batches: list[tuple[Frames, ...]] = []

    def process(self, *frames: Frames) -> None:
        self.batches.append(frames)


def check_size(frames: int, n: int, antennas: tuple[int, int], matrices: bool, advice: str) -> None:
    rx, tx = antennas
    if (size := frames * n * 8 * (2 * tx + rx + n * rx * tx * matrices)) > MAX_BYTES:
        raise ValueError(
            f"{frames:,} frames{' with matrices' * matrices} take about {size / 2**30:.1f} GiB, "
            f"past the limit of {MAX_BYTES // 2**30}: {advice}"
        )


def batches(
    feeds: Mapping[Kind, list[Block]], stream: list[Block], size: int, matrices: bool
) -> Iterator[Arrays]:
    """Run the `stream` of blocks up to its demodulator, as its frames are asked for."""
    pieces, count = list[Arrays](), 0
    for frames in _collected(feeds, stream):
        while len(frames[0]):
            taken = [each[: size - count] for each in frames]
            frames = tuple(each[size - count :] for each in frames)
            pieces.append(_arrays(taken, matrices))
            if (count := count + len(taken[0])) == size:
                yield _joined(pieces)
                pieces, count = [], 0
    if pieces:
        yield _joined(pieces)


def _collected(
    feeds: Mapping[Kind, list[Block]], stream: list[Block]
) -> Iterator[tuple[Frames, ...]]:
    def last_giving(kind: Kind, blocks: list[Block]) -> int:
        if places := [n for n, block in enumerate(blocks) if kind in block.outputs.values()]:
            return places[-1]
        raise ValueError(f"a data set needs a block that gives {kind.name}, and this link has none")

    has_antennas = any(ANTENNA_DEMODULATED in block.outputs.values() for block in stream)
    stream = stream[: last_giving(ANTENNA_DEMODULATED if has_antennas else DEMODULATED, stream) + 1]
    sent = stream[last_giving(SYMBOLS, stream)]
    graph, collector = Flowgraph(), with_antennas(_Collector(), has_antennas)
    user_blocks.connect(graph, feeds, stream)
    ends = (stream[0], sent, stream[-1], feeds[PATHS][-1])
    for block, port in zip(ends, collector.inputs, strict=True):
        graph.connect(block, (collector, port))
    for _ in graph.turns():
        while collector.batches:
            yield collector.batches.pop(0)


def _arrays(frames: list[Frames], matrices: bool) -> Arrays:
    bits, sent, received, channel = frames
    paths = dsp.Paths(channel.data, channel.per_frame("delays"), channel.per_frame("dopplers"))
    found = {
        "bits": bits.data,
        "symbols": sent.data,
        "received": received.data.reshape(len(bits), -1),
    }
    found |= {name: getattr(paths, name) for name in _OF_PATHS}
    for name in ("noise_var", "c1", "c2"):
        if name in received.tags or name in received.frame_tags:
            found[name] = received.per_frame(name).astype(np.float64)
    if matrices:
        waveform = stamps.stamped_waveform(received)
        rx, tx = (waveform.n * each for each in paths.antennas)
        found["matrices"] = out = np.empty((len(received), rx, tx), np.complex64)
        step = max(1, _ENTRIES // (rx * tx))
        for rows in (slice(start, start + step) for start in range(0, len(out), step)):
            out[rows] = channel_matrices(waveform.of_frames(rows), paths.of_frames(rows))
    return found


def _joined(pieces: list[Arrays]) -> Arrays:
    """Realizations with fewer paths than the others repeat their last, with no gain."""
    paths = stacked([dsp.Paths(*(each[name] for name in _OF_PATHS)) for each in pieces])
    joined = {name: getattr(paths, name).copy() for name in _OF_PATHS}
    return {
        name: joined[name] if name in joined else np.concatenate([p.pop(name) for p in pieces])
        for name in list(pieces[0])
    }
