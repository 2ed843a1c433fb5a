"""One regularized least-squares system per frame: scaling, precision and calls to the kernels."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import row_powers
from afdm_blocks.dsp.solver import kernels, lanes
from afdm_blocks.dsp.solver.cholesky import PAD, Factor
from afdm_blocks.dsp.solver.diagonals import Diagonals
from afdm_blocks.dsp.solver.selected_inversion import Known

#: Floor on λ as a fraction of the channel's power, which double precision still resolves.
LEAST_REGULARIZER = 1e-12
#: Single precision is enough while λ lies within these multiples of the channel's power.
SINGLE_RANGE = (0.9e-4, 0.9e3)
#: A symbol whose gain is below this carries nothing.
LEAST_GAIN = 1e-12


class Solution(NamedTuple):
    """What `System.solve` gives. A probed symbol's estimate is bias · symbol + an error."""

    x: Array  # (frames, n)
    biases: Array  # (frames, probes)
    variances: Array  # (frames, probes): of the error, once the bias is divided out


def precision(gains: Array, regularizer: Array | float, wanted: Any, streams: int = 1) -> Any:
    """The dtype `wanted`, or complex128 where single precision would give wrong answers."""
    power = row_powers(gains) / streams
    low, high = SINGLE_RANGE
    safe = np.all((low * power <= regularizer) & (regularizer <= high * power))
    return np.dtype(wanted if safe else np.complex128)


def _abs2(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


@dataclass(frozen=True, eq=False)
class System:
    """The filter (BᴴB + λI)⁻¹Bᴴ of each frame.

    Attributes:
        model: B.
        gains: (frames, paths). For `Diagonals.of_frames`, (frames, 1): the root of the power.
            With antennas they are those of every pair, and x and y are interleaved.
        regularizer: λ, for all frames or for each.
        dtype: The precision to work in.
        truth: The true channel H, on B's diagonals. None means that H = B and
            that λ is the noise variance, which makes probing less than half the work.
        noise_var: The true noise variance, where `truth` is given.
        add_loss: Add σΔ² = ‖H − B‖²/N to λ, where `truth` is given.
    """

    model: Diagonals
    gains: Array
    regularizer: Array | float
    dtype: Any
    truth: Diagonals | None = None
    noise_var: float = 0.0
    add_loss: bool = False

    @property
    def streams(self) -> int:
        return self.model.antennas[1]

    @property
    def unknowns(self) -> int:
        return self.model.n * self.streams

    @property
    def powers(self) -> Array:
        """For each frame, the mean power with which a stream arrives at all antennas together."""
        return row_powers(self.gains) / self.streams

    def solve(
        self,
        y: Array | None = None,
        probes: kernels.Probes | None = None,
        prior: Array | None = None,
        slack: float = 0.0,
    ) -> Solution:
        """Filter `y` about the mean `prior`, and measure the symbols of `probes`.

        For speed, the measurements (never x) may have a relative error of up to about `slack`.
        """
        probes = probes or self._no_probes()
        kinds = 1 if self.truth is None else 3
        sums = np.empty((kinds, len(self.gains), len(probes.vectors) * lanes.WIDE), np.complex128)
        lags = np.empty((0, self.model.n), self.dtype)
        x, scale, regularizer = self._run(y, prior, probes, slack, sums, 0, lags)
        if self.truth is None:
            return self._matched(x, regularizer * sums[0].real)
        noise, leak, biases = sums[0].real, sums[1].real, sums[2]
        errors = self.noise_var * scale**2 * noise + np.maximum(leak - _abs2(biases), 0)
        biases += 1
        gains = _abs2(biases)
        dead = gains < self._least_gain() ** 2
        biases[dead], gains[dead], errors[dead] = 1, LEAST_GAIN, 1
        return Solution(x, biases, errors / gains)

    def solve_grid(
        self, y: Array, rows: int, prior: Array | None = None, slack: float = 0.0
    ) -> Solution:
        """`solve` with every symbol measured, from the inverse. There must be no `truth`.

        Symbol l + rows·k must be the tone k over the samples l, l + rows, l + 2·rows, …
        """
        n, rows = self.unknowns, rows * self.streams
        lags = np.empty((len(self.gains), n), self.dtype)
        sums = np.empty((1, len(lags), 0), np.complex128)
        # Such symbols differ widely, and the strong ones feel what is dropped from the weak.
        x, _, regularizer = self._run(y, prior, self._no_probes(), slack / 30, sums, rows, lags)
        # The other half of the lags are the conjugates of these.
        lags[:, :rows] *= 0.5
        tones = fft.ifft(lags.reshape(len(lags), n // rows, rows), axis=1, overwrite_x=True)
        errors = tones.reshape(-1, n).real * (2 * regularizer)
        if self.streams > 1:
            errors = errors.reshape(len(lags), -1, self.streams).mT.reshape(-1, n)
        # No symbol's error is negative, but the transform rounds them all alike.
        return self._matched(x, np.abs(errors, out=errors))

    def _matched(self, x: Array, errors: Array) -> Solution:
        """The solution of an MMSE filter that leaves these mean square `errors`."""
        biases = 1 - errors
        dead = biases < self._least_gain()
        biases[dead], errors[dead] = 1, 1 / LEAST_GAIN
        return Solution(x, biases, np.divide(errors, biases, out=errors))

    def _least_gain(self) -> float:
        """The least gain that can be divided out. Smaller ones are lost in the rounding of 1."""
        return max(LEAST_GAIN, 16 * float(np.finfo(self.dtype).eps))

    def _no_probes(self) -> kernels.Probes:
        none = np.empty((0, self.model.n, lanes.WIDE), self.dtype)
        return kernels.Probes(none, np.empty(0, np.int64), none.reshape(-1))

    def _run(
        self,
        y: Array | None,
        prior: Array | None,
        probes: kernels.Probes,
        slack: float,
        sums: Array,
        rows: int,
        lags: Array,
    ) -> tuple[Array, Array, Array]:
        """Fill `sums` and `lags`. Gives x, and as columns the scale and the scaled λ."""
        scaled, scale = self._scaled()
        nothing = np.empty((0, self.model.n), self.dtype)
        y, prior = (
            nothing if v is None else np.ascontiguousarray(v, self.dtype) for v in (y, prior)
        )
        x = np.empty((len(y), self.unknowns), self.dtype)
        kernels.run(
            self.model.pattern(self.dtype),
            (self.truth or self.model).pattern(self.dtype),
            scaled,
            y,
            prior,
            probes,
            self.add_loss,
            _floors(self.dtype, slack),
            self._scratch(),
            x,
            sums,
            rows,
            lags,
        )
        return x, scale[:, None], scaled[:, -1:].real

    def inverse_times(self, vectors: Array) -> tuple[Array, Array, Array]:
        """G⁻¹ times each of the `Probes.vectors`, (vectors, frames, n), for G = s²·(BᴴB + λI).

        It also gives s²·λ and s² times the noise variance, as columns. s scales G to about 1.
        """
        scaled, scale = self._scaled()
        out = np.empty((len(vectors) * lanes.WIDE, len(scaled), self.unknowns), self.dtype)
        kept, full = (each.pattern(self.dtype) for each in (self.model, self.truth or self.model))
        floors, work = _floors(self.dtype, 0.0), self._scratch()
        kernels.solve_vectors(kept, full, scaled, vectors, self.add_loss, floors, work, out)
        regularizer = scaled[:, -1:].real
        noise_var = regularizer if self.truth is None else self.noise_var * scale[:, None] ** 2
        return out, regularizer, noise_var

    def inverse_diagonals(self, count: int) -> Array:
        """(BᴴB + λI)⁻¹ of the first frame, as `count` rows: row u holds the entries (m + u, m)."""
        scaled, scale = self._scaled()
        out = np.empty((count, self.unknowns), self.dtype)
        pattern, floors = self.model.pattern(self.dtype), _floors(self.dtype, 0.0)
        kernels.invert(pattern, scaled[:1], floors, self._scratch(), out)
        out *= float(scale[0]) ** 2
        return out

    def _scaled(self) -> tuple[Array, Array]:
        """The gains, factor and λ of systems scaled to about 1, and the factor on its own."""
        power = self.powers
        total = power + self.regularizer
        total[total < 1e-60] = 1
        scale = total**-0.5
        scaled = np.empty((len(power), self.gains.shape[1] + 2), self.dtype)
        scaled[:, :-2] = self.gains * scale[:, None]
        scaled[:, -2] = scale
        scaled[:, -1] = np.maximum(self.regularizer / total, LEAST_REGULARIZER)
        return scaled, scale

    def _scratch(self) -> kernels.Scratch:
        delays = self.model.pattern(self.dtype).delays
        sizes = (self.model.n, len(delays), int(delays[-1]), self.gains.shape[1])
        return _scratch(threading.get_ident(), *sizes, self.dtype, self.model.antennas)


@lru_cache(maxsize=8)
def _floors(dtype: Any, slack: float) -> kernels.Floors:
    rounding = float(np.finfo(dtype).eps) / 4
    return kernels.Floors(border=rounding, slack=slack, inverse=max(rounding, slack))


@lru_cache(maxsize=8)
def _scratch(
    thread: int,
    n: int,
    diagonals: int,
    reach: int,
    paths: int,
    dtype: Any,
    antennas: tuple[int, int],
) -> kernels.Scratch:
    """Fresh memory costs as much as a small solve, so each thread keeps its own."""

    def narrow(*shape: int) -> Array:
        return lanes.empty(shape, dtype)

    def wide(*shape: int) -> Array:
        return lanes.empty(shape, dtype, lanes.WIDE)

    (rx, tx), samples = antennas, n
    n, h, rows = n * tx, (reach + 1) * tx - 1, (n + reach + 1 + PAD) * tx
    groups, diagonals = -(-h // lanes.WIDE), diagonals * rx
    return kernels.Scratch(
        gains=narrow(paths + 2),
        kept=narrow(rows, diagonals),
        full=narrow(rows, diagonals),
        factor=Factor(narrow(n + PAD, PAD + h + 1), wide(groups, n), np.zeros(groups, np.int64)),
        y=narrow((2 * samples + reach) * rx),
        x=narrow(n),
        turn=narrow(n + kernels.TURNS),
        probe=wide(n),
        weights=wide((samples + reach) * rx),
        sums=wide(3),
        known=Known(narrow(n + PAD, PAD + h + 1), narrow(h, n + PAD)),
    )
