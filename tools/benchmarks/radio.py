"""The receiver that is told nothing, from a recording to the count of errors, against GNU Radio."""

import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import radio_edges

from afdm_blocks import blocks
from afdm_blocks.frontends import open_sink
from afdm_blocks.link import Link, Receiver
from afdm_blocks.runtime import Flowgraph
from benchmarks import gnuradio_rates
from benchmarks.harness import Row, Unavailable, speed
from benchmarks.links import ofdm_row

#: 400 bursts, each with a draw of its own. They take 230 MB.
FRAMES = 51_200
OVERSAMPLING = 2
#: A coded file of so many bytes is heard so many times, since GNU Radio fades slowly.
BYTES, PASSES = 200_000, 4
#: Each at 15 dB and with the default layout, and the least ratio.
CODED = (
    (radio_edges.Case("plain noise", 15), 4),
    (radio_edges.Case("EVA at 70 Hz", 15, 70, "eva"), 2),
    (radio_edges.Case("Rayleigh at 4,000 Hz", 15, 4000), 2),
)


def rows() -> Iterator[Row]:
    yield from _uncoded_rows()
    yield from _coded_rows()


def _coded_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        file, sent = Path(folder, "file"), Path(folder, "sent.cf32")
        file.write_bytes(np.random.default_rng(0).bytes(BYTES))
        radio_edges.send(CODED[0][0], file, sent)
        for case, target in CODED:
            try:
                path = radio_edges.Trial(case, sent, seed=1).record(case.target_db)
            except subprocess.SubprocessError as error:
                raise Unavailable(f"GNU Radio's fading did not run: {error}") from error
            path.write_bytes(path.read_bytes() * PASSES)
            work = f"`afdm rx`, rate 1/2, {case.name}"
            yield ofdm_row(work, lambda _, path=path: _coded_rate(path, file), target)


def _coded_rate(path: Path, file: Path) -> float:
    received = Receiver(path, copy := file.with_name("copy")).run()
    if received.problem or copy.read_bytes() != file.read_bytes():
        raise RuntimeError(f"the receiver did not do its work: {received}")
    return received.samples / OVERSAMPLING / received.seconds


def _uncoded_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        record(path)
        yield receiver_row("`afdm rx` with `mmse`", lambda _: rate(path, "mmse"))
        yield cleaning_row(path)
        for equalizer, target in (("mmse", 3), ("lc-bmmse", None), ("ep", None)):
            work = f"`afdm rx` with `{equalizer}`"
            yield ofdm_row(work, lambda _, name=equalizer: rate(path, name), target)


def receiver_row(work: str, our_rate: Callable[[int], float]) -> Row:
    """Like with like: each receiver alone, on a recording of its own uncoded signal."""
    ours, stock = gnuradio_rates.beside("ofdm_receiver", our_rate)
    baseline = f"GNU Radio `ofdm_rx` alone, {speed(stock)}"
    return Row(work, speed(ours), baseline, ours / stock)


def cleaning_row(path: Path, turns: int = 7) -> Row:
    """The receiver on a recording that needs no cleaning, with the cleaning and without."""
    rates = [[rate(path, "mmse", clean) for clean in (True, False)] for _ in range(turns)]
    cleaned, plain = (statistics.median(each) for each in zip(*rates, strict=True))
    baseline = f"`--no-clean`, {speed(plain)}"
    return Row("`afdm rx` with its cleaning", speed(cleaned), baseline, cleaned / plain, 0.85)


def record(path: Path) -> None:
    """`ntn-3tap` at full Doppler and 16 dB, two subcarriers off, with a clock 20 ppm fast."""
    link = Link(csi="estimated", equalizer="mmse", ebn0=16, frames=FRAMES, hold=128)
    graph = Flowgraph()
    graph.connect(link.fading, link.emulator)
    graph.connect(link.source, link.mapper, link.air.builder, link.emulator)
    shaper = blocks.PulseShaper(OVERSAMPLING, clock_offset=20)
    graph.connect(link.emulator, blocks.CarrierOffset(30e3), shaper, open_sink(path))
    graph.run("inline")


def rate(path: Path | str, equalizer: str, clean: bool = True) -> float:
    """Samples a second at the symbol rate."""
    received = Receiver(path, equalizer=equalizer, clean=clean).run()
    if received.bursts < 0.99 * FRAMES / 128 or received.ber > 0.02:
        raise RuntimeError(f"the receiver did not do its work: {received}")
    return received.samples / OVERSAMPLING / received.seconds
