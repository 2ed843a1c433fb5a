"""The base of the cleaning stages that estimate over fixed windows of the stream."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks.checks import Array


class WindowedStage:
    """Cuts a stream into windows at fixed places, so that the sizes of the chunks do not matter.

    Args:
        size: The samples in a window.
        look_ahead: Hold each window back until it is complete, so that what it shows is removed
            from the window itself. Otherwise no sample waits, and only earlier windows count.
    """

    def __init__(self, size: int, look_ahead: bool) -> None:
        self._size, self._look_ahead = size, look_ahead
        self._window, self._filled = np.empty(size, np.complex64), 0

    def feed(self, samples: Array) -> Iterator[Array]:
        """The cleaned samples that these make ready."""
        while len(samples):
            start = self._filled
            piece, samples = samples[: self._size - start], samples[self._size - start :]
            self._filled = (start + len(piece)) % self._size
            so_far = piece
            if len(piece) < self._size:
                if not start:  # The earlier window may still be in use downstream.
                    self._window = np.empty(self._size, np.complex64)
                so_far = self._window[: start + len(piece)]
                so_far[start:] = piece
            if not self._look_ahead:
                yield self._clean(so_far, start)
            if not self._filled:
                yield from self._complete(so_far)

    def finish(self) -> Iterator[Array]:
        """End the stream, or mark a gap in it, and give what was held back."""
        rest, self._filled = self._window[: self._filled], 0
        if len(rest):
            yield from self._complete(rest)

    def _complete(self, window: Array) -> Iterator[Array]:
        self._learn(window)
        if self._look_ahead:
            yield self._clean(window, 0)

    def _clean(self, window: Array, start: int) -> Array:
        """The cleaned samples of `window[start:]`. The window may not be complete yet."""
        raise NotImplementedError

    def _learn(self, window: Array) -> None:
        """Update the estimates with a window that has ended."""
        raise NotImplementedError
