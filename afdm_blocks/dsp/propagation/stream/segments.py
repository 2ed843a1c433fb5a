"""An endless signal that is made one numbered segment at a time."""

from collections.abc import Callable

import numpy as np

from afdm_blocks.checks import Array


class Segments:
    """Joins the arrays `make(0)`, `make(1)` and so on, each of `length` along its last axis.

    >>> Segments(lambda number: np.full(2, number), 2).take(3, 7).tolist()
    [1, 2, 2, 3]
    """

    def __init__(self, make: Callable[[int], Array], length: int) -> None:
        self._make, self._length = make, length
        self._kept: dict[int, Array] = {}

    def take(self, start: int, stop: int) -> Array:
        """The values from `start` to before `stop`. They must not be written to."""
        parts = []
        for number in range(start // self._length, -(-stop // self._length)):
            if number not in self._kept:
                self._kept = {n: each for n, each in self._kept.items() if n == number - 1}
                self._kept[number] = self._make(number)
            origin = number * self._length
            parts.append(self._kept[number][..., max(start - origin, 0) : stop - origin])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
