"""Any channel of the catalog as taps whose gains change continuously, for a stream of samples.

A link draws a new realization every so often, and its delays must fit in a prefix. A stream has
one channel for as long as it runs, and its delays may be far longer.
"""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afdm_blocks.channels.base import checked_draw, rms_delay, snapped
from afdm_blocks.channels.catalog import (
    Ntn3Tap,
    StandardFactory,
    check_scales,
)
from afdm_blocks.channels.factory import ModelFactory, reporting
from afdm_blocks.channels.fading import RAY_DOPPLER, DelayLine, DelayProfile, Scattering
from afdm_blocks.channels.files.response_reader import read_arrays, replay_in
from afdm_blocks.channels.files.table_readers import path_columns, read_profile
from afdm_blocks.channels.files.text import read_lines
from afdm_blocks.channels.from_file import File
from afdm_blocks.channels.profile import ProfileFactory
from afdm_blocks.channels.replay.arrangement import FIRST_PAIR
from afdm_blocks.channels.replay.recording import Replay, ReplayFactory
from afdm_blocks.channels.replay.tone_fit import largest_rate
from afdm_blocks.channels.user_models import UserFactory
from afdm_blocks.checks import Array
from afdm_blocks.display import counted, hertz
from afdm_blocks.dsp.propagation.paths import MAX_PATHS, Paths
from afdm_blocks.dsp.propagation.random_streams import generator
from afdm_blocks.dsp.propagation.stream.tap_gains import RayleighFading, Recorded, TapGains, Tones

#: In samples.
MAX_STREAM_DELAY = 2**21


@dataclass(frozen=True)
class StreamConditions:
    """What the taps depend on. Frequencies are in Hz.

    Attributes:
        doppler: The largest shift of a Jakes spectrum, or twice the deviation of a `gaussian` one.
        sinusoids: Tones of equal power in each tap. None makes it a Gaussian process.
        integer: Round those tones' shifts to multiples of `spacing`.
    """

    rate: float
    spacing: float
    seed: int
    delay_spread: float | None
    doppler: float
    gaussian: bool
    sinusoids: int | None
    integer: bool


class StreamTaps(NamedTuple):
    """Groups of taps, how they change in words, and the samples that a replay lasts."""

    groups: list[TapGains]
    words: str
    span: float = math.inf


def stream_taps(factory: ModelFactory, conditions: StreamConditions) -> StreamTaps:
    """The taps of the channel that `CHANNELS.find` gave."""
    check_scales(factory, conditions.delay_spread)
    rate, rng = conditions.rate, generator(conditions.seed, "paths", 0)
    if isinstance(factory, StandardFactory):
        return _fading(factory.taps(rate, conditions.delay_spread), conditions, rng)
    if isinstance(factory, Ntn3Tap):
        return _fading(factory.taps(rng), conditions, rng)
    if isinstance(factory, ProfileFactory):
        return _fading(factory.taps(rate), conditions, rng)
    if isinstance(factory, File):
        path = Path(factory.name)
        with reporting("channel file", factory.name) as cautions:
            if factory.fades:
                profile = _profile_in(read_lines(path), factory.scales, conditions, cautions)
                return _fading(profile, conditions, rng)
            if factory.random:
                return _replayed(replay_in(read_arrays(path)), conditions, cautions)
            return _paths_in(read_lines(path), conditions, cautions)
    if isinstance(factory, ReplayFactory):
        with reporting("the channel", factory.name) as cautions:
            return _replayed(factory._replay, conditions, cautions)  # noqa: SLF001
    if not isinstance(factory, UserFactory):
        return StreamTaps([Tones(np.zeros(1), np.ones(1), np.zeros(1))], "")
    paths = factory.source
    if not isinstance(paths, Paths):
        paths = checked_draw(factory.model, rng, 0, causal=False)
    if paths.gains.ndim > 2:
        raise ValueError(f"the channel {factory.name} has several antennas, and a stream has one")
    if factory.random:
        warnings.warn(
            f"the channel {factory.name} gives separate realizations, and a stream keeps the first "
            "for ever: change the seed for another, or give a profile, which fades continuously",
            stacklevel=3,
        )
    return _fixed(paths.delays, paths.gains, -paths.dopplers * conditions.spacing, rate)


def _fading(profile: DelayProfile, c: StreamConditions, rng: np.random.Generator) -> StreamTaps:
    delays, powers_db, rays = profile
    _check_doppler(c.doppler * (2 if c.gaussian else 1), c.rate)
    kind = "Rice" if rays else "Rayleigh"
    if c.sinusoids is not None:
        if c.sinusoids > (most := (MAX_PATHS - rays) // (len(delays) - rays)):
            raise ValueError(
                f"{c.sinusoids} sinusoids in each tap make more than {MAX_PATHS} paths: use at "
                f"most {most}, or leave sinusoids out for a Gaussian process"
            )
        scattering = Scattering(c.doppler / c.spacing, 0, c.sinusoids, False, c.integer)
        line = DelayLine(np.zeros(len(delays)), powers_db, scattering, rays)
        paths = line.draw(rng)
        shifts = -paths.dopplers * (c.spacing / c.rate)
        words = f"{counted(c.sinusoids, 'sinusoid')} in each tap, up to {hertz(c.doppler)}"
        return StreamTaps([Tones(delays.repeat(line.taps.counts), paths.gains, shifts)], words)
    powers = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
    width = c.doppler / c.rate / (2 if c.gaussian else 1)
    groups: list[TapGains] = [
        RayleighFading(delays[rays:], powers[rays:], width, c.gaussian, c.seed)
    ]
    if rays:
        gains = np.sqrt(powers[:rays]) * np.exp(2j * np.pi * rng.random(rays))
        shifts = np.full(rays, 0 if c.gaussian else RAY_DOPPLER * width)
        groups.append(Tones(delays[:rays], gains, shifts))
    spectrum = "Gaussian spectrum with a spread (2σ) of" if c.gaussian else "Jakes spectrum up to"
    if not c.doppler:
        return StreamTaps(groups, f"one {kind} realization, which stays as it is")
    return StreamTaps(groups, f"{kind} fading, {spectrum} {hertz(c.doppler)}")


def _fixed(delays: Array, gains: Array, shifts_hz: Array, rate: float) -> StreamTaps:
    _check_doppler(largest := float(np.abs(shifts_hz).max()), rate)
    words = f"{counted(len(gains), 'fixed path')}, with shifts up to {hertz(largest)}"
    return StreamTaps([Tones(delays, gains, shifts_hz / rate)], words)


def _check_doppler(largest: float, rate: float) -> None:
    if largest > rate / 2:
        raise ValueError(
            f"the Doppler spectrum reaches {hertz(largest)}, past half the sample rate of "
            f"{hertz(rate, 'S/s')}: lower it (max_doppler, or speed and carrier), or check the rate"
        )


def _profile_in(
    lines: list[str], scales: bool, c: StreamConditions, cautions: list[str]
) -> DelayProfile:
    taps = ProfileFactory(read_profile(lines, c.rate, cautions, MAX_STREAM_DELAY)).taps(c.rate)
    if not scales:
        return taps
    unit = rms_delay(c.delay_spread) * c.rate
    return taps._replace(delays=snapped(taps.delays * unit))


def _paths_in(lines: list[str], c: StreamConditions, cautions: list[str]) -> StreamTaps:
    gains, delays, dopplers = path_columns(lines, c.rate, c.spacing, cautions, MAX_STREAM_DELAY)
    return _fixed(delays, gains, -c.spacing * dopplers, c.rate)


def _replayed(replay: Replay, c: StreamConditions, cautions: list[str]) -> StreamTaps:
    everything, seconds, stated = replay._responses, replay._delays, replay._rate  # noqa: SLF001
    worded = {FIRST_PAIR: "a stream has one antenna at each end, so it replays the first pair"}
    cautions += [worded.get(each, each) for each in replay._doubts]  # noqa: SLF001
    rate = stated or c.rate
    (sequences, steps, taps), chosen = everything.shape, c.seed % len(everything)
    if stated is None and steps > 1:
        cautions.append("it has no response_rate, so it is read as a response for each sample")
    if not (present := everything[chosen].any(axis=0)).any():
        raise ValueError(f"its sequence {chosen} has no power: choose another with the seed")
    delays = np.arange(taps) if seconds is None else seconds[chosen] * c.rate
    delays = snapped(delays[present] - delays[present].min())
    responses = everything[chosen][:, present].astype(np.complex128)
    responses /= np.linalg.norm(everything.astype(np.complex128)) / math.sqrt(sequences * steps)
    if sequences > 1:
        power_db = 20 * math.log10(np.linalg.norm(responses) / math.sqrt(steps) + 1e-300)
        cautions.append(
            f"it holds {sequences} separate sequences, and a stream replays one without jumps: "
            f"this is number {chosen}, at {power_db:+z.1f} dB against their mean power, and the "
            "seed chooses another"
        )
    responses /= math.sqrt(replay._band_power)  # noqa: SLF001
    if steps == 1:
        return StreamTaps([Tones(delays, responses[0], np.zeros(len(delays)))], "one response")
    if rate > c.rate and (doppler := rate * largest_rate(responses[None])) > c.rate / 2:
        cautions.append(
            f"its Doppler reaches {hertz(doppler)}, past half the sample rate of "
            f"{hertz(c.rate, 'S/s')}, and wraps round the band: check response_rate and the rate"
        )
    words = f"{steps:,} responses at {hertz(rate)}, interpolated"
    return StreamTaps([Recorded(delays, responses, rate / c.rate)], words, steps * c.rate / rate)
