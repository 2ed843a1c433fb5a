"""Channel models by name, with their settings in physical units."""

import os
from pathlib import Path

import numpy as np

from afdm_blocks.channels.base import LONGEST_DELAY, Fixed, Model, check_delays
from afdm_blocks.channels.fading import DelayLine, RandomDelayLine, Scattering
from afdm_blocks.channels.files.reader import read_paths
from afdm_blocks.channels.profiles import PROFILES, Profile
from afdm_blocks.channels.units import sample_rate
from afdm_blocks.checks import choice, real, whole
from afdm_blocks.dsp.paths import MAX_DOPPLER, MAX_PATHS, Paths

#: The channels that `model` knows by name.
NAMES = ("awgn", "ntn-3tap", "rayleigh", *PROFILES)

DEFAULT_DELAY_SPREAD = 300e-9

_LIGHT_KMH = 299_792_458 * 3.6
_NTN_LONGEST = 6
_FLAT = Profile((0,), (0,))


def model(
    name_or_file: str | os.PathLike[str],
    *,
    n: int = 256,
    spacing: float = 15e3,
    carrier: float = 9e9,
    speed: float = 500.0,
    max_doppler: float | None = None,
    gains: str = "rayleigh",
    delay_spread: float | None = None,
    sinusoids: int = 1,
    doppler_offset: float = 0.0,
    delay_offset: float = 0.0,
) -> Model:
    """The channel of that name, with unit mean power, or the one in that file, as given.

    `awgn` and files do not fade: `carrier`, `speed`, `max_doppler`, `gains` and `sinusoids`
    have no effect on them.

    Args:
        name_or_file: One of `NAMES` in any letter case, or a file that `read_paths` reads.
        n: Subcarriers. The sample rate is n·spacing.
        spacing: Δf in Hz.
        carrier: In Hz.
        speed: In km/h. The largest Doppler shift is f_max = carrier·speed/c.
        max_doppler: f_max in Hz, in place of `speed` and `carrier`.
        gains: "rayleigh", or "fixed" for a fixed magnitude and a random phase on each path.
        delay_spread: RMS delay in seconds of a `tdl-*` or `ntn-tdl-*` profile; 300 ns if None.
        sinusoids: Paths to a tap: 1 for one shift f_max·cos θ, more for a Jakes spectrum.
        doppler_offset: Hz added to every path. A positive one moves a tone up.
        delay_offset: Samples added to every delay.

    >>> channel = model("ntn-3tap")
    >>> channel.reach, len(channel.draw(np.random.default_rng(1)))
    (6, 3)
    """
    name = _name(name_or_file)
    rate = sample_rate(n, spacing)
    delay_offset = real("delay_offset (samples)", delay_offset, 0, LONGEST_DELAY)
    scattering = Scattering(
        max_shift=_max_doppler(carrier, speed, max_doppler) / spacing,
        common_shift=real("doppler_offset (Hz)", doppler_offset) / spacing,
        sinusoids=whole("sinusoids", sinusoids, 1, MAX_PATHS),
        rayleigh=choice("gains", gains, ("rayleigh", "fixed")) == "rayleigh",
    )
    profile = PROFILES.get(name or "", _FLAT)
    if delay_spread is not None and not profile.normalized:
        raise ValueError(
            f"{name or 'a channel file'} has its own delays: leave delay_spread out, "
            "or choose a tdl-* or ntn-tdl-* channel"
        )

    if name is None or name == "awgn":
        paths = Paths([1], [0], [0]) if name else read_paths(name_or_file, n=n, spacing=spacing)
        delays, dopplers = paths.delays + delay_offset, paths.dopplers - scattering.common_shift
        check_delays(delays.max(), "lower delay_offset")
        _check_shift(np.abs(dopplers).max(), "doppler_offset")
        return Fixed(Paths(paths.gains, delays, dopplers))

    largest_shift = scattering.max_shift + abs(scattering.common_shift)
    _check_shift(largest_shift, "speed, carrier, max_doppler or doppler_offset")
    if name == "ntn-3tap":
        powers_db = PROFILES["ntn-tdl-a"].powers_db
        _check_path_count(name, len(powers_db), 0, sinusoids)
        check_delays(_NTN_LONGEST + delay_offset, "lower delay_offset")
        return RandomDelayLine(_NTN_LONGEST, delay_offset, powers_db, scattering)

    _check_path_count(name, len(profile.delays), int(profile.line_of_sight), sinusoids)
    spread = DEFAULT_DELAY_SPREAD if delay_spread is None else delay_spread
    unit = real("delay_spread (seconds)", spread, 0, 10) if profile.normalized else 1e-9
    delays = np.array(profile.delays) * unit * rate + delay_offset
    causes = "delay_spread (it is in seconds), " if profile.normalized else ""
    check_delays(delays.max(), f"lower {causes}delay_offset or the sample rate n·spacing")
    return DelayLine(delays, profile.powers_db, scattering, profile.line_of_sight)


def _name(name_or_file: object) -> str | None:
    """The name in lower case, or None for a file."""
    if isinstance(name_or_file, os.PathLike):
        return None
    if isinstance(name_or_file, str):
        if name_or_file.lower() in NAMES:
            return name_or_file.lower()
        path = Path(name_or_file)
        # Unlike Path.exists, this never raises.
        if path.suffix or len(path.parts) > 1 or os.path.exists(name_or_file):  # noqa: PTH110
            return None
    raise ValueError(
        f"there is no channel {name_or_file!r}: give a CSV file or one of {', '.join(NAMES)}"
    )


def _max_doppler(carrier: float, speed: float, max_doppler: float | None) -> float:
    from_speed = real("carrier (Hz)", carrier, 1, 1e16) * real("speed (km/h)", speed, 0, 1e6)
    if max_doppler is None:
        return from_speed / _LIGHT_KMH
    return real("max_doppler (Hz)", max_doppler, 0, 1e12)


def _check_shift(largest: float, causes: str) -> None:
    if largest > MAX_DOPPLER:
        raise ValueError(
            f"the Doppler shift reaches {largest:.6g} subcarrier spacings, "
            f"past the limit of {MAX_DOPPLER:g}: lower {causes}"
        )


def _check_path_count(name: str, taps: int, rays: int, sinusoids: int) -> None:
    most = (MAX_PATHS - rays) // (taps - rays)
    if sinusoids > most:
        raise ValueError(
            f"{name} with {sinusoids} sinusoids has more than {MAX_PATHS} paths: use at most {most}"
        )
