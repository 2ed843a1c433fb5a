"""Sample streams for the tests of the impairment blocks."""

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import stamp_paths, stamped_paths
from afdm_blocks.dsp.propagation.paths import grid_taps
from afdm_blocks.runtime import Frames

PATHS = dsp.Paths([0.8, 0.5j, -0.3], [0, 3, 1], [0.27, -1.4, 0.1])
FRACTIONAL_PATHS = dsp.Paths([0.8, 0.5j], [5.5, 7.25], [0.27, -1.4])


def times(frames):
    """The time of each sample: 0 is the first after frame 0's prefix."""
    length = frames.data.shape[1]
    numbers = np.arange(frames.index, frames.stop)[:, None]
    return numbers * length + np.arange(length) - frames.tags["prefix"]


def noise(count, n=64, prefix=8, first=0):
    """Frames of white Gaussian samples of unit power."""
    parts = np.random.default_rng(1).normal(0, 0.5**0.5, (count, 2 * (prefix + n)))
    return Frames(first, parts.astype(np.float32).view(np.complex64), {"n": n, "prefix": prefix})


def tone(cycles, count, n=64, prefix=8, first=0):
    """Frames of a tone of that many cycles a sample."""
    frames = noise(count, n, prefix, first)
    return frames.with_data(np.exp(2j * np.pi * cycles * times(frames)).astype(np.complex64))


def received(sent, paths):
    """The plain sum over paths and taps. `paths` has a row of gains a frame."""
    n, prefix = sent.tags["n"], sent.tags["prefix"]
    out = np.zeros(sent.data.shape, complex)
    for path, delay, weight in zip(*grid_taps(paths.delays), strict=True):
        late = np.pad(sent.data.ravel(), (delay, 0))[: out.size].reshape(out.shape)
        turn = np.exp(-2j * np.pi * paths.dopplers[path] * np.arange(-prefix, n) / n)
        out += weight * paths.gains[:, [path]] * turn * late
    return out


def through(sent, paths=PATHS):
    """`sent` as a noiseless channel gives it, stamps included."""
    rows = paths.at_frames(range(sent.index, sent.stop), sent.tags["n"], sent.tags["prefix"])
    return stamp_paths(sent.with_data(received(sent, rows).astype(np.complex64)), rows)


def stamp_error(sent, out):
    """The largest gap, after the prefixes, between `out` and what its stamps say it is."""
    gap = out.data - received(sent, stamped_paths(out))
    return np.abs(gap[:, sent.tags["prefix"] :]).max()
