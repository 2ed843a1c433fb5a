"""Receive diversity: the radio's first three blocks, each run for every antenna.

Each antenna has its own timing, CFO and channel estimate, so the inputs need share only a sample
clock. The equalizer then takes them together, weighted by their noise.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks.air.acquisition.diversity import DiversityAcquirer
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.blocks.air.channel_estimator import ChannelEstimator
from afdm_blocks.blocks.air.cleaner import Cleaner
from afdm_blocks.blocks.stamps import stamp_paths, stamped_paths
from afdm_blocks.dsp.propagation.paths import Paths, between_antennas
from afdm_blocks.kinds import ANTENNA_IQ, ANTENNA_SAMPLES
from afdm_blocks.runtime import Block, Frames


class DiversityCleaner(Block):
    """A copy of `cleaner` for each antenna. It reports as the one that has found the most."""

    inputs = outputs = {"iq": ANTENNA_IQ}

    def __init__(self, cleaner: Cleaner, antennas: int) -> None:
        self._each = [copy.deepcopy(cleaner) for _ in range(antennas)]
        #: What each has given, and the others still hold back.
        self._ahead: list[list[Frames]] = [[] for _ in range(antennas)]

    def prepare(self) -> None:
        self._each[0].prepare()

    def process(self, iq: Frames) -> Iterator[Frames]:
        columns = (iq.with_data(column) for column in iq.data.T)
        return self._aligned(map(Cleaner.process, self._each, columns))

    def flush(self) -> Iterator[Frames]:
        return self._aligned(each.flush() for each in self._each)

    def _aligned(self, given: Iterable[Iterable[Frames]]) -> Iterator[Frames]:
        for ahead, pieces in zip(self._ahead, given, strict=True):
            ahead += pieces
        while all(self._ahead):
            count = min(len(ahead[0]) for ahead in self._ahead)
            samples = np.stack([ahead[0].data[:count] for ahead in self._ahead], axis=1)
            yield self._ahead[0][0].with_data(samples)
            for ahead in self._ahead:
                rest = ahead.pop(0)[count:].with_tags(discontinuity=False)
                ahead[:0] = [rest] if len(rest) else []

    def report(self) -> Mapping[str, Any]:
        reports = (each.report() for each in self._each)
        return max(reports, key=lambda r: (len(r["tones"]), bool(r["iq_gain_db"]), r["impulses"]))


class DiversitySynchronizer(BlindSynchronizer):
    """It gives a burst that any antenna has heard, with zeros for those that have not."""

    inputs = {"iq": ANTENNA_IQ}
    outputs = {"samples": ANTENNA_SAMPLES}

    def __init__(self, antennas: int, oversampling: int | None = None, **search: Any) -> None:
        super().__init__(oversampling, **search)
        acquirer: Any = DiversityAcquirer(antennas, self._acquirer.oversampling)
        self._acquirer = acquirer


class DiversityEstimator(Block):
    """A copy of `estimator` for each antenna. It scales them all to one noise variance.

    It reports as the antenna with the best SNR, and in `antennas` each one's `bursts` and `snr_db`.
    """

    inputs = outputs = {"samples": ANTENNA_SAMPLES}

    def __init__(self, estimator: ChannelEstimator, antennas: int) -> None:
        self._each = [copy.deepcopy(estimator) for _ in range(antennas)]
        self._bursts = [0] * antennas

    def prepare(self) -> None:
        self._each[0].prepare()

    def process(self, frames: Frames) -> Iterator[Frames]:
        heard = np.flatnonzero(frames.data.any(axis=(0, 2))).tolist() or [0]
        each = (self._each[a].process(frames.with_data(frames.data[:, a].copy())) for a in heard)
        for estimates in zip(*each, strict=True):
            best = min(estimates, key=lambda one: one.tags["noise_var"])
            samples = np.zeros((len(best), *frames.data.shape[1:]), np.complex64)
            pairs = {}
            for antenna, one in zip(heard, estimates, strict=True):
                scale = math.sqrt(
                    (best.tags["noise_var"] + 1e-30) / (one.tags["noise_var"] + 1e-30)
                )
                samples[:, antenna], paths = scale * one.data, stamped_paths(one)
                pairs[antenna, 0] = Paths(scale * paths.gains, paths.delays, paths.dopplers)
                self._bursts[antenna] += 1
            yield stamp_paths(best.with_data(samples), between_antennas(pairs, len(self._each), 1))

    def report(self) -> Mapping[str, Any]:
        reports = [each.report() for each in self._each]
        antennas = [
            {"bursts": bursts, "snr_db": report.get("snr_db")}
            for bursts, report in zip(self._bursts, reports, strict=True)
        ]
        return {**max(reports, key=lambda r: r.get("snr_db", -math.inf)), "antennas": antennas}
