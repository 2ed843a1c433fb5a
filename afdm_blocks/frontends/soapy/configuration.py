"""Validates a radio's settings and applies them. Many drivers silently clamp or ignore bad ones."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from afdm_blocks.checks import real, whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.library import Interval, call


@dataclass(frozen=True)
class RadioSettings:
    """A radio's settings, checked as far as possible without it. None keeps the default."""

    device: str
    frequency: float | None
    sample_rate: float | None
    gain: float | None
    antenna: str | None
    bandwidth: float | None
    channel: int

    def __post_init__(self) -> None:
        for name in ("frequency", "sample_rate", "bandwidth"):
            options.hertz(name, getattr(self, name))
        if self.gain is not None:
            real("gain in dB", self.gain, -200, 200)
        if not isinstance(self.antenna, str | None):
            raise ValueError(f"antenna must be a name, got {self.antenna!r}")
        whole("channel", self.channel, 0, 255)
        driver = self.arguments.get("driver")
        # Without a name, SoapySDR has every driver search, and some search the network.
        if not driver:
            raise ValueError("name the radio's SoapySDR driver, as in soapy:driver=rtlsdr")
        if driver not in (installed := library.drivers()):
            raise ValueError(
                f"SoapySDR has no driver {driver!r} (it has {', '.join(installed) or 'none'}): "
                "install its module, or add its folder to SOAPY_SDR_PLUGIN_PATH"
            )

    @property
    def arguments(self) -> dict[str, str]:
        """The keys and values in `device`."""
        pairs = (item.partition("=") for item in self.device.split(",") if item.strip())
        return {key.strip(): value.strip() for key, _, value in pairs}


#: A radio that misses the sample rate by a larger fraction is refused.
_RATE_TOLERANCE = 1e-4
#: A radio is tuned if it misses the frequency by no more than this fraction, or so many Hz.
_TUNING_TOLERANCE, _TUNING_STEP = 1e-5, 1e3
#: The fraction of the sample rate that the default signal occupies.
_OCCUPIED = 0.75
#: Rates that the firmware of some Airspy models takes, though it does not list them.
_AIRSPY_UNLISTED = (4.096e6, 6e6, 10e6, 12e6)
#: Keys with which the common drivers pick or open a device. SoapySDR cannot list them.
_DEVICE_KEYS = (
    "driver serial label name type product device index instance backend module media path uri "
    "hostname addr second_addr mgmt_addr resource fpga master_clock_rate clock_source time_source "
    "hackrf rtl remote num_recv_frames num_send_frames recv_frame_size send_frame_size "
    "recv_buff_size send_buff_size rx_subdev tx_subdev"
)
_OUR_KEYS = ("freq", "rate", "gain", "antenna", "bandwidth", "channel")
_SWITCH = {"1": "true", "yes": "true", "on": "true", "0": "false", "no": "false", "off": "false"}


class ChannelSetup:
    """Applies `settings` to one channel of a device, each checked against what the driver lists.

    Attributes:
        driver: SoapySDR's driver key in lower case. SoapyRemote gives that of the remote radio.
        stream_arguments: The device arguments that are, or may be, stream arguments.
    """

    def __init__(self, settings: RadioSettings, device: Any, direction: int) -> None:
        self._settings, self._device = settings, device
        self._channel = (device, direction, settings.channel)
        self._receives = direction == library.RX
        self.driver = library.text("getDriverKey", device).lower()
        self.stream_arguments: dict[str, str] = {}
        # These come first, because they can change which rates and frequencies the radio has.
        self._select_references()
        self._write_device_settings()
        if settings.sample_rate is not None:
            self.set_sample_rate(settings.sample_rate)
        elif settings.bandwidth is not None:
            self._set_bandwidth(settings.bandwidth)
        if settings.antenna is not None:
            self._set_antenna(settings.antenna)
        if settings.frequency is not None:
            self._set_frequency(settings.frequency)
        self._gain_is_set = False
        if settings.gain is not None:
            _check_within("gain", settings.gain, [self._gain_span()], "dB")
            self._disable_agc()
            call("setGain", *self._channel, settings.gain)
            if "IFGR" in library.strings("listGains", *self._channel):
                _warn(
                    "on an SDRplay a higher gain= gives less gain, because its stages are gain "
                    "reductions: for more gain, lower IFGR= and RFGR="
                )
        self._apply_other_keys()
        if settings.frequency is not None:
            self._check_tuning(settings.frequency)
        self._warn_of_defaults()

    def actual(self) -> dict[str, float]:
        """The sample rate, frequency and gain that the device reports."""
        getters = {"sample_rate": "getSampleRate", "frequency": "getFrequency", "gain": "getGain"}
        return {name: call(getter, *self._channel) for name, getter in getters.items()}

    def set_sample_rate(self, rate: float) -> None:
        """Set the rate, and then the analog filter, since a new rate resets it on some radios."""
        spans = library.spans("getSampleRateRange", *self._channel)
        refusal = f"the radio cannot run at {rate:.9g} samples a second"
        rates = f"it lists {_listed(spans, '.9g')}" if spans else "it lists no rates"
        try:
            call("setSampleRate", *self._channel, rate)
        except OSError as error:
            raise ValueError(f"{refusal}: {rates}, so set rate= to one ({error})") from None
        actual = call("getSampleRate", *self._channel)
        if not abs(actual - rate) <= _RATE_TOLERANCE * rate:
            raise ValueError(
                f"{refusal}: it offers {actual:.9g}, so use that rate at both ends ({rates})"
            )
        # Discrete rates are only suggestions: a HackRF lists whole MHz, but accepts any between.
        limits = spans if any(high > low for low, high in spans) else _hull(spans)
        if self.driver == "airspy" and not _within(rate, spans):
            # Its driver echoes any rate, and stays at the last one if the firmware refuses.
            if rate not in _AIRSPY_UNLISTED:
                raise ValueError(f"{refusal}: {rates}, so set rate= to one")
            _warn(f"only some Airspy models run at {rate:.9g} samples a second: {rates}")
        elif not _within(rate, limits):
            _warn(f"the radio may not sustain {rate:.9g} samples a second: {rates}")
        if self._settings.bandwidth is not None:
            self._set_bandwidth(self._settings.bandwidth)
        else:
            with suppress(OSError):  # The user set no bandwidth, so a failure is not an error.
                self._fit_bandwidth(rate)

    def _set_bandwidth(self, bandwidth: float) -> None:
        call("setBandwidth", *self._channel, bandwidth)
        with suppress(OSError):
            if 0 < (actual := call("getBandwidth", *self._channel)) < 0.95 * bandwidth:
                spans = library.spans("getBandwidthRange", *self._channel)
                _warn(
                    f"the radio's filter is {actual:.9g} Hz wide, not {bandwidth:.9g}, so it may "
                    f"cut the signal: it lists {_listed(spans, '.9g') or 'no bandwidths'}"
                )

    def _fit_bandwidth(self, rate: float) -> None:
        """Ask for a filter as wide as the rate, and for a wider one if that cuts the signal."""
        if not (spans := library.spans("getBandwidthRange", *self._channel)):
            if call("getBandwidth", *self._channel) > rate:
                call("setBandwidth", *self._channel, rate)
            return
        ((least, most),) = _hull(spans)
        call("setBandwidth", *self._channel, min(max(rate, least), most))
        # An SDRplay rounds down, to 1.536 MHz from anything under 5 MHz.
        if 0 < call("getBandwidth", *self._channel) < (needed := _OCCUPIED * rate):
            wider = (max(low, needed) for low, high in spans if high >= needed)
            self._set_bandwidth(min(wider, default=most))

    def _set_frequency(self, frequency: float) -> None:
        # Direct sampling bypasses an RTL-SDR's tuner, but its driver may list the tuner's range.
        if self._settings.arguments.get("direct_samp") not in ("1", "2"):
            spans = library.spans("getFrequencyRange", *self._channel)
            _check_within("frequency", frequency, spans, "Hz")
        call("setFrequency", *self._channel, frequency, None)

    def _check_tuning(self, wanted: float) -> None:
        """Read the frequency back. A Pluto keeps its last one if it cannot tune, with no error."""
        actual = self.actual()
        error = abs(actual["frequency"] - wanted)
        if error <= max(_TUNING_TOLERANCE * wanted, _TUNING_STEP):
            return
        missed = f"the radio did not tune to {wanted:.10g} Hz, and is at {actual['frequency']:.10g}"
        if not actual["frequency"]:
            _warn(f"the radio does not report its frequency: check that it is at {wanted:.10g} Hz")
        elif self._receives and error < actual["sample_rate"] / 2:
            _warn(f"{missed}, so the signal is off centre")
        elif "pluto" in self.driver:
            raise ValueError(f"{missed}: an unmodified Pluto tunes from 325 to 3800 MHz")
        else:
            raise ValueError(f"{missed}: set freq= to a frequency that it can reach")

    def _select_references(self) -> None:
        """A USRP B2xx ignores these as device arguments, and starts on its internal clock."""
        for key, kind in (("clock_source", "ClockSource"), ("time_source", "TimeSource")):
            if (source := self._settings.arguments.get(key)) is None:
                continue
            if source in (names := library.strings(f"list{kind}s", self._device)):
                call(f"set{kind}", self._device, source.encode())
            else:
                _warn(f"{key}={source} may be ignored: the radio has {', '.join(names) or 'none'}")

    def _write_device_settings(self) -> None:
        switches = library.arguments("getSettingInfo", self._device)
        names = {name.lower(): name for name in switches}
        for key, value in self._settings.arguments.items():
            if name := names.get(key.lower()):
                value = _as_switch(value) if switches[name] else value
                call("writeSetting", self._device, name.encode(), value.encode())

    def _set_antenna(self, antenna: str) -> None:
        names = library.strings("listAntennas", *self._channel)
        if names and antenna not in names:
            raise ValueError(f"the radio has no antenna {antenna!r}: use {', '.join(names)}")
        call("setAntenna", *self._channel, antenna.encode())

    def _gain_span(self) -> Interval:
        span = call("getGainRange", *self._channel)
        return span.minimum, span.maximum

    def _disable_agc(self) -> None:
        if not self._gain_is_set and call("hasGainMode", *self._channel):
            call("setGainMode", *self._channel, False)
        self._gain_is_set = True

    def _apply_other_keys(self) -> None:
        stages = library.strings("listGains", *self._channel)
        of_device = library.arguments("getSettingInfo", self._device)
        of_channel = library.arguments("getChannelSettingInfo", *self._channel)
        of_stream = library.arguments("getStreamArgsInfo", *self._channel)
        switches = of_stream | of_channel | of_device
        names = {name.lower(): name for name in [*switches, *stages]}
        passed_on = {*_DEVICE_KEYS.split(), *library.hardware_keys(self._device)}
        for key, value in self._settings.arguments.items():
            name = names.get(key.lower(), "")
            if switches.get(name):
                value = _as_switch(value)
            if name in stages:
                self._set_stage(name, value)
            elif name in of_device:
                continue  # It was written before the radio was tuned.
            elif name in of_channel:
                call("writeChannelSetting", *self._channel, name.encode(), value.encode())
            elif name in of_stream:
                self.stream_arguments[name] = value
            elif key.partition(":")[0] not in passed_on:
                # Drivers read stream arguments that they do not list, as a Pluto's does bufflen.
                self.stream_arguments[key] = value
                if not (key == "bufflen" and "pluto" in self.driver):
                    _warn_of_unknown(key, [*_OUR_KEYS, *names.values()])

    def _set_stage(self, name: str, text: str) -> None:
        span = call("getGainElementRange", *self._channel, name.encode())
        try:
            gain = float(text)
            _check_within(name, gain, [(span.minimum, span.maximum)], "dB")
        except ValueError:
            _warn(f"{name}={text} is ignored: use {span.minimum:g} to {span.maximum:g}, in dB")
            return
        self._disable_agc()
        call("setGainElement", *self._channel, name.encode(), gain)

    def _warn_of_defaults(self) -> None:
        settings, actual = self._settings, self.actual()
        if self._receives:
            for key, name in (("rate", "sample_rate"), ("freq", "frequency")):
                if getattr(settings, name) is None:
                    _warn(f"the radio stays at {key}={actual[name]:.9g}: add {key}= to its address")
        elif not self._gain_is_set:
            low, high = self._gain_span()
            if actual["gain"] <= low < high:
                _warn(
                    f"the transmit gain is at its minimum: add gain=, from {low:g} to {high:g} dB"
                )
        selectors = settings.arguments.keys() & {"serial", "uri", "hostname"}
        if "pluto" in self.driver and selectors == {"serial"}:
            _warn("a Pluto's driver ignores serial=: choose the radio with uri=, from iio_info -s")
        frames = "num_recv_frames" if self._receives else "num_send_frames"
        if library.text("getHardwareKey", self._device).startswith("B2") and (
            frames not in settings.arguments
        ):
            _warn(
                "a USRP B2xx buffers only about 4 ms: add num_recv_frames=512,num_send_frames=512 "
                "to its address"
            )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _as_switch(value: str) -> str:
    return _SWITCH.get(value.lower(), value.lower())


def _warn_of_unknown(key: str, known: list[str]) -> None:
    near = [name for name in known if name in key.lower()] or get_close_matches(key.lower(), known)
    advice = f"did you mean {near[0]}=?" if near else f"it takes {', '.join(known)}"
    _warn(f"the radio does not list {key}=, so its driver may ignore that: {advice}")


def _hull(spans: list[Interval]) -> list[Interval]:
    return [(min(spans)[0], max(high for _, high in spans))] if spans else []


def _listed(spans: list[Interval], form: str = "g") -> str:
    if len(spans) > 24:
        return f"{len(spans)} from {_listed(_hull(spans), form)}"
    return ", ".join(
        f"{low:{form}} to {high:{form}}" if high > low else f"{low:{form}}" for low, high in spans
    )


def _within(value: float, spans: list[Interval]) -> bool:
    """Whether `value` is in one of `spans`. A driver that lists none may take any."""
    return not spans or any(low <= value <= high for low, high in spans)


def _check_within(name: str, value: float, spans: list[Interval], unit: str) -> None:
    has_ranges = any(high > low for low, high in spans)
    if has_ranges and not _within(value, spans):
        raise ValueError(
            f"the radio has no {name} of {value:g} {unit}: use {_listed(spans)} {unit}"
        )
