"""How far the paths that a receiver has stamped on its frames lie from the true ones.

Both are compared as time-varying impulse responses, at some instants of the frames.
"""

from functools import lru_cache

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import ROLL_OFF, SPAN
from afdm_blocks.blocks.stamps import stamped_paths
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import grid_taps
from afdm_blocks.link.emulated.link import Link
from afdm_blocks.runtime import Frames

_INSTANTS = 32
#: Trial delays a sample. The rest of the delay is fitted to first order.
_STEPS = 16


def is_measured(link: Link) -> bool:
    """Whether a receiver may estimate the channel, and the true one is known as paths."""
    if link.air:
        return not link.settings.phase_noise
    return link._untold == ["blocks"]


def channel_errors(link: Link, frames: Frames) -> dict[str, Array]:
    """For each of `frames`, of one draw or burst: the power of the error, and of the channel."""
    n, prefix = link.fading.n, link.fading.prefix
    number = frames.index // link.hold if link.fading.channel.random else 0
    true, age = link.fading.draw(number), frames.index - number * link.hold
    if not link.air:
        rows, instants = (
            np.repeat(np.arange(len(frames)), 4),
            np.tile(np.arange(1, 8, 2) * n / 8, len(frames)),
        )
        true = true.at_frames(np.arange(age, age + len(frames)), n, prefix)
        told = stamped_paths(frames) if "delays" in frames.tags else true
        span = max(true.reach, told.reach) + 1
        ours, theirs = (_response(each, rows, instants / n, span) for each in (true, told))
        powers = (
            (np.abs([theirs - ours, ours]) ** 2).sum(axis=2).reshape(2, len(frames), 4).mean(axis=2)
        )
        # What single precision leaves of paths that a block only passed on.
        return {
            "channel_error": np.where(powers[0] < 1e-12 * powers[1], 0, powers[0]),
            "channel_power": powers[1],
        }

    power = float(np.sum(np.abs(true.gains) ** 2))
    share = _burst_error(link, frames, true, age) if "delays" in frames.tags else 1.0
    return {
        "channel_error": np.full(len(frames), share * power),
        "channel_power": np.full(len(frames), power),
    }


def _response(paths: dsp.Paths, rows: Array, frames: Array, span: int) -> Array:
    """(instants, span): at so many `frames` after the time of each of those `rows` of gains."""
    taps = grid_taps(paths.delays)
    spread = np.zeros((len(paths), span))
    np.add.at(spread, (taps.paths, taps.delays.clip(0)), taps.weights)
    turned = paths.gains[rows] * np.exp(-2j * np.pi * frames[:, None] * paths.dopplers)
    return np.asarray(turned @ spread)


def _burst_error(link: Link, frames: Frames, true: dsp.Paths, age: int) -> float:
    """The NMSE of one burst, at most 1.

    The receiver sets its gain, phase and time origin anew for each burst, so those are fitted.
    What it took off of carrier and clock is known from its tags.
    """
    assert link.air
    s, layout, told = link.settings, link.air.layout, stamped_paths(frames)
    n, steps = layout.n, np.arange(_INSTANTS)
    # One from each equal part of the burst, in step with nothing.
    rows = ((steps + steps * 2**0.5 % 1) * len(frames) / _INSTANTS).astype(int)
    instants = (steps + 0.5) * 0.618034 % 1 * n
    # Lags count from before delay 0, where the pulse has begun.
    lags = np.arange(-SPAN, max(layout.prefix, told.reach) + SPAN + 1)
    theirs = np.pad(_response(told, rows, instants / n, lags[-1] + 1), ((0, 0), (SPAN, 0)))

    since = (rows + age % layout.burst_frames) * layout.frame_length + instants
    drift = 1e-6 * (frames.tags["clock_offset"] - s.clock_offset)
    removed = frames.tags["carrier_offset"] * (1 + 1e-6 * frames.tags["clock_offset"])
    turn = np.exp(2j * np.pi / n * since * (s.carrier_offset / s.spacing * (1 + drift) - removed))
    first = true.at_frames([link.air.slots(age)], n, layout.prefix)
    taps = np.arange(true.reach + 1)

    def taken(delay: float) -> Array:
        """The true taps at the instants of a receiver whose window is `delay` early."""
        times = (PREAMBLE_LENGTH + since * (1 + drift) - delay) / n
        return np.asarray(_response(first, 0 * rows, times, len(taps)) * turn[:, None])

    def seen(delay: float) -> Array:
        distance = lags[:, None] - taps - (delay - drift * (since - since.mean()))[:, None, None]
        return np.asarray(np.einsum("tlk,tk->tl", _raised_cosine(distance), taken(delay)))

    delays, pulses = _trials(len(taps), int(lags[-1]))
    ours = taken(layout.prefix / 2)
    match = pulses.reshape(len(delays), -1) @ (theirs.T @ ours.conj()).reshape(-1)
    energy = np.einsum("dlk,dlk->d", pulses @ (ours.conj().T @ ours).real, pulses)
    delay = delays[np.argmax(np.abs(match) ** 2 / (energy + 1e-30))]

    model = seen(delay).reshape(-1)
    slope = (seen(delay + 1e-3).reshape(-1) - model) * np.vdot(model, theirs.reshape(-1))
    basis = np.stack([model, 1j * model, slope / (np.abs(slope).max() + 1e-300)]).view(np.float64)
    target = theirs.reshape(-1).view(np.float64)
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
