"""Transmits samples with a SoapySDR device."""

import time
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.datatype import clip
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.configuration import RadioSettings
from afdm_blocks.frontends.soapy.radio import Radio
from afdm_blocks.frontends.write_timeout import WRITE_WAIT, WriteTimeout
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames, waiting

#: Seconds allowed at the end, beyond the samples' own duration, for them to reach the air.
_LATENCY = 0.1
#: Events read from the device in one go.
_MAX_EVENTS = 64
#: A bladeRF's DAC wraps around at +1.
_FULL_SCALE = 2047 / 2048
#: A driver with an MTU of this many samples may send only full transfers, as a HackRF's does.
#: With a smaller MTU, the samples held back are within the zeros that end a transmission.
_LONG_TRANSFER = 8192
#: Transfers of zeros that such a driver gets at the end: stopping cancels the four in flight.
_TAIL = 5
#: Seconds that samples may still need after the end of their burst has been confirmed.
_EARLY_CONFIRMATION = 1.0
#: What a Pluto's driver returns for a failed write: the number of a log level.
_PLUTO_ERROR = 3


class SoapySink(Block):
    """Transmits with a SoapySDR device. I and Q are clipped to just within ±1.

    It counts the underflows that come between the first and the last sample of a burst.

    Args:
        device: SoapySDR's device arguments, which must name the driver: "driver=hackrf".
            Its gain stages, settings and stream arguments can be among them.
        frequency: The centre frequency in Hz. There is no default.
        sample_rate: In Hz. By default, the tag "sample_rate" of the samples.
        gain: In dB.
        antenna: The antenna port, by the driver's name for it.
        bandwidth: The analog filter's bandwidth in Hz. By default the sample rate.
        channel: The channel to use, of a multichannel device.
        timeout: Fail if the device takes nothing for this many seconds.

    With that radio, `SoapySink("driver=hackrf,VGA=30", frequency=915e6, sample_rate=2e6)` sends.
    It never chooses a frequency for you:

    >>> SoapySink("driver=hackrf")
    Traceback (most recent call last):
    ValueError: transmitting needs an explicit frequency: add freq=HZ, one that you may use
    """

    inputs = {"iq": IQ}

    def __init__(
        self,
        device: str,
        *,
        frequency: float | None = None,
        sample_rate: float | None = None,
        gain: float | None = None,
        antenna: str | None = None,
        bandwidth: float | None = None,
        channel: int = 0,
        timeout: float | None = 10.0,
    ) -> None:
        if frequency is None:
            raise ValueError(
                "transmitting needs an explicit frequency: add freq=HZ, one that you may use"
            )
        self.settings = RadioSettings(
            device, frequency, sample_rate, gain, antenna, bandwidth, channel
        )
        self._write_timeout = WriteTimeout(timeout, f"the radio {device} took no samples")
        self._radio: Radio | None = None
        self._actual: dict[str, float] = {}
        self._rate = sample_rate
        #: Samples written since the last burst ended.
        self._in_burst = 0
        #: Whether the radio has had a whole transfer of this burst, so that underflows count.
        self._flowing = False
        #: When the samples written so far will have been sent, by `time.monotonic`.
        self._busy_until = 0.0
        self._unconfirmed_bursts = 0
        self._written = self._sent = self._received = self._clipped = self._underflows = 0

    def start(self) -> None:
        self._radio = Radio(self.settings, library.TX)
        self._actual = self._radio.actual

    def process(self, frames: Frames) -> None:
        assert self._radio is not None, "start() comes first"
        if self.settings.sample_rate is None:
            self._follow_rate(self._radio, frames.tags.get("sample_rate", self._rate))
        if not self._radio.mtu:
            # Not in start(), so that the transmitter stays off until there are samples.
            self._radio.activate()
        parts, clipped = clip(frames.data, -_FULL_SCALE, _FULL_SCALE)
        self._clipped += clipped
        self._received += len(frames)
        ends = bool(frames.tags.get("burst_end"))
        padding = self._padding(self._radio, len(frames)) if ends else 0
        self._sent += self._transmit(self._radio, parts.view(np.complex64), ends and not padding)
        self._transmit(self._radio, np.zeros(padding, np.complex64), True)
        self._read_events(self._radio, 0.0)

    def flush(self) -> None:
        radio = self._radio
        assert radio is not None, "start() comes first"
        if self._in_burst:
            # A driver may hold a part-filled transfer until the burst ends.
            self._transmit(radio, np.zeros(self._padding(radio, 0) or 1, np.complex64), True)
        if self._underflows:
            warnings.warn(
                f"the radio ran out of samples, so the signal has gaps ({self._underflows} "
                "underflows): lower the rate at both ends",
                stacklevel=1,
            )
        if not self._written:
            return
        if radio.mtu >= _LONG_TRANSFER:
            self._transmit(radio, np.zeros(_TAIL * radio.mtu, np.complex64), True, counts=False)
        self._wait_until_sent(radio)

    def close(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            radio.close()

    def report(self) -> Mapping[str, Any]:
        return {
            "samples": self._sent,
            "samples_unsent": self._received - self._sent,
            "clipped": self._clipped,
            "underflows": self._underflows,
            **self._actual,
        }

    def _follow_rate(self, radio: Radio, rate: float | None) -> None:
        if rate is None:
            raise ValueError("the samples have no sample_rate tag: add rate=HZ")
        if rate != self._rate:
            radio.set_sample_rate(rate)
            self._rate = rate

    def _padding(self, radio: Radio, coming: int) -> int:
        """Zeros that fill the burst's last transfer, once `coming` more samples are in it."""
        return -(self._in_burst + coming) % radio.mtu if radio.mtu >= _LONG_TRANSFER else 0

    def _transmit(self, radio: Radio, samples: Array, ends_burst: bool, counts: bool = True) -> int:
        """Write `samples`, and give how many the radio took before the run stopped."""
        begin = self._written
        while (done := self._written - begin) < len(samples):
            chunk = samples[done : done + radio.mtu - self._in_burst % radio.mtu]
            last = ends_burst and done + len(chunk) == len(samples)
            if not self._write_timeout.retry(partial(self._write, radio, chunk, last), self):
                break
            if counts and not self._flowing and self._in_burst >= radio.mtu:
                self._read_events(radio, 0.0)
                self._flowing = True
        return done

    def _write(self, radio: Radio, samples: Array, ends_burst: bool) -> bool:
        code = radio.write(samples, library.END_BURST if ends_burst else 0, WRITE_WAIT)
        if code == _PLUTO_ERROR != len(samples) and "pluto" in radio.driver:
            raise OSError("writing to the radio failed: check the Pluto's cable")
        if code == library.UNDERFLOW:
            self._underflows += self._flowing
        elif code > 0:
            self._written += code
            self._in_burst += code
            duration = code / radio.actual["sample_rate"]
            self._busy_until = max(self._busy_until, time.monotonic()) + duration
            if ends_burst and code == len(samples):
                self._unconfirmed_bursts += 1
                self._read_events(radio, 0.0)
                self._in_burst, self._flowing = 0, False
                radio.throughput.restart()
        elif code not in (0, library.TIMEOUT):
            raise OSError(f"writing to the radio failed: {library.error_name(code)}")
        return code > 0

    def _read_events(self, radio: Radio, wait: float) -> None:
        for _ in range(_MAX_EVENTS):
            code, flags = radio.status(wait)
            if code == library.NOT_SUPPORTED:
                time.sleep(wait)
            if code in (library.NOT_SUPPORTED, library.TIMEOUT):
                return
            self._underflows += code == library.UNDERFLOW and self._flowing
            self._unconfirmed_bursts -= code == 0 and bool(flags & library.END_BURST)
            wait = 0.0

    def _wait_until_sent(self, radio: Radio) -> None:
        """Wait out the samples' duration, or until shortly after the last end-of-burst event."""
        end = self._busy_until + _LATENCY
        while time.monotonic() < end and not self._write_timeout.grace_expired(self):
            with waiting():
                self._read_events(radio, WRITE_WAIT)
            if self._unconfirmed_bursts <= 0:
                end = min(end, time.monotonic() + _EARLY_CONFIRMATION)
