"""The steps of `StreamChannel` at one sample rate, from the transmitter to the receiver."""

import math
import warnings
from typing import Any

import numpy as np

from afdm_blocks.blocks.channel.stream.settings import StreamSettings
from afdm_blocks.channels.continuous import MAX_STREAM_DELAY, stream_taps
from afdm_blocks.channels.factory import ModelFactory
from afdm_blocks.checks import Array
from afdm_blocks.display import hertz
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.amplifier import AMPLIFIERS, drive
from afdm_blocks.dsp.propagation.random_streams import random_noise
from afdm_blocks.dsp.propagation.stream import hardware
from afdm_blocks.dsp.propagation.stream.delay_line import Multipath
from afdm_blocks.dsp.propagation.stream.level import LevelMeter, energy_of
from afdm_blocks.dsp.propagation.stream.motion import MAX_STRETCH, Stretcher
from afdm_blocks.dsp.propagation.stream.segments import Segments

#: Noise and phase noise are drawn for so many rows of so many samples at once.
_ROWS, _ROW = 32, 2048


class Chain:
    """Clipping, amplifier, multipath, stretching, frequency shifts, noise and I/Q imbalance."""

    def __init__(self, channel: ModelFactory, s: StreamSettings, rate: float) -> None:
        self.rate, self._settings, self._motion = rate, s, s.motion
        self._clock = rate * (1 + 1e-6 * s.clock_offset)
        self._taps = stream_taps(channel, s.conditions(rate))
        offset = s.delay_offset + s.timing_offset
        self._delays = np.concatenate([each.delays for each in self._taps.groups]) + offset
        if (longest := self._delays.max()) > MAX_STREAM_DELAY:
            raise ValueError(
                f"the longest delay is {longest:.6g} samples, past the limit of "
                f"{MAX_STREAM_DELAY}: check the delays' unit and the rate"
            )
        if abs(shift := self._motion.shift(0)) > MAX_STRETCH * s.stretch_carrier:
            raise ValueError(
                f"a Doppler shift of {hertz(shift)} is over {MAX_STRETCH:.0%} of the carrier, "
                "which is the most that time is stretched: lower it, or check the carrier"
            )
        self._meter = LevelMeter() if s.uses_level and s.signal_power is None else None
        self._amplifier = self._stretcher = None
        if s.amplifier is not None:
            curve = AMPLIFIERS.find(s.amplifier)
            self._amplifier = hardware.OversampledAmplifier(curve, drive(s.backoff))
        self._multipath = Multipath(self._taps.groups, offset)
        if s.resamples:
            self._stretcher = Stretcher(self._motion, s.stretch_carrier, rate, self._clock)
        self._walk = impairments.PhaseWalk(s.seed)
        self._phasors = Segments(self._phase_noise, _ROWS * _ROW)
        self._noise = Segments(self._unit_noise, _ROWS * _ROW)
        self._warned: set[str] = set()
        #: The sum of the squared levels that the meter gave, and their number.
        self._squares, self._measured = 0.0, 0
        #: The energy of the input, and of what the paths have given.
        self._sent = self._received = 0.0

    def process(self, samples: Array, first: int) -> tuple[Array, int]:
        """The output for the samples from number `first` on, and the number of its own first."""
        s = self._settings
        self._check_time(first + len(samples))
        if self._meter:
            levels = self._meter.levels(samples)
            self._squares += energy_of(levels)
            self._measured += len(levels)
        else:
            levels = np.full(len(samples), 10 ** ((s.signal_power or 0) / 20), np.float32)
        self._sent += energy_of(samples.view(np.float32))
        if s.clip is not None:
            samples = hardware.clipped(samples, levels * 10 ** (s.clip / 20))
        if self._amplifier:
            samples = self._amplifier.process(samples, levels, first)
        out = self._multipath.process(samples, first)
        self._received += energy_of(out.view(np.float32))
        if self._stretcher:
            inputs, (out, times, first) = first, self._stretcher.process(out, first)
            levels = levels[times.astype(np.int64) - inputs]
        if not len(out):
            return out, first
        stop = first + len(out)
        if self._motion or s.carrier_offset:
            seconds = np.arange(first, stop) / self._clock
            hardware.rotate(out, self._motion.cycles(seconds) + s.carrier_offset * seconds)
        if s.phase_noise:
            out = impairments.multiply(out[None], self._phasors.take(first, stop)[None])[0]
        if s.snr is not None:
            hardware.add_scaled(out, self._noise.take(first, stop), levels, 10 ** (-s.snr / 20))
        elif s.noise is not None:
            out += self._noise.take(first, stop) * np.float32(10 ** (s.noise / 20))
        if s.iq_gain or s.iq_phase:
            out = hardware.iq_imbalanced(out, s.iq_gain, s.iq_phase)
        return out, first

    def report(self) -> dict[str, Any]:
        s, steps = self._settings, (self._amplifier, self._multipath, self._stretcher)
        signal, lag, on, weak, weak_power = s.signal_power, 0.0, 0, 0, 0.0
        if self._meter and self._meter.power:
            signal = 10 * math.log10(self._meter.power)
            lag = 10 * math.log10(self._squares / self._measured) - signal
            on, weak, weak_power = self._meter.parts()
        gain = _decibels(self._received / self._sent) if self._sent else None
        return {
            "sample_rate": self.rate,
            "taps": len(np.unique(self._delays)),
            "longest_delay_s": float(self._delays.max() / self.rate),
            "fading": self._taps.words,
            "latency_samples": sum(each.latency for each in steps if each),
            "gain_db": gain,
            "signal_dbfs": signal,
            "samples_on": on,
            "samples_weak": weak,
            "weak_dbfs": _decibels(weak_power),
            "level_error_db": round(lag, 2),
            "noise_dbfs": s.noise if s.snr is None or signal is None else signal - s.snr,
        }

    def _unit_noise(self, number: int) -> Array:
        return random_noise(self._settings.seed, number * _ROWS, _ROWS, _ROW, 1.0).ravel()

    def _phase_noise(self, number: int) -> Array:
        variance = 2 * math.pi * self._settings.phase_noise / self.rate
        return self._walk.phasors(number * _ROWS, _ROWS, _ROW, variance).ravel()

    def _check_time(self, stop: int) -> None:
        """Warn, once each, of what the stream has run into by that sample."""
        seconds, motion = stop / self.rate, self._motion
        if stop > self._taps.span:
            self._warn(
                f"the replay ends after {self._taps.span / self.rate:.4g} s: from there each tap "
                "is mirrored, which keeps its Doppler spectrum but not its phase against the "
                "others, so the frequency response and the gain are no longer the recorded ones"
            )
        if motion.orbit and motion.start + seconds > motion.orbit.duration + 1:
            self._warn("the satellite has set: from here the Doppler is that below the horizon")
        shifts = (motion.shift(each) + self._settings.carrier_offset for each in (0, seconds))
        if max(map(abs, shifts)) > self.rate / 2:
            self._warn(
                f"the frequency shift passes half the sample rate of {hertz(self.rate, 'S/s')}, "
                "so the signal wraps round the band: raise the rate"
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, stacklevel=2)


def _decibels(power: float) -> float | None:
    return round(10 * math.log10(power), 2) if 0 < power < math.inf else None
