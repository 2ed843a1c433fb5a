from fractions import Fraction

import numpy as np
import pytest

from afdm_blocks.dsp.propagation.paths import phase_steps
from afdm_blocks.dsp.propagation.random_streams import generator, generators


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 1])
@pytest.mark.parametrize("first", [0, 2**32 - 5, 2**32 - 2])
def test_many_generators_are_those_made_one_by_one(seed, first):
    numbers = range(first, first + 5)
    for rng, number in zip(generators(seed, "paths", numbers), numbers, strict=True):
        assert rng.random(3).tolist() == generator(seed, "paths", number).random(3).tolist()


@pytest.mark.parametrize(("n", "prefix"), [(256, 6), (33, 4), (8, 0)])
def test_phase_steps_are_rounded_exactly(n, prefix):
    ties = [sign * half * 2.0**-64 for sign in (1, -1) for half in (0.5, 1.5, 2.5)]
    dopplers = np.array([0, *ties, *np.random.default_rng(0).normal(0, 3, 20)])
    exact = [round(Fraction(each) * Fraction((n + prefix) << 64, n)) % 2**64 for each in dopplers]
    assert phase_steps(dopplers, n, prefix).tolist() == exact
