"""Channel estimation for a burst of any waveform, with the one estimator that AFDM has.

That estimator reads a chirp pilot. OFDM's and OTFS's pilots are first fitted by least squares on a
grid of whole delays and Dopplers, and the chirp is sent through what they show. Their data leaks
into that fit, so it is equalized, subtracted, and the rest is fitted again. Only the pilots ever
measure the channel, so all waveforms have the same energy to do it with.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from afdm_blocks.air.estimation import delay_profile
from afdm_blocks.air.estimation.estimator import Channel, estimate_channel
from afdm_blocks.air.estimation.fading_fit import row_power
from afdm_blocks.air.estimation.path_fit import MAX_DOPPLER, PathGrid
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.layout import Layout
from afdm_blocks.air.format.pilots import FrameFormat, frame_format
from afdm_blocks.air.format.sequences import prbs, qpsk
from afdm_blocks.checks import Array
from afdm_blocks.dsp.convolution import convolve
from afdm_blocks.dsp.equalizers.call import equalize
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.propagation.paths import Paths, rotations
from afdm_blocks.dsp.waveform import Otfs

#: Fits that are repeated before any decision. The grid misses a path's far Doppler bins, which the
#: first fit makes up for with false paths, and wrong decisions would then hide those.
_BLIND_ROUNDS = 2
#: The most fits with the data subtracted. They end once one leaves this share of the noise.
_ROUNDS, _SETTLED = 5, 0.9
#: Floor on the noise variance, as a share of the received power.
_LEAST_NOISE = 1e-4
#: It keeps the least squares from amplifying noise where the pilots confuse two points of the grid.
_RIDGE = 0.02
#: The share of the grid that data does not reach, and the rise above the data that shows a path.
_QUIET_SHARE, _SIGNIFICANT = 0.2, 9.0


def estimate_burst(samples: Array, header: Header, fill: bool = False) -> Channel:
    """`estimate_channel` for the frames of the burst that has this header."""
    layout, frame = header.layout, header.frame_format
    if frame.c1_index:
        return estimate_channel(samples, layout, frame.c1_index, fill=fill)
    tables = _tables(layout, header.waveform, header.c1_index)
    waveform, prefix, qam = frame.waveform, layout.prefix, Qam(layout.qam)
    phases, power = pilot_phases(len(samples))[:, None], float(np.mean(np.abs(samples) ** 2))
    # Like data around a guard, this tells the estimator where the chirp shows nothing.
    unseen = qpsk(prbs(0, 2 * len(samples) * layout.n)).reshape(len(samples), -1) * tables.unseen
    unseen = layout.waveform(tables.c1_index).modulate(unseen * np.float32(power**0.5))

    def through(frame: Array, paths: Paths) -> Array:
        return convolve(frame * phases, paths, prefix)

    pilots, rest, model, noise = waveform.modulate(frame.pilots), samples, 0 * unseen, math.inf
    for number in range(1 + _BLIND_ROUNDS + _ROUNDS):
        most = float(row_power(rest[:, prefix:]).mean()) / layout.pilot_energy
        gains = _levelled(rest[:, prefix:] @ tables.fit * phases.conj(), most) * phases
        chirped = gains @ tables.chirps + model + unseen
        channel = estimate_channel(chirped, layout, tables.c1_index)
        if not channel.snr:
            return channel._replace(samples=samples, noise_var=max(power, 1e-12))
        paths, before = channel.paths, noise
        rest, model = samples - through(pilots, paths), through(tables.chirp, paths)
        if number < _BLIND_ROUNDS:
            continue
        data_alone = waveform.demodulate(rest)
        quiet = _quiet_places(data_alone, layout.guard)
        guess = min(noise, max(_noise(data_alone, quiet), _LEAST_NOISE * power))
        found, means = equalize(data_alone, waveform, paths, guess), np.zeros_like(data_alone)
        means[:, frame.data] = qam.posterior(*(each[:, frame.data] for each in found[:2]))[0]
        rest = samples - convolve(waveform.modulate(means + frame.pilots * phases), paths, prefix)
        measured = _noise(waveform.demodulate(rest), quiet)
        noise = max(measured, _LEAST_NOISE * power)
        if noise > _SETTLED * before:
            break
    gain = float(np.mean(np.abs(model[:, prefix:]) ** 2)) * layout.n / layout.pilot_energy
    # What the estimator adds to its own noise is its error, and the paths that it left out.
    noise = max(noise, measured + channel.noise_var - gain / channel.snr)
    correction = waveform.modulate(guard_filling(layout, frame, fill) - frame.pilots)
    snr = gain / max(measured, 1e-10 * gain)
    return channel._replace(
        samples=samples + through(correction, paths), noise_var=noise, snr=float(snr)
    )


def guard_filling(layout: Layout, frame: FrameFormat, filled: bool) -> Array:
    """What the estimator leaves in the places of the pilots and the guard: QAM symbols, or 0."""
    qam = Qam(layout.qam)
    symbols = qam.map(prbs(0, layout.n * qam.bits)) * np.float32(filled)
    symbols[frame.data] = 0
    return np.asarray(symbols)


def _levelled(gains: Array, most: float) -> Array:
    """The `gains` (frames, points), with the data at each point brought down to the quiet ones.

    The estimator would take it for paths. Data is white from frame to frame, with a power of at
    `most` that, so what stands above it in the Doppler spectrum is kept.
    """
    spectra = fft.fft(gains, axis=0, norm="ortho")
    powers = spectra.real**2 + spectra.imag**2
    floors = np.minimum(np.median(powers, axis=0) / math.log(2), most) + 1e-30
    scales = np.sqrt(np.minimum(np.quantile(floors, _QUIET_SHARE) / floors, 1))
    smooth = ndimage.uniform_filter1d(powers, 3, axis=0, mode="wrap")
    spectra *= np.where(smooth > _SIGNIFICANT * floors, 1, scales)
    return np.asarray(fft.ifft(spectra, axis=0, norm="ortho"))


def _quiet_places(y: Array, count: int) -> list[Array]:
    """Where the least data arrives, for the even frames and for the odd ones.

    Each half chooses for the other, so the choice adds no bias to the noise that is measured there.
    """
    return [np.argsort(row_power(y[parity::2].T))[:count] for parity in (1, 0)]


def _noise(rest: Array, quiet: list[Array]) -> float:
    return float(np.mean([row_power(rest[parity::2, quiet[parity]].T) for parity in (0, 1)]))


class _Tables(NamedTuple):
    """The step from a waveform's own pilots to the chirp pilot of `c1_index`.

    Attributes:
        fit: (n, points): from a frame's samples to the gain at each point of the grid.
        chirps: (points, prefix + n): the chirp, after a path at each point.
        unseen: (n,): marks the chirp's symbols on which no point falls.
    """

    c1_index: int
    chirp: Array
    fit: Array
    chirps: Array
    unseen: Array


@lru_cache(maxsize=8)
def _tables(layout: Layout, name: str, c1_index: int) -> _Tables:
    n, prefix, k = layout.n, layout.prefix, min(max(c1_index, 3), 2 * MAX_DOPPLER + 1)
    own, chirped = frame_format(layout, name, c1_index), frame_format(layout, "afdm", k)
    side = np.arange(-(k // 2), k // 2 + 1)
    delays, dopplers = np.arange(prefix + 1).repeat(len(side)), np.tile(side, prefix + 1)

    def responses(frame: Array) -> Array:
        delayed = frame[prefix - delays[:, None] + np.arange(n)]
        return np.asarray(delayed * rotations(dopplers / n, 0, n))

    atoms = responses(own.waveform.modulate(own.pilots))
    gram = atoms @ atoms.conj().T + _RIDGE * layout.pilot_energy * np.eye(len(atoms))
    fit = np.linalg.solve(gram, atoms).conj().T * (1 + _RIDGE)
    chirp, unseen = chirped.waveform.modulate(chirped.pilots), np.ones(n, bool)
    unseen[-(k * delays + dopplers)] = False
    chirps = np.pad(responses(chirp), ((0, 0), (prefix, 0)))
    return _Tables(k, chirp, fit.astype(np.complex64), chirps.astype(np.complex64), unseen)


def path_grid(header: Header) -> PathGrid:
    """The grid of the burst's chirp pilot, or else of one that tells as many delays apart."""
    layout, frame = header.layout, header.frame_format
    return PathGrid(layout.n, layout.prefix, frame.c1_index or layout.n // frame.unambiguous)


def pilot_responses(frames: Array, header: Header) -> Array:
    """`delay_profile.pilot_responses` for the burst's own pilots."""
    if header.frame_format.c1_index:
        return delay_profile.pilot_responses(frames, path_grid(header))
    fit = _delay_fit(header.layout, header.waveform, header.c1_index)
    return np.asarray(np.tensordot(frames[:, header.layout.prefix :], fit, 1))


@lru_cache(maxsize=8)
def _delay_fit(layout: Layout, name: str, c1_index: int) -> Array:
    """From a frame's samples to its pilots' responses: (n, delays from −REACH, Doppler bins).

    Least squares leaves no sidelobes among the delays that the pilots tell apart. Others repeat.
    """
    frame, n, reach = frame_format(layout, name, c1_index), layout.n, delay_profile.REACH
    count = min(frame.unambiguous, layout.prefix + 2 * reach + 1)
    first = (layout.prefix + 1 - count) // 2
    delayed = (np.arange(n) - np.arange(first, first + count)[:, None]) % n
    fit = np.linalg.pinv(frame.waveform.to_samples(frame.pilots)[delayed], 0.01)
    fit = fit[:, (np.arange(-reach, layout.prefix + reach + 1) - first) % count]
    # One bin to the side, OFDM has data, and OTFS still its guard.
    side = min(c1_index // 2, MAX_DOPPLER) if isinstance(frame.waveform, Otfs) else 0
    turns = rotations(-np.arange(-side, side + 1) / n, 0, n).T
    return np.asarray(fit[:, :, None] * turns[:, None], np.complex64)
