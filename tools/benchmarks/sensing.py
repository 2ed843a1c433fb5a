"""The map, the detector and the estimator: their rate beside GNU Radio's link, and their memory."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import psutil

from afdm_blocks import blocks, dsp
from afdm_blocks.kinds import IQ
from afdm_blocks.radar import Radar
from afdm_blocks.runtime import Frames, Source
from benchmarks.gnuradio_rates import beside
from benchmarks.harness import Row, speed

#: The default search at this rate has 32 delays and ±2 spacings, over 16 frames of N = 256.
RATE, INTERVAL, BATCH = 7.68e6, 16 * (256 + 32), 16
#: The delay in samples, the Doppler in cycles a batch, and the SNR in dB.
TARGETS = ((10.3, 117, 40), (20.6, -331, 30), (3.7, 484, 20))


class Loop(Source):
    outputs = {"iq": IQ}

    def __init__(self, samples: np.ndarray, batches: int) -> None:
        self._samples, self._batches = samples.astype(np.complex64), batches

    def generate(self) -> Iterator[Frames]:
        for number in range(self._batches):
            yield Frames(number * len(self._samples), self._samples)


def rows() -> Iterator[Row]:
    ours, stock = beside("ofdm_link", lambda turn: measured(250, turn)[0])
    work = "Map, detector and estimator: 32 delays, ±2 spacings, 3 targets"
    yield Row(work, speed(ours), f"GNU Radio OFDM, {speed(stock)}", ours / stock, 5)
    yield Row("The same", speed(ours), f"real time, {speed(RATE)}", ours / RATE, 1)
    short, long = measured(150)[1], measured(1500)[1]
    shown = f"{long / 1e6:.0f} MB", f"a tenth as many, {short / 1e6:.0f} MB"
    yield Row("Their peak memory over 24,000 intervals", *shown, long / short, at_most=1.1)


def measured(batches: int, seed: int = 0) -> tuple[float, int]:
    """Samples a second after start-up, and the peak resident memory of the blocks' processes."""
    rng, count = np.random.default_rng(seed), BATCH * INTERVAL
    symbols = 1j ** rng.integers(4, size=(16 * BATCH, 256))
    sent = dsp.Waveform(256, 5 / 512, 1 / 512, 32).modulate(symbols).ravel()
    echo = rng.standard_normal(2 * count).view(complex) * 0.5**0.5
    for delay, cycles, snr in TARGETS:
        late = np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * delay * np.fft.fftfreq(count)))
        shift = np.exp(2j * np.pi * cycles * np.arange(count) / count)
        echo += (10 ** (snr / 10) / INTERVAL) ** 0.5 * late * shift
    inputs, sink = (Loop(sent, batches), Loop(echo, batches)), blocks.TargetSink(keep=1000)
    radar, peaks = Radar(*inputs, rate=RATE, carrier=9e9, replicas=2, sink=sink), [0]

    def watch(status) -> None:
        pids = {each.pid for each in status.blocks.values() if not each.finished} - {None}
        with suppress(psutil.NoSuchProcess):
            peaks.append(sum(psutil.Process(pid).memory_info().rss for pid in pids))

    result = radar.result(radar.graph.run(progress=watch))
    if not 3 <= result.found / (BATCH * batches) < 3.2:
        raise RuntimeError(f"{result.found} detections in {result.intervals} intervals")
    return result.samples / result.seconds, max(peaks)
