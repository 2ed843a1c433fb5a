"""Frames for every point of a small link, made by calling its blocks directly."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from afdm_blocks import blocks, channels, dsp, kinds, testing
from afdm_blocks.runtime import Frames
from afdm_blocks.runtime.frames import private_copy as copy

#: Those of `testing.sample`.
N, PREFIX, FRAMES, FIRST, SEED = 32, 24, 45, 7, 3
PATHS = dsp.Paths([0.8, 0.5j, -0.3], [0, 3, 1], [0.2, -0.3, 0.1])


def batches(output):
    """Whatever `process` or `flush` gave, as a list of batches."""
    results = list(output) if isinstance(output, Iterator) else [output]
    each = (r.values() if isinstance(r, Mapping) else [r] for r in results if r is not None)
    return [frames for group in each for frames in group if len(frames)]


def state(paths=PATHS, noise_var=0.05, frames=FRAMES, n=N, prefix=PREFIX, first=FIRST):
    fading = blocks.Fading(channels.Fixed(paths), noise_var, n=n, prefix=prefix, first=first)
    return next(fading.generate())[:frames]


@functools.cache
def _stream():
    at = {"received": kinds.SAMPLES, "equalized": kinds.SYMBOLS}
    at |= {kind.name: kind for kind in (kinds.PATHS, kinds.BITS, kinds.TUNING, kinds.DEMODULATED)}
    at = {point: testing.sample(kind) for point, kind in at.items()}
    at["symbols"] = blocks.QamMapper(16).process(at["bits"])
    at["sent"] = blocks.Modulator().process(at["symbols"], at["tuning"])
    return at


def at(point):
    """The frames at that point of the link, as a copy that may be written to."""
    return copy(_stream()[point])


def untagged(frames, name):
    tags = {key: value for key, value in frames.tags.items() if key != name}
    return Frames(frames.index, frames.data, tags, frames.columns)


def joined(pieces, column=None):
    return np.concatenate([piece.columns[column] if column else piece.data for piece in pieces])
