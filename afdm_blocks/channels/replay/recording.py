"""Impulse responses as a user gives them, and the model that they make for a link."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from afdm_blocks.channels.base import ROUNDING, Model, check_delays, sample_rate, snapped
from afdm_blocks.channels.factory import Conditions, ModelFactory, reporting
from afdm_blocks.channels.replay.model import Replayed
from afdm_blocks.channels.replay.tone_fit import fit_segments
from afdm_blocks.checks import Array, finite, real
from afdm_blocks.dsp.propagation.paths import MAX_PATHS
from afdm_blocks.parts.origin import shown

#: A fit that leaves more than this gets a warning.
_POOR_DB = -20

MAX_VALUES = 2**23


class Replay:
    """Impulse responses to play in order, scaled to unit mean power over them all.

    It can stand wherever a channel's name does. Each tap is fitted with up to 4 tones over each
    segment of time, and each segment is a realization. The model from `channels.model` says how
    many `stretches` there are, and in `residual_db` how well they fit.

    Args:
        responses: Complex gains of shape (steps, taps) or (sequences, steps, taps). Or Sionna's
            `a` with its `tau` as `delays_s`, or its discrete time channel with no `delays_s`.
        delays_s: In seconds, of shape (taps,) or (sequences, taps).
        response_rate: Responses per second. It is `bandwidth` if None.
        bandwidth: Taps per second, in place of `delays_s`. With neither, taps are the link's
            samples.
        stretch_s: The longest segment in seconds. None takes what the tones can follow.
        label: What tables and plots call it.

    >>> from afdm_blocks import channels
    >>> turning = np.exp(2j * np.pi * 300 * np.arange(20)[:, None] / 1e4) * [1, 0.5]
    >>> replayed = channels.model(Replay(turning, [0, 781.25e-9], response_rate=1e4))
    >>> paths = replayed.draw(np.random.default_rng(0))
    >>> paths.delays.tolist(), (-15e3 * paths.dopplers).round().tolist()
    ([0.0, 3.0], [300.0, 300.0])
    """

    def __init__(
        self,
        responses: Any,
        delays_s: Any = None,
        *,
        response_rate: float | None = None,
        bandwidth: float | None = None,
        stretch_s: float | None = None,
        label: str | None = None,
    ) -> None:
        # Warnings about the input. A sweep's folder holds a digest of these attributes and their
        # names, so renaming one would keep stored sweeps from resuming.
        self._doubts: list[str] = []
        self._responses, self._delays = arranged(responses, delays_s, self._doubts)
        sequences, steps, taps = self._responses.shape
        self.name = shown(label) if label else f"replay of {sequences * steps} responses"
        self._stretch = None if stretch_s is None else real("stretch_s", stretch_s, 1e-12, 1e9)
        self._rate = None
        if bandwidth is not None and self._delays is None:
            self._rate = real("bandwidth (Hz)", bandwidth, 1e-3, 1e13)
            self._delays = np.tile(np.arange(taps) / self._rate, (sequences, 1))
        if response_rate is not None:
            self._rate = real("response_rate (Hz)", response_rate, 1e-3, 1e13)
        if self._rate is None and self._delays is not None and steps > 1:
            raise ValueError(
                "the Doppler depends on how many responses there are in a second: give "
                "response_rate, which Sionna calls sampling_frequency"
            )

    @cached_property
    def _made(self) -> dict[tuple[int, float], tuple[Replayed, list[str]]]:
        return {}

    def fitted_model(self, n: int, spacing: float, cautions: list[str]) -> Replayed:
        """The model for a link of that size. Warnings about it are appended to `cautions`."""
        if (n, spacing) not in self._made:
            found = list(self._doubts)
            self._made[n, spacing] = self._fitted(n, spacing, found), found
        model, found = self._made[n, spacing]
        cautions += found
        return model

    def _fitted(self, n: int, spacing: float, cautions: list[str]) -> Replayed:
        samples = sample_rate(n, spacing)
        rate, changes = self._rate or samples, self._responses.shape[1] > 1
        if self._rate is None and changes:
            cautions.append(
                f"it has no response_rate, so it is read as a response for each sample, at "
                f"{samples / 1e6:g} MS/s: give the rate, from Python or in an .npz or .mat file"
            )
        delays = self._sample_delays(samples, cautions)
        longest = None if self._stretch is None else self._stretch * rate
        tones, per_sequence, steps = fit_segments(self._responses, rate / spacing, longest)
        if not tones.power:
            raise ValueError("no tone fits its responses: check that time comes before the taps")
        kept = tones.gains != 0
        # A segment without any power still needs a path.
        kept[~kept.any(axis=(1, 2)), 0, 0] = True
        model = Replayed(
            gains=tones.gains[kept] / math.sqrt(tones.power),
            delays=delays[np.nonzero(kept)[0] // per_sequence, np.nonzero(kept)[1]],
            dopplers=0.0 - tones.rates[kept] * rate / spacing,
            bounds=np.append(0, kept.sum(axis=(1, 2)).cumsum()),
            span=steps * samples / rate if changes else math.inf,
            continuous=per_sequence > 1,
            residual_db=10 * math.log10(max(tones.residual, 1e-15)),
        )
        if model.residual_db > _POOR_DB:
            cautions.append(
                f"the fitted tones miss {tones.residual:.1%} of its power "
                f"({model.residual_db:.1f} dB), so this is not quite the recorded channel: give "
                "more responses a second, less noise or a shorter stretch_s; unrelated responses "
                "take the shape (responses, 1, taps)"
            )
        if model.span + 1 < n - 1e-6:
            cautions.append(
                f"a stretch lasts {model.span:.4g} samples, and its tones are extrapolated over a "
                f"frame of {n}: give longer sequences, or check response_rate and stretch_s"
            )
        return model

    def _sample_delays(self, samples: float, cautions: list[str]) -> Array:
        """Each sequence's delays in samples, from its earliest tap. A tap without power gets 0."""
        present = np.asarray(self._responses.any(axis=1))
        if silent := int(np.sum(~present.any(axis=1))):
            cautions.append(
                f"{silent} of its sequences have no power: half their bits will be wrong"
            )
        delays = np.arange(present.shape[1]) if self._delays is None else self._delays * samples
        earliest = np.where(present, delays, np.inf).min(axis=1, keepdims=True)
        delays = np.where(present, delays - earliest, 0)
        check_delays(
            delays.max(), "give delays_s in seconds, keep fewer taps, or put time before the taps"
        )
        if 0 < delays.max() < ROUNDING:
            cautions.append(f"its longest delay is only {delays.max():.3g} samples: check the unit")
        return snapped(delays)


class ReplayFactory(ModelFactory):
    """Makes the model of a `Replay`."""

    random = True

    def __init__(self, replay: Replay) -> None:
        self.name, self._replay = replay.name, replay

    def make(self, conditions: Conditions) -> Model:
        with reporting("the channel", self.name) as cautions:
            model = self._replay.fitted_model(conditions.n, conditions.spacing, cautions)
        return model.moved(conditions)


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
    """Rearrange Sionna's arrays, keeping the first antenna at each end.

    Their axes are batch (absent from its ray tracer), receiver, antenna, transmitter and antenna.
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
