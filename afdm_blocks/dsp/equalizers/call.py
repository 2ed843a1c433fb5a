"""Every equalizer behind one call, which gives unbiased symbols and their variances."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.equalizers import catalog
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate, gathered
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR, received, shaped_like, with_gain_rows
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.paths import Paths, with_rows
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.parts.guard import fault, guarded
from afdm_blocks.parts.origin import is_built_in, per_frame_tags_of

EQUALIZERS = catalog.EQUALIZERS.names

#: Entries in the matrices of one call of a dense equalizer: 32 MB, or else one frame's.
_DENSE_ENTRIES = 2**21


def equalize(
    y: ArrayLike,
    waveform: AnyWaveform,
    paths: Paths,
    noise_var: float,
    equalizer: str | Callable[..., Any] = "mmse",
    *,
    widths: Widths | None = None,
    qam: int | Constellation = 4,
    rounds: int = 4,
    exact: bool = False,
    first: int = 0,
) -> Estimate:
    """Estimate the sent symbols, with the filter's bias removed.

    Args:
        y: Demodulated frames (frames, n). Complex64 takes the fast path. Further leading axes
            are flattened: (5, 2, n) gives (10, n). But for paths with antennas they are
            (frames, rx, n), and the estimate is (frames, tx, n).
        waveform: The one they were sent with.
        paths: The channel. Its gains, and its delays and Dopplers too, may have a row per frame.
        noise_var: σn², for symbols of unit energy.
        equalizer: One of `EQUALIZERS`, or your own. "one-tap" is for OFDM.
        widths: The pruning. "lc-bmmse" needs it, and the others ignore it.
        qam: The order or the constellation, for an equalizer that decides, as "ep" does.
        rounds: The iterations of "ep". One gives "mmse".
        exact: Measure bias and variance on every symbol, and interpolate none.
        first: The number of the first frame. It sets which symbols are measured in each, so
            that a stream of frames gives the same result however it is cut up.

    >>> from afdm_blocks.dsp import Waveform
    >>> waveform = Waveform(n=8, c1=1 / 16, c2=0, prefix=0)
    >>> estimate = equalize([[1] * 8], waveform, Paths([2], [0], [0]), noise_var=0.4)
    >>> print(estimate.symbols[0, 0].real.round(6), estimate.variances[0, 0].round(6))
    0.5 0.1
    """
    if not isinstance(paths, Paths):
        raise ValueError(
            f"the channel must be a dsp.Paths(gains, delays, dopplers), "
            f"got {type(paths).__name__}: the equalizers work from the paths, not from a matrix"
        )
    state = ChannelState(
        waveform=waveform,
        paths=with_gain_rows(paths, len(frames := received(y, waveform, paths))),
        noise_var=noise_var,
        constellation=as_constellation(qam),
        widths=widths,
        first=whole("first", first, 0, 2**63),
    )
    part = catalog.EQUALIZERS.find(equalizer).with_link_options(rounds, exact)
    estimate = run_equalizer(part, frames, state)
    if paths.gains.ndim < 3:
        return estimate
    symbols, variances = (shaped_like(y, each, paths) for each in estimate[:2])
    return Estimate(symbols, variances, estimate.measured)


def run_equalizer(part: AnyEqualizer, y: Array, state: ChannelState) -> Estimate:
    """Call `part` on as many frames at a time as it takes, and check what it gives."""
    if part.prunes and state.widths is None:
        raise ValueError(
            f"{catalog.EQUALIZERS.label(part)} needs widths: one for each path, or a WholeBand"
        )
    if state.paths.gains.ndim > 2:
        catalog.check_antennas(part)
    noise_var = real("noise_var", state.noise_var, 0, MAX_NOISE_VAR)
    state = replace(state, noise_var=noise_var, widths=state.widths if part.prunes else None)
    estimates = [(rows, _estimate(part, y[rows], some)) for rows, some in _calls(part, state)]
    if len({each.measured.size > 0 for _, each in estimates}) > 1:
        raise fault("equalizer", part, "gave variances for some frames and not for others")
    return gathered(estimates, y)


def _calls(part: AnyEqualizer, state: ChannelState) -> Iterator[tuple[slice, ChannelState]]:
    """The rows and the state for each call."""
    takes_many = per_frame_tags_of(part)
    if takes_many and not is_built_in(part):
        state = replace(state, paths=with_rows(state.paths))
    step = max(1, _DENSE_ENTRIES // (state.waveform.n**2 * math.prod(state.paths.antennas)))
    for rows, run in [(slice(None), state)] if takes_many else state.runs():
        if (count := len(run.paths.gains)) <= step or not part.dense:
            yield rows, run
            continue
        first = rows.start or 0
        for start in range(0, count, step):
            stop = min(start + step, count)
            yield slice(first + start, first + stop), run.of_frames(slice(start, stop))


def _estimate(part: AnyEqualizer, y: Array, state: ChannelState) -> Estimate:
    with guarded("equalizer", part):
        answer = part(y if is_built_in(part) else y.copy(), state)
    if not (isinstance(answer, Estimate) and is_built_in(part)):
        answer = _checked(part, answer, y.dtype, state)
    answer = answer.of_data(state.data)
    return Estimate(
        answer.symbols.astype(y.dtype, copy=False),
        answer.variances.astype(y.real.dtype, copy=False),
        answer.measured,
    )


def _checked(part: AnyEqualizer, answer: Any, dtype: Any, state: ChannelState) -> Estimate:
    """A user's `answer`, checked and copied, since the equalizer may use its buffers again."""
    given = answer if isinstance(answer, tuple) else (answer,)
    if isinstance(answer, Estimate):
        given = answer[: 2 if answer.measured.size else 1]
    if answer is None or len(given) not in (1, 2):
        raise fault("equalizer", part, f"gave {answer!r:.40}, not symbols or (symbols, variances)")
    with guarded("equalizer", part), np.errstate(over="ignore"):
        symbols = np.asarray(given[0]).astype(dtype, order="C")
        spread = None if len(given) == 1 or given[1] is None else np.asarray(given[1], complex)
    streams = (len(state.paths.gains), state.paths.antennas[1], state.waveform.n)
    y = np.empty((streams[0], streams[1] * streams[2]), dtype)  # The shape that is expected
    if state.paths.gains.ndim > 2:
        symbols = symbols.reshape(y.shape) if symbols.shape == streams else symbols
        spread = (
            spread.reshape(y.shape) if spread is not None and spread.shape == streams else spread
        )
    if (
        data := state.data
    ) is not None:  # It may give the data symbols alone, or anything in the other places.
        symbols, spread = (
            _of_data(symbols, data),
            None if spread is None else _of_data(spread, data),
        )
        y = y[:, data]
    if symbols.shape != y.shape:
        raise fault("equalizer", part, f"gave symbols of shape {symbols.shape}, not {y.shape}")
    if not np.isfinite(symbols).all():
        raise fault("equalizer", part, "gave symbols that are NaN or infinite")
    if spread is None:
        return Estimate(symbols, np.full(y.shape, np.nan), np.empty((len(y), 0), y.real.dtype))
    # One axis could mean the frames or the symbols, and for some batches both would fit.
    if spread.shape not in ((), y.shape, (len(y), 1), (1, y.shape[1])):
        raise fault(
            "equalizer",
            part,
            f"gave variances of shape {spread.shape}, not {y.shape}, {(len(y), 1)} or one number",
        )
    if not np.isfinite(spread).all() or spread.real.min(initial=0) < -1e-6:
        raise fault("equalizer", part, "gave variances that are negative, NaN or infinite")
    variances = np.broadcast_to(spread.real.clip(0, 1e30), y.shape).astype(y.real.dtype, order="C")
    return Estimate(symbols, variances, variances)


def _of_data(values: Array, data: Array) -> Array:
    return values.compress(data, axis=1) if values.shape[1:] == data.shape else values
