"""Random draws keyed by seed, purpose and frame number, so batching never changes them."""

import zlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from afdm_blocks.checks import Array, whole

MAX_SEED = 2**63 - 1
MAX_FRAME = 10**15

#: Frames that share one generator. Making a generator costs as much as several frames of noise.
_GROUP = 32

#: The factors of `SeedSequence`: for its hashes after the first 20, and for six words of output.
_MIXING = np.array([0x43B0D7E5 * 0x931E8875**i % 2**32 for i in range(20, 25)], np.uint32)
_OUTPUT = np.array([0x8B51F9DD * 0x58F38DED**i % 2**32 for i in range(7)], np.uint32)


def generator(seed: int, purpose: str, number: int) -> np.random.Generator:
    """A generator that depends only on the three arguments."""
    key = (zlib.crc32(purpose.encode()), number)
    entropy = np.random.SeedSequence(whole("seed", seed, 0, MAX_SEED), spawn_key=key)
    return np.random.Generator(np.random.SFC64(entropy))


def generators(seed: int, purpose: str, numbers: range) -> list[np.random.Generator]:
    """`generator` for each number, several times as fast. They cannot spawn others.

    The number is the last word that NumPy's `SeedSequence` hashes. That step and the output of the
    seed are taken here, for all at once.
    """
    if numbers.stop > 2**32:  # Such a number has two words.
        return [generator(seed, purpose, number) for number in numbers]
    key = (zlib.crc32(purpose.encode()),)
    pool = np.random.SeedSequence(whole("seed", seed, 0, MAX_SEED), spawn_key=key).pool
    words = np.array(numbers, np.uint32)[:, None]
    pools = np.uint32(0xCA01F9DD) * np.asarray(pool) - np.uint32(0x4973F715) * _hash(words, _MIXING)
    pools ^= pools >> 16
    halves = _hash(pools[:, [0, 1, 2, 3, 0, 1]], _OUTPUT).astype(np.uint64)
    seeds = np.ascontiguousarray(halves[:, ::2] | halves[:, 1::2] << 32)
    return [np.random.Generator(np.random.SFC64(_Seed(each))) for each in seeds]  # type: ignore[arg-type]


def _hash(words: Array, factors: Array) -> Array:
    mixed = (words ^ factors[:-1]) * factors[1:]
    return np.asarray(mixed ^ mixed >> 16)


class _Seed(ISeedSequence):
    def __init__(self, words: Array) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = None) -> Array:
        return self._words


def random_bits(seed: int, first: int, frames: int, length: int) -> Array:
    """The test bits of `frames` frames from number `first`: uint8, shape (frames, length)."""
    words = _words(seed, "bits", first, frames, -(-length // 64))
    return np.unpackbits(words.view(np.uint8), axis=1, count=length)


def random_noise(seed: int, first: int, frames: int, length: int, noise_var: float) -> Array:
    """Circular Gaussian noise for those frames: complex64, shape (frames, length).

    It is the Box–Muller transform, with 40 bits for the power and 24 for the phase, so its tail
    is right down to a probability of 1e-12. That is over twice as fast as NumPy's normals.
    """
    words = _words(seed, "noise", first, frames, length)
    phase = (words.view("<i4")[:, ::2] << 8).astype(np.float32)
    phase *= np.float32(np.pi / 2**31)
    words >>= np.uint64(24)
    radius = words.view("<i8").astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2**-40)
    np.log(radius, out=radius)
    radius *= np.float32(-noise_var)
    np.sqrt(radius, out=radius)
    noise = np.empty((frames, length), np.complex64)
    np.multiply(radius, np.cos(phase), out=noise.real)
    np.multiply(radius, np.sin(phase), out=noise.imag)
    return noise


def _words(seed: int, purpose: str, first: int, frames: int, length: int) -> Array:
    """Raw 64-bit words, which alone NumPy promises to keep the same between its versions."""
    stop = first + frames
    pieces = [
        generator(seed, purpose, start // _GROUP).bit_generator.random_raw(
            (min(_GROUP, stop - start), length)
        )
        for start in range(first - first % _GROUP, max(stop, first + 1), _GROUP)
    ]
    return np.concatenate(pieces, dtype="<u8")[first % _GROUP :]
