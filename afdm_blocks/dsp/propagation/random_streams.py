"""Random draws keyed by seed, purpose and frame number, so batching never changes them."""

import zlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.jit import kernel

MAX_SEED = 2**63 - 1
MAX_FRAME = 10**15

#: Frames that share one generator.
_GROUP = 32
#: Words that NumPy's SFC64 drops when it is seeded.
_WARM_UP = 12
#: Samples of noise that are made together, so that they stay in the cache.
_PIECE = 16_384

#: The factors of `SeedSequence`: for its hashes after the first 20, and for six words of output.
_MIXING = np.array([0x43B0D7E5 * 0x931E8875**i % 2**32 for i in range(20, 25)], np.uint32)
_OUTPUT = np.array([0x8B51F9DD * 0x58F38DED**i % 2**32 for i in range(7)], np.uint32)


def generator(seed: int, purpose: str, number: int) -> np.random.Generator:
    """A generator that depends only on the three arguments."""
    return np.random.Generator(np.random.SFC64(_sequence(seed, purpose, number)))


def generators(seed: int, purpose: str, numbers: range) -> list[np.random.Generator]:
    """`generator` for each number, several times as fast. They cannot spawn others."""
    seeds = _seeds(seed, purpose, numbers)
    return [np.random.Generator(np.random.SFC64(_Seed(each))) for each in seeds]  # type: ignore[arg-type]


def _sequence(seed: int, purpose: str, *numbers: int) -> np.random.SeedSequence:
    key = (zlib.crc32(purpose.encode()), *numbers)
    return np.random.SeedSequence(whole("seed", seed, 0, MAX_SEED), spawn_key=key)


def _seeds(seed: int, purpose: str, numbers: range) -> Array:
    """The three words that start the `generator` of each number.

    The number is the last word that NumPy's `SeedSequence` hashes. That step and the output of the
    seed are taken here, for all at once.
    """
    if numbers.stop > 2**32:  # Such a number has two words.
        return np.array([_sequence(seed, purpose, n).generate_state(3, np.uint64) for n in numbers])
    pool, words = np.asarray(_sequence(seed, purpose).pool), np.array(numbers, np.uint32)[:, None]
    pools = np.uint32(0xCA01F9DD) * pool - np.uint32(0x4973F715) * _hash(words, _MIXING)
    pools ^= pools >> 16
    halves = _hash(pools[:, [0, 1, 2, 3, 0, 1]], _OUTPUT).astype(np.uint64)
    return np.ascontiguousarray(halves[:, ::2] | halves[:, 1::2] << 32)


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
    return np.unpackbits(words.astype("<u8", copy=False).view(np.uint8), axis=1, count=length)


def random_noise(
    seed: int, first: int, frames: int, length: int, noise_var: float, purpose: str = "noise"
) -> Array:
    """Circular Gaussian noise for those frames: complex64, shape (frames, length).

    It is the Box–Muller transform, with 40 bits for the power and 24 for the phase, so its tail
    is right down to a probability of 1e-12. That is over twice as fast as NumPy's normals.
    """
    words = _words(seed, purpose, first, frames, length).reshape(-1)
    work = np.empty((3, min(len(words), _PIECE)), np.float32)
    for start in range(0, len(words), _PIECE):
        some = words[start : start + _PIECE]
        power, phase, cos = (row[: len(some)] for row in work)
        _uniforms(some, power, phase)
        # NumPy's own functions, since their last bits are part of what a seed gives.
        np.log(power, out=power)
        np.cos(phase, out=cos)
        np.sin(phase, out=phase)
        _from_polar(power, np.float32(-noise_var), cos, phase, some.view(np.float32))
    return words.view(np.complex64).reshape(frames, length)


def _words(seed: int, purpose: str, first: int, frames: int, length: int) -> Array:
    """The raw words of `generator`, which alone NumPy promises to keep between its versions."""
    groups = range(first // _GROUP, -(-(first + max(frames, 1)) // _GROUP))
    words = np.empty((first % _GROUP + frames, length), np.uint64)
    _sfc64(_seeds(seed, purpose, groups), _GROUP * length, words.reshape(-1))
    return words[first % _GROUP :]


@kernel
def _sfc64(seeds: Array, each: int, out: Array) -> None:
    """`each` words from every seed in turn. NumPy's generator costs more to make than to run."""
    for group in range(len(seeds)):
        a, b, c, count = seeds[group, 0], seeds[group, 1], seeds[group, 2], np.uint64(1)
        words = out[group * each : (group + 1) * each]
        for i in range(-_WARM_UP, len(words)):
            word = a + b + count
            a, b, c = (
                b ^ b >> np.uint64(11),
                c + (c << np.uint64(3)),
                (c << np.uint64(24) | c >> np.uint64(40)) + word,
            )
            count += np.uint64(1)
            if i >= 0:
                words[i] = word


@kernel
def _uniforms(words: Array, shares: Array, phases: Array) -> None:
    """Between 0 and 1, and between −π and π."""
    for i in range(len(words)):
        high, low = np.int64(words[i] >> np.uint64(24)), np.int32(words[i] << np.uint64(8))
        shares[i] = (np.float32(high) + np.float32(0.5)) * np.float32(2.0**-40)
        phases[i] = np.float32(low) * np.float32(np.pi / 2**31)


@kernel
def _from_polar(logs: Array, factor: np.float32, cos: Array, sin: Array, parts: Array) -> None:
    for i in range(len(logs)):
        radius = np.sqrt(logs[i] * factor)
        parts[2 * i], parts[2 * i + 1] = radius * cos[i], radius * sin[i]
