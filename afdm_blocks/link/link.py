"""The standard link: transmitter, emulated channel and receiver in one flowgraph."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from afdm_blocks import blocks, channels, dsp
from afdm_blocks.checks import choice, whole
from afdm_blocks.link.estimated import EmulatedAir
from afdm_blocks.link.hardest import SAMPLED_DRAWS, hardest_draws
from afdm_blocks.link.knobs import Knobs
from afdm_blocks.link.settings import Settings
from afdm_blocks.runtime import Block, Flowgraph, Running, Status
from afdm_blocks.runtime.graph import MAX_COPIES

#: Subcarriers times frames in one batch: by default, and at most.
_BATCH_SAMPLES = 2**17
MAX_BATCH_SAMPLES = 2**20


@dataclass(frozen=True)
class Result:
    """The counts of a run, so far or in all. A rate is None while there are no frames.

    Attributes:
        evm: RMS error of the unbiased symbols, as a ratio.
        predicted_ber: What the equalizer's variances imply for the same frames.
        draws: Channel draws that the frames went through.
        changes: Changes of settings that were made while it ran.
        seconds: Without start-up and compilation.
        samples_per_second: Prefixes included.
    """

    frames: int = 0
    bits: int = 0
    bit_errors: int = 0
    ber: float | None = None
    predicted_ber: float | None = None
    frame_errors: int = 0
    frames_lost: int = 0
    evm: float | None = None
    draws: int = 0
    changes: int = 0
    seconds: float = 0.0
    samples_per_second: float = 0.0
    interrupted: bool = False


class Tuned(NamedTuple):
    """The controller's choice for frame 0. For "ep" the predicted BER is that of "mmse"."""

    paths: dsp.Paths
    tuning: dsp.Tuning
    predicted_ber: float
    seconds: float


class Link:
    """The blocks of the standard link, wired into `graph`. A bad setting raises ValueError.

    Args:
        settings: The defaults where None.
        realtime: Throttle the link to its sample rate.
        replicas: Copies of the equalizer, which take batches in turn. The counts are the same.
        first: The number of the first frame, for a stretch from the middle of the stream.
        model: In place of the channel that the settings describe.
        controller: The setting, or a block in its place, for which the draws are not checked.
            The block's own waveform, equalizer, band and pruning then replace those settings.
        sink: In place of a plain `BerSink`.
        **changes: Settings to replace.

    Attributes:
        hold: Frames of data a draw.
        air: The air interface, where the channel is estimated. Missed bursts are then among a
            result's `frames`, with half their bits wrong.

    >>> Link(channel="awgn", ebn0=30, frames=10).run("inline").bit_errors
    0
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        realtime: bool = False,
        replicas: int = 1,
        first: int = 0,
        model: channels.Model | None = None,
        controller: str | blocks.Controller | None = None,
        sink: blocks.BerSink | None = None,
        **changes: Any,
    ) -> None:
        if isinstance(controller, str):
            changes["controller"], controller = controller, None
        self.settings = s = replace(settings or Settings(), **changes)
        n, qam = whole("subcarriers", s.subcarriers, 8, 4096), dsp.Qam(s.qam)
        self.noise_var = qam.noise_var(s.ebn0)
        batch = _BATCH_SAMPLES // n if s.batch is None else s.batch
        batch = whole(f"batch (at {n} subcarriers)", batch, 1, MAX_BATCH_SAMPLES // n)
        self._batch = batch
        # A change waits behind the paths under way. Flat out, they last a fraction as long.
        self._steered_span = batch if realtime else 4 * batch
        self.sink = sink or blocks.BerSink(frames=s.frames, first=first)
        self.air: EmulatedAir | None = None
        if choice("csi", s.csi, ("perfect", "estimated")) == "estimated":
            self._wire_air(realtime, replicas, first, model)
            return
        before, after = _impairments(s)

        self.source = blocks.BitSource(
            n * qam.bits, s.frames, seed=s.seed, batch=batch, first=first
        )
        extra_prefix = sum(getattr(each, "reach", 0) for each in after)
        self.fading = _fading(s, self.noise_var, extra_prefix, first, model)
        for each in after:
            if isinstance(each, blocks.ClockOffset):
                each.frame_drift(self.fading.prefix + n)
        self.controller = controller or blocks.Controller(
            s.controller,
            waveform=s.waveform,
            equalizer=s.equalizer,
            qam=s.qam,
            band=s.band,
            pruning=s.pruning,
            c1_index=s.c1_index,
            widths=s.widths,
        )
        self.mapper, self.modulator = blocks.QamMapper(s.qam), blocks.Modulator()
        self.emulator, self.demodulator = blocks.ChannelEmulator(s.seed), blocks.Demodulator()
        self.equalizer = blocks.Equalizer(rounds=s.rounds)
        self.sample_rate, self.hold = n * s.spacing, self.fading.hold
        if realtime:
            before.append(blocks.Throttle(self.sample_rate))
        if controller is None:
            self._check_draws()

        self.graph = Flowgraph()
        self.graph.connect(self.fading, self.controller, self.modulator)
        self.graph.connect(self.fading, self.emulator)
        self.graph.connect(self.source, self.mapper, self.modulator, *before, self.emulator)
        self.graph.connect(self.emulator, *after, self.demodulator, self.equalizer, self.sink)
        self.graph.replicate(self.equalizer, whole("replicas", replicas, 1, MAX_COPIES))

    def _wire_air(
        self, realtime: bool, replicas: int, first: int, model: channels.Model | None
    ) -> None:
        s = self.settings
        reach = _fading(replace(s, prefix=None, hold=None), 0, 0, 0, model).channel.reach
        self.air = air = EmulatedAir(s, reach, first)
        self.noise_var *= air.energy
        slots = replace(s, prefix=air.layout.prefix, hold=air.slots(air.hold))
        self.fading = _fading(slots, self.noise_var, 0, air.slots(first), model)
        self.sample_rate, self.hold = air.layout.n * s.spacing, air.hold
        self.source = blocks.BitSource(
            air.layout.frame_bits, s.frames, seed=s.seed, batch=self._batch, first=first
        )
        # It is not wired: it only describes the fixed choice.
        self.controller = blocks.Controller("fixed", equalizer=s.equalizer, **air.tuning)
        self.mapper, self.emulator = blocks.QamMapper(s.qam), blocks.ChannelEmulator(s.seed)
        self.demodulator, self.equalizer = air.chain.demodulator, air.chain.equalizer
        before: list[Block] = [] if s.clip is None else [blocks.Clipper(s.clip)]
        if realtime:
            before.append(blocks.Throttle(self.sample_rate))

        self.graph = Flowgraph()
        self.graph.connect(self.fading, self.emulator)
        self.graph.connect(self.source, self.mapper, air.builder, *before, self.emulator)
        self.graph.connect(self.emulator, *air.after, self.sink)
        self.graph.group(self.source, self.mapper, air.builder)
        self.graph.group(air.chain.estimator, air.chain.demodulator)
        self.graph.group(air.chain.guard_remover, air.filler, self.sink)
        self.graph.replicate(self.equalizer, whole("replicas", replicas, 1, MAX_COPIES))

    def _check_draws(self) -> None:
        fading, frames = self.fading, self.settings.frames
        if frames is None or self._draws(frames) > SAMPLED_DRAWS:
            each = hardest_draws(fading)
        else:
            each = (fading.draw(number) for number in range(self._draws(frames)))
        self.controller.tuner.check(each, fading.n, fading.prefix)

    def _draws(self, frames: int) -> int:
        return -(-frames // self.hold) if self.fading.channel.random else min(frames, 1)

    def run(
        self, placement: str = "processes", progress: Callable[[Result], object] | None = None
    ) -> Result:
        """Run once, as `Flowgraph.run` does. Make a new link for another run."""
        watch = None if progress is None else lambda status: progress(self.result(status))
        return self.result(self.graph.run(placement, watch))

    def start(self, placement: str = "processes") -> RunningLink:
        """Like `run`, but return once frames flow, so that settings can be changed."""
        self.fading.batch = self._steered_span
        return RunningLink(self, self.graph.start(placement))

    def result(self, status: Status) -> Result:
        """The counts in a status of `graph`."""
        counts = Result(**status[self.sink])
        samples: float = counts.frames * (self.fading.n + self.fading.prefix)
        if self.air:
            samples *= self.air.slots(self.hold) / self.hold
            lost = counts.frames_lost + status[self.air.filler].get("frames_lost", 0)
            counts = replace(counts, frames_lost=lost)
        return replace(
            counts,
            draws=self._draws(counts.frames),
            seconds=status.seconds,
            samples_per_second=samples / status.seconds if status.seconds else 0.0,
            interrupted=status.interrupted,
        )

    def tune(self) -> Tuned:
        """Tune for frame 0 alone, without running the link."""
        s, paths = self.settings, self.fading.draw(0)
        self.controller.prepare()
        began = time.perf_counter()
        tuning = self.controller.tuner.tune(
            paths, self.noise_var, self.fading.n, self.fading.prefix
        )
        seconds = time.perf_counter() - began
        estimate = dsp.equalize(
            [[0] * self.fading.n],
            tuning.waveform,
            paths,
            self.noise_var,
            "mmse" if s.equalizer == "ep" else s.equalizer,
            widths=tuning.widths,
            exact=True,
        )
        ber = dsp.Qam(s.qam).ber(1 / estimate.variances.clip(min=1e-300)).mean()
        return Tuned(paths, tuning, float(ber), seconds)


def _fading(
    s: Settings, noise_var: float, extra_prefix: int, first: int, made: channels.Model | None
) -> blocks.Fading:
    names = ("speed", "carrier", "max_doppler", "gains", "sinusoids", "delay_spread")
    model = {name: getattr(s, name) for name in (*names, "doppler_offset", "delay_offset")}
    model.update(n=s.subcarriers, spacing=s.spacing)
    channel, prefix = made or s.channel, s.prefix
    if made:
        model = {"n": s.subcarriers, "spacing": s.spacing}
    if prefix is None and extra_prefix:
        prefix = (made or channels.model(s.channel, **model)).reach + extra_prefix
        if prefix > s.subcarriers:
            raise ValueError(
                f"the channel and the timing and clock offsets need a prefix of {prefix} samples, "
                f"more than a frame of {s.subcarriers}: use more subcarriers or shorter delays"
            )
    return blocks.Fading(
        channel, noise_var, prefix=prefix, hold=s.hold, seed=s.seed, first=first, **model
    )


def _impairments(s: Settings) -> tuple[list[Block], list[Block]]:
    """The blocks that the settings ask for, before the channel and after it."""
    before: list[Block] = [] if s.clip is None else [blocks.Clipper(s.clip)]
    after: list[Block] = []
    if s.timing_offset:
        after.append(blocks.TimingOffset(s.timing_offset))
    if s.clock_offset:
        after.append(blocks.ClockOffset(s.clock_offset))
    if s.carrier_offset:
        after.append(blocks.CarrierOffset(s.carrier_offset, spacing=s.spacing))
    if s.phase_noise:
        after.append(blocks.PhaseNoise(s.phase_noise, spacing=s.spacing, seed=s.seed, tracked=True))
    return before, after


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
        self.knobs = Knobs(flowgraph, link.fading, link.controller, link.air)

    def set(self, **changes: Any) -> int:
        """Change `ebn0`, `speed`, `band`, `controller`, `equalizer`, `c1_index` or `widths`.

        They act together on one frame. It and the frames after it carry the number that is
        returned, as the tag `change`.

        Raises:
            ValueError: A value is bad, or would fail on some draw. The run goes on unchanged.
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
        return replace(self._link.result(status), changes=self.knobs.changes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self.flowgraph.__exit__(*failure)
