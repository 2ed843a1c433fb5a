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


class Delivery:
    """Delivers the payload of the transmission that has this header.

    Attributes:
        state: "incomplete", "corrupt" or "written".
        packets, spoilt: The numbers of packets that passed their CRC, and that failed it.
    """

    def __init__(self, header: Header, outlet: PayloadOutput) -> None:
        self.header, self._output = header, outlet
        self.state = "incomplete"
        self.packets = self.spoilt = 0

    def take(self, header: Header, burst: Frames) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Called when no more bursts will come."""

    def missed(self, ledger: Ledger) -> int:
        """The number of packets in the bursts that were lost."""
        return self.header.words.within(ledger.frames) if self.header.code else ledger.packets

    def report(self) -> dict[str, Any]:
        raise NotImplementedError

    def _right_packets(self, header: Header, burst: Frames) -> Iterator[tuple[int, bytes]]:
        """The slot and the bytes of each packet of a coded burst that passed its CRC."""
        if "passed" not in burst.columns:
            raise ValueError("the bursts have a code: put a BurstDecoder in place of the Demapper")
        passed = burst.columns["passed"][::PACKET_FRAMES].reshape(-1)
        packets = np.packbits(burst.data).reshape(len(passed), -1)
        self.spoilt += int(np.count_nonzero(~passed))
        first = header.words.within(header.first)
        for place in np.flatnonzero(passed).tolist():
            yield first + place, packets[place].tobytes()


class _File(Delivery):
    _assembly: Assembly | CodedAssembly | None = None

    def _counted(self, is_right: bool) -> bool:
        """Count a packet, and tell whether the file needs it."""
        self.packets += is_right
        self.spoilt += not is_right
        return is_right and self.state == "incomplete"

    def _publish_if_whole(self, assembly: Assembly | CodedAssembly) -> None:
        if assembly.whole:
            part, self.state = self._output.part(), "corrupt"
            if part.has_its_digest(assembly.size):
                part.publish()
                self.state = "written"

    def report(self) -> dict[str, Any]:
        return self._assembly.report() if self._assembly else {}


class PlainFile(_File):
    _assembly: Assembly | None

    def __init__(self, header: Header, outlet: PayloadOutput) -> None:
        super().__init__(header, outlet)
        self._format = PacketFormat(header.layout, header.stream)

    def take(self, header: Header, burst: Frames) -> None:
        for row in range(0, len(burst), PACKET_FRAMES):
            bits = burst.data[row : row + PACKET_FRAMES]
            packet = self._format.decode(bits, (header.first + row) // PACKET_FRAMES)
            if packet is None:
                self.spoilt += 1
                continue
            step = self._format.payload_bytes
            self._assembly = self._assembly or Assembly(self._output.part(), packet.size, step)
            if self._counted(packet.size == self._assembly.size):
                self._assembly.add(packet)
                self._publish_if_whole(self._assembly)


class CodedFile(_File):
    _assembly: CodedAssembly | None

    def take(self, header: Header, burst: Frames) -> None:
        for slot, packet in self._right_packets(header, burst):
            size, piece = int.from_bytes(packet[:HEAD_BYTES]), packet[HEAD_BYTES:]
            if size > MAX_FILE_BYTES:
                self.spoilt += 1
                continue
            self._assembly = self._assembly or CodedAssembly(self._output.part(), size, len(piece))
            if self._counted(size == self._assembly.size):
                self._assembly.add(slot, piece)
                self._publish_if_whole(self._assembly)


class Stream(Delivery):
    def __init__(self, header: Header, outlet: PayloadOutput) -> None:
        super().__init__(header, outlet)
        self._bounded = header.content == "datagrams"
        self._mender, self._unpacker = ErasureDecoder(), Reassembler(self._bounded)
        self._latest = -1

    def take(self, header: Header, burst: Frames) -> None:
        if header.sequence <= self._latest:
            return
        self._latest = header.sequence
        packets = [packet for _, packet in self._right_packets(header, burst)]
        self.packets += len(packets)
        self._pass_on(piece for packet in packets for piece in self._mender.take(packet))

    def finish(self) -> None:
        self._pass_on(self._mender.close())
        self._unpacker.give_up()

    def _pass_on(self, pieces: Iterable[bytes]) -> None:
        unpacker = self._unpacker
        if self.state == "incomplete":
            self._output.write([each for piece in pieces for each in unpacker.take(piece)])
            if unpacker.ended and not (unpacker.bytes_lost or unpacker.datagrams_lost):
                self._output.complete()
                self.state = "written"

    def missed(self, ledger: Ledger) -> int:
        """A lower bound, since the lengths of the lost bursts are not known."""
        return ledger.bursts * self.header.words.each

    def report(self) -> dict[str, Any]:
        found = self._unpacker
        counts = {"bytes_delivered": found.size, "bytes_lost": found.bytes_lost}
        if self._bounded:
            counts |= {"datagrams": found.datagrams, "datagrams_lost": found.datagrams_lost}
        return counts | {"stream_ended": found.ended}


def delivery_of(header: Header, outlet: PayloadOutput) -> Delivery | None:
    """The depacketizer for that header, or None if the output cannot take its content."""
    if header.content in STREAMS:
        return Stream(header, outlet)
    if header.content == "file" and outlet.takes_files:
        return (CodedFile if header.code else PlainFile)(header, outlet)
    return None
