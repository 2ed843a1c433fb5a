"""The interface of a channel model, and the units of its delays."""

from abc import ABC, abstractmethod

import numpy as np

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.propagation.paths import MAX_DELAY, SINC_REACH, Paths
from afdm_blocks.parts.guard import fault, guarded

#: The units of time, in seconds.
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
#: A delay within this many samples of a whole sample is taken as that sample, rounded in print.
ROUNDING = 1e-3


class Model(ABC):
    """Generates channel realizations, which the API calls draws. Each is a set of paths.

    A subclass defines `draw`. Without a `reach`, a link takes the longest of 1,000 realizations.

    Attributes:
        random: False if every realization is the same.
        reach: The prefix in samples that every realization fits in, interpolator included.
        path_count: The number of paths in each realization.

    >>> import numpy as np
    >>> class Echo(Model):
    ...     def draw(self, rng): return Paths([0.8, 0.6], [0, rng.integers(1, 4)], [0, 0])
    >>> Echo().draw(np.random.default_rng(0)).delays.tolist()
    [0.0, 3.0]
    """

    random: bool = True
    reach: int
    path_count: int

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Paths:
        """Causal paths with the gains of one frame. All randomness comes from `rng`.

        For several antennas, the gains have the shape (rx, tx, paths).
        """

    def numbered_draw(self, number: int, rng: np.random.Generator) -> Paths:
        """Realization `number` of a link. Only a replay uses the number, to play in order."""
        return self.draw(rng)

    def hold_for(self, asked: int | None, n: int, prefix: int) -> int | None:
        """Frames per realization: those `asked` for, else the model's own default, else None."""
        return asked


class Fixed(Model):
    """The same paths in every realization, with their gains and their order as given.

    >>> Fixed(Paths([0.8, 0.6j], [0, 3], [0.1, -0.2])).reach
    3
    """

    random = False

    def __init__(self, paths: Paths) -> None:
        if not isinstance(paths, Paths) or paths.has_rows:
            raise ValueError("a fixed channel needs a dsp.Paths with the gains of one frame")
        check_delays(float(paths.delays.max()), "shorten the delays")
        self.paths = paths.causal()
        self.reach = self.paths.reach
        self.path_count = len(paths)

    def draw(self, rng: np.random.Generator) -> Paths:
        return self.paths


def checked_draw(
    model: Model, rng: np.random.Generator, number: int | None, causal: bool = True
) -> Paths:
    """A realization, made causal unless `causal` is false, or an error that names the model.

    `number` is the realization's index in a link, which a replay follows, or None outside a link.
    """
    with guarded("channel", model):
        paths = model.draw(rng) if number is None else model.numbered_draw(number, rng)
    if not isinstance(paths, Paths) or paths.has_rows:
        raise fault("channel", model, f"gave {paths!r:.40}, not a dsp.Paths with one gain a path")
    paths = paths.of_pair(0, 0) if paths.gains.shape[:-1] == (1, 1) else paths
    return paths.causal() if causal else paths


#: The longest delay of a model in samples. It leaves room for `Paths.causal` to add its shift.
LONGEST_DELAY = MAX_DELAY - SINC_REACH


def check_delays(longest: float, advice: str) -> None:
    """Refuse a channel whose `longest` delay, in samples, is past the limit."""
    if longest > LONGEST_DELAY:
        raise ValueError(
            f"the longest delay is {longest:.6g} samples, past the limit of {LONGEST_DELAY}: "
            f"{advice}"
        )


def sample_rate(n: int, spacing: float) -> float:
    """Samples per second, for `n` subcarriers that are `spacing` Hz apart."""
    return whole("n (subcarriers)", n, 1, 2**20) * real("spacing (Hz)", spacing, 1e-3, 1e10)


def rms_delay(delay_spread: float | None) -> float:
    """The seconds that a normalized delay of 1 stands for."""
    return 300e-9 if delay_spread is None else real("delay_spread (seconds)", delay_spread, 0, 10)


def snapped(delays: Array) -> Array:
    """Delays in samples that were converted from seconds, rounded where within `ROUNDING`."""
    return np.where(np.abs(delays - np.rint(delays)) < ROUNDING, np.rint(delays), delays)
