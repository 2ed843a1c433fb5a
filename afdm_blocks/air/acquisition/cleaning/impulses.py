"""The cleaning stage that blanks impulses."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: An impulse has so many times the power around it. Gaussian samples do that once in 10¹⁰.
_THRESHOLD = 30.0
#: Its skirts go too: the samples above this many times that power, within so many samples.
_SKIRT, _REACH = 5.0, 4
#: Blocks over which the past power is averaged.
_MEMORY = 32
#: Blocks with more energy than this hold invalid samples, which the acquirer counts.
_INVALID = 1e37


class ImpulseBlanker:
    """Sets to zero the samples that stand far above the power before, around and after them.

    The start of a burst also stands above what came before, so a suspect sample and those after it
    wait for the end of the next block. No other sample waits.

    Attributes:
        impulses, blanked: The impulses so far, and their samples.
    """

    def __init__(self, block: int) -> None:
        self.impulses = self.blanked = 0
        self._block = block
        self._restart()

    def _restart(self) -> None:
        #: The samples from the start of a block on, of which the first `_given` have been given.
        self._held, self._given = np.empty(0, np.complex64), 0
        #: The mean power of the past, and that of the latest block.
        self._past = np.zeros(2)

    def feed(self, samples: Array, ending: bool = False) -> Iterator[Array]:
        """The cleaned samples that these make ready."""
        samples = np.concatenate([self._held, samples]) if len(self._held) else samples
        hits = np.empty(len(samples), np.int64)
        done, ready, count = _find(samples, self._block, ending, self._past, hits)
        given, self._held, self._given = self._given, samples[done:].copy(), ready - done
        if count:
            samples = samples.copy()
            samples[hits[:count]] = 0
            self.blanked += count
            # Each block counts its own, so that the count does not depend on the chunks.
            is_next = (np.diff(hits[:count]) <= _REACH) & (np.diff(hits[:count] // self._block) < 1)
            self.impulses += count - int(is_next.sum())
        yield samples[given:ready]

    def finish(self) -> Iterator[Array]:
        """End the stream, or mark a gap in it, and give what was held back."""
        yield from self.feed(self._held[:0], ending=True)
        self._restart()


@kernel
def _find(
    samples: Array, block: int, ending: bool, past: Array, hits: Array
) -> tuple[int, int, int]:
    """List the `hits` to blank. Returns where to resume, and how many are ready and are hit."""
    count = 0
    for start in range(0, len(samples), block):
        own, before = samples[start : start + block], max(past[0], past[1])
        real = imag = peak = np.float32(0)
        for i in range(len(own)):
            a, b = own[i].real * own[i].real, own[i].imag * own[i].imag
            real, imag, peak = real + a, imag + b, max(peak, a + b)
        level, first = 2 * float(max(real, imag)) / block, 0
        if not peak <= _THRESHOLD * before or len(own) < block:
            while first < len(own) and not _power(own[first]) > _THRESHOLD * before:
                first += 1
            if not ending and len(samples) < start + (2 if first < len(own) else 1) * block:
                return start, start + first, count
        if not real + imag < _INVALID:
            continue
        if peak > _THRESHOLD * before:
            level, after = _trimmed(own), _trimmed(samples[start + block : start + 2 * block])
            around, until = max(before, level, after), -1
            # In digital silence nothing is harmed, and a pulse's tail would pass for an impulse.
            for i in range(first, len(own) if around else 0):
                if _power(own[i]) > (_SKIRT if i <= until else _THRESHOLD) * around:
                    hits[count], count, until = start + i, count + 1, i + _REACH
        past[0], past[1] = past[0] + (level - past[0]) / _MEMORY if past[0] else level, level
    return len(samples), len(samples), count


@kernel
def _power(sample: complex) -> float:
    return float(sample.real) ** 2 + float(sample.imag) ** 2


@kernel
def _trimmed(samples: Array) -> float:
    """The power without outliers. It is twice that of the stronger part, to suit real samples."""
    level = _INVALID
    for _ in range(5):
        real = imag = count = 0.0
        for x in samples:
            if _power(x) <= 6 * level:
                real, imag, count = real + float(x.real) ** 2, imag + float(x.imag) ** 2, count + 1
        level = 2 * max(real, imag) / max(count, 1.0)
    return level
