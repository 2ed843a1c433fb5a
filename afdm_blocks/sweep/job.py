"""The work of a sweep: one stretch of one link's stream, run in one call stack."""

import pickle
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks import __version__, blocks
from afdm_blocks.checks import Array
from afdm_blocks.link import nmse
from afdm_blocks.parts.sending import packed
from afdm_blocks.runtime import Block, Frames, RunError
from afdm_blocks.runtime.errors import blame
from afdm_blocks.runtime.mixed import runs
from afdm_blocks.sweep.case import Case
from afdm_blocks.sweep.counts import Counts
from afdm_blocks.sweep.intervals import Sampling


class Job(NamedTuple):
    """`frames` frames from number `first`, for a worker with that `version` of the package."""

    case: Case
    first: int
    frames: int
    batch: int | None = None
    version: str = __version__

    def pack(self) -> tuple[str, bytes]:
        """The arguments of `measure_packed`, for another process."""
        try:
            return self.version, packed(self, self.case.modules)
        except Exception as error:
            raise ValueError(
                f"a part of yours cannot be sent to a worker ({error}): open files, sockets and "
                "locks when it runs, or use workers=1"
            ) from error


def measure_packed(version: str, job: bytes) -> tuple[Counts, float]:
    """`measure` in a worker. Any failure is a RunError, which a pickle keeps whole."""
    if version != __version__:
        raise RunError("A worker", f"has afdm-blocks {__version__}: install {version} there")
    try:
        loaded = pickle.loads(job)
    except Exception as error:
        raise RunError(
            "A worker", f"cannot load your parts ({error}): install there what they import"
        ) from error
    try:
        return measure(loaded)
    except RunError:
        raise
    except Exception as error:
        raise blame("A worker", error) from error


def measure(job: Job) -> tuple[Counts, float]:
    """The counts, and the seconds that the frames took."""
    case, stop = job.case, job.first + job.frames
    start = max(0, job.first - case.lead_in)
    sink = _Recorder(start, stop, case.sink)
    held = _held_tuning(case)
    link = case.link(
        first=start,
        frames=stop - start,
        batch=job.batch,
        sink=sink,
        controller=None if held is None else _Held(held),
    )
    if nmse.is_measured(link):
        sink.more = partial(nmse.channel_errors, link)
    result = link.run("inline")
    if result.interrupted:
        raise KeyboardInterrupt
    if result.frames != stop - start:  # On the air, missed bursts are in the counts.
        raise RunError("The link", f"lost {result.frames_lost} frames, so it has no BER")
    found = {name: values[job.first - start :] for name, values in sink.found().items()}
    return Counts.of_frames(
        job.first, result.bits // result.frames, found, case.unit
    ), result.seconds


@lru_cache(maxsize=256)
def _held_tuning(case: Case) -> Mapping[str, Any] | None:
    """What the controller chooses at frame 0, if the channel is one that keeps that for good."""
    if case.sampling is Sampling.DRAWS or not case.has_plain_controller:
        return None
    link = case.link(frames=1)
    return link.controller.process(next(link.fading.generate())).tags


class _Held(Block):
    """In the controller's place, in mid-stream."""

    inputs, outputs = blocks.Controller.inputs, blocks.Controller.outputs

    def __init__(self, tags: Mapping[str, Any]) -> None:
        self._tags = tags

    def process(self, paths: Frames) -> Frames:
        return Frames(paths.index, np.empty((len(paths), 0), np.uint8), self._tags)


class _Recorder(blocks.BerSink):
    """The sink, keeping what it finds in each frame."""

    _takes_mixed = True

    def __init__(self, first: int, stop: int, options: Mapping[str, Any]) -> None:
        super().__init__(first=first, frames=stop - first, **options)
        self.more: Callable[[Frames], dict[str, Array]] | None = None
        self._batches: list[dict[str, Array]] = []

    def process(self, frames: Frames) -> None:
        if self.more is None:
            self._batches.append(self._measure(frames))
        else:
            self._batches += [self._measure(run) | self.more(run) for run in runs(frames)]

    def found(self) -> dict[str, Array]:
        """The counts that every frame has."""
        names = [name for name in self._batches[0] if all(name in each for each in self._batches)]
        return {name: np.concatenate([each[name] for each in self._batches]) for name in names}
