"""The channel model whose realizations are the segments of a recording, in order."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from afdm_blocks.channels.base import SECONDS, Model, check_delays
from afdm_blocks.channels.factory import Conditions, check_shift
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps


@dataclass(eq=False, repr=False)
class Replayed(Model):
    """Realization d of a link is segment d, cyclically. The API calls segments `stretches`.

    Attributes:
        gains, delays, dopplers: The paths of all segments, concatenated. The gains may have the
            axes of antennas before that.
        bounds: Where each segment's paths begin, and where the last one's end.
        span: The samples that a segment lasts; infinite if it is one response.
        continuous: Whether a segment may follow on from the one before it.
        residual_db: The power of the fit's error, relative to that of the responses.
    """

    gains: Array
    delays: Array
    dopplers: Array
    bounds: Array
    span: float
    continuous: bool
    residual_db: float

    def __post_init__(self) -> None:
        # All realizations are made later by the same whole samples, so that the timing never jumps.
        taps = grid_taps(np.unique(self.delays)).delays
        early = max(0, -int(taps.min()))
        self.delays, self.reach = self.delays + early, int(taps.max()) + early
        self.path_count = int(np.diff(self.bounds).max())
        self.random = self.stretches > 1 or math.isfinite(self.span)

    @cached_property
    def _sample_rate(self) -> float:
        """`moved` sets it. It is no field, since a sweep's folder holds a digest of those."""
        return math.nan

    @property
    def stretches(self) -> int:
        return len(self.bounds) - 1

    def __repr__(self) -> str:
        if math.isinf(self.span):
            return f"{self.stretches} responses without Doppler"
        return (
            f"{self.stretches} stretches of {self.span:.0f} samples, with up to "
            f"{self.path_count} paths and a residual of {self.residual_db:.1f} dB"
        )

    def draw(self, rng: np.random.Generator) -> Paths:
        """A random segment, since this realization has no number."""
        return self.numbered_draw(int(rng.integers(self.stretches)), rng)

    def numbered_draw(self, number: int, rng: np.random.Generator) -> Paths:
        number %= self.stretches
        own = slice(self.bounds[number], self.bounds[number + 1])
        return Paths(self.gains[..., own], self.delays[own], self.dopplers[own])

    def hold_for(self, asked: int | None, n: int, prefix: int) -> int | None:
        if math.isinf(self.span):
            return asked
        fitted = max(1, math.floor((self.span + prefix + 1) / (n + prefix) + 1e-9))
        if asked is not None and asked > fitted:
            # Stretches are cut equal, so they may be only half as long as stretch_s.
            needed = 2.1 * asked * (n + prefix) / self._sample_rate
            mend = f"stretch_s = {needed:.2g}" if self.continuous else "longer sequences"
            warnings.warn(
                f"a realization of {asked} frames outlasts the replay's stretches of {fitted}, and "
                f"beyond them the channel is not the recorded one: give the replay {mend}, or "
                "use perfect csi and leave hold out. With estimated csi, a realization is hold in "
                "whole bursts, with their preambles",
                stacklevel=3,
            )
        return fitted if asked is None else asked

    def moved(self, conditions: Conditions) -> Self:
        """This model with `delay_offset` and `doppler_offset` added."""
        delays = self.delays + conditions.delay_offset
        dopplers = self.dopplers - conditions.scattering.common_shift
        if conditions.delay_offset:
            check_delays(delays.max(), "lower delay_offset")
        check_shift(np.abs(dopplers).max(), "response_rate or doppler_offset")
        made = replace(self, delays=delays, dopplers=dopplers)
        made._sample_rate = conditions.n * conditions.spacing  # noqa: SLF001 - it is of this class
        return made


def seconds(value: float) -> str:
    """A delay in a unit that suits it.

    >>> seconds(7.8125e-7), seconds(0)
    ('781.2 ns', '0 s')
    """
    unit = next((name for name, size in SECONDS.items() if value >= size), "s")
    return f"{value / SECONDS[unit]:.4g} {unit.replace('u', 'µ')}"
