"""The work of a sweep: one stretch of one link's stream, run in one call stack."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks import __version__, blocks, dsp
from afdm_blocks.runtime import Frames, RunError
from afdm_blocks.sweep.case import Case


class Job(NamedTuple):
    """`frames` frames from number `first`, for a worker with that `version` of the package."""

    case: Case
    first: int
    frames: int
    batch: int | None = None
    version: str = __version__


class Counts(NamedTuple):
    """What a job found: for each of its units, the bit errors and the predicted BER."""

    first: int
    frames: int
    frame_bits: int
    errors: list[int]
    predicted: list[float]


def measure(job: Job) -> tuple[Counts, float]:
    """The counts, and the seconds that the frames took."""
    if job.version != __version__:
        raise RunError("A worker", f"has afdm-blocks {__version__}: install {job.version} there")
    case, stop = job.case, job.first + job.frames
    start = max(0, job.first - case.lead_in)
    sink = _Recorder(start, stop)
    link = case.link(
        first=start,
        frames=stop - start,
        batch=job.batch,
        controller=_Steering(*_tuning(case), stop),
        sink=sink,
    )
    result = link.run("inline")
    if result.interrupted:
        raise KeyboardInterrupt
    if result.frames_lost and not link.air:  # There, missed bursts are in the counts.
        raise RunError("The link", f"lost {result.frames_lost} frames, so it has no BER")
    edges = np.arange(job.first, stop, case.unit) - start
    errors = np.add.reduceat(sink.errors, edges).tolist()
    predicted = np.add.reduceat(sink.predicted, edges) / np.diff(edges, append=stop - start)
    rounded = [float(f"{each:.6g}") for each in predicted]
    bits = result.bits // result.frames
    return Counts(job.first, job.frames, bits, errors, rounded), result.seconds


@lru_cache(maxsize=256)
def _tuning(case: Case) -> tuple[dsp.Tuner, Mapping[str, Any] | None]:
    """The tuner, and what it chooses at frame 0 if the channel is one that keeps that for good."""
    link = case.link(frames=1)
    link.controller.prepare()
    if link.fading.channel.random or link.air:
        return link.controller.tuner, None
    return link.controller.tuner, link.controller.process(next(link.fading.generate())).tags


class _Steering(blocks.Controller):
    """The controller in mid-stream. It spends no search on the draw after the job's last."""

    def __init__(self, tuner: dsp.Tuner, held: Mapping[str, Any] | None, stop: int) -> None:
        super().__init__()
        self.tuner, self._held, self._stop = tuner, held, stop

    def prepare(self) -> None:
        """`_tuning` has loaded the kernels."""

    def process(self, paths: Frames) -> Frames:
        if self._held is None and paths.index < self._stop:
            return super().process(paths)
        return Frames(paths.index, np.empty((len(paths), 0), np.uint8), self._held or {})


class _Recorder(blocks.BerSink):
    """The sink, keeping each frame's errors and predicted BER."""

    def __init__(self, first: int, stop: int) -> None:
        super().__init__(first=first, frames=stop - first)
        self._first = first
        self.errors, self.predicted = np.zeros(stop - first, np.int64), np.zeros(stop - first)

    def process(self, frames: Frames) -> None:
        rows = slice(frames.index - self._first, frames.stop - self._first)
        self.errors[rows] = self.count(frames)
        self.predicted[rows] = frames.columns["predicted_ber"]
