"""Depacketizers: from a transmission's bits to the output, for a file or a stream."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from afdm_blocks.air.format.codewords import HEAD_BYTES
from afdm_blocks.air.format.header import STREAMS, Header
from afdm_blocks.air.format.layout import PACKET_FRAMES
from afdm_blocks.air.transport.file_reassembly import Assembly, CodedAssembly
from afdm_blocks.air.transport.loss_counter import Ledger
from afdm_blocks.air.transport.packets import MAX_FILE_BYTES, PacketFormat
from afdm_blocks.air.transport.payload_io import PayloadOutput
from afdm_blocks.air.transport.stream_erasure_code import ErasureDecoder
from afdm_blocks.air.transport.stream_segmentation import Reassembler
from afdm_blocks.runtime import Frames


class Depacketizer:
    """Delivers the payload of the transmission that has this header.

    Attributes:
        state: "incomplete", "corrupt" or "written".
        packets, failed: The numbers of packets that passed their CRC, and that failed it.
    """

    def __init__(self, header: Header, output: PayloadOutput) -> None:
        self.header, self._output = header, output
        self.state = "incomplete"
        self.packets = self.failed = 0

    def take(self, header: Header, burst: Frames) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Called when no more bursts will come."""

    def missed(self, ledger: Ledger) -> int:
        """The number of packets in the bursts that were lost."""
        return self.header.words.within(ledger.frames) if self.header.code else ledger.packets

    def report(self) -> dict[str, Any]:
        raise NotImplementedError

    def _valid_packets(self, header: Header, burst: Frames) -> Iterator[tuple[int, bytes]]:
        """The slot and the bytes of each packet of a coded burst that passed its CRC."""
        if "passed" not in burst.columns:
            raise ValueError("the bursts have a code: put a BurstDecoder in place of the Demapper")
        passed = burst.columns["passed"][::PACKET_FRAMES].reshape(-1)
        packets = np.packbits(burst.data).reshape(len(passed), -1)
        self.failed += int(np.count_nonzero(~passed))
        first = header.words.within(header.first)
        for index in np.flatnonzero(passed).tolist():
            yield first + index, packets[index].tobytes()


class _File(Depacketizer):
    _assembly: Assembly | None = None

    def _store(self, size: int, number: int, segment: bytes, segment_bytes: int) -> None:
        """Take a packet that passed its CRC, and publish the file if that completes it."""
        if self._assembly is None:
            kind = CodedAssembly if self.header.code else Assembly
            self._assembly = kind(self._output.part(), size, segment_bytes)
        if size != self._assembly.size:
            self.failed += 1
            return
        self.packets += 1
        if self.state != "incomplete":
            return
        self._assembly.add(number, segment)
        if self._assembly.complete:
            part, self.state = self._output.part(), "corrupt"
            if part.verify_digest(size):
                part.publish()
                self.state = "written"

    def report(self) -> dict[str, Any]:
        return self._assembly.report() if self._assembly else {}


class UncodedFile(_File):
    def __init__(self, header: Header, output: PayloadOutput) -> None:
        super().__init__(header, output)
        self._format = PacketFormat(header.layout, header.stream)

    def take(self, header: Header, burst: Frames) -> None:
        for row in range(0, len(burst), PACKET_FRAMES):
            bits = burst.data[row : row + PACKET_FRAMES]
            if packet := self._format.decode(bits, (header.first + row) // PACKET_FRAMES):
                self._store(packet.size, packet.number, packet.payload, self._format.payload_bytes)
            else:
                self.failed += 1


class CodedFile(_File):
    def take(self, header: Header, burst: Frames) -> None:
        for slot, packet in self._valid_packets(header, burst):
            size, segment = int.from_bytes(packet[:HEAD_BYTES]), packet[HEAD_BYTES:]
            if size <= MAX_FILE_BYTES:
                self._store(size, slot, segment, len(segment))
            else:
                self.failed += 1


class Stream(Depacketizer):
    def __init__(self, header: Header, output: PayloadOutput) -> None:
        super().__init__(header, output)
        self._decoder = ErasureDecoder()
        self._reassembler = Reassembler(bounded=header.content == "datagrams")
        self._latest = -1

    def take(self, header: Header, burst: Frames) -> None:
        if header.sequence <= self._latest:
            return
        self._latest = header.sequence
        packets = [packet for _, packet in self._valid_packets(header, burst)]
        self.packets += len(packets)
        self._write(segment for packet in packets for segment in self._decoder.take(packet))

    def finish(self) -> None:
        self._write(self._decoder.close())
        self._reassembler.give_up()

    def _write(self, segments: Iterable[bytes]) -> None:
        stream = self._reassembler
        if self.state == "incomplete":
            self._output.write([each for segment in segments for each in stream.take(segment)])
            if stream.ended and not (stream.bytes_lost or stream.datagrams_lost):
                self._output.complete()
                self.state = "written"

    def missed(self, ledger: Ledger) -> int:
        """A lower bound, since the lengths of the lost bursts are not known."""
        return ledger.bursts * self.header.words.each

    def report(self) -> dict[str, Any]:
        stream = self._reassembler
        counts = {"bytes_delivered": stream.size, "bytes_lost": stream.bytes_lost}
        if self.header.content == "datagrams":
            counts |= {"datagrams": stream.datagrams, "datagrams_lost": stream.datagrams_lost}
        return counts | {"stream_ended": stream.ended}


def depacketizer_for(header: Header, output: PayloadOutput) -> Depacketizer | None:
    """The depacketizer for that header, or None if the output cannot take its content."""
    if header.content in STREAMS:
        return Stream(header, output)
    if header.content == "file" and output.takes_files:
        return (CodedFile if header.code else UncodedFile)(header, output)
    return None
