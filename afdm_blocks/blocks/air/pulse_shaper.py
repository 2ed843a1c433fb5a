"""Pulse shaping: from samples at the symbol rate to a radio's oversampled I/Q."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.air import VERSION
from afdm_blocks.air.format import pulse
from afdm_blocks.checks import finite, real, whole
from afdm_blocks.display import hertz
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
    that comes with this tag, as before a pause. It reports `samples`, how many of them are
    `beyond` ±1 in I or Q, and `papr_db`: their peak over their mean power, that silence aside.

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
        rolloff: From 0.15 to 0.5. Only version 3 has any but 0.5.
        sample_rate: In Hz, in place of `oversampling`: any that holds the signal.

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
        rolloff: float = pulse.ROLL_OFF,
        sample_rate: float | None = None,
    ) -> None:
        self._gain = np.float32(10 ** (-real("backoff (dB)", backoff, 0, 100) / 20))
        self._rolloff = pulse.check_rolloff(rolloff)
        self._span = pulse.span(self._rolloff)
        rate: float = pulse.check_oversampling(oversampling)
        if symbol_rate is not None:
            symbol_rate = real("symbol rate (Hz)", symbol_rate, 1e-3, 1e11)
        if sample_rate is not None:
            rate = _period(sample_rate, symbol_rate, self._rolloff)
        self._step = 1 / (rate * (1 + 1e-6 * real("clock_offset (ppm)", clock_offset, -1e3, 1e3)))
        self._tags: dict[str, Any] = {"air": {"version": version}}
        self._tags["air"]["oversampling" if isinstance(rate, int) else "samples_per_symbol"] = rate
        if self._rolloff != pulse.ROLL_OFF:
            self._tags["air"]["rolloff"] = self._rolloff
        if symbol_rate is not None:
            self._tags["sample_rate"] = float(sample_rate or rate * symbol_rate)
        self._start = -LEAD_IN - real("delay (symbols)", delay, 0, 1e5)
        self._lead_out = whole("lead_out (symbols)", lead_out, 0, 10**6) + self._span
        self._held = np.empty(0, np.complex64)
        self._taken = self._given = self._active = self._beyond = 0
        self._energy = self._peak = 0.0

    def prepare(self) -> None:
        pulse.shaped(self._held, 0, 1, range(1))

    def process(self, frames: Frames) -> Frames:
        symbols = finite("samples", frames.data).reshape(-1) * self._gain
        self._active += len(symbols)
        self._energy += float(np.vdot(symbols, symbols).real)
        if pauses := frames.tags.get("burst_end"):
            symbols = np.pad(symbols, (0, self._lead_out + self._span + 1))
        self._held = np.concatenate([self._held, symbols])
        self._taken += len(symbols)
        out = self._shape(self._taken - self._span - 1)
        return out.with_tags(burst_end=True) if pauses else out

    def flush(self) -> Frames | None:
        if not self._taken:
            return None
        return self._shape(self._taken + self._lead_out).with_tags(burst_end=True)

    def _shape(self, until: int) -> Frames:
        """The samples before the time of symbol number `until`."""
        numbers = range(self._given, math.ceil((until - self._start) / self._step))
        first = self._taken - len(self._held)
        samples = pulse.shaped(self._held, self._start, self._step, numbers, first, self._rolloff)
        self._held, self._given = self._held[-2 * self._span - 2 :].copy(), numbers.stop
        if (peak := float(np.abs(samples).max(initial=0))) > 1:
            self._beyond += int(np.count_nonzero((abs(samples.real) > 1) | (abs(samples.imag) > 1)))
        self._peak = max(self._peak, peak)
        return Frames(numbers.start, samples, self._tags)

    def report(self) -> Mapping[str, Any]:
        papr = self._peak**2 * self._active / self._energy if self._energy else 0
        return {
            "samples": self._given,
            "beyond": self._beyond,
            "papr_db": 10 * math.log10(papr) if papr else None,
        }


def _period(sample_rate: float, symbol_rate: float | None, rolloff: float) -> float:
    """The samples per symbol: an int, if they are an oversampling."""
    if symbol_rate is None:
        raise ValueError("a sample rate needs the symbol rate")
    period = real("sample rate (Hz)", sample_rate, 1e-3, 1e12) / symbol_rate
    if not 1 + rolloff - 1e-9 <= period <= pulse.MAX_PERIOD:
        width = (1 + rolloff) * symbol_rate
        raise ValueError(
            f"a signal that is {hertz(width)} wide needs a sample rate from {hertz(width, 'S/s')} "
            f"to {hertz(pulse.MAX_PERIOD * symbol_rate, 'S/s')}, got {hertz(sample_rate, 'S/s')}: "
            "change the rate or the bandwidth"
        )
    return round(period) if abs(period - round(period)) < 1e-9 and period < 8.5 else period
