"""The shapes in which impulse responses come."""

from typing import Any

import numpy as np

from afdm_blocks.checks import Array, finite
from afdm_blocks.dsp.propagation.paths import MAX_PATHS

MAX_VALUES = 2**23


def arranged(responses: Any, delays: Any, cautions: list[str]) -> tuple[Array, Array | None]:
    """The responses as (sequences, steps, taps), and any delays as (sequences, taps)."""
    gains = _array("responses", responses)
    if gains.dtype.kind != "c":
        raise ValueError(
            "the responses are real, and magnitudes have no Doppler: give complex gains"
        )
    times = None if delays is None else _array("delays_s", delays)
    if times is not None and times.dtype.kind == "c":
        raise ValueError("delays_s is complex: give the responses first, then the delays")
    given = gains.shape, None if times is None else times.shape
    if gains.ndim in (6, 7):
        gains, times = _from_sionna(gains, times, cautions)
    elif 1 <= gains.ndim <= 3:
        gains = gains[:, None] if gains.ndim == 1 else gains
        gains = gains.reshape(-1, *gains.shape[-2:])
    else:
        raise ValueError(
            f"the responses have shape {gains.shape}: give (steps, taps), "
            "(sequences, steps, taps), or the 6 or 7 axes that Sionna gives"
        )
    sequences, _, taps = gains.shape
    if times is not None:
        if times.squeeze().shape == np.empty(taps).squeeze().shape:
            times = np.tile(times.ravel(), (sequences, 1))
        if times.shape != (sequences, taps):
            raise ValueError(
                f"responses of shape {given[0]} have {taps} taps, but delays_s has shape "
                f"{given[1]}: give one delay a tap, or a row of them for each sequence"
            )
        times = times.astype(np.float64)
    if taps > MAX_PATHS:
        raise ValueError(
            f"responses of shape {given[0]} have {taps} taps, past the limit of {MAX_PATHS}: "
            "keep the strongest, or put time before the taps"
        )
    if not gains.any():
        raise ValueError("every response is zero: give a tap some power")
    return np.array(gains, order="C"), times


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
    return finite(name, array)


def _from_sionna(
    gains: Array, times: Array | None, cautions: list[str]
) -> tuple[Array, Array | None]:
    """Its axes are batch (not from its ray tracer), receiver, antenna, transmitter and antenna.

    Then come paths and steps where there are delays, and otherwise steps and taps.
    """
    if gains.shape[-5] * gains.shape[-3] > 1:
        cautions.append("a link has one antenna at each end, so only the first pair is replayed")
    if times is not None and times.shape == gains.shape[:-1]:
        times = times[..., 0, :, 0, :]
    gains = gains[..., 0, :, 0, :, :]
    if times is not None:
        gains = gains.swapaxes(-1, -2)
        if times.shape[:-1] == gains.shape[:-2]:
            times = times.reshape(-1, times.shape[-1])
    return gains.reshape(-1, *gains.shape[-2:]), times
