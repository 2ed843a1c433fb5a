"""Samples from a radio."""

from collections.abc import Mapping
from typing import Any

from afdm_blocks.frontends import options
from afdm_blocks.frontends.live_source import READ_WAIT, LiveSource
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.radio import Radio
from afdm_blocks.frontends.soapy.settings import RadioSettings

#: A longer gap between timestamps, in nanoseconds, is taken for a clock that was set.
_MAX_GAP_NS = 3600 * 10**9


class SoapySource(LiveSource):
    """Receives from a SoapySDR device. A setting left at None stays as the driver has it.

    An overflow becomes a jump in the sample numbers if the device gives timestamps, and
    otherwise the tag "discontinuity".

    Args:
        device: SoapySDR's device arguments, which must name the driver: "driver=rtlsdr".
        frequency: Of the carrier, in Hz.
        sample_rate: In Hz.
        gain: In dB. It turns automatic gain control off.
        antenna: By the driver's name for it.
        bandwidth: Of the analog filter, in Hz.
        channel: Of a device that has several.
        samples: End after so many.
        idle: End after so many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: Most samples in a batch.
    """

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
        samples: int | None = None,
        idle: float | None = None,
        timeout: float | None = None,
        batch: int = options.BATCH,
    ) -> None:
        super().__init__(samples=samples, idle=idle, timeout=timeout, batch=batch)
        self.settings = RadioSettings(
            device, frequency, sample_rate, gain, antenna, bandwidth, channel
        )
        self._radio: Radio | None = None
        self._actual: dict[str, float] = {}
        self._overflows = 0
        self._dropped = False
        #: The time in nanoseconds and the length of the last read, if it had a timestamp.
        self._last: tuple[int, int] | None = None

    def start(self) -> None:
        self._radio = Radio(self.settings, library.RX)
        self._actual = self._radio.actual
        self._gatherer.tag(sample_rate=self._actual["sample_rate"] or None)
        self._radio.activate()

    def close(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            radio.close()

    def report(self) -> Mapping[str, Any]:
        return {**super().report(), "overflows": self._overflows, **self._actual}

    def _explain_silence(self) -> str:
        return f"from the radio {self.settings.device}: check its cable and its sample rate"

    def _read(self) -> None:
        assert self._radio is not None, "start() comes first"
        most = min(max(self._radio.mtu, options.BATCH), self._gatherer.wanted)
        code, samples, flags, time_ns = self._radio.read(most, READ_WAIT)
        if code > 0:
            timed = bool(flags & library.HAS_TIME)
            if self._dropped:
                self._mark_loss(time_ns if timed else None)
            self._gatherer.add(samples)
            self._last, self._dropped = (time_ns, code) if timed else None, False
        elif code not in (0, library.TIMEOUT, library.OVERFLOW, library.CORRUPTION):
            raise OSError(f"reading from the radio failed: {library.error_name(code)}")
        abrupt = code > 0 and flags & library.END_ABRUPT
        if abrupt or code in (library.OVERFLOW, library.CORRUPTION):
            self._overflows += 1
            self._dropped = True

    def _mark_loss(self, time_ns: int | None) -> None:
        lost = 0
        if time_ns is not None and self._last is not None:
            gap_ns = time_ns - self._last[0]
            if gap_ns <= _MAX_GAP_NS:
                lost = round(gap_ns * 1e-9 * self._actual["sample_rate"]) - self._last[1]
        # Timestamps that show no loss may be a count of the samples delivered.
        if lost > 0:
            self._gatherer.skip(lost)
        else:
            self._gatherer.interrupt()
