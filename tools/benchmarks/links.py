"""The whole link with a process a block, against GNU Radio: rate, memory and start-up."""

import contextlib
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import psutil

from afdm_blocks import blocks
from afdm_blocks.link import Link
from afdm_blocks.runtime import Frames
from benchmarks import gnuradio_rates
from benchmarks.harness import Row, duration, seconds, speed

#: Ten draws of the channel, and so ten searches.
FRAMES = 146_000
COMMAND = [sys.executable, "-m", "afdm_blocks", "link"]

#: Slower links run for three draws.
_MMSE = {"equalizer": "mmse", "frames": 3 * FRAMES // 10}
ETU = _MMSE | {"channel": "etu"}
#: In samples a second, at N = 256.
REAL_TIME = 3.84e6
#: Each with the least that its rate may be, in rates of GNU Radio's link.
LINKS = [
    ("`lc-bmmse`", {"equalizer": "lc-bmmse"}, 8),
    ("`mmse`", {"equalizer": "mmse"}, 15),
    ("`ep`", {"equalizer": "ep"}, 5),
    ("`mmse` on `tdl-c`", _MMSE | {"channel": "tdl-c"}, 3),
    ("`mmse` on `eva`", _MMSE | {"channel": "eva"}, 3),
    ("`mmse` for OFDM", _MMSE | {"waveform": "ofdm"}, 2.5),
    ("`mmse` for OTFS", _MMSE | {"waveform": "otfs"}, 2.5),
]


def rows() -> Iterator[Row]:
    Link(frames=1).run()  # Fills the cache of kernels.
    first = seconds(
        lambda: subprocess.run([*COMMAND, "--frames=1"], capture_output=True, check=True), 3
    )
    yield Row(
        "`afdm link`, launch to first frame and exit", duration(first), "4 s", first / 4, at_most=1
    )
    memory = _peak_memory()
    yield Row(
        "Peak memory, all processes", f"{memory / 1e6:.0f} MB", "1 GB", memory / 1e9, at_most=1
    )

    for name, settings, target in LINKS:
        yield link_row(f"Link with {name}", settings, target)
    ours, stock = gnuradio_rates.beside("ofdm_link", lambda seed: rate(seed=seed, **ETU))
    baseline, live = f"GNU Radio OFDM, {speed(stock)}", f"real time, {speed(REAL_TIME)}"
    yield Row("Link with `mmse` on `etu`", speed(ours), baseline, ours / stock, 2.7)
    yield Row("The same", speed(ours), live, ours / REAL_TIME, 1)
    both = statistics.median(rate(seed=seed, replicas=2, **ETU) for seed in range(3))
    yield Row("The same with `--replicas 2`", speed(both), live, both / REAL_TIME)

    # Tuning is fixed here, because a draw of one second holds ten times the samples at N = 2560.
    small, large = (
        statistics.median(
            rate(subcarriers=n, frames=2**25 // n, c1_index=2, hold=2**22 // n, seed=seed)
            for seed in range(3)
        )
        for n in (256, 2560)
    )
    shown = (f"{1e9 / large:.1f} ns", f"N = 256, {1e9 / small:.1f} ns")
    yield Row("Link a sample, N = 2560", *shown, small / large, at_most=1.6)

    ours, stock = gnuradio_rates.beside("fading", lambda _: _fading_rate())
    yield Row(
        "Fading, 3 taps of 8 sinusoids", speed(ours), f"GNU Radio, {speed(stock)}", ours / stock, 10
    )


def link_row(work: str, settings: dict, target: float) -> Row:
    return ofdm_row(work, lambda seed: rate(seed=seed, **{"frames": FRAMES} | settings), target)


def ofdm_row(work: str, our_rate: Callable[[int], float], target: float | None) -> Row:
    """`our_rate(turn)` against that of GNU Radio's uncoded OFDM link."""
    ours, stock = gnuradio_rates.beside("ofdm_link", our_rate)
    return Row(work, speed(ours), f"GNU Radio OFDM, {speed(stock)}", ours / stock, target)


def rate(**settings) -> float:
    return Link(**settings).run().samples_per_second


def _peak_memory() -> int:
    """The largest sum of the proportional set sizes of the command and all that it starts."""
    peak = 0
    with psutil.Popen(COMMAND, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as launcher:
        while launcher.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [launcher, *launcher.children(recursive=True)]
                peak = max(peak, sum(process.memory_full_info().pss for process in family))
            time.sleep(0.1)
    assert launcher.returncode == 0
    return peak


def _fading_rate() -> float:
    """The fading source and the emulator on one thread, without noise, like GNU Radio's block."""
    fading = blocks.Fading("ntn-3tap", 0.0, sinusoids=8).generate()
    emulator, samples = blocks.ChannelEmulator(), np.ones((256, 262), np.complex64)
    counts = []

    def work() -> None:
        paths = next(fading)
        counts.append(len(paths))
        for start in range(0, len(paths), len(samples)):
            piece = paths[start : start + len(samples)]
            emulator.process(Frames(piece.index, samples[: len(piece)]), piece)

    work()
    counts.clear()
    began = time.perf_counter()
    for _ in range(50):
        work()
    return sum(counts) * 262 / (time.perf_counter() - began)
