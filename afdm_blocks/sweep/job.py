"""The work of a sweep: one stretch of one link's stream, run in one call stack."""

import pickle
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks import __version__, blocks
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.checks import Array
from afdm_blocks.link import chains
from afdm_blocks.link.emulated import nmse, perfect_csi
from afdm_blocks.parts.pickling import packed
from afdm_blocks.runtime import Block, Frames, RunError
from afdm_blocks.runtime.errors import blame
from afdm_blocks.runtime.mixed import runs
from afdm_blocks.sweep.count_records import Counts
from afdm_blocks.sweep.point_plan import Case


class Answer(NamedTuple):
    """For each case of a job, its records in order; and the seconds that the frames took."""

    records: list[list[Counts]]
    seconds: float


class Job(NamedTuple):
    """`frames` frames from number `first`, for a worker with that `version` of the package.

    They count for `case`, and for those of its `kin` that need the same frames.
    """

    case: Case
    first: int
    frames: int
    batch: int | None = None
    kin: tuple[Case, ...] = ()
    version: str = __version__

    def pack(self) -> tuple[str, bytes]:
        """The arguments of `measure_packed`, for another process."""
        try:
            return self.version, packed(
                self, self.case.modules.union(*(c.modules for c in self.kin))
            )
        except Exception as error:
            raise ValueError(
                f"a part of yours cannot be sent to a worker ({error}): open files, sockets and "
                "locks when it runs, or use workers=1"
            ) from error


def measure_packed(version: str, job: bytes) -> Answer:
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


def measure(job: Job) -> Answer:
    """Run the link once. The equalizers of the case's `kin` take the same demodulated frames."""
    case, stop = job.case, job.first + job.frames
    start = max(0, job.first - case.lead_in)
    sinks = [_Recorder(start, stop, case.sink) for _ in (case, *job.kin)]
    held = _held_tuning(case)
    link = case.link(
        first=start,
        frames=stop - start,
        batch=job.batch,
        sink=sinks[0],
        controller=None if held is None else _Held(held),
    )
    for other, sink in zip(job.kin, sinks[1:], strict=True):
        s = other.fresh_settings()
        own: chains.Chain = {"equalizer": blocks.Equalizer(s.equalizer, rounds=s.rounds)}
        length = s.subcarriers * link._parts.constellation.bits
        own = perfect_csi.decoding(own, s, length, bool(link._untold))
        link.graph.connect(link.demodulator, *own.values(), sink)
    if nmse.is_measured(link):
        sinks[0].more = partial(nmse.channel_errors, link)
    result = link.run("inline")
    if result.interrupted:
        raise KeyboardInterrupt
    if result.frames != stop - start:  # On the air, missed bursts are in the counts.
        raise RunError("The link", f"lost {result.frames_lost} frames, so it has no BER")

    weights = {}
    if isinstance(deep := link.fading.channel, DeepFades):
        draws = range(start // case.unit, -(-stop // case.unit))
        weights["weight"] = deep.weights(case.settings.seed, draws).repeat(case.unit)[
            : stop - start
        ]
    frame_bits, records = result.bits // result.frames, []
    for found in (sink.found() | weights for sink in sinks):
        spans = (
            (first, slice(first - start, first - start + case.job_frames))
            for first in range(job.first, stop, case.job_frames)
        )
        records.append(
            [
                Counts.of_frames(
                    first, frame_bits, {k: v[rows] for k, v in found.items()}, case.unit
                )
                for first, rows in spans
            ]
        )
    return Answer(records, result.seconds)


@lru_cache(maxsize=256)
def _held_tuning(case: Case) -> Mapping[str, Any] | None:
    """What the controller chooses at frame 0, if the channel is one that keeps that for good."""
    if case.random or not case.has_plain_controller:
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
