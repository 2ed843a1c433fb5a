"""Where the pilots and their guards lie in a frame: the patterns by name.

A pattern is a function of `(waveform, spread)` that gives `(symbols, data)`, as `Pilots` has them.
Ours give the pilots the energy of the data symbols that they and their guards displace.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.display import counted
from afdm_blocks.dsp.estimators.pilots import Pilots, Spread, through
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.known_symbols import MAX_KNOWN_ENTRIES
from afdm_blocks.dsp.waveform import MAX_N, AnyWaveform, Otfs
from afdm_blocks.dsp.waveform.daft import is_daft
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.guard import Mismatch, fault, guarded
from afdm_blocks.parts.origin import is_built_in

#: Two paths whose responses correlate more than this cannot be told apart.
ALIKE = 0.9


def embedded(
    waveform: AnyWaveform, spread: Spread, guard: int | None = None
) -> tuple[Array, Array]:
    """One pilot, the frame's first symbol, with zeros around it.

    Args:
        guard: AFDM's zeros on each side. None is L·k + D − 1, for a delay spread of L, k = 2N·c1
            and D Doppler bins. At their k = D, that is the Q of Bemani, Ksairi and Kountouris. For
            OTFS it is the zeros on each side in Doppler, and there are always L in delay.
    """
    n, delays, dopplers = waveform.n, len(spread.taps) - 1, len(spread.doppler_bins) - 1
    if isinstance(waveform, Otfs):
        rows, places = waveform.delay_bins, np.arange(n)
        known = _distance(places % rows, rows) <= delays
        known &= _distance(places // rows, n // rows) <= _given("guard", guard, dopplers)
    elif is_daft(waveform) and waveform.c1:
        k = math.ceil(_distance(waveform.c1_index, n))
        known = _distance(np.arange(n), n) <= _given("guard", guard, delays * k + dopplers)
    else:
        raise Mismatch("the embedded pilot is for afdm, ocdm and otfs", "use comb, or your own")
    return (np.arange(n) == 0) * math.sqrt(known.sum()), ~known


def comb(
    waveform: AnyWaveform, spread: Spread, period: int | None = None, guard: int | None = None
) -> tuple[Array, Array]:
    """Pilots on evenly spaced subcarriers, in the phases of a Zadoff-Chu sequence.

    Args:
        period: Subcarriers from one pilot to the next. None gives one pilot for each tap.
        guard: Zeros on each side of each pilot. None keeps the data's ICI away from the pilots'.
    """
    if not _is_ofdm(waveform):
        raise Mismatch("comb pilots are for ofdm", "use embedded, or your own")
    n, dopplers = waveform.n, len(spread.doppler_bins) - 1
    count = len(spread.taps) if period is None else n // whole("the pilots' period", period, 1, n)
    numbers = np.arange(count := min(count, n))
    places, guard = numbers * n // count, _given("guard", guard, dopplers)
    known = (_distance(np.arange(n)[:, None] - places, n) <= guard).any(axis=1)
    symbols = np.zeros(n, np.complex128)
    symbols[places] = np.exp(1j * np.pi * numbers * (numbers + count % 2) / count)
    return symbols * math.sqrt(known.sum() / count), ~known


def auto(
    waveform: AnyWaveform, spread: Spread, period: int | None = None, guard: int | None = None
) -> tuple[Array, Array]:
    """`comb` for OFDM, and `embedded` for the other waveforms, which ignore `period`."""
    if _is_ofdm(waveform):
        return comb(waveform, spread, period, guard)
    return embedded(waveform, spread, guard)


def _is_ofdm(waveform: AnyWaveform) -> bool:
    return is_daft(waveform) and not waveform.c1


def _distance(places: Any, period: int) -> Any:
    return np.minimum(places % period, -places % period)


def _given(name: str, value: int | None, default: int) -> int:
    return default if value is None else whole(f"the pilots' {name}", value, 0, MAX_N)


def _adapt(source: Any) -> Any:
    if not callable(made := instance("pilots", source)):
        raise ValueError(f"pilots are a name or a function of (waveform, spread), got {made!r:.60}")
    return made


PATTERNS = Catalog("pilots", {"auto": auto, "embedded": embedded, "comb": comb}, _adapt)


def laid_out(pattern: Any, waveform: AnyWaveform, spread: Spread, tx: int = 1) -> list[Pilots]:
    """The pilots of a pattern, checked, for each of `tx` transmit antennas.

    Each further antenna has the pattern moved on to the end of the first guard, or without a guard
    by an equal share of the frame. No antenna sends data where another's pattern has none.
    """
    n, pattern = waveform.n, PATTERNS.find(pattern)
    with guarded("pilots", pattern):
        symbols, data = map(np.asarray, pattern(waveform, spread))
        symbols = symbols.astype(np.complex128)
    if symbols.shape != (n,) or data.shape != (n,) or data.dtype != np.bool_:
        shapes = f"shape {symbols.shape}, and {data.dtype} of shape {data.shape}"
        raise fault("pilots", pattern, f"must give {n} symbols and {n} booleans, not {shapes}")
    if not 0 < np.abs(symbols).max() < 1e6:
        raise fault("pilots", pattern, "gave symbols that are all 0, not finite, or past 1e6")
    step = int(np.argmax(np.roll(data, -1))) + 1 if not data[0] else n // tx
    data = np.logical_and.reduce([np.roll(data, step * antenna) for antenna in range(tx)])
    if not data.any():
        raise Mismatch(
            f"the pilots and their guard leave no room for data among {n} subcarriers, for "
            f"{len(spread.taps)} taps and {len(spread.doppler_bins)} Doppler bins",
            "use more subcarriers, a smaller c1_index, or a smaller parameter pilots.guard",
        )
    if (known := n - int(data.sum())) * n * tx**2 > MAX_KNOWN_ENTRIES:
        raise Mismatch(
            f"{known} pilots and guards are past the limit of {MAX_KNOWN_ENTRIES // (n * tx**2)} "
            f"for {n} subcarriers",
            "use fewer subcarriers, or a smaller parameter pilots.guard",
        )
    return [Pilots(waveform, np.roll(symbols, step * t), data, spread) for t in range(tx)]


def shortcomings(pilots: Pilots, pattern: Any) -> Iterator[str]:
    """Warnings of a channel that reaches past what the pilots can measure."""
    waveform, taps, bins = pilots.waveform, pilots.spread.taps, pilots.spread.nearest_bins
    delays, dopplers = np.repeat(taps, len(bins)), np.tile(bins, len(taps))
    responses = pilots.response(delays, dopplers) / math.sqrt(pilots.energy)
    channel = f"{counted(len(taps), 'tap')} and {counted(len(bins), 'Doppler bin')}"
    if (np.abs(responses @ responses.conj().T) > ALIKE).sum() > len(responses):
        if not is_built_in(PATTERNS.find(pattern)):
            mend = "change your pilots"
        elif isinstance(waveform, Otfs):
            rows = f"{len(taps)} to {waveform.n // len(bins)} delay_bins"
            mend = f"give the waveform dsp.Otfs with {rows}, or more subcarriers"
        elif _is_ofdm(waveform):
            mend = f"use comb pilots with a period of at most {waveform.n // len(taps)}"
        else:
            mend = f"use afdm with a c1_index of {len(pilots.spread.doppler_bins)}"
        yield f"the pilots cannot tell the channel's {channel} apart: {mend}"
    elif not pilots.are_superimposed:
        each = Paths(np.ones((len(delays), 1)), delays[:, None], dopplers[:, None])
        reached = np.abs(through(waveform, pilots.data.astype(np.complex64), each)) > 0.5
        if (reached.any(axis=0) * np.abs(responses) ** 2).sum(axis=1).max() > 0.1:
            yield (
                f"over the channel's {channel}, data reaches across the guard to the pilots: "
                "widen it, or leave the parameter pilots.guard out"
            )
