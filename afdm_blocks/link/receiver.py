"""The standard receiver: a front end, to a file or a count of errors."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from afdm_blocks import blocks
from afdm_blocks.checks import real
from afdm_blocks.frontends import RecordingSource, open_source
from afdm_blocks.frontends.live_source import LiveSource
from afdm_blocks.link.chains import Chain, ReceiverChain, group_for_the_air
from afdm_blocks.link.feedback import FeedbackSink
from afdm_blocks.runtime import Flowgraph, Running, Source, Status

DEFAULT_IDLE = 3.0
#: Samples a message: about two bursts.
_BATCH = 2**17


@dataclass(frozen=True)
class Received:
    """What a receiver has found, so far or in all. A figure is None until it is known.

    The fields are the reports of the source, the `Synchronizer`, the `ChannelEstimator`, and the
    `FileSink` or the `BurstBerSink`.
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


class Receiver:
    """The blocks of the standard receiver, wired into `graph`. A bad setting raises ValueError.

    A recording is read to its end. A live source is read until the transmission's last burst.

    Args:
        source: An address for `open_source`, or a block that gives `iq`.
        file: Where to write. None counts the errors in the test bits.
        equalizer: "mmse", "ep", "lc-bmmse", "zf" or your own.
        band: For "lc-bmmse".
        rounds: For "ep".
        oversampling: The transmitter's. None takes what the samples tell, or else 2.
        feedback: The ZeroMQ address at which the transmitter takes a choice of c1.
        idle: End a live run once bursts or samples have stopped for so many seconds. None waits.
        replicas: Copies of the equalizer, which take bursts in turn.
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
    ) -> None:
        if idle is not None:
            real("idle (seconds)", idle, 0.01, 1e9)
        self._file = file
        self.chain = chain = ReceiverChain.make(equalizer, band, rounds, oversampling)
        self.sink = blocks.BurstBerSink() if file is None else blocks.FileSink(file)
        if not isinstance(source, Source):
            source = open_source(source, idle=idle, batch=_BATCH)
        self.source = source
        if file is not None and isinstance(source, RecordingSource):
            _refuse_to_replace(source, file)

        places: Chain = {**chain._asdict(), "demapper": blocks.Demapper(), "sink": self.sink}
        self.graph = Flowgraph()
        self.graph.connect(self.source, *places.values())
        group_for_the_air(self.graph, places)
        self.graph.replicate(chain.equalizer, replicas)
        if feedback:
            controller, sender = blocks.PathController(), FeedbackSink(feedback)
            self.graph.connect(chain.estimator, controller, sender)
            self.graph.group(controller, sender)

    def run(
        self, placement: str = "processes", progress: Callable[[Received], object] | None = None
    ) -> Received:
        """Run once, as `Flowgraph.run` does."""
        watch = None if progress is None else lambda status: progress(self.result(status))
        if not isinstance(self.source, LiveSource):
            return self.result(self.graph.run(placement, watch))
        with self.graph.start(placement) as running:
            ending = _Ending(self, running, self.source.idle, watch)
            result = self.result(running.wait(progress=ending.watch))
        return replace(result, interrupted=False) if ending.came else result

    def result(self, status: Status) -> Received:
        """The figures in a status of `graph`."""
        figures: dict[str, Any] = {}
        for block in (self.source, self.chain.synchronizer, self.chain.estimator, self.sink):
            figures |= status[block]
        known = {each.name: figures[each.name] for each in fields(Received) if each.name in figures}
        return Received(
            **known,
            problem=self._problem(figures) if status.finished else None,
            seconds=status.seconds,
            interrupted=status.interrupted,
        )

    def _problem(self, figures: dict[str, Any]) -> str | None:
        if figures.get("file") == "written":
            return None
        if figures["nonzero"] and not figures["complex"]:
            return "the samples are real-valued: the receiver needs complex baseband, I and Q"
        if not figures["bursts"]:
            return _why_no_burst(figures)
        if self._file is None:
            return None
        if figures["file"] == "unheard":
            return "the bursts carry test bits, not a file: leave out the output file"
        lead = f"{self._file} was not written"
        if figures["file"] == "corrupt":
            return f"{lead}: every packet passed its CRC, but the whole fails its SHA-256"
        cut = ". The samples stop in the middle of a burst: is the recording truncated?"
        return f"{lead}: {_what_is_missing(figures)}{cut if figures['cut_short'] else ''}"


class _Ending:
    """Stops a live run after the last burst, or once bursts have stopped coming."""

    def __init__(
        self,
        receiver: Receiver,
        running: Running,
        idle: float | None,
        watch: Callable[[Status], object] | None,
    ) -> None:
        self._counters = (receiver.chain.synchronizer, receiver.sink)
        self._running, self._idle, self._watch = running, idle, watch
        self._heard = time.monotonic()
        self.came = False

    def watch(self, status: Status) -> None:
        if self._watch:
            self._watch(status)
        report = status[self._counters[0]]
        if not report.get("quiet"):
            self._heard = time.monotonic()
        silent = self._idle is not None and time.monotonic() - self._heard >= self._idle
        if (silent or report.get("complete")) and not (self.came or status.interrupted):
            self.came = True
            for block in self._counters:
                with suppress(ValueError):  # It has finished by itself.
                    self._running.set(block, over=True)
            self._running.stop()


def _refuse_to_replace(recording: RecordingSource, file: str | os.PathLike[str]) -> None:
    if Path(file).exists() and any(each.samefile(file) for each in recording.files):
        raise ValueError(f"writing {file} would destroy the recording: choose another name")


def _why_no_burst(figures: dict[str, Any]) -> str:
    if not figures["samples"]:
        return "no samples came: check the address, and that the other end is sending"
    if figures["refusal"]:
        return f"no burst could be used: {figures['refusal']}"
    if figures["cut_short"]:
        return "the samples stop in the middle of the first burst: is the recording truncated?"
    if figures["bursts_broken"]:
        return "every burst was broken by lost or invalid samples"
    if figures["samples_invalid"] > figures["samples"] / 100:
        return "no burst was found, and many samples are NaN or huge: check the sample format"
    return (
        f"no burst was found in {figures['samples']:,} samples: check the frequency, the sample "
        "rate, the sample format and the oversampling"
    )


def _what_is_missing(figures: dict[str, Any], most: int = 8) -> str:
    if "size" not in figures:
        return "all of it is missing, since no packet passed its CRC"
    gaps = figures["missing"]
    if not gaps:
        return "the packet with its SHA-256 is missing"
    listed = ", ".join(f"{first}-{last}" for first, last in gaps[:most])
    more = " and more (--json lists them)" if len(gaps) > most else ""
    return f"{figures['bytes_missing']:,} of {figures['size']:,} bytes are missing: {listed}{more}"
