"""Packets to a file, to standard output or to a UDP socket."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.transport.depacketizers import Delivery, delivery_of
from afdm_blocks.air.transport.payload_io import PayloadOutput
from afdm_blocks.blocks.air.burst_grouping import BurstCounter, Grouper, burst_start, stamped_header
from afdm_blocks.dsp.codes.erasure import rebuild
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames


class FileSink(BurstCounter):
    """Writes the first file or stream that it receives, once it is whole and its SHA-256 matches.

    Until then nothing under that name is made or changed. Packets of a later transmission of the
    same file fill gaps. Other transmissions are passed over. A stream has no SHA-256, and goes to
    standard output or a socket as it comes, less what is lost.

    It reports `packets`, `packets_lost`, `content`, `code`, and `file`: "unheard", "incomplete",
    "corrupt" or "written". `bursts_ignored` counts the bursts of other transmissions.

    - With a file's packet it also has `size`, `bytes_missing`, in `missing` the first and last
      byte of up to 1,000 gaps, and with a code `packets_needed`.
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

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self._output, self._grouper = PayloadOutput(path), Grouper()
        self._delivery: Delivery | None = None
        self._content: str | None = None
        self._ignored = 0

    def prepare(self) -> None:
        rebuild([0], np.zeros((1, 2), np.uint8), [1])

    def process(self, frames: Frames) -> None:
        header, start = stamped_header(frames), burst_start(frames)
        for burst in self._grouper.add(frames, lambda _: range(start, start + header.data_frames)):
            if self._delivery is None:
                self._delivery, self._content = delivery_of(header, self._output), header.content
            if self._delivery is None or _file_of(header) != _file_of(self._delivery.header):
                self._ignored += 1
                continue
            self._missed.arrive(header)
            counts = self._delivery.packets, self._delivery.spoilt
            self._delivery.take(header, burst)
            if self._missed.repeated:  # Its packets are of use, but have been counted.
                self._delivery.packets, self._delivery.spoilt = counts

    def flush(self) -> None:
        self._settle()
        if self._delivery:
            self._delivery.finish()

    def close(self) -> None:
        self._output.close()

    def report(self) -> Mapping[str, Any]:
        heard = {"bursts_ignored": self._ignored, "content": self._content}
        if (delivery := self._delivery) is None:
            return heard | {"packets": 0, "packets_lost": 0, "file": "unheard", "code": None}
        return {
            **heard,
            "packets": delivery.packets,
            "packets_lost": delivery.spoilt + delivery.missed(self._missed),
            "file": delivery.state,
            "code": delivery.header.code,
            **delivery.report(),
        }


def _file_of(header: air.Header) -> tuple[str, int, int, str | None]:
    """What two transmissions share if their packets are the same."""
    return header.content, header.stream, header.layout.frame_bits, header.code
