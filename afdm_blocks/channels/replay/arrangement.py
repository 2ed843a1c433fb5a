"""From the shapes in which people keep impulse responses to (sequences, steps, taps)."""

from typing import Any

import numpy as np

from afdm_blocks.checks import Array, finite

MAX_VALUES = 2**23

#: Stored sweeps hold a digest of these words.
FIRST_PAIR = "a link has one antenna at each end, so only the first pair is replayed"
#: Fewer values than this are too few to tell what they are.
_LEAST_TO_JUDGE = 16
#: A longer vector is one tap over time.
_LONGEST_RESPONSE = 1024
#: Past this, the fit would overflow.
_LARGEST = 1e60


def arranged(
    responses: Any, delays: Any, has_rate: bool, cautions: list[str]
) -> tuple[Array, Array | None]:
    """The responses as (sequences, steps, taps), and any delays as (sequences, taps).

    Args:
        has_rate: Whether the responses per second are given, so that an axis must be time.
    """
    gains = _array("responses", responses)
    times = None if delays is None else _array("delays_s", delays)
    if times is not None and times.dtype.kind == "c":
        raise ValueError("delays_s is complex: give the responses first, then the delays")
    given = gains.shape, None if times is None else times.shape
    is_real = gains.dtype.kind != "c"
    if is_real and (paired := _from_parts(gains, times, has_rate, cautions)) is not None:
        gains, is_real = paired, False

    gains, times = _with_three_axes(gains, times, has_rate, is_real, cautions)
    if times is not None and gains.shape[1] > 1 and _squeezed(times) == _squeezed(gains):
        gains, times = _with_own_delays(gains, times.reshape(gains.shape), has_rate, cautions)
    sequences, _, taps = gains.shape
    if times is not None:
        if _squeezed(times) == _squeezed(np.empty(taps)):
            times = np.tile(times.ravel(), (sequences, 1))
        if _squeezed(times) == _squeezed(gains) and gains.shape[1] == 1:
            times = times.reshape(sequences, taps)
        if times.shape != (sequences, taps):
            raise ValueError(
                f"responses of shape {given[0]} have {taps} taps, but delays_s has shape "
                f"{given[1]}: give one delay a tap, or a row of them for each sequence, and put "
                "time before the taps"
            )
        times = times.astype(np.float64)
    gains, times = _without_padding(gains, times, cautions)
    if not gains.any():
        raise ValueError("every response is zero: give a tap some power")
    if is_real:
        _check_real(gains, given[0], cautions)
    return np.array(gains, np.complex128 if is_real else None, order="C"), times


def antenna_pairs(responses: Any, delays: Any) -> list[list[tuple[Array, Any]]]:
    """By receive and by transmit antenna, the responses and delays of each pair by itself.

    The shapes with antennas are MATLAB's, whose last axes are tx and rx, and Sionna's.
    """
    gains, times = np.asarray(responses), None if delays is None else np.asarray(delays)
    axes = {4: (-1, -2), 5: (-4, -2)}.get(gains.ndim, (-5, -3))
    if gains.dtype.kind != "c" and gains.shape[:1] == (2,) and gains.ndim >= 6:
        gains = gains[0] + 1j * gains[1]
        axes = (-4, -2) if gains.ndim == 5 else axes
    if gains.ndim < 4:
        return [[(gains, times)]]

    def pair(array: Any, rx: int, tx: int) -> Any:
        if array is None or array.shape not in (gains.shape, gains.shape[:-1]) or array.ndim < 4:
            return array
        rx_axis, tx_axis = (gains.ndim + axis for axis in axes)
        return array.take([rx], rx_axis).take([tx], tx_axis)

    return [
        [(pair(gains, rx, tx), pair(times, rx, tx)) for tx in range(gains.shape[axes[1]])]
        for rx in range(gains.shape[axes[0]])
    ]


def is_narrowband(rows: Array) -> bool:
    """Whether the last axis holds a sum of a few slow tones, as no impulse response does.

    A tap over time is such a sum, and so is a frequency response. Its power is spread over many
    more values than that of its Fourier transform.
    """

    def spread(values: Array) -> float:
        power = np.mean(np.abs(values) ** 2, axis=0)
        return float(power.sum() ** 2 / np.sum(power**2))

    if rows.shape[-1] < _LEAST_TO_JUDGE:
        return False
    rows = rows.reshape(-1, rows.shape[-1])
    some = rows[:: -(-len(rows) // 64)].astype(np.complex128)
    some = np.where(np.isfinite(some), some, 0)
    if not (peak := max(np.abs(some.real).max(), np.abs(some.imag).max())) > 1e-300:
        return False
    return spread(some / peak) > 3 * spread(np.fft.fft(some / peak))


def _array(name: str, given: Any) -> Array:
    try:
        array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "iufc" or not array.size:
        raise ValueError(f"{name} must be an array of numbers, got {type(given).__name__}")
    if array.size > MAX_VALUES:
        raise ValueError(
            f"{name} has {array.size} values, past the limit of {MAX_VALUES}: keep a part, "
            "or fewer responses a second"
        )
    with np.errstate(invalid="ignore"):
        if any((np.abs(part) > np.float64(_LARGEST)).any() for part in (array.real, array.imag)):
            raise ValueError(f"{name} must be finite, and at most {_LARGEST:g}")
        if np.isnan(array).any():  # A signalling NaN would make every later step warn.
            return np.where(np.isnan(array), np.nan, array)
    return array


def _squeezed(array: Array) -> tuple[int, ...]:
    return array.squeeze().shape


def _from_parts(
    values: Array, times: Array | None, has_rate: bool, cautions: list[str]
) -> Array | None:
    """Complex gains, if the first or the last axis of `values` is real and imaginary parts."""
    shape, taps = values.shape, None if times is None else times.size
    if shape[:1] == (2,) and len(shape) >= 6:  # As from Sionna's ray tracer.
        return np.asarray(values[0] + 1j * values[1])
    if shape[-1:] == (2,) and 2 <= len(shape) < 6 and taps == shape[-2] != 2:
        return np.asarray(values[..., 0] + 1j * values[..., 1])
    if shape[:1] == (2,) and (len(shape) > 2 or (shape == (2, taps) and not has_rate)):
        cautions.append(
            f"the responses are real, of shape {shape}, and the first axis is read as real and "
            "imaginary parts: if they are real taps, add 0j"
        )
        return np.asarray(values[0] + 1j * values[1])
    return None


def _with_three_axes(
    gains: Array, times: Array | None, has_rate: bool, is_real: bool, cautions: list[str]
) -> tuple[Array, Array | None]:
    if gains.ndim == 5 and times is not None:  # Sionna's paths, before they are given time steps.
        gains = gains[..., None]
    if gains.ndim in (6, 7):
        return _from_sionna(gains, times, cautions)
    if gains.ndim == 4 and times is not None and times.size == gains.shape[1]:
        if gains[0, 0].size > 1:  # MATLAB's axes are steps, paths, and the antennas at each end.
            cautions.append(FIRST_PAIR)
        gains = gains[:, :, 0, 0]
    if not 1 <= gains.ndim <= 3:
        raise ValueError(
            f"the responses have shape {gains.shape}: give (steps, taps), "
            "(sequences, steps, taps), MATLAB's 4 axes with their delays, or Sionna's 6 or 7"
        )
    if gains.shape in ((gains.size,), (gains.size, 1)):
        if times is not None:
            is_one_response = times.size > 1
        else:
            is_short = not has_rate and gains.size <= _LONGEST_RESPONSE
            is_one_response = is_short and (is_real or not is_narrowband(gains.ravel()))
        gains = gains.reshape((1, -1) if is_one_response else (-1, 1))
    return gains.reshape(-1, *gains.shape[-2:]), times


def _from_sionna(
    gains: Array, times: Array | None, cautions: list[str]
) -> tuple[Array, Array | None]:
    """Rearrange Sionna's arrays, keeping the first antenna at each end.

    Their axes are batch (absent from its ray tracer), receiver, antenna, transmitter and antenna.
    Then come paths and steps where there are delays, and otherwise steps and taps.
    """
    if gains.shape[-5] * gains.shape[-3] > 1:
        cautions.append(FIRST_PAIR)
    if times is not None and times.shape == gains.shape[:-1]:
        times = times[..., 0, :, 0, :]
    gains = gains[..., 0, :, 0, :, :]
    if times is not None:
        gains = gains.swapaxes(-1, -2)
        if times.shape[:-1] == gains.shape[:-2]:
            times = times.reshape(-1, times.shape[-1])
    return gains.reshape(-1, *gains.shape[-2:]), times


def _with_own_delays(
    gains: Array, times: Array, has_rate: bool, cautions: list[str]
) -> tuple[Array, Array]:
    """Responses that each have their own delays are unrelated, unless those never change."""
    if has_rate and np.array_equal(times, times[:, :1].repeat(times.shape[1], 1), equal_nan=True):
        return gains, times[:, 0]
    if has_rate:
        cautions.append(
            "its delays change from one response to the next, so the responses are replayed as "
            "unrelated and without Doppler: to keep that, give one delay a tap"
        )
    taps = gains.shape[2]
    return gains.reshape(-1, 1, taps), times.reshape(-1, taps)


def _without_padding(
    gains: Array, times: Array | None, cautions: list[str]
) -> tuple[Array, Array | None]:
    """NaN marks an absent path, at the end of a response or throughout a sequence."""
    absent = np.isnan(gains)
    if absent.any() and not absent.all():
        # Responses that are all NaN at the end of the recording are padding too.
        steps = np.flatnonzero(~absent.all(axis=(0, 2)))[-1] + 1
        gains, absent = gains[:, :steps], absent[:, :steps]
        last = np.logical_and.accumulate(absent[..., ::-1], axis=2)[..., ::-1]
        padding = absent.all(axis=1, keepdims=True) | (last & ~last[..., :1])
        if len(gaps := np.argwhere(absent & ~padding)):
            raise ValueError(
                f"tap {gaps[0, 2]} of response {gaps[0, 1]}, counted from 0, is NaN: the responses "
                "must be finite but for padding, so fill the gap, or cut the recording there"
            )
        kept = ~absent.all(axis=(1, 2))
        if not kept.all():
            cautions.append(f"{np.sum(~kept)} of its sequences are all NaN, and are left out")
        gains, times = np.where(absent, 0, gains)[kept], None if times is None else times[kept]
    if times is not None:
        if (np.isnan(times) & gains.any(axis=1)).any() and not absent.all():
            raise ValueError("delays_s must be finite for each path that has a gain, got NaN")
        times = np.where(np.isnan(times), 0, times)
    return finite("responses", gains), times


def _check_real(gains: Array, shape: tuple[int, ...], cautions: list[str]) -> None:
    """Real taps are a channel. Magnitudes, decibels and pairs of parts only look like one."""
    if gains.max() <= 0 and np.count_nonzero(gains) > 1:
        raise ValueError(
            "the responses are real and never positive, as decibels are: give complex gains, "
            "or a profile as CSV with delay_ns,power_db"
        )
    if gains.min() >= 0 and gains.shape[1] > 1:
        raise ValueError(
            "the responses are real and never negative, and magnitudes have no Doppler: "
            "give complex gains"
        )
    if gains.min() >= 0 and np.count_nonzero(gains) > 1:
        cautions.append(
            "the responses are real and never negative, and are read as gains that all have one "
            "phase: for mean powers that fade, give a profile as CSV with delay_ns,power"
        )
    elif gains.size > 2 and 2 in (shape[0], shape[-1]):
        cautions.append(
            f"the responses are real, of shape {shape}, and are read as real taps: if the axis of "
            "2 holds real and imaginary parts, give re + 1j·im"
        )
