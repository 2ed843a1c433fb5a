"""Rayleigh fading on 3GPP's delay profiles, made apart from the package's own channels."""

import numpy as np

from afdm_blocks.air.format.pulse import shaped
from tests.air import bursts as support
from tests.blocks import jig

RATE = 7.68e6
#: Delays in ns, and powers in dB.
FLAT = [0], [0]
EVA = (
    [0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
    [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9],
)
ETU = [0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]


def faded(header, profile, doppler, snr, ppm=0, seed=0):
    """A radio's samples of that transmission. `doppler` is in Hz."""
    stream, rng = jig.joined(support.bursts_of(header)).reshape(-1), np.random.default_rng(seed)
    times, powers = np.arange(2 * len(stream) + 1000), 10 ** (np.array(profile[1]) / 10)
    samples = support.noise(len(times), seed) * (2 * 10 ** (-snr / 10)) ** 0.5
    knots = np.arange(0, len(times) + 16, 16)
    for delay, power in zip(profile[0], powers / powers.sum(), strict=True):
        angles, phases = rng.uniform(0, 2 * np.pi, (2, 16))
        turns = 2 * np.pi * doppler / RATE * np.outer(knots, np.cos(angles)) + phases
        gain = np.interp(times, knots, np.exp(1j * turns).sum(axis=1)) * (power / 16) ** 0.5
        start, step = -300.3 - delay * 1e-9 * RATE / 2, 0.5 / (1 + ppm * 1e-6)
        samples = samples + gain * shaped(stream, start, step, range(len(times)))
    return samples.astype(np.complex64)
