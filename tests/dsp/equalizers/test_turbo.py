import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.equalizers import turbo

QAM, RNG = dsp.Qam(4), np.random.default_rng(2)
PASSES = (RNG.normal(0, 0.8, (3, 2, 16, 2)) @ [1, 1j]).astype(np.complex64)
VARIANCES = RNG.uniform(0.4, 0.9, (2, 16)).astype(np.float32)
LLRS = RNG.normal(0, 1, (2, 32)).astype(np.float32)


def extrinsic(symbols, llrs):
    """The textbook's, for 4-QAM, whose two parts are each ±1/√2."""
    parts = np.tanh((8**0.5 * symbols.view("f4") / VARIANCES.repeat(2, axis=1) + llrs) / 2) / 2**0.5
    means = parts[:, ::2] + 1j * parts[:, 1::2]
    spreads = 1 - np.abs(means) ** 2
    slope = (spreads / VARIANCES).mean(axis=1, keepdims=True)
    step = slope / (1 - slope) * (means - symbols)
    return means + step, (spreads + np.abs(step) ** 2).mean(axis=1).clip(max=1)


@pytest.mark.parametrize("coded", [False, True])
def test_each_prior_after_the_first_is_damped(coded):
    priors, feedback = [], turbo.Feedback(LLRS, np.ones(2, bool))

    def solve(rows, prior):
        priors.append([each.copy() for each in prior])
        return PASSES[len(priors)], VARIANCES

    decoding = (feedback, lambda rows, llrs: feedback) if coded else None
    assert turbo.iterate(QAM, PASSES[0], VARIANCES, 2, solve, decoding).tolist() == [2, 2]
    first, second = (extrinsic(each, LLRS * coded) for each in PASSES[:2])
    for part in (0, 1):
        np.testing.assert_allclose(priors[0][part], first[part], atol=1e-4)
        np.testing.assert_allclose(
            priors[1][part], 0.2 * first[part] + 0.8 * second[part], atol=1e-4
        )
