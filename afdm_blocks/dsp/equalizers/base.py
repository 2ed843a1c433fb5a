"""The equalizer interface: the channel state that goes in, and the estimate that comes out."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.propagation.paths import Paths, distinct_rows, with_rows
from afdm_blocks.dsp.solver.diagonals import channel_matrices
from afdm_blocks.dsp.waveform import AnyWaveform


class Estimate(NamedTuple):
    """Equalized frames. Each symbol is the sent one plus an error of zero mean.

    Attributes:
        symbols: (frames, n), unbiased.
        variances: (frames, n): of each symbol's error, noise and interference together.
        measured: (frames, some): the variances that were measured, not interpolated. A frame of
            a channel realization that needed fewer than the others is padded with NaN. It has no
            column, and `variances` is NaN, if the equalizer gave no variances.
    """

    symbols: Array
    variances: Array
    measured: Array

    def of_data(self, data: Array | None) -> Estimate:
        """Only the symbols that the mask `data` marks, if there is one and they are still all."""
        if data is None or self.symbols.shape[1] != len(data):
            return self
        symbols, variances = (each.compress(data, axis=1) for each in self[:2])
        return Estimate(symbols, variances, variances if self.measured.size else self.measured)


def in_frame(symbols: Array, data: Array | None) -> Array:
    """Rows of data symbols in the places that the mask `data` marks, with 0 in the others."""
    if data is None:
        return symbols
    frames = np.zeros((len(symbols), len(data)), symbols.dtype)
    frames[:, data] = symbols
    return frames


def gathered(parts: Iterable[tuple[slice | Array, Estimate]], y: Array) -> Estimate:
    """The estimate of all of `y`, from those of its parts and the rows of each."""
    if len(parts := list(parts)) == 1:
        return parts[0][1]
    shape = (len(y), parts[0][1].symbols.shape[1]) if parts else y.shape
    symbols, variances = np.empty(shape, y.dtype), np.empty(shape, y.real.dtype)
    width = max((each.measured.shape[1] for _, each in parts), default=0)
    measured = np.full((len(y), width), np.nan, y.real.dtype)
    for rows, each in parts:
        symbols[rows], variances[rows] = each.symbols, each.variances
        measured[rows, : each.measured.shape[1]] = each.measured
    return Estimate(symbols, variances, measured)


class Prior(NamedTuple):
    """A Gaussian prior on the symbols: `means` (frames, n) and `variances` (frames,)."""

    means: Array
    variances: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelState:
    """The receiver's channel state information (CSI) for a batch of frames.

    An equalizer gets the frames of one channel realization and one waveform at a time, unless it
    sets `per_frame_tags`. Then the paths, the chirp rates and the widths can all have a row for
    each frame.

    Attributes:
        paths: With a row of gains for each frame.
        noise_var: σn², for symbols of unit energy.
        widths: The controller's pruning, for an equalizer that `prunes`.
        first: The number of the first frame.
        prior: In a turbo receiver's later rounds, for an equalizer that `takes_prior`.
        realizations: The number of each frame's channel realization, if they are several.
        data: In frames with pilots, a mask (n,) of the places that carry data. The pilots'
            response has been taken out of `y`, so the other symbols are known to be 0. Whatever
            an equalizer gives for those is dropped.
    """

    waveform: AnyWaveform
    paths: Paths
    noise_var: float
    constellation: Constellation
    widths: Widths | None = None
    first: int = 0
    prior: Prior | None = None
    realizations: Array | None = None
    data: Array | None = None

    def __post_init__(self) -> None:
        for each in self._tunings:
            if len(each) != len(self.paths.gains):
                raise ValueError(
                    f"the waveform or the pruning is for {len(each)} frames, but there are "
                    f"{len(self.paths.gains)}"
                )
        if self.data is not None and self.waveform.per_frame:
            raise ValueError("frames with pilots must share their chirp rates")
        # The paths' shape alone then tells whether the frames' matrices share a pattern.
        if isinstance(self.waveform.c1, np.ndarray) or _has_rows(self.widths):
            object.__setattr__(self, "paths", with_rows(self.paths))

    def matrices(self) -> Array:
        """H of each frame, with y = H·symbols + white noise: complex128, (frames, n, n).

        With antennas it is (frames, rx·n, tx·n), for a `y` of one antenna after another. The
        columns of the places that carry no `data` are 0.
        """
        matrices = channel_matrices(self.waveform, self.paths)
        if self.data is not None:
            matrices[:, :, ~self.data] = 0
        return matrices

    def of_frames(self, rows: slice | Array) -> ChannelState:
        """The state of some of the frames, by their rows."""
        widths: Any = self.widths
        return replace(
            self,
            waveform=self.waveform.of_frames(rows),
            paths=self.paths.of_frames(rows),
            widths=widths[rows] if _has_rows(widths) else widths,
            first=self.first + int((rows.start or 0) if isinstance(rows, slice) else rows[0]),
            prior=self.prior and Prior(*(each[rows].copy() for each in self.prior)),
            realizations=None if self.realizations is None else self.realizations[rows],
        )

    def runs(self) -> Iterator[tuple[slice, ChannelState]]:
        """Each run of frames with one realization and one tuning: its rows, and its own state."""
        if not (self.paths.per_frame or self.waveform.per_frame):
            yield slice(None), self
            return
        for start, stop in itertools.pairwise(self.run_edges.tolist()):
            rows = slice(start, stop)
            run = replace(
                self,
                waveform=self.waveform.of_frames(start),
                paths=self.paths.of_run(rows),
                widths=self.widths_of(start),
                first=self.first + start,
                prior=self.prior and Prior(*(each[rows] for each in self.prior)),
                realizations=None,
            )
            yield rows, run

    @cached_property
    def run_edges(self) -> Array:
        """The first row of each of the `runs`, and then the number of frames."""
        paths, count = self.paths, len(self.paths.gains)
        is_edge = np.zeros(count + 1, bool)
        is_edge[[0, count]] = True
        of_paths = [distinct_rows(paths.delays), paths.dopplers] if paths.per_frame else []
        for each in (*of_paths, *self._tunings, self.realizations):
            if each is not None and len(each) > 1:
                is_edge[1:-1] |= (each[1:] != each[:-1]).any(axis=tuple(range(1, each.ndim)))
        return np.flatnonzero(is_edge)

    @property
    def _tunings(self) -> list[Array]:
        """Those of the chirp rates and the widths that have a row per frame."""
        rates = (
            (self.waveform.c1, getattr(self.waveform, "c2", 0)) if self.waveform.per_frame else ()
        )
        rows = [each for each in rates if isinstance(each, np.ndarray)]
        return [*rows, np.asarray(self.widths)] if _has_rows(self.widths) else rows

    def widths_of(self, row: int) -> Widths | None:
        """The pruning of one frame."""
        widths: Any = self.widths
        return list(widths[row].tolist()) if _has_rows(widths) else self.widths


def _has_rows(widths: Widths | None) -> bool:
    return isinstance(widths, np.ndarray) and widths.ndim == 2


class AnyEqualizer(ABC):
    """A function of `(y, state)`, with attributes that tell the link what it needs and can do.

    A plain function gets the defaults below. It can set others as attributes of its own.

    Attributes:
        dense: It may call `state.matrices()`, so it gets few frames at a time.
        prunes: It needs `state.widths`, which the controller then chooses.
        decides: It takes every symbol to be a point of the constellation. With estimated CSI, the
            places of the pilot and its guard are then filled with points.
        predictable: Its variances are exact, so its BER follows from them without counting.
        takes_prior: It uses `state.prior`, so it makes a turbo receiver's later rounds too.
        per_frame_tags: It takes frames of many channel realizations in one call. The delays and
            Dopplers of `state.paths` then have a row for each frame.
        waveforms: The names of those that it takes, or None for all.
        takes_antennas: It takes `y` as (frames, rx·n), and gives (frames, tx·n).
        takes_rounds: `with_link_options` uses the link's setting `rounds`.
        prediction_caveat: A warning to show beside its predicted BER.

    >>> from afdm_blocks.link import Link
    >>> class Nothing(AnyEqualizer):
    ...     dense = False
    ...     def __call__(self, y, state): return y
    >>> Link(equalizer=Nothing(), channel="awgn", frames=2).run("inline").bit_errors
    0
    """

    dense: bool = True
    prunes: bool = False
    decides: bool = False
    predictable: bool = False
    takes_prior: bool = False
    per_frame_tags: bool = False
    waveforms: Collection[str] | None = None
    takes_antennas: bool = True
    takes_rounds: bool = False
    prediction_caveat: str | None = None

    @abstractmethod
    def __call__(self, y: Array, state: ChannelState) -> Any:
        """Unbiased symbols for the demodulated frames `y`: (frames, n), or (symbols, variances)."""

    def prepare(self) -> None:  # noqa: B027
        """Load or compile what is slow, before the clock starts."""

    def check_frame_size(self, n: int, constellation: Constellation) -> None:  # noqa: B027
        """Raise ValueError, before a run, if it cannot take frames of n such symbols."""

    def with_link_options(self, rounds: int, exact: bool) -> Self:
        """This equalizer with the link's `rounds` and `exact`, if it has such options."""
        return self

    def ber_predictor(self) -> AnyEqualizer | None:
        """The equalizer whose exact variances predict this one's BER without a frame being sent."""
        return self if self.predictable else None
