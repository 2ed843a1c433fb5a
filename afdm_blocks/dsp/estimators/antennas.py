"""Channel estimation with several antennas, by any estimator for one.

Each transmit antenna has pilots of its own, and each pair of antennas is estimated by itself.
What the other antennas are known to send is taken out first.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.catalog import PathEstimate, estimate
from afdm_blocks.dsp.estimators.omp import DataAided, Omp, soft_decisions
from afdm_blocks.dsp.estimators.pilots import Pilots, through
from afdm_blocks.dsp.propagation.paths import between_antennas


def estimate_pairs(estimator: Any, y: Array, pilots: Sequence[Pilots]) -> PathEstimate:
    """The paths of every pair, from `y` (frames, rx, n) and each transmit antenna's `pilots`."""
    frames, rx, n = y.shape
    is_aided = type(estimator) is DataAided
    first = (
        Omp(threshold=estimator.threshold, max_paths=estimator.max_paths) if is_aided else estimator
    )
    found: dict[int, PathEstimate] = {}

    def update(
        sent: Sequence[Array], estimators: Sequence[Callable[[Array], PathEstimate]]
    ) -> None:
        for tx, each in enumerate(estimators):
            others = (
                through(pilots[0].waveform, sent[t], found[t].paths) for t in found if t != tx
            )
            found[tx] = each(y.reshape(-1, n) - sum(others))

    # A pilot is strong, and fractional Doppler leaks it onto the next. So there is a second pass.
    for _ in range(min(len(pilots), 2)):
        update([p.symbols for p in pilots], [partial(estimate, first, pilots=p) for p in pilots])
    for _ in range(estimator.iterations if is_aided else 0):
        decided = soft_decisions(y.reshape(frames, -1), _joined(found, rx), pilots)
        sent, *rest = (each.repeat(rx, axis=0) for each in decided)
        sent = sent.reshape(-1, len(pilots), n).swapaxes(0, 1)
        update(
            list(sent),
            [partial(estimator.aided, p, (s, *rest)) for p, s in zip(pilots, sent, strict=True)],
        )
    return _joined(found, rx)


def _joined(found: dict[int, PathEstimate], rx: int) -> PathEstimate:
    pairs = {
        (r, tx): each.paths.of_frames(slice(r, None, rx))
        for (tx, each), r in itertools.product(found.items(), range(rx))
    }
    errors = np.sum([each.errors for each in found.values()], axis=0)
    return PathEstimate(
        between_antennas(pairs, rx, len(found)), errors.reshape(-1, rx).mean(axis=1)
    )
