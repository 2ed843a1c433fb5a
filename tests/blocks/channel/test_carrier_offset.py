from fractions import Fraction

import numpy as np
import pytest

from afdm_blocks.blocks.channel.impairments import CarrierOffset
from tests.channels.streams import noise, stamp_error, through, tone


def test_a_positive_offset_moves_a_tone_up_with_unbroken_phase():
    out = CarrierOffset(40e3, spacing=30e3).process(tone(0.1, 20))
    assert np.abs(out.data - tone(0.1 + 40 / 30 / 64, 20).data).max() < 1e-6


def test_phase_is_exact_after_1e10_samples():
    first = 10**10 // 72
    out = CarrierOffset(4171).process(tone(0, 1, first=first))
    turns = [float(Fraction(4171 * (first * 72 + m), 64 * 15000) % 1) for m in range(-8, 64)]
    assert np.abs(out.data[0] - np.exp(2j * np.pi * np.array(turns))).max() < 1e-6


@pytest.mark.parametrize("known", [True, False])
def test_only_a_known_offset_is_in_the_stamps(known):
    sent = noise(5, first=1000)
    out = CarrierOffset(-7000, known=known).process(through(sent))
    assert (stamp_error(sent, out) < 1e-5) == known


def test_a_known_offset_needs_the_channels_stamps():
    with pytest.raises(ValueError, match="after the channel"):
        CarrierOffset(1, known=True).process(noise(1))
