import platform
from fractions import Fraction

import numpy as np
import pytest

from afdm_blocks.dsp.propagation.paths import phase_steps
from afdm_blocks.dsp.propagation.random_streams import generator, generators
from afdm_blocks.dsp.propagation.trigonometry import cos_sin


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 1])
@pytest.mark.parametrize("first", [0, 2**32 - 5, 2**32 - 2])
def test_many_generators_are_those_made_one_by_one(seed, first):
    numbers = range(first, first + 5)
    for rng, number in zip(generators(seed, "paths", numbers), numbers, strict=True):
        assert rng.random(3).tolist() == generator(seed, "paths", number).random(3).tolist()


@pytest.mark.parametrize("count", [20, 500])
@pytest.mark.parametrize(
    ("n", "prefix"), [(256, 6), (33, 4), (8, 0), (8, 4), (2**29, 5), (2**40, 1)]
)
def test_phase_steps_are_rounded_exactly(n, prefix, count):
    ties = [sign * half * 2.0**-64 for sign in (1, -1) for half in (0.5, 1, 1.5, 2.5, 3)]
    rng = np.random.default_rng(0)
    dopplers = np.array([0, -4096, *ties, *rng.normal(0, 10 ** rng.uniform(-6, 3, count))])
    exact = [round(Fraction(each) * Fraction((n + prefix) << 64, n)) % 2**64 for each in dopplers]
    assert phase_steps(dopplers, n, prefix).tolist() == exact


def test_many_cosines_and_sines_are_numpys_to_the_last_bit():
    rng = np.random.default_rng(0)
    near_zeros = np.pi / 2 * np.arange(5)[:, None] + rng.normal(0, np.logspace(-17, -1, 1000))
    angles = np.append(rng.uniform(0, 2 * np.pi, 10**6 + 1), near_zeros.clip(0, 2 * np.pi))
    expected = np.array([np.cos(angles), np.sin(angles)])
    last_bits = 0 if platform.libc_ver()[0] == "glibc" else 1
    np.testing.assert_array_max_ulp(cos_sin(angles), expected, last_bits)
    np.testing.assert_array_max_ulp(cos_sin(angles, with_sines=False), expected[:1], last_bits)
