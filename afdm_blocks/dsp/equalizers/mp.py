"""Message passing, after Raviteja, Phan, Hong and Viterbo (2018)."""

from dataclasses import dataclass

import numpy as np

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.equalizers.base import ChannelState
from afdm_blocks.dsp.equalizers.sparse import MAX_ITERATIONS, Sparse
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.demapper_kernels import moments, point_table

#: A symbol has converged (settled) once its likeliest point has this probability.
_SURE = 0.99
#: It gives up when the settled share has been above the first, and has fallen by the second.
_NEARLY, _FALL = 0.95, 0.2
_ONE = np.float32(1)


@dataclass(frozen=True, kw_only=True)
class Mp(Sparse):
    """Belief propagation that takes the interference on each received value to be Gaussian.

    It gives the symbols of the iteration in which most had settled, and the latest of those. Each
    is the centre of its likelihood, so the nearest point is the decision. The likelihood's width
    is not given: loops and the early stop make it a poor variance where errors are rare.

    Attributes:
        iterations: The limit. It stops once every symbol has settled.
        damping: Δ, the weight of a new message against the one before.
    """

    iterations: int = 50
    damping: float = 0.6

    name = "mp"
    decides = True

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("iterations", self.iterations, 1, MAX_ITERATIONS)
        real("damping", self.damping, 0.01, 1)

    def __call__(self, y: Array, state: ChannelState) -> Array:
        points, symbols = state.constellation.points, np.zeros(y.shape, np.complex64)
        table, mean = point_table(points), np.complex64(points.mean())
        options = int(self.iterations), np.float32(self.damping)
        for frame, out in zip(self._frames(y, state), symbols, strict=True):
            _pass_messages(*frame, table, mean, *options, out)
        return symbols


@kernel
def _pass_messages(
    y: Array,
    offsets: Array,
    values: Array,
    noise_var: np.float32,
    table: Array,
    mean: np.complex64,
    iterations: int,
    damping: np.float32,
    out: Array,
) -> None:
    """A message to a received value matters only by its mean and variance, so those are kept.

    One to a symbol is a likelihood exp(2·Re(a*·b) − c·|a|²), and is kept as Re b, Im b and c.
    """
    n, count = len(y), len(offsets)
    up, down = np.empty((count, 3, n), np.float32), np.empty((count, 3, n), np.float32)
    for e in range(count):
        for q in range(n):
            up[e, 0, q], up[e, 1, q] = mean.real, mean.imag
            up[e, 2, q] = 1 - mean.real**2 - mean.imag**2
    # The rows run on past n, so that no diagonal wraps round.
    rows, sums = np.empty((3, 2 * n), np.float32), np.empty((3, n), np.float32)
    w, best = np.empty((8, n), np.float32), -1
    for _ in range(iterations):
        _observe(y, offsets, values, noise_var, up, rows)
        sums.fill(0)
        for e in range(count):
            _inform(values[e], up[e], rows, offsets[e], noise_var, down[e])
            for part in range(3):
                total, one = sums[part], down[e, part]
                for q in range(n):
                    total[q] += one[q]
        moments(sums[0], sums[1], sums[2], table, w[3], w[4], w[5], w[6], w[7])
        settled = 0
        for q in range(n):
            settled += w[7, q] < 1 / _SURE
        if settled >= best:
            best = settled
            for q in range(n):
                precision = max(sums[2, q], np.float32(1e-20))
                out[q] = complex(sums[0, q] / precision, sums[1, q] / precision)
        if settled == n or (best > _NEARLY * n and settled < best - _FALL * n):
            return
        for e in range(count):
            for part in range(3):
                others, total, one = w[part], sums[part], down[e, part]
                for q in range(n):
                    others[q] = total[q] - one[q]
            moments(w[0], w[1], w[2], table, w[3], w[4], w[5], w[6], w[7])
            _mix(up[e], w[3], w[4], w[5], damping)


@kernel
def _observe(
    y: Array, offsets: Array, values: Array, noise_var: np.float32, up: Array, rows: Array
) -> None:
    """Each received value less its mean, in parts, and its variance: twice over."""
    n = len(y)
    rows.fill(0)
    for e in range(len(offsets)):
        h_re, h_im, re, im, spread = values[e, 0], values[e, 1], up[e, 0], up[e, 1], up[e, 2]
        at = offsets[e]
        row_re, row_im, row_spread = rows[0, at:], rows[1, at:], rows[2, at:]
        for q in range(n):
            row_re[q] += h_re[q] * re[q] - h_im[q] * im[q]
            row_im[q] += h_re[q] * im[q] + h_im[q] * re[q]
        for q in range(n):
            row_spread[q] += (h_re[q] * h_re[q] + h_im[q] * h_im[q]) * spread[q]
    for r in range(n):
        rows[0, r] = rows[0, r + n] = y[r].real - rows[0, r] - rows[0, r + n]
        rows[1, r] = rows[1, r + n] = y[r].imag - rows[1, r] - rows[1, r + n]
        rows[2, r] = rows[2, r + n] = noise_var + rows[2, r] + rows[2, r + n]


@kernel
def _inform(h: Array, up: Array, rows: Array, at: int, noise_var: np.float32, down: Array) -> None:
    """The messages along one diagonal to its symbols, each without that symbol's own."""
    h_re, h_im, re, im, spread = h[0], h[1], up[0], up[1], up[2]
    row_re, row_im, row_spread = rows[0, at:], rows[1, at:], rows[2, at:]
    b_re, b_im, c = down[0], down[1], down[2]
    for q in range(len(c)):
        power = h_re[q] * h_re[q] + h_im[q] * h_im[q]
        weight = _ONE / max(row_spread[q] - power * spread[q], noise_var)
        b_re[q], b_im[q], c[q] = weight, weight, weight * power
    for q in range(len(c)):
        b_re[q] = b_re[q] * (h_re[q] * row_re[q] + h_im[q] * row_im[q]) + c[q] * re[q]
    for q in range(len(c)):
        b_im[q] = b_im[q] * (h_re[q] * row_im[q] - h_im[q] * row_re[q]) + c[q] * im[q]


@kernel
def _mix(up: Array, new_re: Array, new_im: Array, new_spread: Array, damping: np.float32) -> None:
    """The moments of the mixture of the new messages and the old."""
    re, im, spread, rest = up[0], up[1], up[2], _ONE - damping
    for q in range(len(re)):
        a, b = new_re[q] - re[q], new_im[q] - im[q]
        mixed = rest * spread[q] + damping * (new_spread[q] + rest * (a * a + b * b))
        # The floor keeps out subnormal numbers, which are slow.
        spread[q] = max(mixed, np.float32(1e-12))
        re[q] += damping * a
        im[q] += damping * b
