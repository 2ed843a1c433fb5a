"""Samples to a radio."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.clipping import clip
from afdm_blocks.frontends.patience import WRITE_WAIT, Patience
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.radio import Radio
from afdm_blocks.frontends.soapy.settings import RadioSettings
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames

#: Seconds allowed at the end, beyond the samples' own duration, for them to reach the air.
_LATENCY = 0.1
#: Events read from the device in one go.
_MAX_EVENTS = 64


class SoapySink(Block):
    """Transmits with a SoapySDR device. I and Q are clipped to ±1, the converter's full scale.

    Args:
        device: SoapySDR's device arguments, which must name the driver: "driver=hackrf".
        frequency: Of the carrier, in Hz. There is no default.
        sample_rate: In Hz. By default, the tag "sample_rate" of the samples.
        gain: In dB.
        antenna: By the driver's name for it.
        bandwidth: Of the analog filter, in Hz.
        channel: Of a device that has several.
        timeout: Fail if the device takes nothing for so many seconds.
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
        self._patience = Patience(timeout, f"the radio {device} took no samples")
        self._radio: Radio | None = None
        self._actual: dict[str, float] = {}
        self._rate = sample_rate
        self._in_burst = False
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
            # Only now, so that the transmitter is not on with nothing to send.
            self._radio.activate()
        parts, clipped = clip(frames.data, -1.0, 1.0)
        self._clipped += clipped
        self._received += len(frames)
        samples = parts.view(np.complex64)
        self._sent += self._transmit(self._radio, samples, bool(frames.tags.get("burst_end")))
        self._read_events(self._radio, 0.0)

    def flush(self) -> None:
        assert self._radio is not None, "start() comes first"
        if self._in_burst:
            # A driver may hold a part-filled transfer until the burst ends.
            self._transmit(self._radio, np.zeros(1, np.complex64), True)
        if self._written:
            self._patience.until(partial(self._has_finished, self._radio), self)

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
            raise ValueError("the samples do not tell their sample rate: add rate=HZ")
        if rate != self._rate:
            self._actual["sample_rate"] = radio.set_sample_rate(rate)
            self._rate = rate

    def _transmit(self, radio: Radio, samples: Array, ends_burst: bool) -> int:
        """Write `samples`, and say how many were taken before the run stopped."""
        begin = self._written
        while (done := self._written - begin) < len(samples):
            last = ends_burst and len(samples) - done <= radio.mtu
            attempt = partial(self._write, radio, samples[done : done + radio.mtu], last)
            if not self._patience.until(attempt, self):
                break
        return done

    def _write(self, radio: Radio, samples: Array, ends_burst: bool) -> bool:
        code = radio.write(samples, library.END_BURST if ends_burst else 0, WRITE_WAIT)
        if code == library.UNDERFLOW:
            self._underflows += 1
        elif code > 0:
            self._written += code
            self._in_burst = not (ends_burst and code == len(samples))
            self._unconfirmed_bursts += not self._in_burst
            duration = code / self._actual["sample_rate"]
            self._busy_until = max(self._busy_until, time.monotonic()) + duration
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
            self._underflows += code == library.UNDERFLOW
            self._unconfirmed_bursts -= code == 0 and bool(flags & library.END_BURST)
            wait = 0.0

    def _has_finished(self, radio: Radio) -> bool:
        """Whether the last burst is confirmed, or has had time to go out where none ever is."""
        self._read_events(radio, WRITE_WAIT)
        return self._unconfirmed_bursts <= 0 or time.monotonic() >= self._busy_until + _LATENCY
