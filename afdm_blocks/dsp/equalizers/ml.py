"""Exact maximum likelihood for small frames, by a sphere decoder."""

from dataclasses import dataclass

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.parts.guard import Mismatch

#: Bits per frame. The search grows exponentially with them.
MAX_BITS = 32


@dataclass(frozen=True)
class Ml(AnyEqualizer):
    """Finds the frame x of constellation points that minimizes ‖y − Hx‖.

    Each symbol is given as the matched filter sees it once the others' decisions are taken off.
    Its nearest point is the decision, and its distance from the sent one is a true error. It
    gives no variances.
    """

    name = "ml"
    decides = True
    per_frame_tags = True

    def __call__(self, y: Array, state: ChannelState) -> Array:
        self.check_frame_size(state.waveform.n * state.paths.antennas[1], state.constellation)
        given = np.ascontiguousarray(y, np.complex128), state.constellation.points.copy()
        matrices = state.matrices()
        if state.data is not None:
            matrices = matrices.compress(state.data, axis=2)
        return _detect(matrices, *given, float(state.noise_var))

    def prepare(self) -> None:
        _detect(np.ones((1, 1, 1), complex), np.ones((1, 1), complex), np.ones(2, complex), 1.0)

    def check_frame_size(self, n: int, constellation: Constellation) -> None:
        if n * constellation.bits > MAX_BITS:
            raise Mismatch(
                f"ml takes at most {MAX_BITS} bits a frame, and {n} symbols of "
                f"{constellation.name} are {n * constellation.bits}",
                "use fewer subcarriers or a smaller constellation, or the ep equalizer",
            )


@kernel
def _detect(matrices: Array, y: Array, points: Array, noise_var: float) -> Array:
    """The search is on ‖y − Hx‖² + λ‖x‖², which is never singular, with λ·|x|² given back."""
    n = matrices.shape[2]
    out = np.zeros((len(y), n), y.dtype)
    gram, matched = np.empty((n, n), np.complex128), np.empty(n, np.complex128)
    is_real, top = True, 0.0
    for point in points:
        is_real, top = is_real and point.imag == 0, max(top, abs(point) ** 2)
    for f in range(len(y)):
        h, power = matrices[f], 0.0
        for i in range(n):
            matched[i] = _inner(h[:, i], y[f])
            for j in range(i + 1):
                product = _inner(h[:, i], h[:, j])
                gram[i, j] = product.real if is_real else product
                gram[j, i] = gram[i, j].conjugate()
            power += gram[i, i].real / n
        if power < 1e-100:
            continue
        # Any λ gives the same frame. This one gives about the shortest search.
        loading = max(min(noise_var, (noise_var * power) ** 0.5), 1e-9 * power)
        factor, targets, order = _triangular(gram, matched, loading, is_real)
        rebates = np.empty(len(points))
        for k in range(len(points)):
            rebates[k] = loading * (top - abs(points[k]) ** 2)
        labels, x, left = _search(factor, targets, points, rebates), out[f], y[f].copy()
        for level in range(n):
            x[order[level]] = points[labels[level]]
            for row in range(len(left)):
                left[row] -= h[row, order[level]] * x[order[level]]
        for i in range(n):
            if gram[i, i].real > 1e-12 * power:
                x[i] += _inner(h[:, i], left) * (1 / gram[i, i].real)
    return out


@kernel
def _inner(a: Array, b: Array) -> complex:
    total = 0j
    for i in range(len(a)):
        total += a[i].conjugate() * b[i]
    return total


@kernel
def _triangular(
    gram: Array, matched: Array, loading: float, is_real: bool
) -> tuple[Array, Array, Array]:
    """R and z with ‖z − R·x[order]‖² for the cost: Cholesky's, with the weakest symbol first."""
    n = len(gram)
    rest, wanted, order = gram.copy(), matched.copy(), np.arange(n)
    rows, targets = np.zeros((n, n), np.complex128), np.empty(n, np.complex128)
    for level in range(n):
        for other in range(level + 1, n):
            if rest[order[other], order[other]].real < rest[order[level], order[level]].real:
                order[level], order[other] = order[other], order[level]
        p, row = order[level], rows[level]
        root = max(rest[p, p].real + loading, 0.5 * loading) ** 0.5
        row[p], targets[level] = root, (wanted[p].real if is_real else wanted[p]) * (1 / root)
        for i in order[level + 1 :]:
            row[i] = rest[p, i] * (1 / root)
        for i in order[level + 1 :]:
            wanted[i] -= row[i].conjugate() * targets[level]
            for j in order[level + 1 :]:
                rest[i, j] -= row[i].conjugate() * row[j]
    for level in range(n):
        for other in range(n):
            rest[level, other] = rows[level, order[other]]
    return rest, targets, order


@kernel
def _search(factor: Array, targets: Array, points: Array, rebates: Array) -> Array:
    """Depth first from the last level, the cheapest point first, and never past the best cost."""
    n, count = len(targets), len(points)
    costs = np.empty((n, count))
    labels, best_labels = np.zeros(n, np.int64), np.zeros(n, np.int64)
    level, cost, best, is_new = n - 1, 0.0, np.inf, True
    while level < n:
        if is_new:
            centre, scale = targets[level], factor[level, level].real
            for above in range(level + 1, n):
                centre -= factor[level, above] * points[labels[above]]
            for k in range(count):
                re, im = centre.real - scale * points[k].real, centre.imag - scale * points[k].imag
                costs[level, k] = cost + re * re + im * im + rebates[k]
        label = 0
        for k in range(1, count):
            if costs[level, k] < costs[level, label]:
                label = k
        cost, is_new = costs[level, label], False
        if not cost < best:
            level += 1
            continue
        labels[level], costs[level, label] = label, np.inf
        if level:
            level, is_new = level - 1, True
        else:
            best, best_labels = cost, labels.copy()
    return best_labels
