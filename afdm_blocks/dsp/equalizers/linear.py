"""Linear receivers on the banded solver: LC-BMMSE, the full MMSE and zero forcing."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, choice, finite, real, rows
from afdm_blocks.dsp.equalizers.pruning import Widths, prune
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.diagonals import channel_diagonals
from afdm_blocks.dsp.solver.fourier import to_samples, to_symbols
from afdm_blocks.dsp.solver.system import System, precision
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.base import chirps_for
from afdm_blocks.dsp.waveform.daft import is_daft

Detector = Literal["mmse", "zf"]

MAX_NOISE_VAR = 1e12


def frame_gains(paths: Paths, count: int | None = None) -> Array:
    """A row of gains for each of `count` frames. One row serves them all."""
    gains = paths.gains if paths.has_rows else paths.gains[None]
    if count is None and not len(gains):
        raise ValueError("the paths have no row of gains")
    if count is None or len(gains) == count:
        return gains
    if len(gains) != 1:
        raise ValueError(f"there are {count} frames but {len(gains)} rows of gains")
    return np.repeat(gains, count, axis=0)


def with_gain_rows(paths: Paths, count: int) -> Paths:
    """`paths` with a row of gains for each of `count` frames."""
    if paths.has_rows and len(paths.gains) == count:
        return paths
    gains, first = frame_gains(paths, count), paths.of_frames(0)
    return Paths(gains, first.delays, first.dopplers)


def linear_system(
    waveform: AnyWaveform,
    paths: Paths,
    noise_var: float,
    widths: Widths | None,
    detector: Detector,
    dtype: Any,
    count: int | None = None,
) -> System:
    """The filter of each frame in the cyclic domain, for the pruned channel or the whole one."""
    noise_var = real("noise_var", noise_var, 0, MAX_NOISE_VAR)
    choice("detector", detector, ("mmse", "zf"))
    gains = frame_gains(paths, count).reshape(-1, len(paths) * math.prod(paths.antennas))
    full = channel_diagonals(waveform, paths)
    model = full if widths is None else prune(waveform, paths, widths).kept
    regularizer = noise_var if detector == "mmse" else 0.0
    return System(
        model,
        gains,
        regularizer,
        precision(gains, regularizer, dtype, paths.antennas[1]),
        truth=None if widths is None and detector == "mmse" else full,
        noise_var=noise_var,
        add_loss=widths is not None and detector == "mmse",
    )


def received(y: ArrayLike, waveform: AnyWaveform, paths: Paths | None = None) -> Array:
    """`y` as finite rows (frames, n), or (frames, rx·n) for `paths` with antennas."""
    n, rx = waveform.n, paths.antennas[0] if paths else 1
    if rx > 1 and np.shape(y)[-2:] != (rx, n) and np.shape(y)[-1:] != (rx * n,):
        raise ValueError(
            f"the channel has {rx} receive antennas, so y must have the shape (frames, {rx}, {n}), "
            f"not {np.shape(y)}"
        )
    length = rx * n if np.shape(y)[-1:] == (rx * n,) else n
    return finite("y", rows("y", y, length)).reshape(-1, rx * n)


def shaped_like(y: ArrayLike, x: Array, paths: Paths) -> Array:
    """Rows of estimated symbols, with the axes that `y` has: its antennas become the streams."""
    (rx, tx), shape = paths.antennas, np.shape(y)
    if paths.gains.ndim > 2 and shape[-2:] == (rx, x.shape[1] // tx) and (rx > 1 or len(shape) > 2):
        return x.reshape(*shape[:-2], tx, shape[-1])
    return x.reshape(*shape[:-1], x.shape[1])


def _filter(system: System, y: Array, waveform: AnyWaveform) -> Array:
    x = system.solve(to_samples(waveform, y.astype(system.dtype, copy=False))).x
    return to_symbols(waveform, x).astype(y.dtype, copy=False)


def mmse(y: ArrayLike, waveform: AnyWaveform, paths: Paths, noise_var: float) -> Array:
    """The full MMSE estimate (HᴴH + σn²·I)⁻¹·Hᴴ·y, bias not removed.

    It is exact. The system is solved in the time domain, where its band is the delay spread.

    Args:
        y: Demodulated frames (frames, n). Complex64 takes the fast path. For paths with
            antennas they are (frames, rx, n), and the result is (frames, tx, n).
        waveform: The one they were sent with.
        paths: The channel, with one row of gains for all frames or one for each.
        noise_var: σn², for symbols of unit energy.

    >>> from afdm_blocks.dsp import Waveform
    >>> waveform = Waveform(n=8, c1=1 / 16, c2=0, prefix=0)
    >>> mmse(np.ones((1, 8)), waveform, Paths([1], [0], [0]), 0.25)[0, :2].real.round(6)
    array([0.8, 0.8])
    """
    frames = received(y, waveform, paths)
    system = linear_system(waveform, paths, noise_var, None, "mmse", frames.dtype, len(frames))
    return shaped_like(y, _filter(system, frames, waveform), paths)


def lc_bmmse(
    y: ArrayLike,
    waveform: AnyWaveform,
    paths: Paths,
    noise_var: float,
    widths: Widths,
    *,
    domain: Literal["time", "daft"] = "time",
) -> Array:
    """Algorithm 1 of Mao et al.: (H̃ᴴH̃ + (σn² + σΔ²)·I)⁻¹·H̃ᴴ·y, bias not removed.

    H̃ keeps the entries of each path within `widths` of its centre, and σΔ² is the power of the
    rest. The cyclic band is factorized by Cholesky, and solved by two substitutions.

    Args:
        y: Demodulated frames (frames, n). Complex64 takes the fast path.
        waveform: The one they were sent with.
        paths: The channel, with one row of gains for all frames or one for each.
        noise_var: σn², for symbols of unit energy.
        widths: w for each path, in the paths' order, or a `WholeBand`.
        domain: Where the system is solved; the result is the same. In the DAFT domain, as
            published, its band is d. In the time domain it is the delay spread, which is narrower.
    """
    frames = received(y, waveform, paths)
    if widths is None:
        raise ValueError("lc_bmmse needs widths: one for each path, or a WholeBand")
    system = linear_system(waveform, paths, noise_var, widths, "mmse", frames.dtype, len(frames))
    if choice("domain", domain, ("time", "daft")) == "time":
        return shaped_like(y, _filter(system, frames, waveform), paths)
    if not is_daft(waveform):
        raise ValueError("only AFDM, OFDM and OCDM have a DAFT domain: use domain='time'")
    if paths.gains.ndim > 2:
        raise ValueError("antennas are solved for in the time domain: use domain='time'")
    pruned = prune(waveform, paths, widths)
    regularizer = noise_var + pruned.lost_power(system.gains)
    turn = chirps_for(frames.astype(system.dtype, copy=False), waveform.c2)
    x = System(pruned.kept_daft, system.gains, regularizer, system.dtype).solve(frames * turn).x
    return np.reshape((x * turn.conj()).astype(frames.dtype, copy=False), np.shape(y))
