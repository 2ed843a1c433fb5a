"""The standard link: transmitter, emulated channel and receiver in one flowgraph."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from afdm_blocks import blocks, channels, dsp
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.blocks.modem.controller import realizations_at_once
from afdm_blocks.channels.antennas import Antennas
from afdm_blocks.checks import Array, choice, whole
from afdm_blocks.cores import cores
from afdm_blocks.dsp.equalizers.turbo import MAX_TURBO_ROUNDS
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME
from afdm_blocks.kinds import BITS, PATHS, TUNING
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated import (
    antennas,
    configuration_warnings,
    dataset,
    results,
    user_blocks,
    worst_case,
)
from afdm_blocks.link.emulated.burst_modem import BurstModem
from afdm_blocks.link.emulated.csi import CsiScheme
from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.link.emulated.parts import CATALOGS, Parts
from afdm_blocks.link.emulated.perfect_csi import PerfectCsi
from afdm_blocks.link.emulated.pilot_csi import PilotCsi
from afdm_blocks.link.emulated.results import BerSink, Result, Tuned
from afdm_blocks.link.emulated.settings import Settings, changed
from afdm_blocks.link.emulated.user_blocks import EDITS, Edits, edited
from afdm_blocks.runtime import Block, Flowgraph, RunError, Running, Status
from afdm_blocks.runtime.graph import MAX_COPIES

#: By the value of the setting `csi`.
SCHEMES: dict[str, type[CsiScheme]] = {"perfect": PerfectCsi, "estimated": BurstModem}
#: Subcarriers times frames in one batch: by default, and at most.
_BATCH_SAMPLES = 2**17
MAX_BATCH_SAMPLES = 2**20


def scheme_of(s: Settings) -> type[CsiScheme]:
    """How the receiver of a link with these settings knows the channel."""
    scheme = SCHEMES[choice("csi", s.csi, SCHEMES)]
    return PilotCsi if scheme is PerfectCsi and s.estimator is not None else scheme


class Link:
    """The blocks of the standard link, wired into `graph`. A bad setting raises ValueError.

    Args:
        settings: The defaults where None.
        realtime: Throttle the link to its sample rate.
        replicas: Copies of the equalizer, which take batches in turn. The counts are the same.
        first: The number of the first frame, to start in the middle of the stream.
        model: In place of the setting `channel`, which takes one too.
        controller: The setting, or a block in its place, for which the realizations are not
            checked. Its own waveform, equalizer, band and pruning then replace those settings.
        sink: In place of a plain `BerSink`.
        **changes: Settings to replace, and parameters of parts, such as `equalizer__damping`.

    Attributes:
        parts: The waveform, constellation, channel, equalizer and controller that it uses.
        csi: How its receiver knows the channel, which sets its blocks and its overhead.
        hold: Frames of data per channel realization.
        warnings: Of settings that have no effect or look like a mistake. Each is also issued.
        frame_bits: What the source gives a frame: with a code, its information bits.
        air: `csi`, if that is the burst modem. Missed bursts are then among a result's `frames`,
            with half their bits wrong.

    >>> Link(channel="awgn", ebn0=30, frames=10).run("inline").bit_errors
    0
    """

    #: The blocks in these places, which may be a user's. With `air` there is no modulator.
    #: With `turbo`, the turbo receiver stands as the equalizer.
    source: Block
    mapper: Block
    modulator: Block
    emulator: Block
    demodulator: Block
    equalizer: Block
    sink: Block

    #: Set it if `notes` will be called, and a first run compiles their kernels along with its own.
    wants_notes = False

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        realtime: bool = False,
        replicas: int = 1,
        first: int = 0,
        model: channels.Model | None = None,
        controller: Any = None,
        sink: Block | None = None,
        **changes: Any,
    ) -> None:
        named = changes.get("channel", (settings or Settings()).channel)
        if model is not None:
            changes["channel"] = model
        if controller is not None and not isinstance(controller, Block):
            changes["controller"], controller = controller, None
        s = changed(settings or Settings(), changes)
        self._settings, self._own_controller = s, controller
        scheme = scheme_of(s)
        edits = {} if s.blocks is None else EDITS.find(s.blocks)
        edits |= {name: [own] for name, own in (("controller", controller), ("sink", sink)) if own}
        self.warnings: list[str] = []
        if not scheme.has_controller and edits.get("controller"):
            del edits["controller"]
            kind = "estimated csi" if scheme is BurstModem else "an estimator"
            self.warnings.append(f"the controller block is not used: {kind} keeps c1 fixed")
        own = edits.get("controller", [])
        if len(own) == 1 and isinstance(own[0], blocks.Controller):
            self.controller = own[0]
            s, overruled = configuration_warnings.with_tuner(s, own[0].tuner)
            self.warnings += overruled

        n = whole("subcarriers", s.subcarriers, 8, 4096)
        whole("turbo", s.turbo, 0, MAX_TURBO_ROUNDS)
        batch = _BATCH_SAMPLES // (n * max(Antennas.of(s.antennas))) if s.batch is None else s.batch
        batch = whole(f"batch (at {n} subcarriers)", batch, 1, MAX_BATCH_SAMPLES // n)
        # A live change queues behind the paths already sent, so in real time fewer are sent ahead.
        self._live_batch = batch if realtime else 4 * batch
        self.parts = Parts.of(s)._replace(mapper_bits=user_blocks.mapper_bits(edits))
        self.settings, self.sample_rate = s, n * s.spacing
        self.csi = csi = self._make_csi(scheme, first, realtime)
        self.air = csi if isinstance(csi, BurstModem) else None
        self.fading, self.hold, self.frame_bits = csi.fading, csi.hold, csi.frame_bits
        self.noise_var = self.fading.noise_var
        if csi.has_controller and not own:
            self._check_tuning()

        source = blocks.BitSource(csi.frame_bits, csi.frames, seed=s.seed, batch=batch, first=first)
        self._wire(csi.blocks_from(source), edits, whole("replicas", replicas, 1, MAX_COPIES))
        self.warnings += self._warnings_of_settings()
        self._warn()
        if model is not None:  # The argument `model` does not show in `settings`.
            self.settings = replace(s, channel=named)

    @cached_property
    def controller(self) -> blocks.Controller:
        """With `air` it is not in the graph, and only describes the fixed choice of c1."""
        return blocks.Controller(**self.csi.tuner_settings())

    def _make_csi(self, scheme: type[CsiScheme], first: int, realtime: bool) -> CsiScheme:
        return scheme(self.parts, first, realtime)

    def _warnings_of_settings(self) -> list[str]:
        return [
            *configuration_warnings.unused_settings(self.parts, self.csi.ebn0),
            *configuration_warnings.unit_mistakes(self.parts),
            *antennas.warnings(self.parts, self.fading),
            *self.csi.warnings(),
        ]

    def _warn(self) -> None:
        for each in self.warnings:
            warnings.warn(each, stacklevel=3)

    def _check_tuning(self) -> None:
        """Refuse now what the controller would refuse for some realization in mid-run."""
        fading, frames = self.fading, self.settings.frames
        if frames is None or len(self._realizations(frames)) > worst_case.SAMPLED_REALIZATIONS:
            each = worst_case.realizations(fading)
        else:
            each = (fading.draw(number) for number in self._realizations(frames))
        self.controller.tuner.check(each, fading.n, fading.prefix)

    def _realizations(self, frames: int) -> range:
        """The numbers of the realizations that the link's first `frames` frames go through."""
        if not frames or not self.fading.channel.random:
            return range(min(frames, 1))
        return range(self.csi.first // self.hold, (self.csi.first + frames - 1) // self.hold + 1)

    def _wire(self, chain: Chain, edits: Edits, replicas: int) -> None:
        if "demapper" in edits and "demapper" not in chain and not self.parts.coded:
            chain["demapper"] = blocks.Demapper()  # Its place, for the user's.
        last = [*edited(chain, edits), *edits.get("before sink", ())][-1]
        self._has_own_source = "source" in edits
        chain["sink"] = sink = BerSink(
            "bits" if BITS in last.outputs.values() else "symbols",
            frames=None if self._has_own_source else self.settings.frames,
            first=self.csi.first,
            length=None if self._has_own_source else self.frame_bits,
        )
        if self.parts.has_pilots or "csi_error" in self.csi.unmodelled:
            sink.meter = self.csi.channel_error_meter()
        feeds = {PATHS: edited({"fading": self.fading}, edits)}
        if self.csi.has_controller:
            # What comes before the controller changes its CSI, not the channel.
            feeds[TUNING] = feeds[PATHS] + edited({"controller": self.controller}, edits)
        user_blocks.check_places(edits, [*["fading", "controller"][: len(feeds)], *chain])
        self.graph = graph = Flowgraph()
        self._own_blocks = [block for each in edits.values() for block in each]
        self._feeds, self._stream = feeds, edited(chain, edits)
        antennas.fit_ports(self._stream, self.parts)
        user_blocks.connect(graph, feeds, self._stream)

        placed = {name: (edits.get(name) or [block])[-1] for name, block in chain.items()}
        if "turbo" in placed:
            placed["equalizer"] = placed["turbo"]
        for name in placed.keys() & Link.__annotations__.keys():
            setattr(self, name, placed[name])
        self.csi.group(graph, chain | {"sink": self.sink})
        self._replicas = replicas
        if replicas > 1:
            graph.replicate(self.equalizer, replicas)

    def _get_ready(self, noise_var: float | None, placement: str = "inline") -> None:
        """Tell the blocks what is known of the run. `noise_var` is None if settings may change."""
        frames, is_plain = self.settings.frames, self.csi.burst_frames is None
        if frames is not None and is_plain and not self._has_own_source:
            self.fading.end = self.csi.first + frames
        per_frame = self.fading.joins_realizations and is_plain
        parts = self.parts
        compares = self.wants_notes and results.approximates_mmse(parts.equalizer)
        hints = CompileHints(
            noise_var, self.fading.n, per_frame, parts.has_pilots, parts.has_antennas, compares
        )
        if placement == "processes":
            hints = hints._replace(threads=max(1, cores() // self._replicas))
        for block in self.graph.blocks.values():
            if isinstance(block, blocks.Controller | blocks.Equalizer):
                block.compile_hints = hints

    @property
    def unpredicted(self) -> str | None:
        """The effect that the predicted BER cannot model, in words, or None."""
        if self.parts.coded:
            return "the errors after decoding"
        if not self.parts.equalizer.predictable:
            label = CATALOGS["equalizer"].label(self.settings.equalizer)
            return f"{label}, which is not linear or has no exact variances"
        if not (points := self.parts.constellation).is_circular:
            return f"{points.name}, whose interference is not circular"
        return next((f"the effect of {results.in_words(n)}" for n in self.csi.unmodelled), None)

    def run(
        self, placement: str = "processes", progress: Callable[[Result], object] | None = None
    ) -> Result:
        """Run once, as `Flowgraph.run` does. Make a new link for another run."""
        self._get_ready(self.noise_var, placement)
        watch = None if progress is None else lambda status: progress(self.result(status))
        try:
            return self.result(self.graph.run(placement, watch))
        except RunError as error:
            raise user_blocks.blame_also(error, self.graph, self._own_blocks) from error.__cause__

    def start(self, placement: str = "processes") -> RunningLink:
        """Like `run`, but return once frames flow, so that settings can be changed."""
        self._get_ready(None, placement)
        self.fading.batch = self._live_batch
        if self.csi.has_controller:
            self.fading.batch_realizations = realizations_at_once(self.controller.tuner)
        return RunningLink(self, self.graph.start(placement))

    def dataset(self, frames: int | None = None, *, matrices: bool = False) -> dict[str, Array]:
        """The link's first `frames` frames as arrays, each with a row for every frame.

        They are the frames that `run` sends, and the link can still be run.

        Args:
            frames: None means the setting.
            matrices: Also give H, complex64 (frames, n, n): received = H·symbols + noise.

        Returns:
            `bits`, from the source; `symbols`, as they are modulated, with any pilots; `received`,
            after the demodulator; the true `gains`, `delays` and `dopplers`; `noise_var`; and `c1`
            and `c2` if the waveform has them. With antennas, a row has one antenna after another.

        >>> Link(subcarriers=64, equalizer="mmse").dataset(10)["received"].shape
        (10, 64)
        """
        count = whole("frames", self.settings.frames if frames is None else frames, 1, MAX_FRAME)
        dataset.check_size(
            count, self.fading.n, self.parts.antennas, matrices, "take fewer, or use Link.batches"
        )
        (whole_set,) = self.batches(count, count, matrices=matrices)
        return whole_set

    def batches(
        self, size: int, frames: int | None = None, *, matrices: bool = False
    ) -> Iterator[dict[str, Array]]:
        """The same as `dataset`, `size` frames at a time, in memory that does not grow.

        They have no end if both `frames` and that setting are None.
        """
        if self.air:
            raise ValueError("a data set has plain frames: give an estimator, not estimated csi")
        size = whole("size", size, 1, MAX_FRAME)
        dataset.check_size(
            size, self.fading.n, self.parts.antennas, matrices, "take a smaller size"
        )
        # Another link like this one, so that its blocks have seen no frame.
        settings, own = self._settings, self._own_controller
        settings = settings if frames is None else replace(settings, frames=frames)
        with suppress(Exception):  # A user's block that cannot be copied serves both links.
            settings, own = replace(settings, blocks=deepcopy(settings.blocks)), deepcopy(own)
        return QuietLink(settings, first=self.csi.first, controller=own).own_batches(size, matrices)

    def result(self, status: Status) -> Result:
        """The counts in a status of `graph`."""
        counts = Result.from_report(status[self.sink])
        slots = counts.frames * self.csi.slots(self.hold) / self.hold
        samples = slots * (self.fading.n + self.fading.prefix)
        # The frames of a missed burst are among those counted, unlike other lost frames.
        sent = counts.frames + (0 if self.air else counts.frames_lost)
        fillers = (b for b in self.graph.blocks.values() if isinstance(b, blocks.ErasureFiller))
        erased = sum(status[each].get("frames_lost", 0) for each in fillers)
        amplifiers = (b for b in self.graph.blocks.values() if type(b) is blocks.Amplifier)
        amplified = {key: value for each in amplifiers for key, value in status[each].items()}
        if self.parts.coded and samples:
            right = (counts.frames - counts.frame_errors) * self.frame_bits
            counts = replace(counts, goodput=right / samples * self.sample_rate)
        return replace(
            counts,
            frames_lost=counts.frames_lost + erased,
            draws=len(self._realizations(sent)),
            seconds=status.seconds,
            samples_per_second=samples / status.seconds if status.seconds else 0.0,
            interrupted=status.interrupted,
            extra={**counts.extra, **self.csi.overhead, **amplified},
        )

    def notes(self, result: Result) -> list[str]:
        """What to know before quoting `result`. Comparing with mmse can take a second."""
        given = self.csi, self.controller.tuner
        found = list(results.settings_notes(*given, result.predicted_ber is not None))
        found += results.unsent_bits_note(self.csi, result.bits // max(result.frames, 1))
        uncoded = result.predicted_ber or result.raw_ber
        if uncoded is None and results.has_plain_ber(self.csi):
            uncoded = result.ber
        if uncoded and result.bit_errors >= results.ENOUGH_ERRORS and not result.changes:
            draws = self._realizations(result.frames)
            frames, error = result.frames // len(draws), result.extra.get("nmse", 0.0)
            found += results.floor_note(*given, draws, frames, uncoded, 1.0, error)
        return found

    def tune(self) -> Tuned:
        """Tune for frame 0 alone, without running the link."""
        paths, n = self.fading.draw(0), self.fading.n
        self.controller.compile_hints = CompileHints(self.noise_var)
        self.controller.prepare()
        began = time.perf_counter()
        tuning = self.controller.tuner.tune(
            paths, self.noise_var, n, self.fading.prefix, exact=True
        )
        seconds = time.perf_counter() - began
        if (equalizer := self.parts.equalizer.ber_predictor()) is None:
            return Tuned(paths, tuning, None, seconds)
        points = self.parts.constellation
        given = ([[0] * n * paths.antennas[0]], tuning.waveform, paths, self.noise_var, equalizer)
        estimate = dsp.equalize(*given, widths=tuning.widths, qam=points, exact=True)
        ber = points.ber(1 / estimate.variances.clip(min=1e-300)).mean()
        return Tuned(paths, tuning, float(ber), seconds)


class QuietLink(Link):
    """A link that issues no warnings, for settings whose warnings have been given."""

    def _warn(self) -> None:
        pass

    def own_batches(self, size: int, matrices: bool) -> Iterator[dict[str, Array]]:
        """`batches` from this link's own blocks, in place of a run."""
        self._get_ready(self.noise_var)
        stream = [each for each in self._stream if not isinstance(each, blocks.PilotEstimator)]
        return dataset.batches(self._feeds, stream, size, matrices)


class RunningLink:
    """A run, from `Link.start`. Any thread may use it.

    Leaving a `with` statement stops the run and waits for it, or aborts it on an exception.

    Attributes:
        flowgraph: The same run as the runtime sees it, for taps and each block's figures.
        knobs: What can be changed, with the present `values` and the number of `changes`.

    >>> from afdm_blocks.link import Link
    >>> with Link(frames=None).start("inline") as running:
    ...     running.set(ebn0=5, equalizer="mmse")
    ...     running.stop().frames_lost
    1
    0
    """

    def __init__(self, link: Link, flowgraph: Running) -> None:
        self._link = link
        self.flowgraph = flowgraph
        wired = list(flowgraph.blocks.values())
        is_tuned = link.csi.has_controller and any(block is link.controller for block in wired)
        tuner = link.controller.tuner if is_tuned else None
        self.knobs = Knobs(flowgraph, link.fading, tuner, link.csi.noise, link.csi.fixed_settings)

    def set(self, **changes: Any) -> int:
        """Change `ebn0` or `esn0`, `speed`, `band`, `controller`, `equalizer`, c1 or `widths`.

        They act together on one frame. It and the frames after it carry the number that is
        returned, as the tag `change`. A part is one of ours, or the one that the link began with.

        Raises:
            ValueError: A value is bad, or would fail on some realization. The run goes on
                unchanged.
        """
        return self.knobs.set(**changes)

    def result(self) -> Result:
        """The counts so far."""
        return self._result(self.flowgraph.status())

    def wait(
        self, timeout: float | None = None, progress: Callable[[Result], object] | None = None
    ) -> Result:
        """Wait for the last frame or Ctrl-C, as `Running.wait` does, and give the counts."""
        watch = None if progress is None else lambda status: progress(self._result(status))
        return self._result(self.flowgraph.wait(timeout, watch))

    def stop(self, timeout: float | None = None) -> Result:
        """Send no more, and give the counts once the frames under way have arrived."""
        return self._result(self.flowgraph.stop(timeout))

    def _result(self, status: Status) -> Result:
        result, csi = self._link.result(status), self._link.csi
        extra = dict(result.extra)
        if "ebn0_with_pilots" in extra and self.knobs.changes:
            extra["ebn0_with_pilots"] += self.knobs.values.get("ebn0", csi.ebn0) - csi.ebn0
        return replace(result, changes=self.knobs.changes, extra=extra)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self.flowgraph.__exit__(*failure)
