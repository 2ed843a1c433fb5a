"""The standard link: transmitter, emulated channel and receiver in one flowgraph."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from afdm_blocks import blocks, channels, dsp
from afdm_blocks.blocks.modem.controller import draws_at_once
from afdm_blocks.blocks.modem.outlook import Outlook
from afdm_blocks.channels.catalog import max_shift
from afdm_blocks.channels.user_models import UserFactory
from afdm_blocks.checks import choice, whole
from afdm_blocks.dsp.tuning.catalog import FIXED
from afdm_blocks.dsp.turbo import MAX_TURBO_ROUNDS
from afdm_blocks.kinds import BITS, PATHS, TUNING
from afdm_blocks.link import chains
from afdm_blocks.link.emulated import configuration_warnings, impairments, perfect_csi, result_notes
from afdm_blocks.link.emulated.burst_modem import EmulatedAir
from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.link.emulated.noise import Noise
from afdm_blocks.link.emulated.parts import CATALOGS, Parts
from afdm_blocks.link.emulated.results import BerSink, Result, Tuned
from afdm_blocks.link.emulated.settings import (
    SPECS,
    TUNER_FIELDS,
    Settings,
    changed,
    is_default,
    no_effect,
    unused,
)
from afdm_blocks.link.emulated.user_blocks import (
    EDITS,
    Edits,
    blame_also,
    check_places,
    connect,
    edited,
)
from afdm_blocks.link.emulated.worst_case import SAMPLED_DRAWS, hardest_draws
from afdm_blocks.parts.origin import Adaptor
from afdm_blocks.runtime import Block, Flowgraph, RunError, Running, Status
from afdm_blocks.runtime.graph import MAX_COPIES

#: Subcarriers times frames in one batch: by default, and at most.
_BATCH_SAMPLES = 2**17
MAX_BATCH_SAMPLES = 2**20


class Link:
    """The blocks of the standard link, wired into `graph`. A bad setting raises ValueError.

    Args:
        settings: The defaults where None.
        realtime: Throttle the link to its sample rate.
        replicas: Copies of the equalizer, which take batches in turn. The counts are the same.
        first: The number of the first frame, for a stretch from the middle of the stream.
        model: In place of the setting `channel`, which takes one too.
        controller: The setting, or a block in its place, for which the draws are not checked.
            The block's own waveform, equalizer, band and pruning then replace those settings.
        sink: In place of a plain `BerSink`.
        **changes: Settings to replace, and parameters of parts, such as `equalizer__damping`.

    Attributes:
        hold: Frames of data a draw.
        warnings: Of settings that have no effect or look like a slip. Each is also issued.
        frame_bits: What the source gives a frame: with a code, its information bits.
        air: The air interface, where the channel is estimated. Missed bursts are then among a
            result's `frames`, with half their bits wrong.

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

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        realtime: bool = False,
        replicas: int = 1,
        first: int = 0,
        model: channels.Model | None = None,
        controller: Any = None,
        sink: blocks.BerSink | None = None,
        **changes: Any,
    ) -> None:
        named = changes.get("channel", (settings or Settings()).channel)
        if model is not None:
            changes["channel"] = model
        if controller is not None and not isinstance(controller, Block):
            changes["controller"], controller = controller, None
        s = changed(settings or Settings(), changes)
        choice("csi", s.csi, ("perfect", "estimated"))
        edits = {} if s.blocks is None else EDITS.find(s.blocks)
        edits |= {name: [own] for name, own in (("controller", controller), ("sink", sink)) if own}
        self.warnings: list[str] = []
        self._parts = self._with_controller(Parts.of(s), edits)
        self.settings, self._first = self._parts.settings, first

        n = whole("subcarriers", s.subcarriers, 8, 4096)
        batch = _BATCH_SAMPLES // n if s.batch is None else s.batch
        self._batch = whole(f"batch (at {n} subcarriers)", batch, 1, MAX_BATCH_SAMPLES // n)
        # A change waits behind the paths under way. Flat out, they last a fraction as long.
        self._steered_span = self._batch if realtime else 4 * self._batch
        self.sample_rate = n * s.spacing
        self.air: EmulatedAir | None = None
        self._encoder = self._coding(n)
        between = impairments.channel(
            s, self.sample_rate if realtime else None, not self._parts.estimated
        )
        chain = (
            self._air_chain(between) if self._parts.estimated else self._told_chain(between, edits)
        )
        self.noise_var = self.fading.noise_var
        self._wire(chain, edits, whole("replicas", replicas, 1, MAX_COPIES))

        idle = sorted(
            unused(self._parts) - ({"ebn0"} if abs(s.ebn0 - self._ebn0) < 1e-6 else set())
        )
        self.warnings += [no_effect(name) for name in idle if not is_default(s, name)]
        self.warnings += configuration_warnings.slips(self._parts)
        self.warnings += configuration_warnings.padding(self._encoder)
        self._warn()
        if model is not None:  # As released, it is no setting.
            self.settings = replace(self.settings, channel=named)

    def _warn(self) -> None:
        for doubt in self.warnings:
            warnings.warn(doubt, stacklevel=3)

    def _with_controller(self, parts: Parts, edits: Edits) -> Parts:
        """A `Controller` block brings its own settings."""
        s, own = parts.settings, edits.get("controller", [])
        if own and parts.estimated:
            del edits["controller"]
            self.warnings.append("the controller block is not used: estimated csi keeps c1 fixed")
        if parts.estimated or len(own) != 1 or not isinstance(own[0], blocks.Controller):
            return parts
        brought = {name: getattr(own[0].tuner, field) for name, field in TUNER_FIELDS.items()}
        ours = self._tuner_settings(parts)
        self.warnings += [
            f"{name} has no effect here: the controller block has its own"
            for name, field in TUNER_FIELDS.items()
            if not is_default(s, name) and repr(ours[field]) != repr(brought[name])
        ]
        return Parts.of(replace(s, **brought))

    @staticmethod
    def _tuner_settings(parts: Parts) -> dict[str, Any]:
        return {field: getattr(parts.settings, name) for name, field in TUNER_FIELDS.items()}

    def _coding(self, n: int) -> blocks.Encoder | None:
        whole("turbo", self.settings.turbo, 0, MAX_TURBO_ROUNDS)
        if not self._parts.coded or self._parts.estimated:
            return None
        return blocks.Encoder(self.settings.code, n * self._parts.constellation.bits)

    def _told_chain(self, between: chains.Chain, edits: Edits) -> chains.Chain:
        s, parts = self.settings, self._parts
        self._noise = Noise(parts.constellation, rate=self._encoder.rate if self._encoder else 1.0)
        self._usual_prefix = self._model.reach + sum(
            getattr(b, "reach", 0) for b in between.values()
        )
        only = parts.waveform.only
        prefix = getattr(only, "prefix", None) if s.prefix is None else s.prefix
        if prefix is None and self._model.reach <= s.subcarriers < self._usual_prefix:
            raise ValueError(
                f"the channel and the timing and clock offsets need a prefix of "
                f"{self._usual_prefix} samples, more than a frame of {s.subcarriers}: "
                "use more subcarriers or shorter delays"
            )
        prefix = self._usual_prefix if prefix is None else prefix
        self.fading = self._fading(prefix, s.hold, self._first)
        self.hold, n = self.fading.hold, self.fading.n
        for each in between.values():
            if isinstance(each, blocks.ClockOffset):
                each.frame_drift(prefix + n)

        own = edits.get("controller", [])
        if len(own) == 1 and isinstance(own[0], blocks.Controller):
            self.controller = own[0]
        else:
            tuner = self._tuner_settings(parts) | {"qam": parts.constellation}
            if type(parts.constellation) is dsp.Qam:
                tuner["qam"] = parts.constellation.order
            if isinstance(parts.waveform, Adaptor):
                # It is made here once, so that every block's process knows that very waveform.
                tuner["waveform"] = replace(parts.waveform, source=parts.waveform.make(n, prefix))
            if not (parts.controller.keeps_settings or parts.controller.runs_search):
                tuner["doppler"] = self._doppler
            self.controller = blocks.Controller(**tuner)
            if not own:
                self._check_draws()
        length, encoder = n * parts.constellation.bits, self._encoder
        source = self._source(encoder.bits if encoder else length, s.frames)
        chain = chains.transmit(source, parts.constellation, encoder=encoder) | between
        receiver = chains.receive(s.equalizer, s.rounds)
        return chain | perfect_csi.decoding(receiver, s, length, bool(self._untold))

    def _air_chain(self, between: chains.Chain) -> chains.Chain:
        self.air = air = EmulatedAir(self._parts, self._model.reach, self._first)
        rate = air.header.frame_bits / air.layout.frame_bits
        self._noise = Noise(self._parts.constellation, air.energy, rate)
        self._usual_prefix = air.usual_prefix
        self.fading = self._fading(air.layout.prefix, air.slots(air.hold), air.slots(self._first))
        self.hold = air.hold
        # It is not wired: it only describes the fixed choice.
        self.controller = blocks.Controller(FIXED, equalizer=self.settings.equalizer, **air.tuning)
        source = self._source(air.header.frame_bits, air.frames)
        chain = chains.transmit(source, self._parts.constellation, air.builder, air.encoder)
        chain |= between | air.receiving
        air.after = list(chain.values())[list(chain).index("emulator") + 1 :]
        return chain

    def _source(self, length: int, frames: int | None) -> blocks.BitSource:
        s, self.frame_bits = self.settings, length
        return blocks.BitSource(length, frames, seed=s.seed, batch=self._batch, first=self._first)

    def _channel_settings(self) -> dict[str, Any]:
        s, is_own = self.settings, isinstance(self._parts.channel, UserFactory)
        # A named channel checks even the settings that it ignores.
        names = [
            n
            for n, spec in SPECS.items()
            if spec.goes_to == "channel" and not (is_own and spec.scope)
        ]
        return {"n": s.subcarriers, "spacing": s.spacing, **{n: getattr(s, n) for n in names}}

    @cached_property
    def _model(self) -> channels.Model:
        return channels.model(self._parts.channel, **self._channel_settings())

    @property
    def _ebn0(self) -> float:
        s = self.settings
        return s.ebn0 if s.esn0 is None else self._noise.ebn0_of(s.esn0)

    @cached_property
    def _doppler(self) -> float:
        """The largest shift in subcarrier spacings, apart from the known offset."""
        s = self.settings
        if not self._parts.channel.fades:
            count = SAMPLED_DRAWS if self.fading.channel.random else 1
            shifts = (self.fading.draw(number).dopplers for number in range(count))
            return max(float(np.abs(each + s.doppler_offset / s.spacing).max()) for each in shifts)
        return max_shift(s.carrier, s.speed, s.max_doppler, s.normalized_doppler, s.spacing)

    def _fading(self, prefix: int, hold: int | None, first: int) -> blocks.Fading:
        s = self.settings
        return blocks.Fading(
            self._parts.channel,
            self._noise.variance(self._ebn0),
            prefix=prefix,
            hold=hold,
            seed=s.seed,
            first=first,
            **self._channel_settings(),
        )

    def _wire(self, chain: chains.Chain, edits: Edits, replicas: int) -> None:
        last = [*edited(chain, edits), *edits.get("before sink", ())][-1]
        self._has_own_source = "source" in edits
        chain["sink"] = BerSink(
            "bits" if BITS in last.outputs.values() else "symbols",
            frames=None if self._has_own_source else self.settings.frames,
            first=self._first,
            length=None if self._has_own_source else self.frame_bits,
        )
        feeds = {PATHS: edited({"fading": self.fading}, edits)}
        if not self.air:
            # What comes before the controller changes what it is told, not the channel.
            feeds[TUNING] = feeds[PATHS] + edited({"controller": self.controller}, edits)
        check_places(edits, [*["fading", "controller"][: len(feeds)], *chain])
        self.graph = graph = Flowgraph()
        self._own_blocks = [block for each in edits.values() for block in each]
        connect(graph, feeds, edited(chain, edits))

        placed = {name: (edits.get(name) or [block])[-1] for name, block in chain.items()}
        if "turbo" in placed:
            placed["equalizer"] = placed["turbo"]
        for name in placed.keys() & Link.__annotations__.keys():
            setattr(self, name, placed[name])
        if self.air:
            chains.group_for_the_air(graph, chain | {"sink": self.sink})
        if replicas > 1:
            graph.replicate(self.equalizer, replicas)

    def _check_draws(self) -> None:
        fading, frames = self.fading, self.settings.frames
        if frames is None or len(self._draws(frames)) > SAMPLED_DRAWS:
            each = hardest_draws(fading)
        else:
            each = (fading.draw(number) for number in self._draws(frames))
        self.controller.tuner.check(each, fading.n, fading.prefix)

    def _draws(self, frames: int) -> range:
        """The numbers of those that the first so many frames meet."""
        if not frames or not self.fading.channel.random:
            return range(min(frames, 1))
        return range(self._first // self.hold, (self._first + frames - 1) // self.hold + 1)

    def _end_the_draws(self) -> None:
        frames = self.settings.frames
        if frames is not None and not self.air and not self._has_own_source:
            self.fading._stop = self._first + frames

    def _foresee(self, noise_var: float | None, n: int | None) -> None:
        for block in (self.controller, *self.graph.blocks.values()):
            if isinstance(block, blocks.Controller | blocks.Equalizer):
                block._outlook = Outlook(noise_var, n, self.fading._mixes and not self.air)

    def _knobs(self, running: Running) -> Knobs:
        wired = [b for b in running.blocks.values() if b is self.fading or b is self.controller]
        return Knobs(
            running, self.fading, self.controller if len(wired) == 2 else None, self._noise
        )

    @property
    def unpredicted(self) -> str | None:
        """What the predicted BER does not follow, if anything."""
        if self._parts.coded:
            return "the errors after decoding"
        if not self._parts.equalizer.predictable:
            label = CATALOGS["equalizer"].label(self.settings.equalizer)
            return f"{label}, which is not linear or has no exact variances"
        if not (points := self._parts.constellation).is_circular:
            return f"{points.name}, whose interference is not circular"
        return f"the effect of {self._untold[0]}" if self._untold else None

    @property
    def _untold(self) -> list[str]:
        """What acts on the frames without the receiver's knowing."""
        names = [n for n, spec in SPECS.items() if spec.untold and not is_default(self.settings, n)]
        return [*names, "a short prefix"] if self._is_prefix_short else names

    @property
    def _is_prefix_short(self) -> bool:
        return self.fading.prefix < self._usual_prefix

    def run(
        self, placement: str = "processes", progress: Callable[[Result], object] | None = None
    ) -> Result:
        """Run once, as `Flowgraph.run` does. Make a new link for another run."""
        self._end_the_draws()
        self._foresee(self.noise_var, self.fading.n)
        watch = None if progress is None else lambda status: progress(self.result(status))
        try:
            return self.result(self.graph.run(placement, watch))
        except RunError as error:
            raise blame_also(error, self.graph, self._own_blocks) from error.__cause__

    def start(self, placement: str = "processes") -> RunningLink:
        """Like `run`, but return once frames flow, so that settings can be changed."""
        self._end_the_draws()
        self._foresee(None, self.fading.n)
        self.fading.batch = self._steered_span
        self.fading._most_draws = draws_at_once(self.controller.tuner)
        return RunningLink(self, self.graph.start(placement))

    def result(self, status: Status) -> Result:
        """The counts in a status of `graph`."""
        counts = Result.from_report(status[self.sink])
        samples: float = counts.frames * (self.fading.n + self.fading.prefix)
        if self.air:
            samples *= self.air.slots(self.hold) / self.hold
            lost = counts.frames_lost + self._erased(status)
            counts = replace(counts, frames_lost=lost)
        if self._parts.coded and samples:
            right = (counts.frames - counts.frame_errors) * self.frame_bits
            counts = replace(counts, goodput=right / samples * self.sample_rate)
        return replace(
            counts,
            draws=len(self._draws(counts.frames + (0 if self.air else counts.frames_lost))),
            seconds=status.seconds,
            samples_per_second=samples / status.seconds if status.seconds else 0.0,
            interrupted=status.interrupted,
        )

    def notes(self, result: Result) -> list[str]:
        """What to know before quoting `result`. It can take a second, to ask what mmse would do."""
        found = list(result_notes.notes(self, result.predicted_ber is not None))
        uncoded = result.predicted_ber or result.raw_ber
        if uncoded and result.bit_errors >= result_notes.ENOUGH_ERRORS and not result.changes:
            draws = self._draws(result.frames)
            found += result_notes.pruning_note(self, draws, result.frames // len(draws), uncoded)
        return found

    def _erased(self, status: Status) -> int:
        fillers = (b for b in self.graph.blocks.values() if isinstance(b, blocks.ErasureFiller))
        return sum(status[each].get("frames_lost", 0) for each in fillers)

    def tune(self) -> Tuned:
        """Tune for frame 0 alone, without running the link."""
        paths, n = self.fading.draw(0), self.fading.n
        self._foresee(self.noise_var, None)
        self.controller.prepare()
        began = time.perf_counter()
        tuning = self.controller.tuner.tune(
            paths, self.noise_var, n, self.fading.prefix, exact=True
        )
        seconds = time.perf_counter() - began
        if (equalizer := self._parts.equalizer._predictor()) is None:
            return Tuned(paths, tuning, None, seconds)
        points = self._parts.constellation
        given = ([[0] * n], tuning.waveform, paths, self.noise_var, equalizer)
        estimate = dsp.equalize(*given, widths=tuning.widths, qam=points, exact=True)
        ber = points.ber(1 / estimate.variances.clip(min=1e-300)).mean()
        return Tuned(paths, tuning, float(ber), seconds)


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
        self.knobs = link._knobs(flowgraph)

    def set(self, **changes: Any) -> int:
        """Change `ebn0` or `esn0`, `speed`, `band`, `controller`, `equalizer`, c1 or `widths`.

        They act together on one frame. It and the frames after it carry the number that is
        returned, as the tag `change`. A part is one of ours, or the one that the link began with.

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
