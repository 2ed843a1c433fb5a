import numpy as np
import pytest

from afdm_blocks.dsp.solver.diagonals import Diagonals
from afdm_blocks.dsp.solver.system import System


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-4), (np.complex128, 1e-10)])
@pytest.mark.parametrize(("n", "diagonals"), [(21, 4), (8, 1), (8, 8)])
def test_frames_with_entries_of_their_own_equal_the_dense_solve(dtype, tolerance, n, diagonals):
    rng = np.random.default_rng(0)
    entries = rng.normal(0, 0.3, (19, diagonals, n, 2)) @ [1, 1j]
    y, gains = rng.normal(size=(19, n, 2)) @ [1, 1j], rng.uniform(0.5, 2, (19, 1)) + 0j
    x = System(Diagonals.of_frames(entries), gains, 0.1, np.dtype(dtype)).solve(y.astype(dtype)).x
    for f, own in enumerate(entries):
        b = gains[f] * sum(own[s][:, None] * np.roll(np.eye(n), s, 0) for s in range(diagonals))
        expected = np.linalg.solve(b.conj().T @ b + 0.1 * np.eye(n), b.conj().T @ y[f])
        np.testing.assert_allclose(x[f], expected, atol=tolerance)
