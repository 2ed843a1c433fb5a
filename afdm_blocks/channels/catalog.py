"""Channel models by name, with their settings in physical units."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from afdm_blocks.channels.antennas import Antennas, with_antennas
from afdm_blocks.channels.base import LONGEST_DELAY, Model, check_delays, rms_delay, sample_rate
from afdm_blocks.channels.factory import Conditions, ModelFactory
from afdm_blocks.channels.fading import DelayLine, DelayProfile, RandomDelayLine, Scattering
from afdm_blocks.channels.from_file import File
from afdm_blocks.channels.profile import Profile, ProfileFactory
from afdm_blocks.channels.replay.recording import Replay, ReplayFactory
from afdm_blocks.channels.standard_profiles import PROFILES, Standard
from afdm_blocks.channels.user_models import UserFactory, fixed
from afdm_blocks.checks import choice, real, whole
from afdm_blocks.dsp.propagation.paths import MAX_DOPPLER, MAX_PATHS, Paths
from afdm_blocks.parts.catalog import Catalog, loaded

#: In samples.
_NTN_LONGEST_DELAY = 6

_LIGHT_KMH = 299_792_458 * 3.6


class StandardFactory(ModelFactory):
    random = fades = True

    def __init__(self, name: str, profile: Standard) -> None:
        self.name, self._profile, self.scales = name, profile, profile.normalized

    def taps(self, rate: float, spread: float | None) -> DelayProfile:
        """At that sample rate, and with that RMS delay spread if the profile scales."""
        profile, unit = self._profile, rms_delay(spread) if self.scales else 1e-9
        delays = np.array(profile.delays) * unit * rate
        return DelayProfile(delays, np.array(profile.powers_db), int(profile.line_of_sight))

    def make(self, conditions: Conditions) -> Model:
        rate = sample_rate(conditions.n, conditions.spacing)
        delays, powers_db, rays = self.taps(rate, conditions.delay_spread)
        conditions.check_fading(self.name, len(delays), rays)
        delays = delays + conditions.delay_offset
        causes = "delay_spread (it is in seconds), " if self.scales else ""
        check_delays(delays.max(), f"lower {causes}delay_offset or the sample rate n·spacing")
        return DelayLine(delays, powers_db, conditions.scattering, rays)


class Ntn3Tap(ModelFactory):
    """The powers of NTN-TDL-A at distinct random delays."""

    name = "ntn-3tap"
    random = fades = True

    def taps(self, rng: np.random.Generator) -> DelayProfile:
        """With the delays of one realization."""
        powers_db = PROFILES["ntn-tdl-a"].powers_db
        delays = np.sort(rng.permutation(_NTN_LONGEST_DELAY + 1)[: len(powers_db)])
        return DelayProfile(delays.astype(np.float64), np.array(powers_db), 0)

    def make(self, conditions: Conditions) -> Model:
        powers_db, offset = PROFILES["ntn-tdl-a"].powers_db, conditions.delay_offset
        conditions.check_fading(self.name, len(powers_db), 0)
        check_delays(_NTN_LONGEST_DELAY + offset, "lower delay_offset")
        return RandomDelayLine(_NTN_LONGEST_DELAY, offset, powers_db, conditions.scattering)


class Awgn(ModelFactory):
    name = "awgn"
    flat = True

    def make(self, conditions: Conditions) -> Model:
        return fixed(Paths([1], [0], [0]), conditions)


class _Channels(Catalog[ModelFactory]):
    """Takes text that is neither a built-in name nor FILE.py:NAME as the path of a channel file."""

    def source(self, value: Any) -> Any:
        if isinstance(value := loaded(value), os.PathLike):
            return File(value)
        if not isinstance(value, str):
            return value
        if value.lower() in self.names:
            return super().source(value.lower())
        path = Path(value)
        # Unlike Path.exists, this never raises.
        if path.suffix or len(path.parts) > 1 or os.path.exists(value):  # noqa: PTH110
            return File(value)
        raise ValueError(
            f"there is no channel {value!r}: give a CSV file, FILE.py:NAME or one of "
            f"{', '.join(self.names)}"
        )


def _factory(source: Any) -> ModelFactory:
    if isinstance(source, Profile):
        return ProfileFactory(source)
    if isinstance(source, Replay):
        return ReplayFactory(source)
    return source if isinstance(source, ModelFactory) else UserFactory(source)


CHANNELS = _Channels(
    "channel",
    {
        "awgn": Awgn(),
        "ntn-3tap": Ntn3Tap(),
        "rayleigh": StandardFactory("rayleigh", Standard((0,), (0,))),
        **{name: StandardFactory(name, profile) for name, profile in PROFILES.items()},
    },
    _factory,
)

#: The channels that `model` knows by name.
NAMES = CHANNELS.names


def model(
    name_or_file: Any,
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
    normalized_doppler: float | None = None,
    integer_doppler: bool = False,
    antennas: Any = "1x1",
    correlation: Any = "low",
    departure_angle: float = 0.0,
    arrival_angle: float = 0.0,
) -> Model:
    """The channel of that name, with unit mean power, or the one in that file.

    The settings of fading act only on the named channels that fade and on profiles. They are
    `carrier`, `speed`, `gains`, `sinusoids` and those that end in `_doppler`.

    Args:
        name_or_file: One of `NAMES` in any letter case, a file of paths, of a profile or of
            impulse responses, a `Profile`, a `Replay`, or your own: a `Model`, a `dsp.Paths`, or
            a function from a generator to paths.
        n: Subcarriers. The sample rate is n·spacing.
        spacing: Δf in Hz.
        carrier: In Hz.
        speed: In km/h. The largest Doppler shift is f_max = carrier·speed/c.
        max_doppler: f_max in Hz, in place of `speed` and `carrier`.
        gains: "rayleigh", or "fixed" for a fixed magnitude and a random phase on each path.
        delay_spread: RMS delay in seconds of a `tdl-*` or `ntn-tdl-*` profile; 300 ns if None.
        sinusoids: Paths per tap: 1 for one shift f_max·cos θ, more for a Jakes spectrum.
        doppler_offset: Hz added to every path. A positive one moves a tone up.
        delay_offset: Samples added to every delay.
        normalized_doppler: f_max in subcarrier spacings, in place of `speed`, `carrier` and
            `max_doppler`.
        integer_doppler: Round each drawn shift to a whole number of subcarrier spacings.
            `doppler_offset` is added afterwards.
        antennas: "TXxRX". With several, the gains have the shape (rx, tx, paths).
        correlation: Of their fading: "low", "medium", "high", a coefficient or a `Correlation`.
        departure_angle, arrival_angle: Of a line of sight or of fixed paths, in degrees from the
            broadside of antennas that stand in a line, half a wavelength apart.

    >>> import numpy as np
    >>> channel = model("ntn-3tap")
    >>> channel.reach, len(channel.draw(np.random.default_rng(1)))
    (6, 3)
    """
    factory = CHANNELS.find(name_or_file)
    sample_rate(n, spacing)
    delay_offset = real("delay_offset (samples)", delay_offset, 0, LONGEST_DELAY)
    scattering = Scattering(
        max_shift=max_shift(carrier, speed, max_doppler, normalized_doppler, spacing),
        common_shift=real("doppler_offset (Hz)", doppler_offset) / spacing,
        sinusoids=whole("sinusoids", sinusoids, 1, MAX_PATHS),
        rayleigh=choice("gains", gains, ("rayleigh", "fixed")) == "rayleigh",
        integer=bool(choice("integer_doppler", integer_doppler, (False, True))),
    )
    check_scales(factory, delay_spread)
    counts = Antennas.of(antennas)
    made = factory.make(Conditions(n, spacing, scattering, delay_spread, delay_offset, counts))
    return with_antennas(made, counts, correlation, departure_angle, arrival_angle)


def check_scales(factory: ModelFactory, delay_spread: float | None) -> None:
    """Refuse a delay spread for a channel whose delays do not scale."""
    if delay_spread is not None and not factory.scales:
        name = "a channel file" if isinstance(factory, File) else factory.name
        raise ValueError(
            f"{name} has its own delays: "
            "leave delay_spread out, or choose a tdl-* or ntn-tdl-* channel"
        )


def max_shift(
    carrier: float, speed: float, hertz: float | None, spacings: float | None, spacing: float
) -> float:
    """The largest normalized Doppler f_max/Δf, from whichever setting gives it."""
    from_speed = real("carrier (Hz)", carrier, 1, 1e16) * real("speed (km/h)", speed, 0, 1e6)
    if spacings is not None:
        if hertz is not None:
            raise ValueError("max_doppler and normalized_doppler are one quantity: give only one")
        return real("normalized_doppler (subcarrier spacings)", spacings, 0, MAX_DOPPLER)
    if hertz is None:
        return from_speed / _LIGHT_KMH / spacing
    return real("max_doppler (Hz)", hertz, 0, 1e12) / spacing
