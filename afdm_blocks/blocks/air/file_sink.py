"""Packets to a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from afdm_blocks.blocks.air.assembly import Assembly
from afdm_blocks.blocks.air.bursts import BurstCounter, Grouper, burst_start, stamped_header
from afdm_blocks.dsp import air
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames

_LISTED_GAPS = 1000


class FileSink(BurstCounter):
    """Writes the first file that it hears, once every packet has come and the SHA-256 matches.

    Until then nothing under that name is made or changed. Packets of a later transmission of the
    same file fill gaps. Other transmissions are passed over.

    It reports `packets`, `packets_lost`, and `file`: "unheard", "incomplete", "corrupt" or
    "written". With a packet it also has `size`, `bytes_missing`, and in `missing` the first and
    last byte of up to 1,000 gaps. `bursts_ignored` counts the bursts of other transmissions.

    Args:
        path: Where to write. A file that is there is replaced by the new one.
    """

    inputs = {"bits": BITS}

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self._path = Path(os.path.realpath(path))
        if not os.path.isdir(self._path.parent) or not os.access(self._path.parent, os.W_OK):  # noqa: PTH112
            raise ValueError(f"cannot write {path}: choose a folder that you may write to")
        if os.path.lexists(self._path) and not self._path.is_file():
            raise ValueError(f"{path} is not a regular file: choose another name")
        self._grouper = Grouper()
        self._chosen: tuple[air.Header, air.PacketFormat] | None = None
        self._assembly: Assembly | None = None
        self._state = "unheard"
        self._packets = self._spoilt = self._ignored = 0

    def process(self, frames: Frames) -> None:
        header, start = stamped_header(frames), burst_start(frames)
        for burst in self._grouper.add(frames, lambda _: range(start, start + header.data_frames)):
            if self._chosen is None and header.content == "file":
                self._chosen = header, air.PacketFormat(header.layout, header.stream)
                self._state = "incomplete"
            if self._chosen is None or _file_of(header) != _file_of(self._chosen[0]):
                self._ignored += 1
                continue
            self._missed.arrive(header)
            for row in range(0, len(burst), air.PACKET_FRAMES):
                bits = burst.data[row : row + air.PACKET_FRAMES]
                self._take(self._chosen[1], bits, (header.first + row) // air.PACKET_FRAMES)

    def _take(self, packets: air.PacketFormat, bits: Any, slot: int) -> None:
        packet = packets.decode(bits, slot)
        if packet and self._assembly is None:
            self._assembly = Assembly(self._path, packet.size, packets.payload_bytes)
        if not packet or not self._assembly or packet.size != self._assembly.size:
            self._spoilt += 1
            return
        self._packets += 1
        if self._state == "incomplete":
            self._assembly.add(packet)
            if self._assembly.whole:
                self._state = "written" if self._assembly.publish() else "corrupt"

    def flush(self) -> None:
        self._settle()

    def close(self) -> None:
        if self._assembly:
            self._assembly.discard()

    def report(self) -> Mapping[str, Any]:
        report: dict[str, Any] = {
            "packets": self._packets,
            "packets_lost": self._spoilt + self._missed.packets,
            "bursts_ignored": self._ignored,
            "file": self._state,
        }
        if self._assembly:
            count, gaps = self._assembly.missing(_LISTED_GAPS)
            report |= {"size": self._assembly.size, "bytes_missing": count, "missing": gaps}
        return report


def _file_of(header: air.Header) -> tuple[str, int, int]:
    """What two transmissions share if their packets are the same."""
    return header.content, header.stream, header.layout.frame_bits
