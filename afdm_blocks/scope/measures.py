"""Computes what is plotted, from a sample of frames: the spectrum, paths and channel matrix."""

import copy
from typing import NamedTuple

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import stamped_paths, stamped_waveform, stamped_widths
from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.pruning import prune
from afdm_blocks.runtime import Frames

_BINS = 128
#: The most rows and columns of a picture of the channel, and the fewest if only a corner is shown.
_PIXELS, _CORNER = 256, 48


def decibels(power: Array) -> Array:
    """10·log10, with zero and NaN far below anything else."""
    return np.asarray(10 * np.log10(np.fmax(power, 1e-30)))


def spectrum(samples: Array, bins: int = _BINS) -> tuple[Array, Array]:
    """Normalized frequencies, and the PSD in dB. White samples of unit power give 0 dB."""
    stream = samples.ravel()
    length = min(bins, len(stream))
    if length == 0:
        return np.empty(0), np.empty(0)
    window = np.hanning(length + 2)[1:-1]
    pieces = stream[: len(stream) // length * length].reshape(-1, length) * window
    density = (np.abs(np.fft.fft(pieces, bins)) ** 2).mean(axis=0) / (window**2).sum()
    return np.fft.fftshift(np.fft.fftfreq(bins)), decibels(np.fft.fftshift(density))


def first_paths(frames: Frames) -> dsp.Paths:
    """The first frame's paths, at the first pair of antennas. ValueError if none are stamped."""
    paths = stamped_paths(frames).of_pair(0, 0)
    return dsp.Paths(paths.gains[0], paths.delays, paths.dopplers)


class Matrix(NamedTuple):
    """A picture of the effective channel.

    Attributes:
        power: |H|² in dB. Past 256 rows, a pixel is the strongest of several in one column.
        size: The rows and columns that it covers, from the first.
        n: The rows and columns of H.
        edges: The values of column − row at which the kept diagonals begin and end.
    """

    power: Array
    size: int
    n: int
    edges: Array


def channel_matrix(frames: Frames) -> Matrix:
    """H for the first frame: a corner if a narrow band is kept, else all of it.

    The columns come from sending unit symbols, so a large N needs no dense matrix.
    """
    waveform, paths, widths = stamped_waveform(frames), first_paths(frames), stamped_widths(frames)
    n = size = waveform.n
    edges = np.empty(0)
    # A burst's estimator stamps a band for every equalizer, and says whether it is used.
    if (
        widths is not None
        and frames.tags.get("prunes", True)
        and isinstance(waveform, dsp.Waveform)
    ):
        kept = prune(waveform, paths, widths).mask.any(axis=0)
        starts = np.flatnonzero(kept != np.roll(kept, 1))
        edges = np.sort((starts + n // 2) % n - n // 2 - 0.5)
        if len(edges):
            size = min(n, max(_CORNER, int(3 * np.abs(edges).max())))
    columns = np.arange(0, size, -(-size // _PIXELS))
    units = np.zeros((len(columns), n), np.complex64)
    units[np.arange(len(columns)), columns] = 1
    waveform = copy.copy(waveform)
    object.__setattr__(waveform, "prefix", min(n, paths.reach))
    still = dsp.Paths(np.tile(paths.gains, (len(columns), 1)), paths.delays, paths.dopplers)
    received = waveform.demodulate(dsp.convolve(waveform.modulate(units), still, waveform.prefix))
    power = np.maximum.reduceat(np.abs(received.T[:size]) ** 2, columns)
    return Matrix(decibels(power), size, n, edges)
