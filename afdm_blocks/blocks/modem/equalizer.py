"""Demodulated frames to estimates of the sent symbols."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks import stamps
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.blocks.modem.threads import Threads
from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.equalizers.banded import Zf
from afdm_blocks.dsp.equalizers.base import gathered
from afdm_blocks.dsp.equalizers.call import run_equalizer
from afdm_blocks.dsp.equalizers.catalog import DEFAULT_EQUALIZER, EQUALIZERS
from afdm_blocks.dsp.equalizers.ep import MAX_ROUNDS, Ep
from afdm_blocks.dsp.equalizers.linear import received
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.dsp.estimators.pilots import data_alone, load_kernels
from afdm_blocks.dsp.mapping.awgn_performance import mean_ber
from afdm_blocks.dsp.propagation.paths import row_powers, with_rows
from afdm_blocks.kinds import DEMODULATED, SYMBOLS
from afdm_blocks.parts.catalog import loaded
from afdm_blocks.parts.guard import guarded
from afdm_blocks.parts.origin import is_built_in, overridable, per_frame_tags_of
from afdm_blocks.runtime import Block, Frames


class Equalizer(Block):
    """`dsp.equalize` with the waveform, paths and noise that are stamped on the frames.

    The symbols come out unbiased. The column `variances` holds their error variances, and where
    the frames have a constellation, `predicted_ber` holds the BER that these imply for each frame.
    An equalizer of your own that gives no variances leaves both out. Of frames with pilots, it
    gives the data symbols alone.

    Args:
        kind: One of `dsp.EQUALIZERS`, or your own. None means the one that the controller tuned
            for. Where the frames name none, it means the first of `own`, or else "lc-bmmse".
        widths: The pruning for "lc-bmmse", in place of the controller's.
        rounds: The iterations of "ep".
        exact: Measure bias and variance on every symbol. It is several times slower.
        own: Equalizers of your own that the controller may name, where `kind` is None.

    >>> from afdm_blocks.testing import run_block
    >>> outcome = run_block(Equalizer("mmse"))  # 45 frames of 32 symbols
    >>> outcome.data.shape, outcome.column("variances").shape
    ((45, 32), (45, 32))
    """

    inputs = {"demodulated": DEMODULATED}
    outputs = {"symbols": SYMBOLS}
    stateless = takes_antennas = True
    compile_hints = CompileHints()
    _threads = Threads()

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

    @property
    def _given(self) -> list[dsp.AnyEqualizer]:
        return list(filter(None, (self._kind, *self._own.values())))

    @overridable
    def per_frame_tags(self) -> Collection[str]:
        """Empty for a user's equalizer that has not opted in, whose long calls delay a stop."""
        takes_many = all(is_built_in(each) or per_frame_tags_of(each) for each in self._given)
        return stamps.PER_FRAME if takes_many else ()

    def prepare(self) -> None:
        hints, given = self.compile_hints, self._given
        if hints.threads > 1:
            self._threads = Threads(hints.threads)
        iterates = hints.may_change or any(isinstance(each, Ep) for each in given)
        double = iterates or hints.needs_double or any(isinstance(each, Zf) for each in given)
        y, waveform = np.ones((1, 8), np.complex64), dsp.Waveform(8, 0, 0, 0)
        shared, per_frame = dsp.Paths([1], [0], [0]), dsp.Paths([[1]], [[0]], [[0]])
        for noise_var in (0.1, 0.0) if double else (0.1,):
            dsp.equalize(y, waveform, shared, noise_var, "ep" if iterates else "mmse", qam=16)
            if hints.per_frame:
                dsp.equalize(y, waveform, per_frame, noise_var, "lc-bmmse", widths=[0])
            if hints.has_pilots:
                load_kernels(noise_var)
            if hints.has_antennas:
                pair = dsp.Paths(np.ones((2, 1, 1)), [0], [0])
                dsp.equalize(np.ones((1, 2, 8), np.complex64), waveform, pair, noise_var)
        if iterates:
            dsp.Qam(4).posterior(y, 1.0)  # It has a kernel of its own.
        for each in given:
            with guarded("equalizer", each):
                each.prepare()

    def process(self, frames: Frames) -> Frames:
        symbols, variances, measured = self._estimate(*self.problem(frames))
        out = frames.with_data(symbols)
        if not measured.shape[1]:
            return out
        out = out.with_columns(variances=variances)
        if not stamps.has_constellation(frames):
            return out
        return out.with_columns(
            predicted_ber=mean_ber(stamps.stamped_constellation(frames), measured)
        )

    def _estimate(self, part: dsp.AnyEqualizer, y: Array, state: dsp.ChannelState) -> dsp.Estimate:
        if self._threads.most == 1 or len(y) < 2 or not _may_share_out(part, state):
            return run_equalizer(part, y, state)

        def work(rows: slice) -> dsp.Estimate:
            return run_equalizer(part, y[rows], state.of_frames(rows))

        return gathered(self._threads.share(work, len(y)), y)

    def problem(self, frames: Frames) -> tuple[dsp.AnyEqualizer, Array, dsp.ChannelState]:
        """The equalizer that these frames get, and the `y` and the state that it is given."""
        pilots, data = stamps.stamped_pilots(frames)
        equalizer = self._kind or self._named(frames.tags.get("equalizer", self._default))
        is_mapped = equalizer.decides or stamps.has_constellation(frames)
        widths = stamps.stamped_widths(frames) if self._widths is None else self._widths
        paths = stamps.stamped_paths(frames, copy=False)
        realizations = frames.frame_tags.get("draw")
        if "csi_error" in frames.columns and equalizer.prunes and isinstance(widths, dsp.WholeBand):
            # The band is placed by the gains' sizes, which an estimate changes in every frame.
            paths, realizations = with_rows(paths), np.arange(frames.index, frames.stop)
        state = dsp.ChannelState(
            waveform=stamps.stamped_waveform(frames),
            paths=paths,
            noise_var=stamps.tag(frames, "noise_var", "the channel"),
            constellation=stamps.stamped_constellation(frames) if is_mapped else dsp.Qam(),
            widths=widths if equalizer.prunes else None,
            first=frames.index,
            realizations=realizations,
            data=data,
        )
        y = received(frames.data, state.waveform, paths)
        y, state = data_alone(y, state, pilots, frames.columns.get("csi_error"))
        return equalizer.with_link_options(self._rounds, self._exact), y, state

    def _named(self, name: Any) -> dsp.AnyEqualizer:
        if isinstance(name, str) and name in self._own:
            return self._own[name]
        return EQUALIZERS.find(EQUALIZERS.known(name))


def _may_share_out(part: dsp.AnyEqualizer, state: dsp.ChannelState) -> bool:
    """Whether threads may each take some frames, and give what one call on all would give."""
    if not (is_built_in(part) and is_built_in(state.waveform)):  # It need not be thread-safe.
        return False
    if (lengths := np.diff(state.run_edges)).max() == 1:
        return True
    # A realization's frames share a band, placed by the first, and a precision that serves all.
    powers = row_powers(state.paths.gains)
    is_steady = np.allclose(powers, powers[state.run_edges[:-1]].repeat(lengths), 1e-9, 0)
    return is_steady and not isinstance(state.widths, dsp.WholeBand)
