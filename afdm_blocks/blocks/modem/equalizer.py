"""Demodulated frames to estimates of the sent symbols."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks import stamps
from afdm_blocks.blocks.mixed_stamps import mixed_paths, mixed_waveform
from afdm_blocks.blocks.modem.outlook import Outlook
from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.catalog import DEFAULT_EQUALIZER, EQUALIZERS
from afdm_blocks.dsp.equalizers.ep import MAX_ROUNDS, Ep
from afdm_blocks.dsp.equalizers.linear import received
from afdm_blocks.dsp.equalizers.mixed import (
    MixedState,
    Mixing,
    equalize_mixed,
    load_mixed_kernels,
    mixes,
)
from afdm_blocks.dsp.equalizers.mmse import Mmse
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.dsp.equalizers.zf import Zf
from afdm_blocks.dsp.mapping.ber_table import mean_ber
from afdm_blocks.kinds import DEMODULATED, SYMBOLS
from afdm_blocks.parts.catalog import loaded
from afdm_blocks.parts.guard import guarded
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.runtime.block import Output
from afdm_blocks.runtime.mixed import changes, frame_tags, runs


class Equalizer(Block):
    """`dsp.equalize` with the waveform, paths and noise that are stamped on the frames.

    The symbols come out unbiased. The column `variances` holds their error variances, and where
    the frames have a constellation, `predicted_ber` holds the BER that these imply for each frame.
    An equalizer of your own that gives no variances leaves both out.

    Args:
        kind: One of `dsp.EQUALIZERS`, or your own. None means the one that the controller tuned
            for. Where the frames name none, it means the first of `own`, or else "lc-bmmse".
        widths: The pruning for "lc-bmmse", in place of the controller's.
        rounds: The solves that "ep" makes.
        exact: Measure bias and variance on every stream. It is several times slower.
        own: Equalizers of your own that the controller may name, where `kind` is None.

    >>> from afdm_blocks.testing import run_block
    >>> outcome = run_block(Equalizer("mmse"))  # 45 frames of 32 symbols
    >>> outcome.data.shape, outcome.column("variances").shape
    ((45, 32), (45, 32))
    """

    inputs = {"demodulated": DEMODULATED}
    outputs = {"symbols": SYMBOLS}
    stateless = True
    _takes_mixed = True
    _outlook = Outlook()

    def __init__(
        self,
        kind: Any = None,
        *,
        widths: Widths | None = None,
        rounds: int = 4,
        exact: bool = False,
        own: Iterable[Any] = (),
    ) -> None:
        self._kind = None if kind is None else EQUALIZERS.find(kind)
        self._own = {EQUALIZERS.label(each): EQUALIZERS.find(each) for each in map(loaded, own)}
        self._default = next(iter(self._own), DEFAULT_EQUALIZER)
        self._widths = widths
        self._rounds = whole("rounds", rounds, 1, MAX_ROUNDS)
        self._exact = exact

    def prepare(self) -> None:
        own = list(filter(None, (self._kind, *self._own.values())))
        iterates = self._outlook.is_open or any(isinstance(each, Ep) for each in own)
        double = iterates or self._outlook.needs_double or any(isinstance(e, Zf) for e in own)
        y, waveform = np.ones((1, 8), np.complex64), dsp.Waveform(8, 0, 0, 0)
        trial = Ep() if iterates else Mmse()
        for noise_var in (0.1, 0.0) if double else (0.1,):
            dsp.equalize(y, waveform, dsp.Paths([1], [0], [0]), noise_var, trial, qam=16)
        if iterates:
            dsp.Qam(4).posterior(y, 1.0)  # It has a kernel of its own.
        if self._outlook.mixed:
            load_mixed_kernels(double)
        for each in own:
            with guarded("equalizer", each):
                each.prepare()

    def process(self, frames: Frames) -> Frames:
        equalizer, constellation = self._parts(frames)
        symbols, variances, measured = dsp.equalize(
            frames.data,
            stamps.stamped_waveform(frames),
            stamps.stamped_paths(frames),
            stamps.tag(frames, "noise_var", "the channel"),
            equalizer,
            widths=self._pruning(frames),
            qam=constellation or 4,
            rounds=self._rounds,
            exact=self._exact,
            first=frames.index,
        )
        out = frames.with_data(symbols)
        if not measured.shape[1]:
            return out
        out = out.with_columns(variances=variances)
        if constellation is None:
            return out
        return out.with_columns(predicted_ber=mean_ber(constellation, measured))

    def _pruning(self, frames: Frames) -> Widths | None:
        return stamps.stamped_widths(frames) if self._widths is None else self._widths

    def _parts(self, frames: Frames) -> tuple[dsp.AnyEqualizer, dsp.Constellation | None]:
        equalizer = self._kind or self._named(frames.tags.get("equalizer", self._default))
        is_mapped = equalizer.decides or stamps.has_constellation(frames)
        return equalizer, stamps.stamped_constellation(frames) if is_mapped else None

    def _process_mixed(self, *inputs: Frames) -> Output:
        (frames,) = inputs
        if not frame_tags(frames):
            return self.process(frames)
        equalizer, constellation = self._parts(frames)
        if (state := self._mixed_state(frames, constellation)) and mixes(equalizer, state):
            return self._mixed(frames, equalizer, state, constellation)
        return map(self.process, runs(frames))

    def _mixed_state(
        self, frames: Frames, constellation: dsp.Constellation | None
    ) -> MixedState | None:
        if (paths := mixed_paths(frames, frames.columns.get("gains"))) is None:
            return None
        waveform, c1 = mixed_waveform(frames)
        widths = frame_tags(frames).get("widths", stamps.stamped_widths(frames))
        return MixedState(
            waveform=waveform,
            c1=np.full(len(frames), waveform.c1) if c1 is None else c1,
            paths=paths,
            draws=np.searchsorted(changes(frames), np.arange(len(frames)), "right"),
            noise_var=frames.tags["noise_var"],
            constellation=constellation or dsp.Qam(),
            widths=widths if self._widths is None else self._widths,
            first=frames.index,
        )

    def _mixed(
        self,
        frames: Frames,
        equalizer: Mixing,
        state: MixedState,
        constellation: dsp.Constellation | None,
    ) -> Frames:
        y = received(frames.data, state.waveform)
        symbols, variances = np.empty_like(y), np.empty(y.shape, y.real.dtype)
        predicted = np.empty(len(y))
        equalizer = equalizer._with_options(self._rounds, self._exact)
        for rows, estimate in equalize_mixed(equalizer, y, state):
            symbols[rows], variances[rows] = estimate.symbols, estimate.variances
            if constellation is not None:
                predicted[rows] = mean_ber(constellation, estimate.measured)
        out = frames.with_data(symbols).with_columns(variances=variances)
        return out if constellation is None else out.with_columns(predicted_ber=predicted)

    def _named(self, name: Any) -> dsp.AnyEqualizer:
        if isinstance(name, str) and name in self._own:
            return self._own[name]
        return EQUALIZERS.find(EQUALIZERS.known(name))
