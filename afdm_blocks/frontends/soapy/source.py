"""Receives samples from a SoapySDR device."""

from collections.abc import Mapping
from typing import Any

from afdm_blocks.checks import whole
from afdm_blocks.dsp.propagation.paths import MAX_RX
from afdm_blocks.frontends import options
from afdm_blocks.frontends.live_source import LATENCY, LiveSource
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.configuration import RadioSettings
from afdm_blocks.frontends.soapy.radio import Radio
from afdm_blocks.kinds import ANTENNA_IQ
from afdm_blocks.runtime import waiting

#: A longer gap between timestamps, in nanoseconds, means that the radio's clock was set.
_MAX_GAP_NS = 3600 * 10**9
#: After this many consistent timestamps in a row, a jump in time alone counts as an overflow.
_TRUSTED = 16


class SoapySource(LiveSource):
    """Receives from a SoapySDR device. A setting left at None stays as the driver has it.

    An overflow becomes a jump in the sample numbers if the device gives timestamps that have
    been consistent so far, and otherwise the tag "discontinuity".

    Args:
        device: SoapySDR's device arguments, which must name the driver: "driver=rtlsdr".
            Its gain stages, settings and stream arguments can be among them.
        frequency: The centre frequency in Hz.
        sample_rate: In Hz.
        gain: In dB. It turns automatic gain control off.
        antenna: The antenna port, by the driver's name for it.
        bandwidth: The analog filter's bandwidth in Hz. By default the sample rate.
        channel: The channel to use, of a multichannel device.
        antennas: Receive on so many channels from that one on, all with these settings, for
            receive diversity. With several, the port's kind is `ANTENNA_IQ`.
        samples: End after this many samples.
        idle: End after this many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: The maximum number of samples in a batch.
        latency: Seconds for which samples may be held to fill a batch. 0 never waits for more.

    With that radio, `SoapySource("driver=rtlsdr", frequency=915e6, sample_rate=2.048e6)` receives.
    It never searches for one:

    >>> SoapySource("serial=00000001", frequency=915e6)
    Traceback (most recent call last):
    ValueError: name the radio's SoapySDR driver, as in soapy:driver=rtlsdr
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
        antennas: int = 1,
        samples: int | None = None,
        idle: float | None = None,
        timeout: float | None = None,
        batch: int = options.BATCH,
        latency: float = LATENCY,
    ) -> None:
        super().__init__(samples=samples, idle=idle, timeout=timeout, batch=batch, latency=latency)
        self.settings = RadioSettings(
            device, frequency, sample_rate, gain, antenna, bandwidth, channel
        )
        self.antennas = whole("antennas", antennas, 1, MAX_RX)
        if self.antennas > 1:
            self.outputs = {"iq": ANTENNA_IQ}
        self._timeout_advice = f"from the radio {device}: check its cable and its sample rate"
        self._overflows = 0
        self._dropped = False
        #: The time in nanoseconds and the length of the last read, if it had a timestamp.
        self._last: tuple[int, int] | None = None
        self._consistent = 0
        self._has_status = True

    def start(self) -> None:
        self._connection = Radio(self.settings, library.RX, self.antennas)
        self._update_tuning(**self._connection.actual)
        self._connection.activate()

    def report(self) -> Mapping[str, Any]:
        return {**super().report(), "overflows": self._overflows}

    def _read(self, radio: Radio) -> None:
        # Some drivers wait until they have all that is asked for.
        wanted = options.BATCH if self._batcher.latency else 1
        most = min(max(radio.mtu, wanted), self._batcher.remaining)
        self._poll_status(radio)
        with waiting():
            code, samples, flags, time_ns = radio.read(most, self._read_wait)
        if code > 0:
            timed = bool(flags & library.HAS_TIME)
            self._mark_loss(self._missing(time_ns) if timed else None)
            self._batcher.add(samples)
            self._last, self._dropped = (time_ns, code) if timed else None, False
        elif code not in (0, library.TIMEOUT, library.OVERFLOW, library.CORRUPTION):
            raise OSError(f"reading from the radio failed: {library.error_name(code)}")
        abrupt = code > 0 and flags & library.END_ABRUPT
        if abrupt or code in (library.OVERFLOW, library.CORRUPTION):
            self._overflows += 1
            self._dropped = True

    def _poll_status(self, radio: Radio) -> None:
        """A LimeSDR reports overflows only as status events. Trusted timestamps are more exact."""
        try:
            code = radio.status(0.0)[0] if self._has_status else library.NOT_SUPPORTED
        except OSError:
            code = library.NOT_SUPPORTED
        self._has_status = code != library.NOT_SUPPORTED
        lost = code in (library.OVERFLOW, library.TIME_ERROR)
        if lost and not self._dropped and self._consistent < _TRUSTED:
            self._overflows += 1
            self._dropped = True

    def _missing(self, time_ns: int) -> int | None:
        """Samples missing between the last read and this timestamp, or None if unknown."""
        if self._last is None or (gap_ns := time_ns - self._last[0]) > _MAX_GAP_NS:
            return None
        return round(gap_ns * 1e-9 * self._tuning["sample_rate"]) - self._last[1]

    def _mark_loss(self, missing: int | None) -> None:
        # Timestamps may count only the samples delivered, or run at the wrong speed.
        trusted = self._consistent >= (1 if self._dropped else _TRUSTED)
        if missing is not None and missing > (0 if self._dropped else 1) and trusted:
            self._overflows += not self._dropped
            self._batcher.skip(missing)
        elif self._dropped:
            self._batcher.skip(None)
        else:
            agrees = missing is not None and abs(missing) <= 1
            self._consistent = self._consistent + 1 if agrees else 0
