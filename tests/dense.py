"""Plain dense calculations, written from the paper's equations, that the fast code must match."""

import math

import numpy as np
from scipy.special import erfc

from afdm_blocks import dsp


def daft(n, c1, c2):
    m = np.arange(n)
    dft = np.exp(-2j * np.pi * np.outer(m, m) / n) / math.sqrt(n)
    return np.exp(-2j * np.pi * c2 * m**2)[:, None] * dft * np.exp(-2j * np.pi * c1 * m**2)


def transform(waveform):
    """The unitary matrix from samples to symbols."""
    if isinstance(waveform, dsp.Otfs):
        return np.kron(daft(waveform.n // waveform.delay_bins, 0, 0), np.eye(waveform.delay_bins))
    return daft(waveform.n, waveform.c1, waveform.c2)


def path_matrix(waveform, delay, doppler):
    """One path of unit gain and whole delay, in time, after the chirp-periodic prefix."""
    n, matrix = waveform.n, np.zeros((waveform.n, waveform.n), complex)
    for row in range(n):
        sent = row - int(delay)
        prefix = np.exp(-2j * np.pi * waveform.c1 * (n * n + 2 * n * sent)) if sent < 0 else 1
        matrix[row, sent % n] = prefix * np.exp(-2j * np.pi * doppler * row / n)
    return matrix


def channel(waveform, gains, delays, dopplers, widths=None):
    """The effective channel, or the pruned one."""
    n, a = waveform.n, transform(waveform)
    total = np.zeros((n, n), complex)
    for i, (gain, delay, doppler) in enumerate(zip(gains, delays, dopplers, strict=True)):
        one = a @ path_matrix(waveform, delay, doppler) @ a.conj().T
        if widths is not None:
            centre = math.ceil(doppler - 0.5) + round(2 * n * waveform.c1) * int(delay)
            kept = np.zeros((n, n), bool)
            for offset in range(centre - widths[i], centre + widths[i] + 1):
                kept[np.arange(n), (np.arange(n) + offset) % n] = True
            one = one * kept
        total += gain * one
    return total


def mmse_filter(full, noise_var, kept=None):
    kept = full if kept is None else kept
    lost = np.linalg.norm(full - kept) ** 2 / len(full)
    gram = kept.conj().T @ kept + (noise_var + lost) * np.eye(len(full))
    return np.linalg.solve(gram, kept.conj().T)


def sinr(weights, full, noise_var):
    overall = weights @ full
    signal = np.abs(overall.diagonal()) ** 2
    total = (np.abs(overall) ** 2).sum(axis=1) + noise_var * (np.abs(weights) ** 2).sum(axis=1)
    return signal / (total - signal)


def qam_ber(order, snr):
    """Cho and Yoon's closed form for Gray square QAM."""
    side, total = math.isqrt(order), 0
    for k in range(1, side.bit_length()):
        for i in range(side - side // 2**k):
            step = i * 2 ** (k - 1) / side
            weight = (-1) ** math.floor(step) * (2 ** (k - 1) - math.floor(step + 0.5))
            total = total + weight * erfc((2 * i + 1) * np.sqrt(1.5 * snr / (order - 1))) / side
    return total / math.log2(side)


def through(stream, gains, delays, dopplers, n, prefix):
    """The channel sample by sample, on a stream that starts with frame 0's prefix."""
    time, out = np.arange(len(stream)) - prefix, np.zeros(len(stream), complex)
    for gain, delay, doppler in zip(gains, delays, dopplers, strict=True):
        late = np.concatenate([np.zeros(int(delay)), stream])[: len(stream)]
        out += gain * np.exp(-2j * np.pi * doppler * time / n) * late
    return out


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)
