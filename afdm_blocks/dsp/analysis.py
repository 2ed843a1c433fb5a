"""Semi-analytic performance: the effective channel, SINR and predicted BER, with no frame sent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR, Detector, frame_gains, linear_system
from afdm_blocks.dsp.equalizers.pruning import Widths, prune
from afdm_blocks.dsp.equalizers.unbiasing import probes
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.diagonals import channel_matrices, in_blocks
from afdm_blocks.dsp.waveform import MAX_N, AnyWaveform
from afdm_blocks.dsp.waveform.daft import shared_part


def effective_channel(waveform: AnyWaveform, paths: Paths, widths: Widths | None = None) -> Array:
    """The dense (n, n) matrix H from sent symbols to demodulated ones, or H̃ with `widths`.

    It takes the prefix to be long enough. Rows of gains give (frames, n, n), and antennas
    (rx·n, tx·n).
    """
    gains = frame_gains(paths)
    if widths is None:
        matrices = channel_matrices(waveform, Paths(gains, paths.delays, paths.dopplers))
    else:
        kept = prune(waveform, paths, widths).kept
        matrices = kept.between_symbols(waveform, gains.reshape(-1, len(paths)))
        matrices = in_blocks(matrices, paths.antennas)
    return matrices if paths.has_rows else matrices[0]


def pruned_power(waveform: AnyWaveform, paths: Paths, widths: Widths) -> Array:
    """σΔ² = ‖H − H̃‖²/N, for each row of gains. Paths that share a delay add coherently."""
    lost = prune(waveform, paths, widths).lost_power(paths.gains)
    return lost.sum(axis=-1).mean(axis=-1) if paths.gains.ndim > 2 else lost


def stream_sinr(
    waveform: AnyWaveform,
    paths: Paths,
    noise_var: float,
    widths: Widths | None = None,
    detector: Detector = "mmse",
) -> Array:
    """The exact SINR of every symbol: (tx·n,), or (frames, tx·n) for rows of gains.

    The filter is the `detector` of the whole channel, or of the pruned one with `widths`. Either
    way it meets the whole channel.
    """
    system = linear_system(waveform, paths, noise_var, widths, detector, np.complex128)
    unshifted = np.zeros(len(system.gains), np.int64)
    places = np.arange(system.unknowns)
    every = probes(shared_part(waveform), places, unshifted, system.dtype, system.streams)
    sinrs = 1 / np.maximum(system.solve(probes=every).variances[:, : len(places)], 1e-300)
    return sinrs if paths.has_rows else sinrs[0]


def predicted_ber(
    waveform: AnyWaveform,
    paths: Paths,
    noise_var: float,
    widths: Widths | None = None,
    detector: Detector = "mmse",
    *,
    qam: int | Constellation = 4,
) -> float:
    """P_A: the BER that `stream_sinr` implies, averaged over symbols and frames.

    >>> from afdm_blocks.dsp import Qam, Waveform
    >>> awgn = Paths([1], [0], [0])
    >>> round(predicted_ber(Waveform(8, 0, 0, 0), awgn, Qam(4).noise_var(ebn0=4)), 5)
    0.0125
    """
    return float(
        as_constellation(qam).ber(stream_sinr(waveform, paths, noise_var, widths, detector)).mean()
    )


def filter_sinr(weights: ArrayLike, channel: ArrayLike, noise_var: float) -> Array:
    """The SINR of each symbol of any linear receiver W on a dense channel H.

    With M = W·H it is |M_kk|² / (Σ_{j≠k} |M_kj|² + σn²·‖W_k‖²).
    """
    w, h = np.asarray(weights), np.asarray(channel)
    if w.ndim != 2 or w.shape[::-1] != h.shape:
        raise ValueError(f"a filter of shape {w.shape} does not fit a channel of shape {h.shape}")
    power = np.abs(w @ h) ** 2
    signal = power.diagonal().copy()
    np.fill_diagonal(power, 0)
    noise = real("noise_var", noise_var, 0, MAX_NOISE_VAR) * (np.abs(w) ** 2).sum(axis=1)
    return np.asarray(signal / np.maximum(power.sum(axis=1) + noise, 1e-300))


def lemma1_sinr(waveform: AnyWaveform, paths: Paths, noise_var: float, widths: Widths) -> Array:
    """Lemma 1 of Mao et al. on real parts: about a lower bound on LC-BMMSE's `stream_sinr`.

    It is approximate: a few symbols in a thousand lie below it. This is a dense calculation.
    """
    full, kept = effective_channel(waveform, paths), effective_channel(waveform, paths, widths)
    noise = real("noise_var", noise_var, 0, MAX_NOISE_VAR) + pruned_power(waveform, paths, widths)
    matched = kept.conj().swapaxes(-1, -2)
    weights = np.linalg.solve(
        matched @ kept + np.multiply.outer(noise, np.eye(kept.shape[-1])), matched
    )
    overall, residue = weights @ full, weights @ (full - kept)
    gain = overall.diagonal(axis1=-2, axis2=-1).real
    return np.asarray(gain / (1 + (overall * residue.conj()).sum(axis=-1).real / gain - gain))


def matched_filter_bound(
    waveform: AnyWaveform, paths: Paths, noise_var: float, *, qam: int | Constellation = 4
) -> float:
    """The BER of a symbol without interference from the others. No receiver does better."""
    noise_var = real("noise_var", noise_var, 1e-100, MAX_NOISE_VAR)
    frames = Paths(frame_gains(paths), paths.delays, paths.dopplers)
    each = ((waveform.of_frames(f), frames.of_frames(f)) for f in range(len(frames.gains)))
    energy = [(np.abs(effective_channel(*frame)) ** 2).sum(axis=0) for frame in each]
    return float(as_constellation(qam).ber(np.array(energy) / noise_var).mean())


class Multiplications(NamedTuple):
    """Complex multiplications per frame. Forming the matrices is not counted."""

    mmse: int
    lc_bmmse: int


def multiplications(n: int, band: int) -> Multiplications:
    """Mao et al.'s counts: 4N³/3 + N² for the dense MMSE, and N·d̃² + 2N·d̃ + N·d with d̃ = 2d + 1.

    >>> multiplications(256, 16)
    Multiplications(mmse=22435157, lc_bmmse=299776)
    """
    n = whole("n", n, 1, MAX_N)
    across = 2 * whole("band", band, 0, n - 1) + 1
    return Multiplications(4 * n**3 // 3 + n**2, n * (across**2 + 2 * across + band))
