"""Time a frame of each receiver, on one thread, with new gains in every frame."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from afdm_blocks import dsp
from benchmarks.cases import BAND, NOISE_VAR, PATHS, WIDTHS, N, received, regularized_gram, waveform
from benchmarks.harness import Row, duration, in_turn, seconds

FRAMES = 256


def rows() -> Iterator[Row]:
    y, paths = received(N, FRAMES)
    assert dsp.band_needed(waveform(), PATHS, WIDTHS) == BAND
    matrix, first = dsp.effective_channel(waveform(), PATHS), y[0].astype(np.complex128)

    def dense_solve() -> np.ndarray:
        return np.linalg.solve(regularized_gram(matrix, NOISE_VAR), matrix.conj().T @ first)

    given = (y, waveform(), paths, NOISE_VAR)
    k = dsp.fcda(waveform(), PATHS, NOISE_VAR)
    tuned = (received(N, FRAMES, k)[0], waveform(N, k), paths, NOISE_VAR)
    ofdm = (y, dsp.Waveform(N, 0, 0, 6), paths, NOISE_VAR)
    cases = [
        ("`dsp.lc_bmmse`", partial(dsp.lc_bmmse, *given, WIDTHS), 100),
        ("… solved in the DAFT domain", partial(dsp.lc_bmmse, *given, WIDTHS, domain="daft"), None),
        (
            "… unbiased, with variances",
            partial(dsp.equalize, *given, "lc-bmmse", widths=WIDTHS),
            None,
        ),
        ("`dsp.mmse`", partial(dsp.mmse, *given), 300),
        ("… unbiased, with variances", partial(dsp.equalize, *given, "mmse"), None),
        ("… at FCDA's c1", partial(dsp.equalize, *tuned, "mmse"), None),
        ("`ep`, four rounds, at FCDA's c1", partial(dsp.equalize, *tuned, "ep"), 50),
        ("… at k = 1", partial(dsp.equalize, *given, "ep"), None),
        ("`mmse` for OFDM, with variances", partial(dsp.equalize, *ofdm, "mmse"), None),
        ("`zf`", partial(dsp.equalize, *given, "zf"), None),
        ("`one-tap`", partial(dsp.equalize, *ofdm, "one-tap"), None),
    ]
    for name, work, target in cases:
        batch, dense = in_turn(work, dense_solve)
        each = batch / FRAMES
        yield Row(name, duration(each), f"dense, {duration(dense)}", dense / each, target)

    sizes = (N, 512, 1024, 2560)
    times = [_time_a_sample(n) for n in sizes]
    for n, each in zip(sizes[1:], times[1:], strict=True):
        shown = (f"{each * 1e9:.1f} ns", f"N = {N}, {times[0] * 1e9:.1f} ns")
        yield Row(f"`dsp.lc_bmmse` a sample, N = {n}", *shown, each / times[0], at_most=1.6)


def _time_a_sample(n: int) -> float:
    y, paths = received(n, 128)
    return seconds(lambda: dsp.lc_bmmse(y, waveform(n), paths, NOISE_VAR, WIDTHS), 31) / y.size
