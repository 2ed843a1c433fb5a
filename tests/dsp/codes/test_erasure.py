import functools
import itertools
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from afdm_blocks.dsp.codes.erasure import rebuild


def times(a, b):
    """In GF(2¹⁶), by long multiplication and long division."""
    product = functools.reduce(operator.xor, (a << bit for bit in range(16) if b >> bit & 1), 0)
    for bit in range(30, 15, -1):
        product ^= (product >> bit & 1) * 0x1100B << bit - 16
    return product


def inverse(a):
    """a to the power 2¹⁶ − 2."""
    squares = itertools.accumulate(range(15), lambda each, _: times(each, each), initial=a)
    return functools.reduce(times, list(squares)[1:])


def pieces_of(count, length=6, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (count, length), np.uint8)


def test_a_repair_row_is_the_documented_sum():
    pieces, rows = pieces_of(5), [5, 6, 300, 65535]
    for row, found in zip(rows, rebuild(range(5), pieces, rows).view("<u2"), strict=True):
        for element, column in zip(found, pieces.view("<u2").T.tolist(), strict=True):
            terms = (times(value, inverse(row ^ j)) for j, value in enumerate(column))
            assert element == functools.reduce(operator.xor, terms)


@settings(deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 40) | st.integers(0, 65535), min_size=1, max_size=40, unique=True))
def test_any_rows_give_the_pieces_back_if_they_are_as_many(rows):
    count, pieces = len(rows), pieces_of(len(rows))
    repairs = [row for row in rows if row >= count]
    every = dict(enumerate(pieces)) | dict(
        zip(repairs, rebuild(range(count), pieces, repairs), strict=True)
    )
    lacking = [row for row in range(count) if row not in rows]
    found = rebuild(rows, np.array([every[row] for row in rows]), lacking)
    np.testing.assert_array_equal(found, pieces[lacking])


def test_the_largest_group_comes_back_from_repair_alone():
    pieces, rows = pieces_of(2048, 4), range(3000, 5048)
    found = rebuild(rows, rebuild(range(2048), pieces, rows), range(2048))
    np.testing.assert_array_equal(found, pieces)


@pytest.mark.parametrize(
    ("rows", "wanted"),
    [([0, 0], [2]), ([0, 1], [1]), ([0], [2]), ([0, 1], [2**16]), ([0, -1], [2])],
)
def test_rows_that_cannot_be_are_refused(rows, wanted):
    with pytest.raises(ValueError, match="a piece for each row"):
        rebuild(rows, pieces_of(2), wanted)
