"""Signals for `StreamChannel`, and running it on them."""

import itertools

import numpy as np

from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.runtime import Frames


def through(samples, channel="awgn", cuts=(), **settings):
    """The output, for a stream that is cut at those samples."""
    block, samples = StreamChannel(channel, **settings), np.asarray(samples, np.complex64)
    spans = itertools.pairwise([0, *cuts, len(samples)])
    return np.concatenate([block.process(Frames(a, samples[a:b].copy())).data for a, b in spans])


def white(count, seed=0):
    """Of unit power."""
    parts = np.random.default_rng(seed).standard_normal(2 * count) / 2**0.5
    return parts.view(complex).astype(np.complex64)


def tone(frequency, times):
    return np.exp(2j * np.pi * frequency * times)


def db(samples):
    return 10 * np.log10(np.mean(np.abs(samples.astype(complex)) ** 2) + 1e-300)
