"""Parts as users write them."""

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.kinds import SAMPLES, SYMBOLS
from afdm_blocks.runtime import Block

SMALL = {"subcarriers": 32, "hold": 16, "ebn0": 8}


def lmmse(y, state, loading=1.0):
    h = state.matrices()
    matched = h.conj().mT
    gram = matched @ h + loading * state.noise_var * np.eye(y.shape[1])
    return np.linalg.solve(gram, matched @ y[..., None])[..., 0]


def unbiased(y, state):
    h = state.matrices()
    inverse = np.linalg.inv(h.conj().mT @ h + state.noise_var * np.eye(y.shape[1]))
    gain = 1 - state.noise_var * inverse.diagonal(axis1=1, axis2=2).real
    return lmmse(y, state) / gain, 1 / gain - 1


def rule(paths, noise_var, n, prefix, k=2):
    return dsp.Waveform(n, k / (2 * n), 1 / (2 * n), prefix)


def two_rays(rng):
    return dsp.Paths(rng.normal(0, 0.5, (2, 2)) @ [1, 1j], [0, rng.integers(1, 4)], [0.1, -0.2])


class Matrix(dsp.AnyWaveform):
    """Neither a dataclass nor made of plain values."""

    def __init__(self, n, prefix):
        self.n, self.prefix = n, prefix
        self.basis = np.linalg.qr(np.random.default_rng(1).normal(size=(n, n, 2)) @ [1, 1j])[0]

    def to_samples(self, symbols):
        return symbols @ self.basis.T

    def to_symbols(self, samples):
        return samples @ self.basis.conj()


class Gain(Block):
    inputs = outputs = {"samples": SAMPLES}
    stateless = True

    def __init__(self, db=0.0):
        self.db = db

    def process(self, frames):
        return frames.with_data(frames.data * np.float32(10 ** (self.db / 20)))


class Reverse(Block):
    inputs = outputs = {"symbols": SYMBOLS}
    stateless = True

    def process(self, frames):
        return frames.with_data(frames.data[:, ::-1])
