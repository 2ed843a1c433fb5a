"""The station: one end of a full-duplex link that carries packets."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, fields

from afdm_blocks import air, blocks
from afdm_blocks.air.format.layout import default_guard
from afdm_blocks.air.format.pulse import DEFAULT_OVERSAMPLING
from afdm_blocks.air.station.ports import PacketPort, TunPort, UdpPort
from afdm_blocks.air.station.protocol import StationProtocol
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.blocks.air.cleaner import Cleaner
from afdm_blocks.blocks.air.pacer import Pacer
from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.blocks.air.scheduled import BurstMapper
from afdm_blocks.blocks.air.station import ChirpFeedback, PacketSink, PacketSource, PeerFilter
from afdm_blocks.frontends import SoapySink, open_sink, open_source
from afdm_blocks.link.chains import ReceiverChain, burst_receiver
from afdm_blocks.link.radio.transmitter import chosen_rolloff, sample_rate_of, symbol_rate_of
from afdm_blocks.runtime import Block, Flowgraph, Running, Source, Status

DEFAULT_BANDWIDTH = 500e3
#: Symbols of silence after each burst, besides a prefix. The receiver's filters need them before
#: it can give that burst.
_GAP = 48


@dataclass(frozen=True, kw_only=True)
class StationStatus:
    """A station's state, and its counts since it started.

    Each of the `packets_offered` is pending, acknowledged, dropped, expired or oversized.

    Attributes:
        state: "up"; "one-way" if the peer is heard but does not hear this station; or "searching".
        sessions: How often the link has been set up. A restart or a long silence ends a session.
        tx_mcs, tx_c1_index, tx_bit_rate: What full bursts are sent with, and what they can carry.
        rx_mcs, rx_c1_index: Those of the peer's latest burst.
        sinr_db: Of the peer's latest bursts, after equalization.
        queue_seconds: The air time of the packets that wait.
        packets_dropped: From a full queue.
        packets_expired: Not acknowledged within their lifetime or their session. Some may have
            arrived.
        packets_overflowed: Dropped by the system, before they could be offered.
        packets_undeliverable: Received, but refused by the interface or the socket.
        bursts_lost: The peer's bursts whose header was missed.
        bursts_own, bursts_foreign, bursts_stale: Ignored, as this station's, as a stranger's, or as
            the peer's but repeated or meant for another session.
        codewords_failed, codewords_malformed: Those that failed their CRC, and those that passed it
            with records that cannot be true.
        messages_malformed: From a ZeroMQ front end, that held no samples.
        stalls: Times that the transmitter fell behind the clock, or that a radio ran dry.
    """

    state: str = "searching"
    sessions: int = 0
    tx_mcs: str | None = None
    tx_c1_index: int | None = None
    tx_bit_rate: float = 0.0
    rx_mcs: str | None = None
    rx_c1_index: int | None = None
    sinr_db: float | None = None
    queue_seconds: float = 0.0

    packets_offered: int = 0
    packets_pending: int = 0
    packets_acknowledged: int = 0
    packets_dropped: int = 0
    packets_expired: int = 0
    packets_oversized: int = 0
    packets_overflowed: int = 0
    bytes_acknowledged: int = 0
    bytes_retransmitted: int = 0
    packets_delivered: int = 0
    packets_undeliverable: int = 0
    bytes_delivered: int = 0

    bursts_sent: int = 0
    bursts_received: int = 0
    bursts_lost: int = 0
    bursts_own: int = 0
    bursts_foreign: int = 0
    bursts_stale: int = 0
    codewords_received: int = 0
    codewords_failed: int = 0
    codewords_malformed: int = 0
    messages_malformed: int = 0
    samples_invalid: int = 0
    stalls: int = 0
    seconds: float = 0.0
    interrupted: bool = False

    @property
    def packets_given_up(self) -> int:
        """Those that were dropped, expired, oversized or overflowed."""
        unsent = self.packets_dropped + self.packets_oversized + self.packets_overflowed
        return unsent + self.packets_expired


class Station:
    """A transmitter and a receiver that share a protocol. A bad setting raises ValueError.

    Each is a flowgraph that runs inline, in a thread of its own. See docs/guides/station.md.

    Args:
        to, source: The front ends: addresses for `open_sink` and `open_source`, or blocks.
        tun: The name of a TUN interface, to carry IP.
        input, output: In its place, udp://HOST:PORT to listen at, and to deliver to.
        bandwidth: The whole occupied width in Hz, the same at both ends.
        rate: The sample rate in Hz. None takes that of the address `to`, or two samples a symbol.
        rolloff: From 0.15 to 0.5, the same at both ends. None is 0.2.
        address: From 0 to 4095, the same at both ends. Stations with another are ignored.
        qam, code, c1_index: Fix these for what this station sends. None follows the feedback.
        subcarriers, delay_spread, max_doppler: The frames' size, and the channel that their prefix
            and guard must hold, in seconds and Hz, as for `air.sized_for`.
        lifetime: Seconds after which a packet is given up. None is 3, or 10 for IP, or more on a
            slow link.
        queue: Seconds of packets that may wait. None is 0.1, or more on a slow link.
        offset: The peer's carrier offset in Hz, to within a twentieth of the bandwidth.
        backoff: The RMS level below full scale, in dB.
        clean: Remove tones, impulses and I/Q imbalance first, with a `Cleaner`.

    Attributes:
        graph: The receiver's flowgraph.
        transmitter: The transmitter's.
    """

    def __init__(
        self,
        to: str | os.PathLike[str] | Block,
        source: str | os.PathLike[str] | Source,
        *,
        tun: str | None = None,
        input: str | None = None,
        output: str | None = None,
        bandwidth: float = DEFAULT_BANDWIDTH,
        rate: float | None = None,
        rolloff: float | None = None,
        address: int = 0,
        qam: int | None = None,
        code: str | float | None = None,
        c1_index: int | None = None,
        subcarriers: int = air.Layout.n,
        delay_spread: float = 0.0,
        max_doppler: float = 0.0,
        lifetime: float | None = None,
        queue: float | None = None,
        offset: float = 0.0,
        backoff: float = DEFAULT_BACKOFF,
        clean: bool = False,
    ) -> None:
        if (tun is None) == (input is None and output is None):
            raise ValueError("give either --tun NAME, or --input and --output with UDP addresses")
        self._port: PacketPort = UdpPort(input, output) if tun is None else TunPort(tun)
        rolloff = chosen_rolloff(bandwidth, rolloff)
        symbol_rate = symbol_rate_of(subcarriers, 0, bandwidth, rolloff)
        layout = air.Layout(n=subcarriers, guard=default_guard(subcarriers))
        layout, suited = air.sized_for(layout, symbol_rate / layout.n, delay_spread, max_doppler)
        self.protocol = protocol = StationProtocol(
            symbol_rate,
            layout,
            rolloff,
            address=address,
            qam=qam,
            code=code,
            c1_index=suited if c1_index is None else c1_index,
            fixed_c1=c1_index is not None,
            lifetime=lifetime,
            carries_ip=tun is not None,
            queue=queue,
        )

        sink = to if isinstance(to, Block) else open_sink(to, sample_rate=rate)
        rate = sample_rate_of(sink, rate) or rate or DEFAULT_OVERSAMPLING * symbol_rate
        header, packets = protocol.header, PacketSource(protocol, self._port)
        shaper = blocks.PulseShaper(
            backoff=backoff,
            symbol_rate=symbol_rate,
            lead_out=_GAP + layout.prefix,
            version=header.version,
            rolloff=rolloff,
            sample_rate=rate,
        )
        self._pacer, self._radio = (
            Pacer(rate, packets.is_due, not isinstance(sink, SoapySink)),
            sink,
        )
        coding = blocks.BurstEncoder(header), BurstMapper(), blocks.BurstBuilder(header)
        self.transmitter = Flowgraph()
        self.transmitter.connect(packets, *coding, shaper, self._pacer, sink)

        if not isinstance(source, Source):
            source = open_source(source, sample_rate=rate, latency=0, skip_malformed=True)
        if getattr(source, "antennas", 1) > 1:
            raise ValueError("a station takes one input: choose it with channel=, not antennas=")
        synchronizer = BlindSynchronizer(
            symbol_rate=symbol_rate, offset=offset, mirrored=False, live=True, tracking=True
        )
        synchronizer.search_hints(2, source.report().get("sample_rate", rate))  # It may refuse.
        places = burst_receiver("mmse", None, 4, 0, synchronizer)
        self.source, self.chain = source, ReceiverChain.of(places)
        self.sink, (_, *decoding) = PacketSink(protocol, self._port), places.values()
        self.graph = Flowgraph()
        self.graph.add(synchronizer, "Synchronizer")
        self.graph.connect(source, *([Cleaner(False, symbol_rate)] if clean else []), synchronizer)
        self.graph.connect(synchronizer, PeerFilter(protocol), *decoding, self.sink)
        self.graph.connect(self.chain.estimator, blocks.PathController(), ChirpFeedback(protocol))

    def run(self, progress: Callable[[StationStatus], object] | None = None) -> StationStatus:
        """Run until Ctrl-C, or until the source's samples end."""
        with self.graph.start("inline") as running:
            return self.wait(running, progress)

    def wait(
        self, running: Running, progress: Callable[[StationStatus], object] | None = None
    ) -> StationStatus:
        """Transmit while `running` lasts: a run of `graph` that you have started inline."""
        self._port.open()
        with closing(self._port), self.transmitter.start("inline") as sending:

            def watch(status: Status) -> None:
                if sending.status().finished:
                    sending.wait()  # It raises the failure.
                if progress:
                    progress(self.result(status, sending.status()))

            status = running.wait(progress=watch)
        return self.result(status, sending.status())

    def result(self, receiving: Status, sending: Status | None = None) -> StationStatus:
        """The figures in a status of `graph`, and in one of `transmitter`."""
        figures = {**receiving[self.source], **receiving[self.chain.synchronizer]}
        figures = {name: figures.get(name, 0) for name in ("messages_malformed", "samples_invalid")}
        figures |= receiving[self.sink]
        if sending:
            underflows = sending[self._radio].get("underflows", 0)
            figures["stalls"] = sending[self._pacer].get("stalls", 0) + underflows
        known = {f.name: figures[f.name] for f in fields(StationStatus) if f.name in figures}
        return StationStatus(**known, seconds=receiving.seconds, interrupted=receiving.interrupted)
