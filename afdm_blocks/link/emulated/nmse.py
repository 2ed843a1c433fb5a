"""The error of a channel estimate: the paths stamped on the frames, against the true ones.

Both are compared as time-varying impulse responses, in a burst at some instants. Each frame
gets the power of the error and that of the channel. The ratio of their means is the NMSE.
"""

import copy
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from afdm_blocks import air, blocks, dsp
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import ROLL_OFF, SPAN
from afdm_blocks.blocks.stamps import has_paths, stamped_paths
from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.error import channel_errors, impulse_responses
from afdm_blocks.link.emulated.settings import Settings
from afdm_blocks.runtime import Frames

#: The number of instants that are compared in a burst.
_INSTANTS = 32
#: Trial delays per sample. The rest of the delay is fitted to first order.
_STEPS = 16


class FrameErrors:
    """The error in plain frames, which must come in order. The true paths come from the seed."""

    def __init__(self, fading: blocks.Fading) -> None:
        self._fading = fading
        self._batches: Iterator[Frames] | None = None
        self._true: Frames | None = None

    def __call__(self, frames: Frames) -> dict[str, Array]:
        powers, index = [], frames.index
        self._batches = self._batches or copy.copy(self._fading).generate(per_frame_tags=True)
        while index < frames.stop:
            while self._true is None or self._true.stop <= index:
                self._true = next(self._batches)
            true = self._true[index - self._true.index : frames.stop - self._true.index]
            powers.append(_powers(true, frames[index - frames.index : true.stop - frames.index]))
            index = true.stop
        error, power = np.concatenate(powers, axis=1)
        # Single precision leaves that much of paths that a block only passed on.
        return {"channel_error": np.where(error < 1e-12 * power, 0, error), "channel_power": power}


def _powers(channel: Frames, frames: Frames) -> Array:
    true = stamped_paths(channel.with_columns(gains=channel.data))
    estimated = stamped_paths(frames) if has_paths(frames) else true
    return np.asarray(channel_errors(true, estimated, channel.tags["n"]))


def burst_errors(
    s: Settings, fading: blocks.Fading, layout: air.Layout, hold: int, frames: Frames
) -> dict[str, Array]:
    """The error in the frames of one burst. A missed burst has an NMSE of 1."""
    number = frames.index // hold if fading.channel.random else 0
    true, age = fading.draw(number), frames.index - number * hold
    power = float(np.sum(np.abs(true.gains) ** 2))
    share = _burst_error(s, layout, frames, true, age) if has_paths(frames) else 1.0
    return {
        "channel_error": np.full(len(frames), share * power),
        "channel_power": np.full(len(frames), power),
    }


def _burst_error(
    s: Settings, layout: air.Layout, frames: Frames, true: dsp.Paths, age: int
) -> float:
    """The NMSE of one burst, at most 1.

    The receiver sets its gain, phase and time origin anew for each burst, so those are fitted.
    The CFO and SFO that it corrected are known from its tags.
    """
    estimated = stamped_paths(frames)
    n, steps = layout.n, np.arange(_INSTANTS)
    # One instant from each equal part of the burst, at offsets that follow no period.
    rows = ((steps + steps * 2**0.5 % 1) * len(frames) / _INSTANTS).astype(int)
    instants = (steps + 0.5) * 0.618034 % 1 * n
    # Lags count from before delay 0, where the pulse has begun.
    lags = np.arange(-SPAN, max(layout.prefix, estimated.reach) + SPAN + 1)
    taken_at = estimated.of_frames(rows), instants[:, None] / n, range(lags[-1] + 1)
    estimate = np.pad(impulse_responses(*taken_at)[:, 0], ((0, 0), (SPAN, 0)))

    since = (rows + age % layout.burst_frames) * layout.frame_length + instants
    drift = 1e-6 * (frames.tags["clock_offset"] - s.clock_offset)
    removed = frames.tags["carrier_offset"] * (1 + 1e-6 * frames.tags["clock_offset"])
    turn = np.exp(2j * np.pi / n * since * (s.carrier_offset / s.spacing * (1 + drift) - removed))
    slots = age // layout.burst_frames * air.burst_slots(layout, layout.burst_frames)
    first = true.at_frames([slots], n, layout.prefix)
    taps = np.arange(true.reach + 1)

    def taken(delay: float) -> Array:
        """The true taps at the instants of a receiver whose window is `delay` early."""
        times = (PREAMBLE_LENGTH + since * (1 + drift) - delay) / n
        return np.asarray(impulse_responses(first, times, range(len(taps)))[0] * turn[:, None])

    def seen(delay: float) -> Array:
        distance = lags[:, None] - taps - (delay - drift * (since - since.mean()))[:, None, None]
        return np.asarray(np.einsum("tlk,tk->tl", _raised_cosine(distance), taken(delay)))

    delays, pulses = _trials(len(taps), int(lags[-1]))
    truth = taken(layout.prefix / 2)
    match = pulses.reshape(len(delays), -1) @ (estimate.T @ truth.conj()).reshape(-1)
    energy = np.einsum("dlk,dlk->d", pulses @ (truth.conj().T @ truth).real, pulses)
    delay = delays[np.argmax(np.abs(match) ** 2 / (energy + 1e-30))]

    model = seen(delay).reshape(-1)
    slope = (seen(delay + 1e-3).reshape(-1) - model) * np.vdot(model, estimate.reshape(-1))
    basis = np.stack([model, 1j * model, slope / (np.abs(slope).max() + 1e-300)]).view(np.float64)
    target = estimate.reshape(-1).view(np.float64)
    fitted = np.linalg.lstsq(basis.T, target)[0] @ basis
    error, power = np.sum((target - fitted) ** 2), np.sum(fitted**2)
    return float(error / power) if error < power else 1.0


def _raised_cosine(times: Array) -> Array:
    """The transmitter's pulse behind its matched filter."""
    edges = np.sinc(ROLL_OFF * times + 0.5) + np.sinc(ROLL_OFF * times - 0.5)
    return np.asarray(np.sinc(times) * np.pi / 4 * edges)


@lru_cache(maxsize=4)
def _trials(taps: int, last_lag: int) -> tuple[Array, Array]:
    """Delays to try, and for each the matrix (lags, taps) of the pulse."""
    delays = np.arange(-_STEPS * taps, _STEPS * (last_lag - SPAN) + 1) / _STEPS
    distance = np.arange(-SPAN, last_lag + 1)[:, None] - np.arange(taps) - delays[:, None, None]
    return delays, _raised_cosine(distance).astype(np.float32)
