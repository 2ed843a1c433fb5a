"""What the search of the band adds to the synchronizer's work, on one thread."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from afdm_blocks import air, blocks
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.checks import Array
from afdm_blocks.runtime import Frames
from benchmarks.harness import Row, in_turn, speed

BURSTS, BATCH, RATE = 60, 2**17, 7.68e6


def rows() -> Iterator[Row]:
    symbols = _symbols()
    plain, fast = (_recorded(symbols, rate) for rate in (RATE, 8e6))
    cases = (
        ("Bursts that need no search", (plain, RATE, BURSTS), plain, 1.1),
        ("Bursts at 8 MS/s, mirrored", (fast.conj(), 8e6, BURSTS), plain, None),
        ("Noise", (noise := _noise(len(plain)), RATE, 0), noise, None),
    )
    for name, given, known, most in cases:
        searching = partial(_work, BlindSynchronizer, *given)
        ours, base = in_turn(searching, partial(_work, blocks.Synchronizer, known, RATE, given[2]))
        baseline = f"`Synchronizer`, {speed(len(known) / base)}"
        yield Row(f"{name}, time", speed(len(given[0]) / ours), baseline, ours / base, None, most)


def _noise(count: int) -> Array:
    return np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)


def _symbols() -> Array:
    layout = air.Layout()
    data = _noise(layout.burst_frames * layout.data_symbols).reshape(layout.burst_frames, -1)
    bursts = [air.build_burst(air.Header(sequence=n), data / 2**0.5) for n in range(BURSTS)]
    return np.concatenate(bursts).reshape(-1)


def _recorded(symbols: Array, rate: float) -> Array:
    period = 2 * rate / RATE
    samples = shaped(symbols, -100, 1 / period, range(round(period * (len(symbols) + 200))))
    return samples + np.float32(0.1) * _noise(len(samples))


def _work(
    make: Callable[[], blocks.Synchronizer], samples: Array, rate: float, bursts: int
) -> None:
    block, tags = make(), {"sample_rate": rate}
    batches = (Frames(n, samples[n : n + BATCH], tags) for n in range(0, len(samples), BATCH))
    heard = sum(1 for batch in batches for _ in block.process(batch)) + len(list(block.flush()))
    if heard != bursts:
        raise RuntimeError(f"{heard} of {bursts} bursts were heard")
