"""The settings of `StreamChannel`, and the checks that need no sample rate."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

from afdm_blocks.channels.catalog import max_shift
from afdm_blocks.channels.continuous import MAX_STREAM_DELAY, StreamConditions
from afdm_blocks.channels.factory import ModelFactory
from afdm_blocks.checks import choice, real, whole
from afdm_blocks.display import hertz
from afdm_blocks.dsp.propagation.paths import MAX_PATHS
from afdm_blocks.dsp.propagation.random_streams import MAX_SEED
from afdm_blocks.dsp.propagation.stream.motion import MAX_STRETCH, Motion, Pass

#: The link's defaults, in km/h and Hz.
_SPEED, _CARRIER = 500.0, 9e9
#: In Hz. A lower carrier is sound, or has lost its unit.
_LOWEST_RADIO = 1e6
_RANGES = {
    "snr": ("dB", -100, 200),
    "noise": ("dBFS", -300, 100),
    "signal_power": ("dBFS", -200, 200),
    "spacing": ("Hz", 1e-3, 1e10),
    "carrier": ("Hz", 1, 1e16),
    "doppler_spread": ("Hz", 0, 1e12),
    "delay_offset": ("samples", 0, MAX_STREAM_DELAY),
    "timing_offset": ("samples", 0, MAX_STREAM_DELAY),
    "doppler_offset": ("Hz", -1e12, 1e12),
    "carrier_offset": ("Hz", -1e12, 1e12),
    "doppler_rate": ("Hz/s", -1e12, 1e12),
    "orbit_height": ("km", 100, 50_000),
    "elevation": ("degrees", 0.1, 90),
    "pass_start": ("seconds", 0, 1e6),
    "clock_offset": ("ppm", -1e6 * MAX_STRETCH, 1e6 * MAX_STRETCH),
    "phase_noise": ("Hz", 0, 1e9),
    "clip": ("dB", -60, 60),
    "iq_gain": ("dB", -20, 20),
    "iq_phase": ("degrees", -45, 45),
}
#: Each of these gives the Doppler of fading.
_DOPPLERS = ("max_doppler", "normalized_doppler", "doppler_spread")


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """The flags of `afdm channel`, in the same units. See docs/guides/channel-emulator.md."""

    seed: int = 0
    snr: float | None = None
    noise: float | None = None
    signal_power: float | None = None

    speed: float | None = None
    carrier: float | None = None
    max_doppler: float | None = None
    normalized_doppler: float | None = None
    doppler_spread: float | None = None
    spacing: float = 15e3
    delay_spread: float | None = None
    gains: str = "rayleigh"
    sinusoids: int | None = None
    integer_doppler: bool = False
    delay_offset: float = 0.0

    doppler_offset: float = 0.0
    doppler_rate: float = 0.0
    orbit_height: float | None = None
    elevation: float = 90.0
    pass_start: float = 0.0
    stretch: bool = False

    carrier_offset: float = 0.0
    timing_offset: float = 0.0
    clock_offset: float = 0.0
    phase_noise: float = 0.0
    clip: float | None = None
    amplifier: Any = None
    backoff: float | None = None
    iq_gain: float = 0.0
    iq_phase: float = 0.0

    def __post_init__(self) -> None:
        whole("seed", self.seed, 0, MAX_SEED)
        for name, (unit, low, high) in _RANGES.items():
            if self.is_given(name):
                real(f"{name} ({unit})", getattr(self, name), low, high)
        choice("gains", self.gains, ("rayleigh", "fixed"))
        if self.sinusoids is not None:
            whole("sinusoids", self.sinusoids, 1, MAX_PATHS)
        for names in (("snr", "noise"), _DOPPLERS):
            if len(given := [*filter(self.is_given, names)]) > 1:
                raise ValueError(f"{given[0]} and {given[1]} set the same thing: give only one")
        if self.doppler_spread is not None and self._sinusoids:
            raise ValueError("sinusoids and fixed gains make a Jakes spectrum: give max_doppler")
        for name in filter(self.is_given, ("orbit_height", "stretch")):
            if self.carrier is None:
                raise ValueError(f"{name} needs the carrier frequency: give carrier")

    def is_given(self, name: str) -> bool:
        """Whether that setting differs from its default."""
        return bool(getattr(self, name) != getattr(StreamSettings, name))

    @property
    def motion(self) -> Motion:
        orbit = None
        if self.orbit_height and self.carrier:
            orbit = Pass(1e3 * self.orbit_height, self.elevation, self.carrier)
        return Motion(self.doppler_offset, self.doppler_rate, orbit, self.pass_start)

    @property
    def stretch_carrier(self) -> float:
        """The carrier against which the Doppler shift stretches time. Infinity stretches none."""
        return self.carrier if self.stretch and self.carrier else math.inf

    @property
    def resamples(self) -> bool:
        """Whether the output has another number of samples than the input."""
        return bool(self.clock_offset or (self.stretch and self.motion))

    @property
    def uses_level(self) -> bool:
        """Whether anything is set against the input's power."""
        return any(map(self.is_given, ("snr", "clip", "amplifier")))

    @property
    def _sinusoids(self) -> int | None:
        return self.sinusoids or (1 if self.gains == "fixed" or self.integer_doppler else None)

    def conditions(self, rate: float) -> StreamConditions:
        speed = _SPEED if self.speed is None else self.speed
        shifts = self.max_doppler, self.normalized_doppler
        jakes = max_shift(self.carrier or _CARRIER, speed, *shifts, self.spacing) * self.spacing
        return StreamConditions(
            rate=rate,
            spacing=self.spacing,
            seed=self.seed,
            delay_spread=self.delay_spread,
            doppler=jakes if self.doppler_spread is None else self.doppler_spread,
            gaussian=self.doppler_spread is not None,
            sinusoids=self._sinusoids,
            integer=self.integer_doppler,
        )

    def speed_and_carrier(self, channel: ModelFactory) -> tuple[float, float] | None:
        """In km/h and Hz, if it is they that set the Doppler of that channel's fading."""
        if not channel.fades or any(map(self.is_given, _DOPPLERS)):
            return None
        return _SPEED if self.speed is None else self.speed, self.carrier or _CARRIER

    def warn_of_low_carrier(self, channel: ModelFactory) -> None:
        is_radio = self.orbit_height or self.speed_and_carrier(channel)
        if is_radio and self.carrier and self.carrier < _LOWEST_RADIO:
            warnings.warn(
                f"the Doppler is that of a radio wave of only {hertz(self.carrier)}: give the "
                "carrier in Hz or with its unit, as in 2.4GHz, or for sound give max_doppler",
                stacklevel=3,
            )

    def warn_of_unused(self, channel: ModelFactory) -> None:
        uses_speed, fading = self.speed_and_carrier(channel), "a channel that fades"
        scopes = [
            ((*_DOPPLERS, "gains", "sinusoids", "integer_doppler"), channel.fades, fading),
            (("speed",), uses_speed, f"{fading}, whose Doppler is not given"),
            (("carrier",), uses_speed or self.stretch or self.orbit_height, "speed or a pass"),
            (("elevation", "pass_start"), self.orbit_height, "a pass, which orbit_height sets"),
            (("stretch",), self.motion, "doppler_offset, doppler_rate or a pass"),
            (("backoff",), self.amplifier, "an amplifier"),
            (("signal_power",), self.uses_level, "snr, clip or an amplifier"),
        ]
        for names, applies, words in scopes:
            for name in () if applies else filter(self.is_given, names):
                warnings.warn(f"{name} has no effect here: it is for {words}", stacklevel=3)
