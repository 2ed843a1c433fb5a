"""Power amplifiers: the memoryless curves by name, and their effect on frames at the symbol rate.

A curve maps complex samples to complex samples, on a scale where the input saturates at
magnitude 1. So a signal of unit mean power is multiplied by `drive(backoff)` before it goes in.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.propagation.impairments import multiply
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.guard import fault, guarded
from afdm_blocks.parts.origin import Adaptor, is_built_in

DEFAULT_BACKOFF = 6.0
#: At four samples a symbol, no product below the seventh order is aliased into the band.
MIN_OVERSAMPLING = 4

_ROLE = "amplifier"
#: Oversampled values that are worked on at once, so that they stay in the cache.
_CHUNK = 2**15


def rapp(samples: Array, smoothness: float = 2.0) -> Array:
    """Rapp's solid-state amplifier: y = x/(1 + |x|^2p)^(1/2p), with no change of phase.

    Args:
        smoothness: p. The larger it is, the sharper the knee: 1,000 is an ideal limiter.

    >>> rapp(np.array([0.01, 1j, -100]), smoothness=1).round(3)
    array([ 0.01+0.j   ,  0.  +0.707j, -1.  +0.j   ])
    """
    p = real("the amplifier's smoothness", smoothness, 0.1, 1000)
    # In logarithms, because |x|^2p overflows. The floors keep clear of subnormal numbers.
    level = np.log(samples.real**2 + samples.imag**2 + 1e-30)
    knee = np.log(1 + np.exp(np.maximum(-p * np.abs(level), -60))) / p
    return np.asarray(samples * np.exp(-0.5 * (np.maximum(level, 0) + knee)))


def drive(backoff: float | None) -> float:
    """The RMS magnitude at a curve's input for an input back-off in dB. None is the default."""
    decibels = DEFAULT_BACKOFF if backoff is None else real("backoff (dB)", backoff, -60, 60)
    return float(10 ** (-decibels / 20))


class Curve(Adaptor):
    """An amplifier's function, checked. It takes samples of any shape, and gives complex64.

    A user's function is called with one row at a time, so no row's result depends on another.

    >>> abs(AMPLIFIERS.find("rapp")(np.array([100j]))).round(3)
    array([1.], dtype=float32)
    """

    def __init__(self, source: Any) -> None:
        self.source = instance(_ROLE, source)
        if not callable(self.source):
            raise ValueError(
                "an amplifier is a name or a function from complex samples to complex samples, "
                f"got {self.source!r:.60}"
            )
        if is_built_in(self.source):
            self(np.zeros(1))  # That checks its parameters.

    def __call__(self, samples: Array) -> Array:
        samples = np.asarray(samples, np.complex64)
        if is_built_in(self.source) or not samples.size:
            return np.asarray(self.source(samples) if samples.size else samples, np.complex64)
        out = samples.copy()
        with guarded(_ROLE, self.source):
            for row in out.reshape(-1, out.shape[-1]):
                row[:] = self._checked(self.source(row), row.shape)
        if not np.isfinite(out).all():
            raise fault(_ROLE, self.source, "gave NaN or infinity: check it at 0 and past 1")
        return out

    def _checked(self, given: Any, shape: tuple[int, ...]) -> Any:
        if np.shape(given) != shape or not np.iscomplexobj(given):
            what = "None" if given is None else f"{np.asarray(given).dtype} {np.shape(given)}"
            raise fault(
                _ROLE, self.source, f"must give complex samples of shape {shape}, but gave {what}"
            )
        return given


AMPLIFIERS: Catalog[Curve] = Catalog(_ROLE, {"rapp": rapp}, Curve)


class Amplified(NamedTuple):
    """Frames after an amplifier, and three mean powers for each, at the curve's output.

    Attributes:
        samples: What falls in the band, divided by the frame's linear gain.
        total: The power of the whole output, in the band and beside it.
        linear: The power of the part that is a multiple of the input.
        distortion: The power of the rest, in the band.
    """

    samples: Array
    total: Array
    linear: Array
    distortion: Array


def amplify(curve: Curve, frames: Array, prefix: int, level: float, rate: int) -> Amplified:
    """Frames of shape (frames, prefix + n) through `curve`, at `rate` samples a symbol.

    Each frame is scaled by `level`, interpolated by its Fourier series, amplified, cut back to
    its band, and divided by its linear (Bussgang) gain Σy·x*/Σ|x|².
    """
    n = frames.shape[1] - prefix
    body = frames[:, prefix:]
    bent, total = _in_band(curve, body, level, rate)
    x, y = body.astype(np.complex128), bent.astype(np.complex128)
    sent, kept = _mean_power(x), _mean_power(y)
    # In real arithmetic, which is rounded alike whatever the number of rows.
    along = (y.real * x.real + y.imag * x.imag).mean(axis=1)
    across = (y.imag * x.real - y.real * x.imag).mean(axis=1)
    is_on = sent > 0
    linear = (along**2 + across**2) / np.where(is_on, sent, 1)
    if (is_on & (linear <= 1e-12 * kept)).any():
        raise fault(_ROLE, curve.source, "gave an output that holds nothing of its input")
    inverse = np.where(is_on, (along - 1j * across) / np.where(is_on, linear, 1), 1 / level)

    out = np.concatenate([bent[:, n - prefix :], bent], axis=1)
    # A prefix that is no copy of the frame's end is amplified with the samples that follow it.
    mismatch = np.abs(frames[:, :prefix] - frames[:, n:]).max(axis=1, initial=0)
    if (own := np.flatnonzero(mismatch > 1e-5 * np.sqrt(sent))).size:
        out[own, :prefix] = _in_band(curve, frames[own, :n], level, rate)[0][:, :prefix]
    factors = np.repeat(inverse.astype(np.complex64)[:, None], prefix + n, axis=1)
    return Amplified(multiply(out, factors), total, linear, np.maximum(kept - linear, 0))


def interpolated(frames: Array, rate: int) -> Array:
    """Oversample by zero padding. The band starts at subcarrier −n/2, whose bin is not split."""
    n = frames.shape[1]
    upper = n - n // 2
    bins = fft.fft(frames, norm="forward")
    wide = np.zeros((len(frames), rate * n), np.complex64)
    wide[:, :upper], wide[:, rate * n - n // 2 :] = bins[:, :upper], bins[:, upper:]
    return np.asarray(fft.ifft(wide, norm="forward", overwrite_x=True))


def _in_band(curve: Curve, frames: Array, level: float, rate: int) -> tuple[Array, Array]:
    """The part of the curve's output that is in the band, and the mean power of all of it."""
    n, step = frames.shape[1], max(1, _CHUNK // (rate * frames.shape[1]))
    out, power = np.empty(frames.shape, np.complex64), np.empty(len(frames))
    for some in (slice(start, start + step) for start in range(0, len(frames), step)):
        wide = curve(interpolated(frames[some] * np.float32(level), rate))
        power[some] = _mean_power(wide)
        bins = fft.fft(wide, norm="forward", overwrite_x=True)
        band = np.concatenate([bins[:, : n - n // 2], bins[:, rate * n - n // 2 :]], axis=1)
        out[some] = fft.ifft(band, norm="forward", overwrite_x=True)
    return out, power


def _mean_power(rows: Array) -> Array:
    return np.asarray((rows.real**2 + rows.imag**2).mean(axis=1))
