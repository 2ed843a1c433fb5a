"""What an equalizer is, what it is told, and what it gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.diagonals import channel_diagonals
from afdm_blocks.dsp.waveform import AnyWaveform


class Estimate(NamedTuple):
    """Equalized frames. Each symbol is the sent one plus an error of zero mean.

    Attributes:
        symbols: (frames, n), unbiased.
        variances: (frames, n): of each symbol's error, noise and interference together.
        measured: (frames, some): the variances that were measured, not interpolated. It has no
            column, and `variances` is NaN, if the equalizer gave no variances.
    """

    symbols: Array
    variances: Array
    measured: Array


class Prior(NamedTuple):
    """What is believed of the symbols beforehand: `means` (frames, n), `variances` (frames,)."""

    means: Array
    variances: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelState:
    """What the receiver knows of the frames in hand.

    Attributes:
        paths: With a row of gains for each frame.
        noise_var: σn², for symbols of unit energy.
        widths: The controller's pruning, for an equalizer that `prunes`.
        first: The number of the first frame.
        prior: In a turbo receiver's later rounds, for an equalizer that `takes_prior`.
    """

    waveform: AnyWaveform
    paths: Paths
    noise_var: float
    constellation: Constellation
    widths: Widths | None = None
    first: int = 0
    prior: Prior | None = None

    def matrices(self) -> Array:
        """H of each frame, with y = H·symbols + white noise: complex128, (frames, n, n)."""
        diagonals = channel_diagonals(self.waveform, self.paths)
        return diagonals.between_symbols(self.waveform, self.paths.gains)


class AnyEqualizer(ABC):
    """A function of `(y, state)` with answers to what the link may ask of it.

    A plain function is given the answers below. It can set others as attributes of its own.

    Attributes:
        dense: It may ask for `state.matrices()`, so it gets few frames at a time.
        prunes: It needs `state.widths`, which the controller then chooses.
        decides: It takes every symbol to be a point of the constellation. On the air, the places
            of the pilot and its guard are then filled with points.
        predictable: Its variances are exact, so its BER follows from them without counting.
        takes_prior: It uses `state.prior`, so a turbo receiver's later rounds are its own too.
        waveforms: The names of those that it takes, or None for all.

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
    waveforms: Collection[str] | None = None

    #: Whether it takes the link's setting `rounds`, and what to say of its predicted BER.
    _iterates = False
    _caveat: str | None = None

    @abstractmethod
    def __call__(self, y: Array, state: ChannelState) -> Any:
        """Unbiased symbols for the demodulated frames `y`: (frames, n), or (symbols, variances)."""

    def prepare(self) -> None:  # noqa: B027
        """Load or compile what is slow, before the clock starts."""

    def _check_frame(self, n: int, constellation: Constellation) -> None:  # noqa: B027
        """Raise `Mismatch`, before a run, if it cannot take frames of n such symbols."""

    def _with_options(self, rounds: int, exact: bool) -> Self:
        """With the options that the link has settings for, where those are not their defaults."""
        return self

    def _predictor(self) -> AnyEqualizer | None:
        """The equalizer whose exact variances stand for this one's without a frame being sent."""
        return self if self.predictable else None
