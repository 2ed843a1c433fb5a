"""Random draws keyed by seed, purpose and frame number, so batching never changes them."""

import zlib

import numpy as np

from afdm_blocks.checks import Array, whole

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
