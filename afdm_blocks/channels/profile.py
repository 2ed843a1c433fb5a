"""A user-defined power delay profile."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from afdm_blocks.channels.base import ROUNDING, SECONDS, Model, check_delays, sample_rate, snapped
from afdm_blocks.channels.factory import Conditions, ModelFactory
from afdm_blocks.channels.fading import DelayLine, DelayProfile
from afdm_blocks.checks import choice
from afdm_blocks.dsp.propagation.paths import MAX_PATHS
from afdm_blocks.parts.origin import shown

#: The range of a tap's power and of a K factor, in dB.
LEAST_DB, MOST_DB = -400, 100
#: The most taps whose values a label lists.
_LISTED = 4


@dataclass(frozen=True)
class Profile:
    """Taps that fade as those of the 3GPP channels do, with unit mean power in all.

    It can stand wherever a channel's name does.

    Args:
        delays: Of each tap, in `unit`.
        powers_db: The mean power of each tap. Only their differences count.
        unit: The delays' unit: "samples", "s", "ms", "us", "ns" or "ps".
        k_db: The Rice K factor in dB. One number is the earliest tap's. A list has one for each
            tap, with None where there is no line of sight. A tap's power includes its ray.
        label: What tables and plots call it.

    >>> Profile([0, 1, 2], [0, -3, -6], unit="samples", k_db=10).name
    '0/1/2 samples at 0/-3/-6 dB, K 10 dB'
    """

    delays: Any
    powers_db: Any
    _: KW_ONLY
    unit: str
    k_db: Any = None
    label: str | None = None

    def __post_init__(self) -> None:
        choice("unit", self.unit, ("samples", *SECONDS))
        delays = _numbers("delays", self.delays, 0, 1e15)
        powers_db = _numbers("powers_db", self.powers_db, LEAST_DB, MOST_DB)
        if not 1 <= len(delays) <= MAX_PATHS or len(powers_db) != len(delays):
            raise ValueError(
                f"a profile has 1 to {MAX_PATHS} taps, each with a delay and a power, "
                f"got {len(delays)} delays and {len(powers_db)} powers_db"
            )
        k_db: Any = self.k_db
        if np.ndim(k_db):
            k_db = tuple(map(_k_factor, k_db))
            if len(k_db) != len(delays):
                raise ValueError(
                    f"k_db has {len(k_db)} values for {len(delays)} taps: give one for each, "
                    "with None for a Rayleigh tap, or a single number for the earliest"
                )
        else:
            k_db = _k_factor(k_db)
        for name, value in (("delays", delays), ("powers_db", powers_db), ("k_db", k_db)):
            object.__setattr__(self, name, value)

    @property
    def name(self) -> str:
        """Its label, or else a few words that describe it."""
        if self.label:
            return shown(self.label)
        if len(self.delays) > _LISTED:
            taps = f"{len(self.delays)} taps over {max(self.delays):g} {self.unit}"
        else:
            taps = f"{_listed(self.delays)} {self.unit} at {_listed(self.powers_db)} dB"
        factors = [each for each in self.tap_k_factors if each is not None]
        return f"{taps}, K {_listed(factors[:_LISTED])} dB" if factors else taps

    @property
    def tap_k_factors(self) -> list[float | None]:
        """`k_db` for each tap, with None where it has no line of sight."""
        if isinstance(self.k_db, tuple):
            return list(self.k_db)
        earliest = self.delays.index(min(self.delays))
        return [self.k_db if tap == earliest else None for tap in range(len(self.delays))]


class ProfileFactory(ModelFactory):
    """Makes the model of a `Profile`."""

    random = fades = True

    def __init__(self, profile: Profile) -> None:
        self.name, self._profile = profile.name, profile

    def taps(self, rate: float) -> DelayProfile:
        """At that sample rate, with each Rice tap as a ray and a Rayleigh tap."""
        profile = self._profile
        delays, powers_db = np.array(profile.delays), np.array(profile.powers_db)
        if profile.unit != "samples":
            delays = snapped(delays * (SECONDS[profile.unit] * rate))
        elif 0 < delays.max() < ROUNDING:
            raise ValueError(
                f"the profile's longest delay is only {delays.max():.3g} samples: "
                'give unit="s" if the delays are in seconds'
            )
        k_db = np.array([-math.inf if each is None else each for each in profile.tap_k_factors])
        rice = np.isfinite(k_db)
        scattered_db = powers_db - 10 * np.log10(1 + 10 ** (k_db / 10))
        return DelayProfile(
            np.concatenate([delays[rice], delays]),
            np.concatenate([(scattered_db + k_db)[rice], scattered_db]),
            int(rice.sum()),
        )

    def make(self, conditions: Conditions) -> Model:
        delays, powers_db, rays = self.taps(sample_rate(conditions.n, conditions.spacing))
        delays = delays + conditions.delay_offset
        check_delays(
            delays.max(), "check the profile's unit, or lower delay_offset or the sample rate"
        )
        conditions.check_fading("the profile", len(delays), rays)
        return DelayLine(delays, powers_db, conditions.scattering, rays)


def _numbers(name: str, given: Any, low: float, high: float) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.squeeze(given))
    except ValueError:
        values = np.array([None])
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a list of real numbers, got {shown(given):.60}")
    for value in values[~((low <= values) & (values <= high))]:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, got {value:g}")
    return tuple((values.astype(np.float64) + 0.0).tolist())


def _k_factor(given: Any) -> float | None:
    if given is None or (np.ndim(given) == 0 and given == -math.inf):
        return None
    return _numbers("k_db", given, LEAST_DB, MOST_DB)[0]


def _listed(values: Any) -> str:
    return "/".join(f"{each:g}" for each in values)
