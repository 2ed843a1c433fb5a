"""The channel that the kernels are timed on, and the plain dense calculations that they race."""

import numpy as np

from afdm_blocks import dsp

N, PREFIX, BAND = 256, 6, 16
NOISE_VAR = dsp.Qam(4).noise_var(15)
#: The paper's powers at its longest delay and full Doppler: the slowest case of its channel.
PATHS = dsp.Paths([0.80, 0.47j, -0.38], [0, 2, 6], [-0.251, 0.273, 0.12])
#: They fill the band.
WIDTHS = (5, 6, 5)


def waveform(n: int = N, c1_index: int = 1) -> dsp.Waveform:
    return dsp.Waveform(n, c1_index / (2 * n), 1 / (2 * n), PREFIX)


def received(n: int, frames: int, c1_index: int = 1) -> tuple[np.ndarray, dsp.Paths]:
    """Demodulated frames, and the paths with new gains for each."""
    rng, sent = np.random.default_rng(0), waveform(n, c1_index)
    paths = PATHS.at_frames(np.arange(frames), n, PREFIX)
    samples = sent.modulate(dsp.Qam().map(rng.integers(0, 2, (frames, 2 * n))))
    noise = rng.normal(0, np.sqrt(NOISE_VAR / 2), (frames, n, 2)).astype(np.float32)
    y = sent.demodulate(dsp.convolve(samples, paths, PREFIX))
    return y + noise.view(np.complex64)[..., 0], paths


def regularized_gram(matrix: np.ndarray, regularizer: float) -> np.ndarray:
    gram = matrix.conj().T @ matrix
    gram[np.diag_indices(len(gram))] += regularizer
    return gram
