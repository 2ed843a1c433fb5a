"""The receiver that is told nothing, from a recording to the count of errors, against GNU Radio."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from afdm_blocks import blocks
from afdm_blocks.frontends import open_sink
from afdm_blocks.link import Link, Receiver
from afdm_blocks.runtime import Flowgraph
from benchmarks import gnuradio_rates
from benchmarks.harness import Row, speed

#: 400 bursts, each with a draw of its own. They take 230 MB.
FRAMES = 51_200
OVERSAMPLING = 2


def rows() -> Iterator[Row]:
    stock = gnuradio_rates.rate("ofdm_link")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        record(path)
        for equalizer, target in (("mmse", 3), ("lc-bmmse", None), ("ep", None)):
            rate = statistics.median(_rate(path, equalizer) for _ in range(3))
            baseline = f"GNU Radio OFDM, {speed(stock)}"
            yield Row(f"`afdm rx` with `{equalizer}`", speed(rate), baseline, rate / stock, target)


def record(path: Path) -> None:
    """`ntn-3tap` at full Doppler and 16 dB, two subcarriers off, with a clock 20 ppm fast."""
    link = Link(csi="estimated", equalizer="mmse", ebn0=16, frames=FRAMES, hold=128)
    graph = Flowgraph()
    graph.connect(link.fading, link.emulator)
    graph.connect(link.source, link.mapper, link.air.builder, link.emulator)
    shaper = blocks.PulseShaper(OVERSAMPLING, clock_offset=20)
    graph.connect(link.emulator, blocks.CarrierOffset(30e3), shaper, open_sink(path))
    graph.run("inline")


def _rate(path: Path, equalizer: str) -> float:
    """Samples a second at the symbol rate."""
    received = Receiver(path, equalizer=equalizer).run()
    if received.bursts < 0.99 * FRAMES / 128 or received.ber > 0.02:
        raise RuntimeError(f"the receiver did not do its work: {received}")
    return received.samples / OVERSAMPLING / received.seconds
