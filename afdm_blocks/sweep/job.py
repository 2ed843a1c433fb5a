"""A job of a sweep: some consecutive frames of one link, run inline by one worker."""

import pickle
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks import __version__, blocks
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.checks import Array
from afdm_blocks.kinds import IQ, PATHS, TUNING
from afdm_blocks.link import Link
from afdm_blocks.link.emulated import antennas
from afdm_blocks.link.emulated.link import scheme_of
from afdm_blocks.link.emulated.perfect_csi import PerfectCsi
from afdm_blocks.link.emulated.user_blocks import EDITS, Edits
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.parts.pickling import packed
from afdm_blocks.runtime import Block, Frames, RunError
from afdm_blocks.runtime.errors import blame
from afdm_blocks.sweep.count_records import Counts
from afdm_blocks.sweep.point_plan import Case
from afdm_blocks.sweep.recorder import ColumnProbe, ErrorRecorder, Recorder, is_total, reported
from afdm_blocks.sweep.sensing import RadarCase


class Answer(NamedTuple):
    """What a job found.

    Attributes:
        records: For each of its cases, in order.
        seconds: The time that the frames took.
        offered: The names that could be metrics: the columns, and the keys of users' reports.
        notes: On how the metrics were read.
    """

    records: list[list[Counts]]
    seconds: float
    offered: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()


class Job(NamedTuple):
    """`frames` frames from number `first`, for a worker with that `version` of the package.

    They count for `case`, and for its `kin`: points that differ only in their equalizer, and
    so share the transmitter and the channel. `metrics` are the user's own.
    """

    case: Case
    first: int
    frames: int
    batch: int | None = None
    kin: tuple[Case, ...] = ()
    version: str = __version__
    metrics: tuple[str, ...] = ()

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
    if isinstance(case, RadarCase):
        counts, seconds = case.measure(job.first, job.frames)
        return Answer([[counts]], seconds, frozenset(job.metrics))
    start = max(0, job.first - case.lead_in)
    link, sinks = _wired(job, start, stop)
    result = link.run("inline")
    if result.interrupted:
        raise KeyboardInterrupt
    if (came := sinks[0].frames) != stop - start:  # Missed bursts are among those that came.
        raise RunError("The link", f"lost {stop - start - came} frames, so it has no BER")

    more: dict[str, Array] = {}
    if isinstance(deep := link.fading.channel, DeepFades):
        numbers = range(start // case.unit, -(-stop // case.unit))
        more["weight"] = deep.weights(case.settings.seed, numbers).repeat(case.unit)[:came]
    offered = set(sinks[0].columns)
    for probe in (each for each in link.graph.blocks.values() if isinstance(each, ColumnProbe)):
        for name in probe.columns.keys() - sinks[0].columns:
            more |= probe.counts(name, range(start, stop), link)
            offered.add(name)
    own = (block for block in link.graph.blocks.values() if not is_built_in(block))
    reports, notes = {name: v for block in own for name, v in block.report().items()}, []
    for name in (each for each in job.metrics if each in reports.keys() - offered):
        if case.weighted:
            raise ValueError(f"importance sampling weights each frame: give {name} as a column")
        more |= reported(name, reports[name], came, job.first - start)
        kind = "a total, which is given per frame" if is_total(reports[name]) else "a mean"
        notes.append(f"{name} is read from a block's report() after each job, as {kind}")

    frame_bits, records = 0 if case.sink is None else result.bits // came, []
    for found in (sink.found() | more for sink in sinks):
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
    return Answer(records, result.seconds, frozenset({*offered, *map(str, reports)}), tuple(notes))


def _wired(job: Job, start: int, stop: int) -> tuple[Link, list[Recorder]]:
    """The link for those frames, and the recorder of each of the job's cases."""
    case, held = job.case, _held_tuning(job.case)
    options: dict[str, Any] = {"first": start, "frames": stop - start, "batch": job.batch}
    if job.metrics and case.settings.blocks is not None:
        options["blocks"] = _probed(case, job.metrics)
    make = partial(case.link, **options, controller=None if held is None else _Held(held))
    if case.sink is None:
        return (link := make()), [_beside_own_sink(link, job.metrics)]
    sinks: list[Recorder] = [
        ErrorRecorder(start, stop, case.sink, job.metrics) for _ in (case, *job.kin)
    ]
    link = make(sink=sinks[0])
    for other, sink in zip(job.kin, sinks[1:], strict=True):
        assert isinstance(link.csi, PerfectCsi)
        s = other.fresh_settings()
        own = link.csi.detection(blocks.Equalizer(s.equalizer, rounds=s.rounds), s)
        antennas.fit_ports(own.values(), link.parts)
        link.graph.connect(link.demodulator, *own.values(), sink)
    for sink in sinks:
        if meter := link.csi.channel_error_meter():
            sink.meters.append(meter)
    return link, sinks


def _probed(case: Case, metrics: tuple[str, ...]) -> Edits:
    """The user's blocks, with a `ColumnProbe` after those of each place."""
    edits = EDITS.find(case.fresh_settings().blocks)
    unprobed = {"sink"} if scheme_of(case.settings).has_controller else {"sink", "controller"}
    for place, own in list(edits.items()):
        kinds = list(own[-1].outputs.values()) if own else []
        if len(kinds) != 1 or kinds == [IQ] or place in unprobed:
            continue
        if place.startswith(("before ", "after ")):
            own.append(ColumnProbe(kinds[0], metrics))
        else:
            edits.setdefault(f"after {place}", []).insert(0, ColumnProbe(kinds[0], metrics))
    return edits


def _beside_own_sink(link: Link, metrics: tuple[str, ...]) -> Recorder:
    """Connect a recorder to the output of the user's sink, or without one to its input."""
    graph, block = link.graph, link.sink
    if block.outputs:
        port, kind = next(iter(block.outputs.items()))
    else:
        feeds = (c for c in graph.connections if graph.blocks[c.consumer] is block)
        feed = next(each for each in feeds if each.kind not in (PATHS, TUNING))
        block, port, kind = graph.blocks[feed.producer], feed.output, feed.kind
    graph.connect((block, port), recorder := Recorder(kind, metrics))
    return recorder


@lru_cache(maxsize=256)
def _held_tuning(case: Case) -> Mapping[str, Any] | None:
    """The controller's tuning at frame 0, if the channel is fixed and so never retuned.

    Cases of different runs are never equal, so a controller is asked again in each run.
    """
    if case.random or not case.has_plain_controller:
        return None
    link = case.link(frames=1)
    tuning: Frames = link.controller.process(next(link.fading.generate()))
    return tuning.tags


class _Held(Block):
    """Replaces the controller in a job that starts in mid-stream, and repeats frame 0's tuning."""

    inputs, outputs = blocks.Controller.inputs, blocks.Controller.outputs

    def __init__(self, tags: Mapping[str, Any]) -> None:
        self._tags = tags

    def process(self, paths: Frames) -> Frames:
        return Frames(paths.index, np.empty((len(paths), 0), np.uint8), self._tags)
