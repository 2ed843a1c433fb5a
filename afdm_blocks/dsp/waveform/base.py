"""The waveform interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, rows, whole
from afdm_blocks.parts.guard import fault, guarded
from afdm_blocks.parts.origin import is_built_in

MIN_N = 8
MAX_N = 4096


def chirp(c: float, squares: Array) -> Array:
    """exp(j2π·c·squares) for whole `squares`, in double precision."""
    return np.asarray(np.exp(2j * np.pi * (math.fmod(c, 1) * squares % 1)))


@lru_cache(maxsize=1024)
def chirp_table(c: float, start: int, stop: int, dtype: Any) -> Array:
    return chirp(c, np.arange(start, stop) ** 2).astype(dtype)


def chirps_for(frames: Array, c: float | Array, start: int = 0) -> Array:
    """The chirp to multiply `frames` by, from time `start`. `c` is one rate, or one a frame."""
    span = (start, start + frames.shape[-1], frames.dtype)
    if not isinstance(c, np.ndarray):
        return chirp_table(c, *span)
    if frames.shape[-2:-1] != c.shape:
        raise ValueError(
            f"the waveform is for {len(c)} frames, but these have shape {frames.shape}"
        )
    distinct, which = np.unique(c, return_inverse=True)
    return np.array([chirp_table(each, *span) for each in distinct.tolist()])[which]


def c1_index(c1: float, n: int) -> float:
    """k = 2N·c1, without the rounding that keeps it from being whole."""
    k = 2 * n * c1
    return float(round(k)) if abs(k - round(k)) < 1e-9 else k


#: Subclasses that were written for release 0.1.0 have these names for the two maps.
_OLD_NAMES = {"to_samples": "_to_cyclic", "to_symbols": "_from_cyclic"}
_DEFAULTS = {"c1": 0.0, "delay_bins": 1}


class AnyWaveform(ABC):
    """A unitary map from n symbols to n samples, which are sent after a prefix.

    For one of your own, write `to_samples` and `to_symbols` in a frozen dataclass whose first
    fields are `n` and `prefix`.

    These two maps work in the *cyclic domain*, in which every delay is a cyclic shift. They leave
    out the chirp of `c1`: `modulate` applies it, after it has added a cyclic prefix. So a waveform
    that builds on AFDM's `to_samples` must also have AFDM's `c1`, or it is built on OFDM.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class SingleCarrier(AnyWaveform):
    ...     n: int
    ...     prefix: int
    ...     def to_samples(self, symbols): return symbols
    ...     def to_symbols(self, samples): return samples
    >>> SingleCarrier(4, 1).modulate([[1, 2, 3, 4]]).real.tolist()
    [[4.0, 1.0, 2.0, 3.0, 4.0]]
    """

    n: int
    prefix: int
    c1: Any
    #: The rows of the symbol grid. Doppler spreads a symbol along its row only.
    delay_bins: int

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for pair in _OLD_NAMES.items():
            for name, other in (pair, pair[::-1]):
                if name in vars(cls) and other not in vars(cls):
                    setattr(cls, other, vars(cls)[name])

    if not TYPE_CHECKING:
        # Not in the class itself, where a dataclass would take them for its fields' defaults.
        def __getattr__(self, name):
            if name not in _DEFAULTS:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return _DEFAULTS[name]

    @abstractmethod
    def to_samples(self, symbols: Array) -> Array:
        """Symbols (..., n) to samples (..., n), without the prefix and the chirp of c1.

        It must not overwrite `symbols`.
        """

    @abstractmethod
    def to_symbols(self, samples: Array) -> Array:
        """The inverse of `to_samples`. It may overwrite `samples`."""

    def checked_to_samples(self, symbols: Array) -> Array:
        return self._mapped(self.to_samples, symbols)

    def checked_to_symbols(self, samples: Array) -> Array:
        return self._mapped(self.to_symbols, samples)

    def _mapped(self, method: Callable[[Array], Array], values: Array) -> Array:
        """A user's map is held to the shape and type that ours keep."""
        if is_built_in(self):
            return method(values)
        flat = values.reshape(-1, self.n)
        with guarded("waveform", self):
            out = np.array(method(flat.copy()), values.dtype, order="C")
        if out.shape != flat.shape:
            raise fault("waveform", self, f"gave the shape {out.shape} for {flat.shape}")
        if not np.isfinite(out).all() and np.isfinite(flat).all():
            raise fault("waveform", self, "gave NaN or infinity")
        return out.reshape(values.shape)

    def _check_size(self) -> None:
        object.__setattr__(self, "n", whole("n", self.n, MIN_N, MAX_N))
        object.__setattr__(self, "prefix", whole("prefix", self.prefix, 0, self.n))

    @property
    def c1_index(self) -> float:
        """k = 2N·c1: the subcarriers by which one sample of delay moves a path."""
        if isinstance(self.c1, np.ndarray):
            raise ValueError(
                "this takes one c1, but the waveform has one for each frame: choose a frame with "
                "waveform.of_frames(row)"
            )
        return c1_index(self.c1, self.n)

    @property
    def per_frame(self) -> bool:
        """Whether it has chirp rates for each frame of a batch, as only a `Waveform` can."""
        return False

    def of_frames(self, rows: int | slice | Array) -> Self:
        """The waveform of some frames of that batch, by their rows."""
        return self

    def modulate(self, symbols: ArrayLike) -> Array:
        """Symbols (..., n) to samples (..., prefix + n). Complex64 stays complex64."""
        return self.add_prefix_and_chirp(self.checked_to_samples(rows("symbols", symbols, self.n)))

    def demodulate(self, samples: ArrayLike) -> Array:
        """Samples (..., prefix + n) to the symbol domain (..., n), dropping the prefix."""
        return self.checked_to_symbols(self.remove_prefix_and_chirp(samples))

    def add_prefix_and_chirp(self, cyclic: Array) -> Array:
        """From the cyclic domain to the transmitted samples."""
        n, prefix = self.n, self.prefix
        samples = np.concatenate([cyclic[..., n - prefix :], cyclic], axis=-1)
        # The chirp runs on into negative time, which makes the prefix chirp-periodic.
        samples *= chirps_for(samples, self.c1, -prefix)
        return samples

    def remove_prefix_and_chirp(self, samples: ArrayLike) -> Array:
        """From the received samples to the cyclic domain."""
        body = rows("samples", samples, self.prefix + self.n)[..., self.prefix :]
        return np.asarray(body * chirps_for(body, -self.c1))
