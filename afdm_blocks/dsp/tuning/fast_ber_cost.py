"""`Costs` for many candidates in one call, on a quarter of its symbols at a time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps, rotations
from afdm_blocks.dsp.solver import lanes
from afdm_blocks.dsp.solver.lanes import abs2, conj, load, store, zero
from afdm_blocks.dsp.solver.system import LEAST_GAIN
from afdm_blocks.dsp.tuning import search_cholesky
from afdm_blocks.dsp.tuning.search_cholesky import LANES

#: A lane's symbols are evaluated in this many parts, each of `_SETS` symbols spread over the band.
PARTS = 4
_SETS = 4

#: A c1 index, and then each path's width.
Candidate: TypeAlias = tuple[int, ...]


class _Channel(NamedTuple):
    paths: Array  # of each tap
    delays: Array
    weights: Array
    distinct: Array  # delays
    tones: Array  # (paths, widths + 1, n): each path's Doppler as each width keeps it, then whole
    roots: Array  # (2n,): exp(−jπm/N)
    gains: Array  # (paths,): lane values, scaled so that their power and the noise add up to 1
    noise_var: float  # scaled likewise


class FastCosts:
    """The error variances behind LC-BMMSE, in single precision, for up to `LANES` rows of gains.

    Attributes:
        lost: (paths, widths): the power that each path loses at each width up to `widest`.
    """

    def __init__(self, n: int, paths: Paths, noise_var: float, widest: int) -> None:
        taps, roots = grid_taps(paths.delays), _roots(n)
        whole = rotations(paths.dopplers / n, 0, n)
        offsets = np.arange(widest + 1) * np.array([[1], [-1]])
        bins = (np.ceil(paths.dopplers - 0.5).astype(np.int64)[:, None, None] + offsets) % n
        series = fft.ifft(whole)[np.arange(len(paths))[:, None, None], bins]
        series[:, 1, 0] = 0
        power = np.abs(paths.gains[0]) ** 2
        self.lost = power[:, None] * (1 - np.cumsum((np.abs(series) ** 2).sum(axis=1), axis=1))

        tones = np.empty((len(paths), widest + 2, n), np.complex64)
        _partial_sums(series, bins, roots, tones)
        tones[:, -1] = whole
        total, frames = power.sum() + noise_var, len(paths.gains)
        scaled = paths.gains[np.arange(LANES) % frames].T * total**-0.5
        gains = lanes.empty((len(paths),), np.complex64, search_cholesky.SETS)
        gains["re"], gains["im"] = scaled.real, scaled.imag
        distinct = np.unique(taps.delays)
        self._channel = _Channel(*taps, distinct, tones, roots, gains, noise_var / total)
        self._used = LANES // frames * frames

    def variances(self, candidates: Sequence[Candidate], parts: slice) -> Array:
        """The error variances, shape (candidates, symbols), of the symbols in those `parts`."""
        n, spread = self._channel.tones.shape[2], int(np.ptp(self._channel.distinct))
        probes = _probes(n, self._used)[parts]
        out = np.empty((len(candidates), len(probes) * _SETS, LANES))
        diagonals = (n, spread + 1)
        kept, full, factor = search_cholesky.scratch(diagonals, diagonals, (n, 2 * spread + 1))
        x, w = search_cholesky.scratch((n,), (n,), sets=_SETS)
        table = np.array(candidates, np.int64)
        _evaluate(self._channel, table, probes, kept, full, factor, x, w, out)
        return out[..., : self._used].reshape(len(candidates), -1)


@lru_cache(maxsize=2)
def _roots(n: int) -> Array:
    return np.asarray(np.exp(-1j * np.pi / n * np.arange(2 * n)), np.complex64)


@lru_cache(maxsize=2)
def _probes(n: int, used: int) -> Array:
    """(PARTS, n): the symbols' tones. Each part has symbols from all over the band."""
    part, each, lane = np.ogrid[:PARTS, :_SETS, :LANES]
    places = ((part + lane) % PARTS + PARTS * each) * used + lane
    symbols = places * n // (PARTS * _SETS * used)
    phases = symbols.reshape(PARTS, 1, -1) * np.arange(n)[:, None]
    tones = _roots(n)[-2 * phases % (2 * n)] * n**-0.5
    probes = lanes.empty((PARTS, n), np.complex64, _SETS * search_cholesky.SETS)
    probes["re"], probes["im"] = tones.real, tones.imag
    return probes


@kernel
def _partial_sums(series: Array, bins: Array, roots: Array, out: Array) -> None:
    n = out.shape[2]
    for path in range(len(series)):
        total = np.zeros(n, np.complex128)
        for width in range(series.shape[2]):
            for side in range(2):
                term, step, phase = series[path, side, width], 2 * bins[path, side, width], 0
                for r in range(n):
                    total[r] += term * roots[np.uint64(phase)]
                    phase += step if phase + step < 2 * n else step - 2 * n
            for r in range(n):
                out[path, width, r] = total[r]


@kernel
def _diagonals(channel: _Channel, candidate: Array, kept: Array, full: Array) -> None:
    """H̃ and H in the cyclic domain of the candidate's c1."""
    n, k, distinct, roots = len(kept), candidate[0], channel.distinct, channel.roots
    for r in range(n):
        for delay in distinct:
            store(kept, (r, delay - distinct[0]), 0)
            store(full, (r, delay - distinct[0]), 0)
    for t in range(len(channel.paths)):
        path, delay = channel.paths[t], channel.delays[t]
        gain, s = load(channel.gains, path) * channel.weights[t], delay - distinct[0]
        cut, whole = channel.tones[path, candidate[1 + path]], channel.tones[path, -1]
        phase, step = -k * delay**2 % (2 * n), 2 * k * delay % (2 * n)
        for r in range(n):
            turn = roots[np.uint64(phase)]
            store(kept, (r, s), load(kept, (r, s)) + gain * (cut[r] * turn))
            store(full, (r, s), load(full, (r, s)) + gain * (whole[r] * turn))
            phase += step if phase + step < 2 * n else step - 2 * n


@kernel
def _measure(delays: Array, kept: Array, full: Array, probe: Array, x: Array, w: Array) -> None:
    """With w = H̃x and e = Hᴴw − a for the probe a, put ‖w‖², ‖e‖² and aᴴe at the start of x."""
    n, noise, leak, bias = len(x), zero(x), zero(x), zero(x)
    for r in range(n):
        total = zero(x)
        for delay in delays:
            i = r - delay if r >= delay else r - delay + n
            total += load(kept, (r, delay - delays[0])) * load(x, i)
        store(w, r, total)
        noise += abs2(total)
    for i in range(n):
        error = 0 - load(probe, i)
        for delay in delays:
            r = i + delay if i + delay < n else i + delay - n
            error += conj(load(full, (r, delay - delays[0]))) * load(w, r)
        leak += abs2(error)
        bias += conj(load(probe, i)) * error
    store(x, 0, noise)
    store(x, 1, leak)
    store(x, 2, bias)


@kernel
def _evaluate(
    channel: _Channel,
    candidates: Array,
    probes: Array,
    kept: Array,
    full: Array,
    factor: Array,
    x: Array,
    w: Array,
    out: Array,
) -> None:
    """Put each candidate's error variances in `out`. The five arrays before it are scratch."""
    n, delays, noise_var = len(x), channel.distinct, channel.noise_var
    for c in range(len(candidates)):
        _diagonals(channel, candidates[c], kept, full)
        lost = zero(kept)
        for r in range(n):
            for delay in delays:
                place = (r, delay - delays[0])
                lost += abs2(load(full, place) - load(kept, place))
        search_cholesky.factorize(delays, kept, lost * (1 / n) + noise_var, factor)
        for part in range(len(probes)):
            for i in range(n):
                store(x, i, load(probes, (part, i)))
            search_cholesky.solve(factor, x)
            _measure(delays, kept, full, probes[part], x, w)
            for i in range(_SETS * LANES):
                bias = complex(x[2].re[i], x[2].im[i])
                gain = (1 + bias.real) ** 2 + bias.imag**2
                error = noise_var * x[0].re[i] + max(x[1].re[i] - bias.real**2 - bias.imag**2, 0)
                dead = gain < 4e-12  # It is lost in the rounding of 1.
                variance = 1 / LEAST_GAIN if dead else error / gain
                out[c, part * _SETS + i // LANES, i % LANES] = variance
