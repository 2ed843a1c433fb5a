"""The LDPC decoder on one thread, in information bits a second, against GNU Radio's Viterbi."""

import statistics
import time
import timeit
from collections.abc import Callable, Iterator

import numpy as np

from afdm_blocks.dsp import Ldpc
from benchmarks import gnuradio_rates
from benchmarks.harness import Row

WORDS = 1024
#: k, n, Eb/N0 and the target. Nearly every word decodes.
CASES = ((1024, 2048, 2, 1.5), (256, 512, 2.5, None), (384, 512, 4, None), (768, 1024, 3.5, None))


def rows() -> Iterator[Row]:
    for case in CASES:
        yield from _rows(*case)


def _rows(k: int, n: int, ebn0: float, target: float | None) -> Iterator[Row]:
    code, rng = Ldpc(k, n), np.random.default_rng(0)
    bits = rng.integers(0, 2, (WORDS, k), np.uint8)
    variance = n / k / 2 / 10 ** (ebn0 / 10)
    received = 1 - 2.0 * code.encode(bits) + np.sqrt(variance) * rng.standard_normal((WORDS, n))
    llrs = (2 * received / variance).astype(np.float32)
    if np.mean(np.any(code.decode(llrs) != bits, axis=1)) > 0.02:
        raise RuntimeError(f"{code} did not do its work")
    work = f"decoding ({k}, {n}) at {ebn0} dB, float LLRs to bits, one thread"
    yield _row(work, bits.size, lambda: code.decode(llrs), target)
    if target:
        yield _row("the same with soft output", bits.size, lambda: code.decode_soft(llrs))


def _row(name: str, bits: int, work: Callable[[], object], target: float | None = None) -> Row:
    """By processor time, as the baseline is."""

    def ours(_: int) -> float:
        times = timeit.repeat(work, timer=time.thread_time, repeat=33, number=1)
        return bits / statistics.median(times)

    rate, stock = gnuradio_rates.beside("viterbi", ours)
    baseline = f"GNU Radio `cc_decoder`, {stock / 1e6:.3g} Mbit/s"
    return Row(name, f"{rate / 1e6:.3g} Mbit/s", baseline, rate / stock, target)
