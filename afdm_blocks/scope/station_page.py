"""A station's page: the receiver's, with the state of the link and its traffic each way."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from bokeh.document import Document

from afdm_blocks.checks import Array
from afdm_blocks.display import hertz
from afdm_blocks.link import Received, Station, StationStatus
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.link.radio.receiver import reception
from afdm_blocks.runtime import Running
from afdm_blocks.scope.document import lay_out, readout
from afdm_blocks.scope.receiver_page import RadioWatch, Trend, charts, signal_cells
from afdm_blocks.scope.watch import PERIOD

#: Seconds that rates are averaged over. Reports come in steps, which a shorter time would show.
_AVERAGED = 2.0
_TROUBLES = {
    "searching": "no peer is heard",
    "one-way": "the peer is heard, but does not hear this station",
}


class StationWatch(RadioWatch):
    """A receiver's watch whose packets are codewords. `link` is the station's latest status."""

    def __init__(self, running: Running, station: Station) -> None:
        super().__init__(running, station)
        self._station = station
        self.link = StationStatus()
        self._recent: deque[StationStatus] = deque(maxlen=round(_AVERAGED / PERIOD) + 1)

    def _record(self) -> None:
        self.link = now = self._station.result(self.status)
        super()._record()
        self._recent.append(now)
        if span := now.seconds - (then := self._recent[0]).seconds:
            kilobits = 8e-3 / span
            self._add_points(
                acknowledged=(now.bytes_acknowledged - then.bytes_acknowledged) * kilobits,
                delivered=(now.bytes_delivered - then.bytes_delivered) * kilobits,
                retransmitted=(now.bytes_retransmitted - then.bytes_retransmitted) * kilobits,
                dropped=(now.packets_given_up - then.packets_given_up) / span,
                queue=1e3 * now.queue_seconds,
            )

    def _reception(self) -> Received:
        source, chain = self._station.source, self._station.chain
        heard = reception(self.status, (source, chain.synchronizer, chain.estimator))
        return replace(
            heard, packets=self.link.codewords_received, packets_lost=self.link.codewords_failed
        )


class Traffic(Trend):
    """A trend whose axis starts at zero."""

    def _limits(self, y: Array) -> tuple[float, float]:
        top = max(self._least, 1.1 * y.max())
        return -0.04 * top, top


def fill(watch: StationWatch, document: Document) -> None:
    traffic = (
        Traffic("acknowledged", "Acknowledged in kbit/s", 1),
        Traffic("delivered", "Delivered in kbit/s", 1),
        Traffic("retransmitted", "Retransmitted in kbit/s", 1),
        Traffic("dropped", "Dropped packets/s", 1),
        Traffic("queue", "Queue delay in ms", 10),
    )
    lay_out(document, watch, _readout, [traffic, *charts("Codewords/s, failed in red")])


def _readout(watch: StationWatch) -> str:
    r, link = watch.received, watch.link
    trouble = _TROUBLES.get(link.state) or diagnosis.clipping(r.clipped_share)
    if link.state == "searching" and r.diagnosis:
        trouble = f"{trouble} ({r.diagnosis})"
    return readout(
        watch,
        _link_cells(link),
        signal_cells(watch),
        activity="the link is up",
        trouble=None if watch.status.finished else trouble,
    )


def _link_cells(s: StationStatus) -> Iterator[tuple[str, str]]:
    yield "Sending", f"{s.tx_mcs}, c1 index {s.tx_c1_index}" if s.tx_mcs else "-"
    yield "Sending at most", hertz(s.tx_bit_rate, "bit/s")
    yield "Receiving", f"{s.rx_mcs}, c1 index {s.rx_c1_index}" if s.rx_mcs else "-"
    yield "Packets acknowledged", f"{s.packets_acknowledged:,}"
    yield "Packets dropped", f"{s.packets_given_up:,}"
    yield "Packets delivered", f"{s.packets_delivered:,}"
    yield "Bytes retransmitted", f"{s.bytes_retransmitted:,}"
    yield "Queue delay", f"{1e3 * s.queue_seconds:,.0f} ms"
