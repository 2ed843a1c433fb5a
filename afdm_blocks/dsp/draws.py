"""Random draws keyed by seed, purpose and frame number, so batching never changes them."""

import zlib
from collections.abc import Callable

import numpy as np

from afdm_blocks.dsp.checks import Array, whole

MAX_SEED = 2**63 - 1
MAX_FRAME = 10**15

#: Frames that share one generator. Making a generator costs as much as several frames of noise.
_GROUP = 32


def generator(seed: int, purpose: str, number: int) -> np.random.Generator:
    """A generator that depends only on the three arguments."""
    key = (zlib.crc32(purpose.encode()), number)
    entropy = np.random.SeedSequence(whole("seed", seed, 0, MAX_SEED), spawn_key=key)
    return np.random.Generator(np.random.SFC64(entropy))


def random_bits(seed: int, first: int, frames: int, length: int) -> Array:
    """The test bits of `frames` frames from number `first`: uint8, shape (frames, length)."""
    words = -(-length // 64)

    # Raw words, because NumPy promises that only they stay the same between its versions.
    def draw(rng: np.random.Generator, count: int) -> Array:
        return np.asarray(rng.bit_generator.random_raw((count, words)), "<u8")

    packed = _by_frame(seed, "bits", first, frames, draw)
    return np.unpackbits(packed.view(np.uint8), axis=1, count=length)


def random_noise(seed: int, first: int, frames: int, length: int, noise_var: float) -> Array:
    """Circular Gaussian noise for those frames: complex64, shape (frames, length)."""

    def draw(rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, 2 * length), np.float32)

    parts = _by_frame(seed, "noise", first, frames, draw)
    parts *= np.float32(np.sqrt(noise_var / 2))
    return parts.view(np.complex64)


def _by_frame(
    seed: int,
    purpose: str,
    first: int,
    frames: int,
    draw: Callable[[np.random.Generator, int], Array],
) -> Array:
    stop = first + frames
    pieces = [
        draw(generator(seed, purpose, start // _GROUP), min(_GROUP, stop - start))
        for start in range(first - first % _GROUP, max(stop, first + 1), _GROUP)
    ]
    return np.concatenate(pieces)[first % _GROUP :]
