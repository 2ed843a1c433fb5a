"""The standard receiver: a front end, to a file or a count of errors."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from afdm_blocks import blocks
from afdm_blocks.air.transport.payload_io import FolderOutput, NoOutput, PayloadOutput, is_file
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.blocks.air.burst_log import BurstLog
from afdm_blocks.blocks.air.channel_recorder import ChannelRecorder
from afdm_blocks.blocks.air.cleaner import Cleaner
from afdm_blocks.blocks.air.counting_sink import CountingSink
from afdm_blocks.blocks.air.diversity import (
    DiversityCleaner,
    DiversityEstimator,
    DiversitySynchronizer,
)
from afdm_blocks.blocks.air.follower import Follower
from afdm_blocks.blocks.air.following_synchronizer import FollowingSynchronizer
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.checks import real
from afdm_blocks.frontends import RecordingSource, open_source
from afdm_blocks.frontends.live_source import LiveSource
from afdm_blocks.kinds import ANTENNA_IQ, with_antennas
from afdm_blocks.link.chains import ReceiverChain, burst_receiver, group_burst_blocks
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.link.radio.feedback import FeedbackSink
from afdm_blocks.runtime import Block, Flowgraph, Running, Source, Status

DEFAULT_IDLE = 3.0
#: Samples per message: about two bursts.
_BATCH = 2**17
#: The largest clock offset (SFO) of a crystal oscillator, in ppm.
_CRYSTAL = 300
#: The blocks whose reports make up a result.
_REPORTING = ("synchronizer", "cleaner", "estimator", "widths", "sink")
#: A tone within so many subcarriers of the carrier is the transmitter's LO leakage.
_AT_CARRIER = 0.3


@dataclass(frozen=True)
class Received:
    """What a receiver has found, so far or in all. A figure is None until it is known.

    The fields are the reports of the source, the `Cleaner`, the `BlindSynchronizer`, the
    `ChannelEstimator`, the `ChannelRecorder`, and the `FileSink`, `BurstBerSink` or `Follower`.
    """

    bursts: int = 0
    bursts_lost: int = 0
    bursts_broken: int = 0
    bursts_ignored: int = 0
    packets: int = 0
    packets_lost: int = 0
    samples: int = 0
    samples_lost: int = 0
    samples_invalid: int = 0
    discontinuities: int = 0
    cut_short: bool = False

    snr_db: float | None = None
    carrier_offset: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset: float | None = None
    c1_index: int | None = None
    path_count: int = 0
    paths: Sequence[dict[str, float]] = ()

    frames: int | None = None
    frames_lost: int | None = None
    bits: int | None = None
    bit_errors: int | None = None
    ber: float | None = None

    file: str | None = None
    size: int | None = None
    bytes_missing: int | None = None
    missing: Sequence[Sequence[int]] = ()

    #: At the end: why the file was not written, or why there is no BER to trust.
    problem: str | None = None
    seconds: float = 0.0
    interrupted: bool = False

    #: In Hz: the rate of the samples, and the radio frequency at their 0 Hz.
    sample_rate: float | None = None
    frequency: float | None = None
    gain: float | None = None
    overflows: int | None = None

    symbol_rate: float | None = None
    samples_per_symbol: float | None = None
    mirrored: bool | None = None
    latest_snr_db: float | None = None
    level_dbfs: float | None = None
    clipped_share: float | None = None
    #: While nothing decodes: what the latest samples seem to hold.
    diagnosis: str | None = None

    code: str | None = None
    content: str | None = None
    packets_needed: int | None = None
    bytes_delivered: int | None = None
    bytes_lost: int | None = None
    datagrams: int | None = None
    datagrams_lost: int | None = None

    bursts_repeated: int = 0
    ber_heard: float | None = None
    #: The clock offset (SFO) in ppm, if it is larger than a crystal's would be.
    clock_beyond: float | None = None
    #: The pruning widths of lc-bmmse in the latest burst. They are chosen only with feedback.
    widths: Sequence[int] | None = None
    #: Whether a stream's end marker came. Without it, losses after the last packet go uncounted.
    stream_ended: bool | None = None

    #: Each waveform's `bits`, `bit_errors` and `ber`, and if coded `packets` and `packets_lost`.
    waveforms: Mapping[str, Mapping[str, Any]] | None = None
    #: What was removed. Each tone also has a `kind`: "tone", "LO leakage" or "DC offset".
    tones: Sequence[Mapping[str, Any]] = ()
    impulses: int = 0
    samples_blanked: int = 0
    iq_gain_db: float | None = None
    iq_phase_deg: float | None = None
    #: If echoes are too long for any prefix: their length, and the settings that would hold them.
    echo_advice: str | None = None
    saved_channel: Mapping[str, Any] | None = None
    #: With several inputs: the `bursts` that each has heard, and its `snr_db`.
    antennas: Sequence[Mapping[str, Any]] = ()

    #: Where one transmission can follow another: how many have, and how many were incomplete.
    transmissions: int | None = None
    transmissions_failed: int = 0
    #: The counts of the latest hundred, each by itself.
    recent: Sequence[Mapping[str, Any]] = ()
    #: In a folder: the number of new files, and the latest transmission's file.
    files_written: int = 0
    path: str | None = None


class Receiver:
    """The blocks of the standard receiver, wired into `graph`. A bad setting raises ValueError.

    A recording is read to its end. A live source is read until the transmission's last burst.

    Args:
        source: An address for `open_source`, or a block that gives `iq`. With the option
            `antennas`, the channels of a recording or a radio are combined.
        file: Where to write, as `FileSink` takes it. None only counts: the errors in test bits,
            or the packets of a file or a stream. In a folder, written with a final /, a file gets
            a new name.
        equalizer: "mmse", "ep", "lc-bmmse", "zf" or your own.
        band: For "lc-bmmse".
        rounds: For "ep".
        oversampling: Samples per symbol to try first. None takes the source's tag, or else 2.
        feedback: The ZeroMQ address at which the transmitter takes a choice of c1.
        idle: End a live run once bursts or samples have stopped for so many seconds. None waits.
        replicas: Copies of the equalizer, which take bursts in turn.
        turbo: The most turbo rounds for a coded burst that does not decode at once.
        symbol_rate: N·Δf in Hz. None searches for it, as for the next two.
        offset: The carrier's offset in Hz from the samples' 0 Hz, once any mirroring is undone.
        mirrored: Whether the spectrum is reversed, as when I and Q are swapped.
        make_sink: Given the `ChannelEstimator`, it makes a block in place of the `FileSink`, with
            the same report. A live source is then read to its end too.
        clean: Remove tones, impulses and I/Q imbalance first, with a `Cleaner`.
        save_channel: An .npz file for the estimated impulse responses, which a link can replay.
        forever: Follow one transmission after another, until the run is stopped or the samples
            end. `idle` is then not used, and `file` is no single file.
        log: A file to which a line of JSON is appended for each burst.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | Source,
        file: str | os.PathLike[str] | None = None,
        *,
        equalizer: Any = "mmse",
        band: int | None = None,
        rounds: int = 4,
        oversampling: int | None = None,
        feedback: str | None = None,
        idle: float | None = DEFAULT_IDLE,
        replicas: int = 1,
        turbo: int = 0,
        symbol_rate: float | None = None,
        offset: float | None = None,
        mirrored: bool | None = None,
        make_sink: Callable[[Block], Block] | None = None,
        clean: bool = True,
        save_channel: str | os.PathLike[str] | None = None,
        forever: bool = False,
        log: str | os.PathLike[str] | None = None,
    ) -> None:
        if idle in (0, math.inf):
            raise ValueError(f"idle must be from 0.01 to 1e9 s, got {idle:g}: forever has no limit")
        if idle is not None:
            real("idle (seconds)", idle, 0.01, 1e9)
        self._file, self._forever = file, forever
        self.sink = _sink(file, forever)
        if not isinstance(source, Source):
            source = open_source(
                source, idle=None if forever else idle, batch=_BATCH, reopen=forever
            )
        self.source = source
        live = isinstance(source, LiveSource)
        #: The source, if the receiver has to decide when to stop reading it.
        self._live = source if isinstance(source, LiveSource) else None
        if make_sink or forever:
            self._live = None
        antennas = getattr(source, "antennas", 1) if ANTENNA_IQ in source.outputs.values() else 1
        if antennas > 1 and (turbo or feedback or save_channel is not None):
            raise ValueError("turbo, feedback and save_channel are for one antenna: leave them out")
        single = FollowingSynchronizer if forever else BlindSynchronizer
        make = partial(DiversitySynchronizer, antennas) if antennas > 1 else single
        synchronizer = make(
            oversampling, symbol_rate=symbol_rate, offset=offset, mirrored=mirrored, live=live
        )
        places = burst_receiver(equalizer, band, rounds, turbo, synchronizer, bool(feedback))
        if antennas > 1:
            places["estimator"] = DiversityEstimator(ReceiverChain.of(places).estimator, antennas)
            for name in ("demodulator", "equalizer"):
                with_antennas(places[name])
        self.chain = chain = ReceiverChain.of(places)
        if isinstance(source, RecordingSource):
            # This refuses bad settings before the run.
            synchronizer.search_hints(2, source.sample_rate)
            for written in (file, save_channel, log):
                if written is not None and is_file(written):
                    _refuse_to_replace(source, written)
        if file and save_channel and os.path.realpath(file) == os.path.realpath(save_channel):
            raise ValueError(f"the output and the saved channel are both {file}: name two files")
        others = [os.path.realpath(each) for each in (file, save_channel) if each is not None]
        if log is not None and (not is_file(log) or os.path.realpath(log) in others):
            raise ValueError(f"the log needs a file of its own, not {log}")

        if make_sink:
            self.sink = make_sink(chain.estimator)
        if log is not None:
            self.sink = BurstLog(self.sink, log)
        places["sink"] = self.sink
        if clean:
            cleaner = Cleaner(not live, symbol_rate)
            places = {
                "cleaner": DiversityCleaner(cleaner, antennas) if antennas > 1 else cleaner,
                **places,
            }
        if isinstance(source, RecordingSource) and antennas == 1:
            for block in places.values():
                if hasattr(block, "compile_hints"):
                    block.compile_hints = CompileHints(may_pause=True)
        self._reporting = [places[name] for name in _REPORTING if name in places]
        self.graph = Flowgraph()
        self.graph.add(source)
        self.graph.add(synchronizer, "Synchronizer")
        self.graph.connect(self.source, *places.values())
        group_burst_blocks(self.graph, places)
        self.graph.replicate(chain.equalizer, replicas)
        if clean:
            self.graph.group(source, places["cleaner"])
        if save_channel is not None:
            self._reporting.append(recorder := ChannelRecorder(save_channel))
            self.graph.connect(chain.estimator, recorder)
        if feedback:
            controller, sender = blocks.PathController(), FeedbackSink(feedback)
            self.graph.connect(chain.estimator, controller, sender)
            self.graph.group(controller, sender)

    def run(
        self, placement: str = "processes", progress: Callable[[Received], object] | None = None
    ) -> Received:
        """Run once, as `Flowgraph.run` does."""
        if self._live is None:
            return self.result(self.graph.run(placement, self._watch(progress)))
        with self.graph.start(placement) as running:
            return self.wait(running, progress)

    def wait(
        self, running: Running, progress: Callable[[Received], object] | None = None
    ) -> Received:
        """Wait for the end of a run of `graph` that you have started, as `run` does."""
        watch = self._watch(progress)
        if self._live is None:
            return self.result(running.wait(progress=watch))
        stop = StopCondition(self.chain.synchronizer, self.sink, running, self._live.idle, watch)
        result = self.result(running.wait(progress=stop.watch))
        return replace(result, interrupted=False) if stop.met else result

    def _watch(
        self, progress: Callable[[Received], object] | None
    ) -> Callable[[Status], object] | None:
        return None if progress is None else lambda status: progress(self.result(status))

    def result(self, status: Status) -> Received:
        """The figures in a status of `graph`."""
        return reception(status, (self.source, *self._reporting), self._problem)

    def _problem(self, figures: dict[str, Any], interrupted: bool) -> str | None:
        if figures.get("file") == "written" and not self._forever:
            return None
        if cause := diagnosis.why_nothing_decodes(figures):
            return cause
        if self._forever:
            if interrupted or self._file is None or not figures.get("transmissions_failed"):
                return None
            return "{transmissions_failed:,} of {transmissions:,} transmissions failed".format(
                **figures
            )
        if self._file is None or not (lack := diagnosis.why_incomplete(figures, self._file)):
            return None
        cause = diagnosis.why_packets_fail(figures)
        return lack + (cause.removeprefix(".") if lack.endswith("?") else cause)


def _sink(file: str | os.PathLike[str] | None, forever: bool) -> Block:
    if file is None:
        return Follower(NoOutput(), forever) if forever else CountingSink()
    if not is_file(file):
        return Follower(PayloadOutput(file), forever)
    is_marked = os.fspath(file).endswith(("/", os.sep)) and not Path(file).is_file()
    if is_marked or (forever and Path(file).is_dir()):
        return Follower(FolderOutput(file), forever)
    if forever:
        raise ValueError(
            f"each transmission would replace {file}: with forever name a folder, as in received/"
        )
    return blocks.FileSink(file)


def reception(
    status: Status,
    reporting: Sequence[Block],
    problem: Callable[[dict[str, Any], bool], str | None] | None = None,
) -> Received:
    """The figures in those blocks' reports. At the end, `problem` is asked what went wrong."""
    figures: dict[str, Any] = {}
    for block in reporting:
        figures |= status[block]
    figures |= _clock(figures)
    figures["tones"] = [t | {"kind": _kind(t, figures)} for t in figures.get("tones", ())]
    if status.finished and not figures.get("bursts") and figures.get("loudest_dbfs"):
        # The latest samples may be the quiet after the signal.
        figures["level_dbfs"] = figures["loudest_dbfs"]
    known = {each.name: figures[each.name] for each in fields(Received) if each.name in figures}
    signal = diagnosis.with_tones(figures.get("recent_impression"), figures["tones"])
    return Received(
        **known,
        problem=problem(figures, status.interrupted) if problem and status.finished else None,
        seconds=status.seconds,
        interrupted=status.interrupted,
        echo_advice=diagnosis.echo_advice(figures),
        diagnosis=diagnosis.describe(signal, known.get("sample_rate")),
    )


def _clock(figures: dict[str, Any]) -> dict[str, float | None]:
    """The total SFO: what the blind search corrected, plus the residual in the bursts."""
    residual, correction = figures.get("clock_offset"), figures.get("clock_correction")
    if residual is None:
        return {}
    if correction is None:
        return {"clock_offset": None, "clock_beyond": None}
    total = residual + correction
    return {"clock_offset": total} | ({"clock_beyond": total} if abs(total) > _CRYSTAL else {})


def _kind(tone: Mapping[str, Any], figures: Mapping[str, Any]) -> str:
    if abs(tone["frequency"]) < 1e-6:
        return "DC offset"
    offset, hertz = figures.get("carrier_offset"), figures.get("carrier_offset_hz")
    if offset and hertz and tone["frequency_hz"]:
        subcarriers = tone["frequency_hz"] * offset / hertz
    elif offset and "subcarriers" in figures:
        subcarriers = tone["frequency"] * figures["samples_per_symbol"] * figures["subcarriers"]
    else:
        return "tone"
    upright = -subcarriers if figures.get("mirrored") else subcarriers
    return "LO leakage" if abs(upright - offset) < _AT_CARRIER else "tone"


def _refuse_to_replace(recording: RecordingSource, file: str | os.PathLike[str]) -> None:
    if Path(file).exists() and any(each.samefile(file) for each in recording.files):
        raise ValueError(f"writing {file} would destroy the recording: choose another name")


class StopCondition:
    """Stops a live run once nothing more can be received, or once bursts have stopped coming.

    Test bits end with their transmission. A file that is not whole by then may be sent again, as
    by a player that loops, so the receiver listens on.

    Attributes:
        met: Whether it has stopped the run.
    """

    def __init__(
        self,
        synchronizer: Block,
        sink: Block,
        running: Running,
        idle: float | None,
        watch: Callable[[Status], object] | None,
    ) -> None:
        self._synchronizer, self._sink = synchronizer, sink
        self._running, self._idle, self._watch = running, idle, watch
        self._last_activity = time.monotonic()
        self._headers = 0
        self.met = False

    def watch(self, status: Status) -> None:
        if self._watch:
            self._watch(status)
        report = status[self._synchronizer]
        # A short burst can come and go between two polls, and then only the counts show it.
        headers = sum(report.get(key, 0) for key in ("bursts", "bursts_broken", "bursts_repeated"))
        if headers != self._headers or not report.get("quiet"):
            self._last_activity, self._headers = time.monotonic(), headers
        silent = self._idle is not None and time.monotonic() - self._last_activity >= self._idle
        done = report.get("ended") and _is_settled(status[self._sink])
        if (silent or done) and not (self.met or status.interrupted):
            self.met = True
            # In the middle of another pass, what is still to come is no loss.
            is_over = silent or report.get("complete")
            for block in (self._synchronizer, self._sink) if is_over else ():
                with suppress(ValueError):  # It has finished by itself.
                    self._running.set(block, over=True)
            self._running.stop()


def _is_settled(sink: Mapping[str, Any]) -> bool:
    """Whether receiving the transmission again would change nothing for a sink with this report."""
    if sink.get("file") == "unheard":
        return bool(sink.get("bursts_ignored"))
    if "stream_ended" in sink:  # A stream is never sent again.
        return True
    return bool(sink) and sink.get("file") != "incomplete"
