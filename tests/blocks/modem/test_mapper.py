import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.runtime import Frames


def test_the_labels_of_4_qam():
    out = blocks.QamMapper(4).process(Frames(0, np.array([[0, 0, 0, 1], [1, 0, 1, 1]], np.uint8)))
    np.testing.assert_allclose(out.data * 2**0.5, [[1 + 1j, 1 - 1j], [-1 + 1j, -1 - 1j]], 1e-6)
    assert out.tags == {"qam": 4}


def test_other_orders_are_refused():
    with pytest.raises(ValueError, match="4, 16, 64, 256"):
        blocks.QamMapper(8)
