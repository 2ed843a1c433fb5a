"""Packets to a file, to standard output or to a UDP socket."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.transport.depacketizers import Depacketizer, depacketizer_for
from afdm_blocks.air.transport.payload_io import PayloadOutput
from afdm_blocks.blocks.air.burst_grouping import BurstCounter, Grouper, stamped_header
from afdm_blocks.dsp.codes.erasure import rebuild
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames


class FileSink(BurstCounter):
    """Writes the first file or stream that it receives, once it is whole and its SHA-256 matches.

    Until then nothing under that name is made or changed. Packets of a later transmission of the
    same file fill gaps. Other transmissions are ignored. A stream has no SHA-256, and goes to
    standard output or a socket as it comes, less what is lost.

    It reports `packets`, `packets_lost`, `content`, `code`, and `file`: "unheard", "incomplete",
    "corrupt" or "written". `bursts_ignored` counts the bursts of other transmissions.
    `waveforms` has the `bursts`, `packets` and `packets_lost` that were heard with each waveform.
    Where the bursts have several code rates, `code` is like "1/2 or 3/4".

    - Once a packet of a file has come it also has `size`, `bytes_missing`, in `missing` the first
      and last byte of up to 1,000 gaps, and with a code `packets_needed`.
    - With a stream it has `bytes_delivered`, `bytes_lost` and `stream_ended`, and for datagrams
      `datagrams` and `datagrams_lost`.

    Args:
        path: Where to write. A file that is there is replaced by the new one. The text "-" means
            standard output, and "udp://HOST:PORT" a socket, which takes only streams.

    >>> from afdm_blocks import air
    >>> import tempfile
    >>> from afdm_blocks.blocks import FileSource
    >>> from afdm_blocks.testing import run_block
    >>> source = FileSource(air.__file__, air.Layout())
    >>> tags = {"header": source.header.to_dict(), "burst_start": 0}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_block(FileSink(f"{folder}/copy"), run_block(source).data, tags=tags).report["file"]
    'written'
    """

    inputs = {"bits": BITS}

    def __init__(self, path: str | os.PathLike[str] | PayloadOutput) -> None:
        super().__init__()
        self._output = path if isinstance(path, PayloadOutput) else PayloadOutput(path)
        self._grouper = Grouper()
        self._depacketizer: Depacketizer | None = None
        self._content: str | None = None
        self._ignored = 0
        self._codes: dict[str | None, None] = {}
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def prepare(self) -> None:
        rebuild([0], np.zeros((1, 2), np.uint8), [1])  # Loads the erasure code's kernels.

    def process(self, frames: Frames) -> None:
        header = stamped_header(frames)
        for burst in self._grouper.received(frames, header.data_frames):
            if self._depacketizer is None:
                self._depacketizer = depacketizer_for(header, self._output)
                self._content = header.content
            payload = self._depacketizer
            if payload is None or payload_id(header) != payload_id(payload.header):
                self._ignored += 1
                continue
            self._missed.arrive(header)
            self._codes[header.code] = None
            counts = payload.packets, payload.failed
            payload.take(header, burst)
            if self._missed.repeated:  # Its packets are of use, but have been counted.
                payload.packets, payload.failed = counts
                continue
            self._counts[header.waveform].update(
                bursts=1,
                packets=payload.packets - counts[0],
                packets_lost=payload.failed - counts[1],
            )

    def flush(self) -> None:
        self._count_outstanding()
        if self._depacketizer:
            self._depacketizer.finish()

    def close(self) -> None:
        self._output.close()

    def report(self) -> Mapping[str, Any]:
        common = {"bursts_ignored": self._ignored, "content": self._content}
        if (payload := self._depacketizer) is None:
            return common | {"packets": 0, "packets_lost": 0, "file": "unheard", "code": None}
        return {
            **common,
            "packets": payload.packets,
            "packets_lost": payload.failed + payload.missed(self._missed),
            "file": payload.state,
            "code": " or ".join(filter(None, self._codes)) or None,
            "waveforms": {name: dict(each) for name, each in self._counts.items()},
            **payload.report(),
        }


def payload_id(header: air.Header) -> tuple[str | int | None, ...]:
    """What two transmissions share if their packets are the same."""
    if isinstance(header, air.HeaderV3):
        return header.content, header.stream, header.codeword_bytes
    return header.content, header.stream, header.layout.frame_bits, header.code
