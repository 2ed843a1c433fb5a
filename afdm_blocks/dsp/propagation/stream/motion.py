"""The Doppler shift that all paths share, and the stretching of time that goes with it."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.impairments import History
from afdm_blocks.dsp.propagation.stream.interpolation import REACH, WIDTH, resampled

#: The Earth's mean radius in m, its gravitational parameter in m³/s², and the speed of light.
_RADIUS, _GM, _LIGHT = 6_371e3, 3.986004418e14, 299_792_458.0
#: The largest Doppler shift that may stretch time, as a share of the carrier.
MAX_STRETCH = 0.02


class Pass:
    """A satellite in a circular orbit, seen from an Earth that does not turn. It rises at time 0.

    Args:
        height: In metres.
        elevation: The greatest, in degrees.
        carrier: In Hz.

    Attributes:
        duration: Seconds from horizon to horizon.

    >>> overhead = Pass(600e3, 90, 2e9)
    >>> round(overhead.duration), round(overhead.shift(0))
    (771, 46104)
    """

    def __init__(self, height: float, elevation: float, carrier: float) -> None:
        orbit, top = _RADIUS + height, math.radians(elevation)
        # The cosine of the angle at the Earth's centre between the station and the orbit's plane.
        aside = math.cos(math.acos(_RADIUS / orbit * math.cos(top)) - top)
        self._angular_speed = math.sqrt(_GM / orbit**3)
        self.duration = 2 * math.acos(min(_RADIUS / orbit / aside, 1)) / self._angular_speed
        # The range in wavelengths is √(mean − swing·cos θ), where θ is 0 at the closest approach.
        self._mean = (_RADIUS**2 + orbit**2) * (carrier / _LIGHT) ** 2
        self._swing = 2 * _RADIUS * orbit * aside * (carrier / _LIGHT) ** 2

    def wavelengths(self, seconds: Array | float) -> Array:
        """The range at those times."""
        angle = self._angular_speed * (seconds - self.duration / 2)
        return np.asarray(np.sqrt(self._mean - self._swing * np.cos(angle)))

    def shift(self, seconds: float) -> float:
        """The Doppler shift in Hz."""
        slope = self._swing * math.sin(self._angular_speed * (seconds - self.duration / 2))
        return -slope * self._angular_speed / 2 / float(self.wavelengths(seconds))


@dataclass(frozen=True)
class Motion:
    """A shift of `offset` + `rate`·t Hz, plus that of a pass which is `start` seconds old at 0."""

    offset: float
    rate: float
    orbit: Pass | None
    start: float

    def __bool__(self) -> bool:
        return bool(self.offset or self.rate or self.orbit)

    def shift(self, seconds: float) -> float:
        """In Hz."""
        passing = self.orbit.shift(self.start + seconds) if self.orbit else 0.0
        return self.offset + self.rate * seconds + passing

    def cycles(self, seconds: Array) -> Array:
        """The integral of the shift from time 0: the wavelengths by which the path has shrunk."""
        cycles = (self.offset + self.rate / 2 * seconds) * seconds
        if self.orbit:
            ranges = self.orbit.wavelengths
            cycles += ranges(self.start) - ranges(self.start + seconds)
        return cycles


class Stretcher:
    """y(t) = x(t + cycles(t)/carrier − latency), sampled by a clock that has its own rate.

    Args:
        carrier: In Hz. Infinity leaves only the difference between the clocks.
        rate, clock: The sample rates of the input and the output, in Hz.
    """

    latency = REACH

    def __init__(self, motion: Motion, carrier: float, rate: float, clock: float) -> None:
        self._motion, self._carrier, self._rate, self._clock = motion, carrier, rate, clock
        self._history = History(WIDTH)
        self._next = (0, 0)

    def process(self, samples: Array, first: int) -> tuple[Array, Array, int]:
        """The outputs whose times lie among these inputs, those times, and the first's number."""
        stop = first + len(samples)
        if abs(shift := self._motion.shift(stop / self._rate)) > MAX_STRETCH * self._carrier:
            raise ValueError(
                f"the Doppler shift has reached {shift:.6g} Hz, and time is stretched by at most "
                f"{MAX_STRETCH:.0%}: lower doppler_rate, or check the carrier"
            )
        begin = self._next[1] if first == self._next[0] else self._first_output(first)
        times = self._times(np.arange(begin, begin + int(1.05 * len(samples)) + 2))
        times = times[: np.searchsorted(times, stop)]
        self._next = stop, begin + len(times)
        stream = self._history.before(samples, first)
        return resampled(stream, times, first - WIDTH + self.latency), times, begin

    def _times(self, outputs: Array) -> Array:
        """Where those outputs lie among the inputs, without the latency."""
        gained = self._motion.cycles(outputs / self._clock) * (self._rate / self._carrier)
        return np.asarray(outputs * (self._rate / self._clock) + gained)

    def _first_output(self, first: int) -> int:
        outputs = range(int(1.05 * first) + 2)
        return bisect.bisect_left(outputs, first, key=lambda m: self._times(np.array([m]))[0])
