"""Impulse responses as a user gives them, and the model that they make for a link."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from afdm_blocks.channels.base import ROUNDING, Model, check_delays, sample_rate, snapped
from afdm_blocks.channels.factory import Conditions, ModelFactory, reporting
from afdm_blocks.channels.replay.arrangement import (
    FIRST_PAIR,
    antenna_pairs,
    arranged,
    is_narrowband,
)
from afdm_blocks.channels.replay.frequency_response import MOST_PATHS, FoundPaths, paths_of
from afdm_blocks.channels.replay.model import Replayed, seconds
from afdm_blocks.channels.replay.tone_fit import fit_segments, largest_rate
from afdm_blocks.checks import Array, real
from afdm_blocks.display import counted, hertz
from afdm_blocks.dsp.propagation.paths import MAX_PATHS
from afdm_blocks.parts.origin import shown

#: A fit that leaves more than this gets a warning.
_POOR_DB = -20
#: A frequency response that takes so many paths is also tried in the order of an FFT.
_MANY_PATHS = 6

AS_FREQUENCY_RESPONSE = (
    "for a frequency response, give subcarrier_spacing in Hz, or it is replayed as taps"
)


class Replay:
    """Impulse responses to play in order, scaled to unit mean power over them all.

    It can stand wherever a channel's name does. Each tap is fitted with up to 4 tones over each
    segment of time, and each segment is a realization. The model from `channels.model` says how
    many `stretches` there are, and in `residual_db` how well they fit.

    Args:
        responses: Complex gains of shape (steps, taps) or (sequences, steps, taps). Or Sionna's
            `a` with its `tau` as `delays_s`, its discrete time channel with no `delays_s`, or
            MATLAB's `pathGains` with 4 axes. NaN marks an absent path.
        delays_s: In seconds, of shape (taps,) or (sequences, taps).
        response_rate: Responses per second. It is `bandwidth` if None.
        bandwidth: Taps per second, in place of `delays_s`. With neither, taps are the link's
            samples.
        subcarrier_spacing: In Hz. The last axis is then not taps but subcarriers, lowest first,
            and paths are fitted to that frequency response.
        stretch_s: The longest segment in seconds. None takes what the tones can follow.
        label: What tables and plots call it.

    >>> from afdm_blocks import channels
    >>> turning = np.exp(2j * np.pi * 300 * np.arange(20)[:, None] / 1e4) * [1, 0.5]
    >>> replayed = channels.model(Replay(turning, [0, 781.25e-9], response_rate=1e4))
    >>> paths = replayed.draw(np.random.default_rng(0))
    >>> paths.delays.tolist(), (-15e3 * paths.dopplers).round().tolist()
    ([0.0, 3.0], [300.0, 300.0])
    """

    #: The power that is scaled to 1, over that of the taps. Only a frequency response sets it.
    _band_power = 1.0
    #: (rx, tx), where `_for_antennas` has put the taps of each pair in turn.
    _antennas = (1, 1)

    def __init__(
        self,
        responses: Any,
        delays_s: Any = None,
        *,
        response_rate: float | None = None,
        bandwidth: float | None = None,
        subcarrier_spacing: float | None = None,
        stretch_s: float | None = None,
        label: str | None = None,
    ) -> None:
        # Warnings about the input. A sweep's folder holds a digest of these attributes and their
        # names, so renaming one would keep stored sweeps from resuming.
        self._doubts: list[str] = []
        if subcarrier_spacing is not None and np.squeeze(responses).ndim == 1:
            responses = np.reshape(responses, (1, -1))
        gains, delays = arranged(responses, delays_s, response_rate is not None, self._doubts)
        if subcarrier_spacing is not None:
            if delays is not None:
                raise ValueError("give delays_s for taps or subcarrier_spacing, not both")
            spectra = gains if response_rate else gains.reshape(-1, 1, gains.shape[2])
            found = _paths(spectra, subcarrier_spacing, self._doubts)
            gains, delays = found.gains.copy(), np.tile(found.delays_s, (len(spectra), 1))
            self._band_power = found.band_power
        if FIRST_PAIR in self._doubts and subcarrier_spacing is None:
            self._pairs += antenna_pairs(np.array(responses), copy.deepcopy(delays_s))
        self._responses, self._delays = gains, delays
        sequences, steps, taps = gains.shape
        if delays is None and is_narrowband(gains):
            self._doubts.append(
                f"its {taps} taps look like subcarriers, or like steps in time: put time before "
                f"the taps; {AS_FREQUENCY_RESPONSE}"
            )
        if taps > MAX_PATHS:
            raise ValueError(
                f"responses of shape {np.shape(responses)} have {taps} taps, past the limit of "
                f"{MAX_PATHS}: keep the strongest, or put time before the taps; "
                f"{AS_FREQUENCY_RESPONSE}"
            )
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
                "response_rate, which Sionna calls sampling_frequency, or unrelated responses in "
                "the shape (responses, 1, taps)"
            )

    def add_warnings(self, cautions: list[str]) -> None:
        """Have these warnings about the input issued with its own."""
        self._doubts += cautions

    @cached_property
    def description(self) -> str:
        """How the input was read, in one line: its taps, delays, rate and largest Doppler."""
        sequences, steps, taps = self._responses.shape
        if self._delays is None:
            delays = "a sample apart" if taps > 1 else "at delay 0"
        else:
            present = np.asarray(self._responses.any(axis=1))
            spans = [
                np.ptp(row[on]) for row, on in zip(self._delays, present, strict=True) if on.any()
            ]
            delays = f"over {seconds(max(spans))}"
        text = f"{counted(taps, 'tap')} {delays}, "
        if steps == 1:
            return f"{text}{counted(sequences, 'response')} without Doppler"
        text += f"{counted(sequences, 'sequence')} of " if sequences > 1 else ""
        text += f"{counted(steps, 'response')} at "
        if self._rate is None:
            return f"{text}one a sample, Doppler up to {largest_rate(self._responses):.3g} of that"
        doppler = hertz(float(f"{largest_rate(self._responses) * self._rate:.3g}"))
        return f"{text}{hertz(self._rate)}, Doppler up to {doppler}"

    @cached_property
    def _made(self) -> dict[tuple[Any, ...], tuple[Replayed, list[str]]]:
        return {}

    @cached_property
    def _pairs(self) -> list[list[tuple[Array, Any]]]:
        """What `antenna_pairs` gives, if there are several. A sweep's digest leaves it out."""
        return []

    def fitted_model(
        self, n: int, spacing: float, cautions: list[str], antennas: tuple[int, int] = (1, 1)
    ) -> Replayed:
        """The model for a link of that size. Warnings about it are appended to `cautions`."""
        if (key := (n, spacing, *antennas)) not in self._made:
            replay = self._for_antennas(*antennas) if self._pairs and antennas != (1, 1) else self
            advice = {
                FIRST_PAIR: "only its first pair of antennas is replayed: give antennas for more"
            }
            found = [advice.get(each, each) if self._pairs else each for each in replay._doubts]  # noqa: SLF001 - of this class
            self._made[key] = Replay._fitted(replay, n, spacing, found), found
        model, found = self._made[key]
        cautions += found
        return model

    def _for_antennas(self, rx: int, tx: int) -> "Replay":
        """A copy that has the first `rx` and `tx` antennas, with the taps of each pair in turn."""
        if rx > len(self._pairs) or tx > len(self._pairs[0]):
            held = f"{len(self._pairs[0])}x{len(self._pairs)}"
            raise ValueError(f"it has the antennas {held}: give those or fewer, not {tx}x{rx}")
        has_rate = self._rate is not None
        gains, delays = zip(
            *(arranged(*pair, has_rate, []) for row in self._pairs[:rx] for pair in row[:tx]),
            strict=True,
        )
        if delays[0] is None and self._delays is not None:  # They follow from the bandwidth.
            delays = (self._delays,) * len(gains)
        made = copy.copy(self)
        vars(made).update(
            _responses=np.concatenate(gains, axis=2),
            _delays=None if delays[0] is None else np.concatenate(delays, axis=1),
            _doubts=[each for each in self._doubts if each != FIRST_PAIR],
            _antennas=(rx, tx),
        )
        return made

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
        gains = tones.gains[kept] / math.sqrt(tones.power * self._band_power)
        if (count := math.prod(self._antennas)) > 1:  # A tone has a gain at its own pair alone.
            if (most := kept.sum(axis=(1, 2)).max()) > MAX_PATHS:
                raise ValueError(
                    f"its pairs of antennas take {most} paths, past the limit of {MAX_PATHS}: "
                    "give fewer antennas, or keep the strongest taps"
                )
            is_own = np.nonzero(kept)[1] * count // kept.shape[1] == np.arange(count)[:, None]
            gains = (math.sqrt(count) * gains * is_own).reshape(*self._antennas, -1)
        model = Replayed(
            gains=gains,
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
        places = np.arange(present.shape[1]) % (present.shape[1] // math.prod(self._antennas))
        delays = places if self._delays is None else self._delays * samples
        earliest = np.where(present, delays, np.inf).min(axis=1, keepdims=True)
        delays = np.where(present, delays - earliest, 0)
        advice = "give delays_s in seconds, keep fewer taps, or put time before the taps"
        check_delays(delays.max(), f"{advice}; {AS_FREQUENCY_RESPONSE}")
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
            model = self._replay.fitted_model(
                conditions.n, conditions.spacing, cautions, conditions.antennas
            )
        return model.moved(conditions)


def _paths(spectra: Array, spacing: float, cautions: list[str]) -> FoundPaths:
    found = paths_of(spectra, real("subcarrier_spacing (Hz)", spacing, 1e-3, 1e10))
    if found.residual > 10 ** (_POOR_DB / 10):
        cautions.append(
            f"the fitted paths miss {found.residual:.1%} of the frequency response's power: give "
            "evenly spaced subcarriers on the last axis, lowest first, with less noise, and over "
            f"a band that resolves at most {MOST_PATHS} paths"
        )
    if (count := len(found.delays_s)) >= _MANY_PATHS:
        other = paths_of(np.fft.fftshift(spectra, axes=2), spacing)
        if len(other.delays_s) < 0.7 * count and other.residual < max(2 * found.residual, 1e-3):
            cautions.append(
                f"it takes {count} paths, but only {len(other.delays_s)} with its halves swapped: "
                "if its subcarriers are in the order of an FFT, put the lowest first with fftshift"
            )
    return found
