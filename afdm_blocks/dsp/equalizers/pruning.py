"""Which entries of the effective channel LC-BMMSE keeps, and what it loses by that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps, rotations
from afdm_blocks.dsp.solver.diagonals import Diagonals, channel_diagonals, channel_entries
from afdm_blocks.dsp.waveform import MAX_N, AnyWaveform, chirp


@dataclass(frozen=True)
class WholeBand:
    """In place of widths: keep every entry of `band` + 1 diagonals, whichever path gives it.

    They are the adjacent diagonals that hold the most power. OTFS has no single band, so it
    keeps the `band` + 1 strongest delay–Doppler offsets: as many entries a row. With rows of
    gains, the first row's powers decide for all.
    """

    band: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "band", whole("band", self.band, 0, MAX_N - 1))


#: The half-width w of each path's window, in the paths' order, or a `WholeBand`.
Widths: TypeAlias = Sequence[int] | Array | WholeBand


def _centres(waveform: AnyWaveform, dopplers: Array, delays: Array) -> Array:
    """ξ = α + k·l, unwrapped. The fraction of k·l, if it has one, is rounded with the Doppler."""
    moved = waveform.c1_index * delays
    return np.asarray(np.floor(moved) + np.ceil(dopplers + moved % 1 - 0.5), np.int64)


def path_centres(waveform: AnyWaveform, paths: Paths) -> tuple[Array, Array]:
    """The lowest and highest centre ξ of each path's taps. They differ for a fractional delay."""
    taps = grid_taps(paths.delays)
    centres = _centres(waveform, paths.dopplers[taps.paths], taps.delays)
    starts = np.searchsorted(taps.paths, np.arange(len(paths)))
    return np.minimum.reduceat(centres, starts), np.maximum.reduceat(centres, starts)


def checked_widths(widths: Sequence[int] | Array, count: int) -> tuple[int, ...]:
    """One whole width for each of `count` paths."""
    if np.ndim(widths) != 1 or len(widths) != count:
        raise ValueError(f"the channel has {count} paths, so give {count} widths, got {widths!r}")
    return tuple(whole("a width", width, 0, MAX_N) for width in widths)


def band_needed(waveform: AnyWaveform, paths: Paths, widths: Sequence[int] | Array) -> int:
    """max(ξ + w) − min(ξ − w): the smallest band d that holds every path's window."""
    low, high = path_centres(waveform, paths)
    each = np.array(checked_widths(widths, len(paths)))
    return int((high + each).max() - (low - each).min())


def check_fit(needed: int, band: int) -> None:
    """Refuse a `band` that is narrower than the one `needed`."""
    if needed > band:
        raise ValueError(
            f"the paths and their widths do not fit band {band}: they need a band of {needed}, "
            "or whole-band pruning"
        )


@dataclass(frozen=True, eq=False)
class Pruned:
    """A channel with only some of each tap's offsets kept.

    Attributes:
        full: The channel in the cyclic domain.
        spectra: (taps, offsets, delay bins): the Fourier series of each tap's pattern. For AFDM
            offset m is what the tap puts on the effective channel's diagonal q − p = m.
        mask: (taps, offsets): which of these are kept.
    """

    full: Diagonals
    spectra: Array
    mask: Array

    @cached_property
    def kept(self) -> Diagonals:
        """H̃ in the cyclic domain. Pruning smooths each pattern and moves none to a new delay."""
        shapes = fft.fft(self.spectra * self.mask[..., None], axis=1, overwrite_x=True)
        return replace(self.full, shapes=shapes.reshape(len(shapes), -1))

    @cached_property
    def kept_daft(self) -> Diagonals:
        """H̃ in the DAFT domain, without the chirp of c2."""
        taps, offsets = np.nonzero(self.mask)
        n, delays = self.mask.shape[1], self.full.offsets[taps]
        factors = self.spectra[taps, offsets, 0] * np.exp(-2j * np.pi / n * (offsets * delays % n))
        shapes = factors[:, None] * rotations(delays / n, 0, n)
        return Diagonals(self.full.paths[taps], -offsets, shapes)

    def lost_power(self, gains: Array) -> Array:
        """σΔ² = ‖H − H̃‖²/N for each row of gains. Only taps on one diagonal overlap."""
        lost, paths = self.full.shapes - self.kept.shapes, self.full.paths
        each = [np.abs(gains[..., paths[terms]] @ lost[terms]) ** 2 for terms in self.full.groups]
        return np.asarray(np.sum(each, axis=0).mean(axis=-1))


def prune(waveform: AnyWaveform, paths: Paths, widths: Widths) -> Pruned:
    """The channel as LC-BMMSE models it."""
    full = channel_diagonals(waveform, paths)
    if isinstance(widths, WholeBand):
        return _whole_band(full, waveform.delay_bins, _powers(paths).tobytes(), widths.band)
    centres = _centres(waveform, paths.dopplers[full.paths], full.offsets)
    return _windows(
        full, waveform.delay_bins, centres.tobytes(), checked_widths(widths, len(paths))
    )


def kept_offsets(waveform: AnyWaveform, paths: Paths, band: int) -> Array:
    """The row of `Pruned.mask` that all taps share under a `WholeBand`, if there is one delay bin.

    It makes no pattern for each tap. The power at each offset is the transform of the taps'
    autocorrelations, and their sum is itself a channel, whose gains are the taps' powers.
    """
    n, taps, c1 = waveform.n, grid_taps(paths.delays), float(waveform.c1)
    powers = _powers(paths)[taps.paths] * taps.weights**2 * chirp(-c1, taps.delays**2)
    first, shape = taps.delays.min(keepdims=True), (int(np.ptp(taps.delays)) + 1, n)
    given = powers[None], taps.delays.astype(float), paths.dopplers[taps.paths]
    entries = channel_entries(*given, np.array([c1]), first, shape, np.complex128)
    lags = np.roll(entries[0].sum(axis=0), first[0]) * (1 - np.arange(n) / n)
    lags[0] /= 2
    return _strongest_band(fft.ifft(lags).real, band)


def _powers(paths: Paths) -> Array:
    """The paths' relative powers in the first frame.

    Single precision hides the rounding by which one realization's powers differ between frames.
    """
    first = paths.gains[:1] if paths.has_rows else paths.gains
    powers = (np.abs(first.reshape(-1, len(paths))) ** 2).sum(axis=0)
    return np.asarray(powers / max(powers.max(), 1e-300), np.float32)


def _strongest_band(power: Array, band: int) -> Array:
    """A mask of the `band` + 1 cyclically adjacent offsets with the most `power`."""
    size, count = len(power), min(band + 1, len(power))
    running = np.cumsum(np.concatenate([[0], np.tile(power, 2)]))
    lowest = np.argmax(running[count : count + size] - running[:size])
    return np.asarray((np.arange(size) - lowest) % size < count)


@lru_cache(maxsize=2)
def _spectra(full: Diagonals, delay_bins: int) -> Array:
    return np.asarray(fft.ifft(full.shapes.reshape(len(full.shapes), -1, delay_bins), axis=1))


@lru_cache(maxsize=2)
def _windows(full: Diagonals, delay_bins: int, centres: bytes, widths: tuple[int, ...]) -> Pruned:
    spectra = _spectra(full, delay_bins)
    size, reach = spectra.shape[1], np.array(widths)[full.paths, None]
    from_edge = (np.arange(size) - np.frombuffer(centres, np.int64)[:, None] + reach) % size
    return Pruned(full, spectra, from_edge <= 2 * reach)


@lru_cache(maxsize=2)
def _whole_band(full: Diagonals, delay_bins: int, powers: bytes, band: int) -> Pruned:
    spectra = _spectra(full, delay_bins)
    power = np.frombuffer(powers, np.float32)[full.paths, None] * np.abs(spectra[..., 0]) ** 2
    size = power.shape[1]
    mask = np.zeros(power.shape, bool)
    if delay_bins == 1:
        mask[:] = _strongest_band(power.sum(axis=0), band)
    else:
        cells = np.array([power[terms].sum(axis=0) for terms in full.groups])
        for cell in np.argsort(-cells, axis=None, kind="stable")[: band + 1]:
            mask[full.groups[cell // size], cell % size] = True
    return Pruned(full, spectra, mask)
