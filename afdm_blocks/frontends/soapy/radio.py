"""One open stream of a SoapySDR device."""

import time
import warnings
from contextlib import ExitStack
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from dataclasses import replace

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.configuration import ChannelSetup, RadioSettings
from afdm_blocks.frontends.soapy.library import call

#: Samples may take this factor longer than their nominal duration.
_MARGIN = 1.1
#: Further delay allowed, in seconds: inside the driver's calls, and in total.
_DRIVER_SLACK, _SLACK = 0.1, 1.0
#: After this many seconds without samples, the stream has paused and the measurement restarts.
_PAUSE = 0.5
#: Samples in a HackRF's transfer. Behind SoapyRemote the MTU is that of the network instead.
_HACKRF_TRANSFER = 131072


class Radio:
    """A tuned device with one stream of complex64, in direction `library.RX` or `TX`.

    A receiver may have several `antennas`: the channels from that of the settings on.

    Attributes:
        actual: The sample rate, frequency and gain that the device reports.
        driver: SoapySDR's driver key, in lower case.
        mtu: Samples in one transfer, or 0 before `activate`.
    """

    def __init__(self, settings: RadioSettings, direction: int, antennas: int = 1) -> None:
        with ExitStack() as undo:
            try:
                device = call("makeStrArgs", settings.device.encode())
            except OSError as error:
                raise OSError(f"cannot open the radio {settings.device}: {error}") from None
            undo.callback(call, "unmake", device)
            self._channels = range(settings.channel, settings.channel + antennas)
            if self._channels[-1] >= (channels := call("getNumChannels", device, direction)):
                verb = "receive" if direction == library.RX else "transmit"
                raise ValueError(
                    f"the radio has no {verb} channel {self._channels[-1]}: "
                    f"it has {channels}, numbered from 0"
                )
            self._device = device, direction
            for channel in self._channels[1:]:
                ChannelSetup(replace(settings, channel=channel), device, direction)
            self._setup = ChannelSetup(settings, device, direction)
            self.actual = self._setup.actual()
            self.driver = self._setup.driver
            self._undo = undo.pop_all()
        self.mtu = 0
        self.throughput = ThroughputMonitor()

    def activate(self) -> None:
        """Start the stream. Some drivers cannot change their rate after this."""
        (device, direction), count = self._device, len(self._channels)
        channels = (c_size_t * count)(*self._channels)
        arguments = library.kwargs(self._setup.stream_arguments)
        stream = call("setupStream", device, direction, b"CF32", channels, count, byref(arguments))
        if not stream:
            raise OSError("the radio's driver cannot stream")
        self._stream = (device, stream)
        self._undo.callback(call, "closeStream", *self._stream)
        if direction == library.RX:
            self.throughput.receiving_since = time.monotonic()
        if code := call("activateStream", *self._stream, 0, 0, 0):
            raise OSError(f"the radio did not start streaming: {library.error_name(code)}")
        self._undo.callback(call, "deactivateStream", *self._stream, 0, 0)
        self.mtu = call("getStreamMTU", *self._stream) or 1024
        if direction == library.TX and self.driver == "hackrf":
            self.mtu = max(self.mtu, _HACKRF_TRANSFER)

    def close(self) -> None:
        self._undo.close()

    def read(self, most: int, wait: float) -> tuple[int, Array, int, int]:
        """The count or error code, the samples, the flags, and their time in nanoseconds."""
        rows = np.empty((len(self._channels), most), np.complex64)
        buffers = (c_void_p * len(rows))(*(row.ctypes.data for row in rows))
        samples, flags, time_ns = rows.T if len(rows) > 1 else rows[0], c_int(), c_longlong()
        arguments = (buffers, most, byref(flags), byref(time_ns), round(wait * 1e6))
        code = self._transfer("readStream", *arguments)
        # The copy frees the rest of the buffer after a short read.
        kept = samples if code == most else samples[: max(code, 0)].copy()
        return code, kept, flags.value, time_ns.value

    def write(self, samples: Array, flags: int, wait: float) -> int:
        """The count of samples taken, or an error code."""
        samples = np.ascontiguousarray(samples, np.complex64)
        buffers = c_void_p(samples.ctypes.data)
        arguments = (byref(buffers), samples.size, byref(c_int(flags)), 0, round(wait * 1e6))
        return self._transfer("writeStream", *arguments)

    def _transfer(self, method: str, *arguments: object) -> int:
        began = time.monotonic()
        code: int = call(method, *self._stream, *arguments)
        self.throughput.record(code, began, self.actual["sample_rate"])
        return code

    def status(self, wait: float) -> tuple[int, int]:
        """The code and flags of the next event of the stream."""
        flags = c_int()
        arguments = (byref(c_size_t()), byref(flags), byref(c_longlong()), round(wait * 1e6))
        return call("readStreamStatus", *self._stream, *arguments), flags.value

    def set_sample_rate(self, rate: float) -> None:
        self._setup.set_sample_rate(rate)
        self.actual |= self._setup.actual()


class ThroughputMonitor:
    """Warns, at most once, if samples move more slowly than the rate, or arrive faster.

    Attributes:
        receiving_since: When a receive stream began, by `time.monotonic`.
    """

    def __init__(self) -> None:
        self._warned = False
        self.receiving_since: float | None = None
        self._total = 0
        self.restart()

    def restart(self) -> None:
        """Start a new measurement, after a pause in the stream."""
        self._since: float | None = None
        self._samples = 0
        self._in_driver = self._waited = 0.0

    def record(self, samples: int, began: float, rate: float) -> None:
        """Count a driver call that started at `began`, by `time.monotonic`, and has just ended."""
        now = time.monotonic()
        self._waited += now - began
        if samples <= 0:
            if self._waited > _PAUSE:
                self.restart()
            return
        self._total += samples
        if self.receiving_since is not None and rate and not self._warned:
            self._check_excess(now - self.receiving_since, rate)
        waited, self._waited = self._waited, 0.0
        if self._since is None:
            self._since = now
            return
        self._samples += samples
        self._in_driver += waited
        if self._warned or not rate:
            return
        allowed, elapsed = _MARGIN * self._samples / rate, now - self._since
        by_driver = self._in_driver > allowed + _DRIVER_SLACK
        if by_driver or elapsed > allowed + _SLACK:
            self._warned = True
            cause = "the radio's connection" if by_driver else "this computer"
            warnings.warn(
                f"samples move at {self._samples / elapsed / 1e6:.3g} MS/s, not {rate / 1e6:.3g}, "
                f"so the signal has gaps: {cause} is too slow, so lower the rate at both ends",
                stacklevel=2,
            )

    def _check_excess(self, elapsed: float, rate: float) -> None:
        """Counted from the stream's start, a backlog that is read quickly is no excess."""
        if elapsed > _SLACK and self._total > _MARGIN * rate * elapsed:
            self._warned = True
            warnings.warn(
                f"samples move at {self._total / elapsed / 1e6:.3g} MS/s, not {rate / 1e6:.3g}, "
                "so times and frequencies are wrong: set rate= to one that the radio lists",
                stacklevel=2,
            )
