"""Pulse shaping: from samples at the symbol rate to a radio's oversampled I/Q."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.air import VERSION
from afdm_blocks.air.format import pulse
from afdm_blocks.checks import finite, real, whole
from afdm_blocks.kinds import IQ, SAMPLES
from afdm_blocks.runtime import Block, Frames

DEFAULT_BACKOFF = 12.0
#: Symbols of silence before the stream, for a radio to settle.
LEAD_IN = 256
#: The default symbols of silence after the stream, or before a pause.
LEAD_OUT = 8192


class PulseShaper(Block):
    """Oversamples with a root-raised-cosine pulse, and backs off from a converter's range of ±1.

    The rows that come in are one stream, whatever their numbers. It stamps `air`, `sample_rate`
    and, on the silence that ends the stream, `burst_end`. That silence also follows any batch
    that comes with this tag, as before a pause. It reports `samples`.

    Args:
        oversampling: Samples per symbol, from 2 to 8.
        backoff: By how many dB the RMS of unit symbols lies below 1. At 12, I or Q passes ±1 less
            than once in 10⁷ samples.
        symbol_rate: N·Δf in Hz, if it is known.
        lead_out: Symbols of silence at the end. They push the last burst through programs that
            hold samples back, this receiver among them.
        delay: The timing offset in symbols. With `clock_offset` it emulates a receiver's ADC.
        clock_offset: The SFO: by how many ppm that ADC's clock is fast.
        version: The version of the air interface, for the `air` tag.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(PulseShaper(4, symbol_rate=1e6), [[1] * 100]).tags["sample_rate"]
    4000000.0
    """

    inputs = {"samples": SAMPLES}
    outputs = {"iq": IQ}

    def __init__(
        self,
        oversampling: int = pulse.DEFAULT_OVERSAMPLING,
        *,
        backoff: float = DEFAULT_BACKOFF,
        symbol_rate: float | None = None,
        lead_out: int = LEAD_OUT,
        delay: float = 0.0,
        clock_offset: float = 0.0,
        version: int = VERSION,
    ) -> None:
        self._gain = np.float32(10 ** (-real("backoff (dB)", backoff, 0, 100) / 20))
        rate = pulse.check_oversampling(oversampling)
        self._step = 1 / (rate * (1 + 1e-6 * real("clock_offset (ppm)", clock_offset, -1e3, 1e3)))
        self._tags: dict[str, Any] = {"air": {"version": version, "oversampling": rate}}
        if symbol_rate is not None:
            self._tags["sample_rate"] = rate * real("symbol rate (Hz)", symbol_rate, 1e-3, 1e11)
        self._start = -LEAD_IN - real("delay (symbols)", delay, 0, 1e5)
        self._lead_out = whole("lead_out (symbols)", lead_out, 0, 10**6) + pulse.SPAN
        self._held = np.empty(0, np.complex64)
        self._taken = self._given = 0

    def prepare(self) -> None:
        pulse.shaped(self._held, 0, 1, range(1))

    def process(self, frames: Frames) -> Frames:
        symbols = finite("samples", frames.data).reshape(-1) * self._gain
        if pauses := frames.tags.get("burst_end"):
            symbols = np.pad(symbols, (0, self._lead_out + pulse.SPAN + 1))
        self._held = np.concatenate([self._held, symbols])
        self._taken += len(symbols)
        out = self._shape(self._taken - pulse.SPAN - 1)
        return out.with_tags(burst_end=True) if pauses else out

    def flush(self) -> Frames | None:
        if not self._taken:
            return None
        return self._shape(self._taken + self._lead_out).with_tags(burst_end=True)

    def _shape(self, until: int) -> Frames:
        """The samples before the time of symbol number `until`."""
        numbers = range(self._given, math.ceil((until - self._start) / self._step))
        first = self._taken - len(self._held)
        samples = pulse.shaped(self._held, self._start, self._step, numbers, first)
        self._held, self._given = self._held[-2 * pulse.SPAN - 2 :].copy(), numbers.stop
        return Frames(numbers.start, samples, self._tags)

    def report(self) -> Mapping[str, Any]:
        return {"samples": self._given}
