import numpy as np
import pytest

from afdm_blocks.dsp.propagation.random_streams import generator, random_bits, random_noise

FIRSTS = [0, 45, 32 * 2**32 - 40]


def numpys_words(purpose, first, frames, length):
    rows = [
        generator(7, purpose, f // 32).bit_generator.random_raw((32, length))[f % 32]
        for f in range(first, first + frames)
    ]
    return np.array(rows, "<u8")


@pytest.mark.parametrize("first", FIRSTS)
def test_bits_are_those_of_numpys_generator(first):
    expected = np.unpackbits(numpys_words("bits", first, 70, 2).view(np.uint8), axis=1)
    np.testing.assert_array_equal(random_bits(7, first, 70, 100), expected[:, :100])


@pytest.mark.parametrize("first", FIRSTS)
def test_noise_is_box_muller_on_numpys_generator_to_the_last_bit(first):
    words, single = numpys_words("noise", first, 70, 262), np.float32
    phase = (words << 8).astype(np.int32).astype(single) * single(np.pi / 2**31)
    share = ((words >> 24).astype(single) + single(0.5)) * single(2**-40)
    radius = np.sqrt(np.log(share) * single(-0.3))
    expected = radius * np.cos(phase) + 1j * (radius * np.sin(phase))
    np.testing.assert_array_equal(random_noise(7, first, 70, 262, 0.3), expected)


def test_no_frames_give_empty_arrays():
    assert random_bits(7, 45, 0, 9).shape == random_noise(7, 45, 0, 9, 1.0).shape == (0, 9)
