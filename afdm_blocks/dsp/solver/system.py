"""One regularized least-squares system a frame: scaling, precision and calls to the kernels."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.solver import kernels, lanes
from afdm_blocks.dsp.solver.diagonals import Diagonals

#: λ is held above this share of the channel's power, which double precision still resolves.
LEAST_REGULARIZER = 1e-12
#: Single precision serves while λ lies within these shares of the channel's power.
SINGLE_RANGE = (0.9e-4, 0.9e3)
#: A stream whose gain is below this carries nothing.
LEAST_GAIN = 1e-12


class Solution(NamedTuple):
    """What `System.solve` gives. A probed stream's estimate is bias · symbol + an error."""

    x: Array  # (frames, n)
    biases: Array  # (frames, probes)
    variances: Array  # (frames, probes): of the error, once the bias is divided out


def precision(gains: Array, regularizer: Array | float, wanted: Any) -> Any:
    """The dtype `wanted`, or complex128 where single precision would give wrong answers."""
    power = _power(gains)
    low, high = SINGLE_RANGE
    safe = np.all((low * power <= regularizer) & (regularizer <= high * power))
    return np.dtype(wanted if safe else np.complex128)


def _power(gains: Array) -> Array:
    parts = np.ascontiguousarray(gains).view(np.float64)
    return np.asarray(np.einsum("fp,fp->f", parts, parts))


@dataclass(frozen=True, eq=False)
class System:
    """The filter (BᴴB + λI)⁻¹Bᴴ of each frame.

    Attributes:
        model: B.
        gains: (frames, paths). For `Diagonals.of_frames`, (frames, 1): the root of the power.
        regularizer: λ, for all frames or for each.
        dtype: The precision to work in.
        truth: The channel H that the filter meets, on B's diagonals. None means that H = B and
            that λ is the noise variance, which makes probing less than half the work.
        noise_var: The noise that it meets, where `truth` is given.
        add_loss: Add σΔ² = ‖H − B‖²/N to λ, where `truth` is given.
    """

    model: Diagonals
    gains: Array
    regularizer: Array | float
    dtype: Any
    truth: Diagonals | None = None
    noise_var: float = 0.0
    add_loss: bool = False

    def solve(
        self,
        y: Array | None = None,
        probes: kernels.Probes | None = None,
        prior: Array | None = None,
    ) -> Solution:
        """Filter `y` about the mean `prior`, and measure the streams of `probes`."""
        n, count = self.model.n, len(self.gains)
        scaled, scale = self._scaled()
        nothing = np.empty((0, n), self.dtype)
        if probes is None:
            none = np.empty((0, n, lanes.WIDE), self.dtype)
            probes = kernels.Probes(none, np.empty(0, np.int64), nothing.reshape(-1))
        x = nothing if y is None else np.empty((count, n), self.dtype)
        kinds = 1 if self.truth is None else 3
        sums = np.empty((kinds, count, len(probes.vectors) * lanes.WIDE), np.complex128)
        kernels.run(
            self.model.pattern(self.dtype),
            (self.truth or self.model).pattern(self.dtype),
            scaled,
            nothing if y is None else y * scale[:, None].astype(np.finfo(self.dtype).dtype),
            nothing if prior is None else np.ascontiguousarray(prior, self.dtype),
            probes,
            self.add_loss,
            self._scratch(),
            x,
            sums,
        )
        if self.truth is None:
            error = scaled[:, -1:].real * sums[0].real
            biases = np.maximum(1 - error, 0)
            error *= biases
        else:
            noise = self.noise_var * scale[:, None] ** 2 * sums[0].real
            error = noise + np.maximum(sums[1].real - np.abs(sums[2]) ** 2, 0)
            biases = 1 + sums[2]
        # A gain that is lost in the rounding of 1 cannot be divided out.
        dead = np.abs(biases) < max(LEAST_GAIN, 16 * float(np.finfo(self.dtype).eps))
        biases[dead] = 1
        return Solution(x, biases, np.where(dead, 1 / LEAST_GAIN, error / np.abs(biases) ** 2))

    def inverse_diagonals(self, count: int) -> Array:
        """(BᴴB + λI)⁻¹ of the first frame, as `count` rows: row u holds the entries (m + u, m)."""
        scaled, scale = self._scaled()
        out = np.empty((count, self.model.n), self.dtype)
        kernels.invert(self.model.pattern(self.dtype), scaled[:1], self._scratch(), out)
        out *= float(scale[0]) ** 2
        return out

    def _scaled(self) -> tuple[Array, Array]:
        """The gains and λ of systems scaled to about 1, and the factor on each frame's gains."""
        power = _power(self.gains)
        total = power + self.regularizer
        total[total < 1e-60] = 1
        scale = total**-0.5
        scaled = np.empty((len(power), self.gains.shape[1] + 1), self.dtype)
        scaled[:, :-1] = self.gains * scale[:, None]
        scaled[:, -1] = np.maximum(self.regularizer / total, LEAST_REGULARIZER)
        return scaled, scale

    def _scratch(self) -> kernels.Scratch:
        n, diagonals = self.model.pattern(self.dtype).columns.shape
        return _scratch(
            threading.get_ident(),
            n,
            diagonals,
            self.model.half_width,
            self.gains.shape[1],
            self.dtype,
        )


@lru_cache(maxsize=4)
def _scratch(
    thread: int, n: int, diagonals: int, half_width: int, paths: int, dtype: Any
) -> kernels.Scratch:
    """Fresh memory costs as much as a small solve, so each thread keeps its own."""
    narrow = [(paths + 1,), (n, diagonals), (n, diagonals), (n, half_width + 1), *[(n,)] * 3]
    return kernels.Scratch(
        *(lanes.empty(shape, dtype) for shape in narrow),
        *(lanes.empty(shape, dtype, lanes.WIDE) for shape in [(n,), (n,), (3,)]),
    )
