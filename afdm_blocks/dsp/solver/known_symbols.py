"""The MMSE estimate when some symbols of the frame are known to be 0: a correction of low rank.

The banded solver gives every symbol the same prior variance. Its result is a Gaussian posterior
with the covariance λ·G⁻¹, where G = BᴴB + λI. Conditioning that on the K known symbols gives the
MMSE estimate of the others exactly, and takes only the K columns of G⁻¹ that belong to them.
"""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Limit on known symbols × subcarriers. The work for a frame is that times the known symbols.
MAX_KNOWN_ENTRIES = 2**21


@kernel
def condition(columns: Array, known: Array, x: Array, drops: Array) -> None:
    """Condition each frame's estimate `x` on its symbols at `known` being 0, one after another.

    Args:
        columns: (K or more, frames, n): the columns `known` of G⁻¹, between symbols.
        drops: (frames, n): gets the amounts by which the diagonal of G⁻¹ falls.
    """
    count, n = len(known), x.shape[1]
    # The columns of a Cholesky factor, as real and imaginary parts. The spare ones stay 0.
    factor = np.zeros((count + 3, 2, n), drops.dtype)
    row, weights = np.empty((2, n), drops.dtype), np.zeros((2, count + 3), drops.dtype)
    re, im, least = row[0], row[1], 16 * np.finfo(drops.dtype).eps
    for f in range(len(x)):
        estimate, drop = x[f], drops[f]
        drop[:] = 0
        weights[:] = 0
        for k in range(count):
            column, place = columns[k, f], known[k]
            for i in range(n):
                re[i], im[i] = column[i].real, column[i].imag
            for j in range(k):
                weights[0, j], weights[1, j] = factor[j, 0, place], factor[j, 1, place]
            for j in range(0, k, 4):
                _subtract_four(factor[j:], weights[0, j:], weights[1, j:], re, im)
            # A pivot that is lost in rounding belongs to a symbol that is already certain.
            is_new = re[place] > least * column[place].real
            scale = drops.dtype.type(1 / np.sqrt(re[place]) if is_new else 0)
            step, new_re, new_im = estimate[place] * scale, factor[k, 0], factor[k, 1]
            for i in range(n):
                new_re[i], new_im[i] = re[i] * scale, im[i] * scale
            for i in range(n):
                drop[i] += new_re[i] * new_re[i] + new_im[i] * new_im[i]
            for i in range(n):
                estimate[i] -= step * complex(new_re[i], new_im[i])


@kernel
def _subtract_four(rows: Array, real: Array, imag: Array, re: Array, im: Array) -> None:
    """Take the first four `rows`, each times the conjugate of its weight, from re + j·im."""
    a, b, c, d = real[0], real[1], real[2], real[3]
    p, q, r, s = imag[0], imag[1], imag[2], imag[3]
    for i in range(len(re)):
        x0, x1, x2, x3 = rows[0, 0, i], rows[1, 0, i], rows[2, 0, i], rows[3, 0, i]
        y0, y1, y2, y3 = rows[0, 1, i], rows[1, 1, i], rows[2, 1, i], rows[3, 1, i]
        re[i] -= (a * x0 + p * y0 + b * x1 + q * y1) + (c * x2 + r * y2 + d * x3 + s * y3)
        im[i] -= (a * y0 - p * x0 + b * y1 - q * x1) + (c * y2 - r * x2 + d * y3 - s * x3)
