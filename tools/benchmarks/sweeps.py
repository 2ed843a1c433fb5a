"""A whole `mmse` curve: two workers against one, and against a dense NumPy loop."""

import time
from collections.abc import Iterator

import numpy as np

from afdm_blocks import dsp, sweep
from afdm_blocks.cores import cores
from afdm_blocks.dsp.propagation.random_streams import random_bits, random_noise
from afdm_blocks.link import Link
from benchmarks.harness import Row, Unavailable, duration

#: Long enough to keep two workers busy for several seconds.
CURVE = {"equalizer": "mmse", "ebn0": "0:2:20", "max_frames": 49_152, "precision": 0}
#: The dense loop is timed on the first draw of these points.
SAMPLE = (0, 6, 12)


def rows() -> Iterator[Row]:
    if cores() < 2:
        raise Unavailable("two workers need two cores")
    sample = sweep.run(equalizer="mmse", ebn0=SAMPLE, max_frames=32, workers=1).points
    dense = np.median([_dense_seconds(point) / point.frames for point in sample])
    # The middle of three pairs: on a shared host, one pair can show a gain above two.
    pairs = [[sweep.run(workers=workers, **CURVE) for workers in (1, 2)] for _ in range(3)]
    one, two = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[1]
    assert one.points == two.points
    frames = sum(point.frames for point in one.points)
    loop = f"dense NumPy loop, one thread: {duration(dense * frames)}"
    curve = f"`mmse` curve of {frames:,} frames"

    yield Row(
        f"{curve}, two workers",
        duration(two.seconds),
        f"one worker: {duration(one.seconds)}",
        one.seconds / two.seconds,
        at_least=1.7,
    )
    yield Row("The same", duration(two.seconds), loop, dense * frames / two.seconds, at_least=100)
    yield Row("The same, one worker", duration(one.seconds), loop, dense * frames / one.seconds)

    # Where it gains least: each frame has its own search.
    short = sweep.run(workers=1, hold=1, **CURVE | {"max_frames": 2048})
    each = short.seconds / sum(point.frames for point in short.points)
    yield Row("A frame with `--hold 1`, one worker", duration(each), duration(dense), dense / each)


def _dense_seconds(point: sweep.Point) -> float:
    """The textbook loop over the point's one realization, with the sweep's own bits and noise.

    It is given them, the DAFT matrix and FCDA's c1 for free. It must count the same errors.
    """
    link = Link(**point.settings, frames=point.frames)
    n, prefix, noise_var, seed = (
        link.fading.n,
        link.fading.prefix,
        link.noise_var,
        link.settings.seed,
    )
    paths = link.fading.draw(0)
    waveform = link.controller.tuner.tune(paths, noise_var, n, prefix, link.fading.hold).waveform
    bits = random_bits(seed, 0, point.frames, 2 * n)
    symbols = dsp.Qam(4).map(bits)
    noise = random_noise(seed, 0, point.frames, prefix + n, noise_var)[:, prefix:]
    gains = paths.at_frames(np.arange(point.frames), n, prefix).gains
    m = np.arange(n)
    chirp1, chirp2 = (np.exp(-2j * np.pi * c * m**2) for c in (waveform.c1, waveform.c2))
    daft = chirp2[:, None] * np.fft.fft(np.eye(n), norm="ortho") * chirp1
    inverse = daft.conj().T

    began, errors = time.perf_counter(), 0
    for frame in range(point.frames):
        in_time = np.zeros((n, n), complex)
        for gain, delay, doppler in zip(gains[frame], paths.delays, paths.dopplers, strict=True):
            in_time[m, (m - int(delay)) % n] += gain * np.exp(-2j * np.pi * doppler * m / n)
        h = daft @ in_time @ inverse
        y = h @ symbols[frame] + daft @ noise[frame]
        matched = h.conj().T
        estimate = np.linalg.solve(matched @ h + noise_var * np.eye(n), matched @ y)
        errors += np.count_nonzero((estimate.view(float) < 0) != bits[frame])
    seconds = time.perf_counter() - began
    assert abs(errors - point.bit_errors) <= 2, (errors, point.bit_errors)
    return seconds
