"""The receiver under a carrier that moves steadily, as in a satellite's pass at a low rate."""

import numpy as np
import pytest

from afdm_blocks import air
from afdm_blocks.air.acquisition import doppler_rate
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.runtime import Frames
from tests.air import bursts as support

LENGTH = support.LAYOUT.burst_frames * support.LAYOUT.frame_length


def swept(count, subcarriers_a_burst, **more):
    samples = support.on_air(support.bursts_of(support.header(count)), **more)
    rate = subcarriers_a_burst / support.LAYOUT.n / LENGTH
    return (samples * np.exp(1j * np.pi * rate * (np.arange(len(samples)) / 2) ** 2)).astype("c8")


@pytest.mark.parametrize("move", [0.5, -3])
def test_a_doppler_rate_costs_no_bits_and_little_snr(move):
    steady, moving = (support.receive(swept(2, each)) for each in (0, move))
    assert (moving["bit_errors"], moving["bits"]) == (0, steady["bits"])
    assert moving["snr_db"] > steady["snr_db"] - 1


def test_the_receiver_follows_a_carrier_far_past_its_cfo_range():
    """The range is 16 subcarriers, and the carrier moves by 60."""
    heard = support.through([Frames(0, swept(14, 4, offset=0))], BlindSynchronizer())
    assert [air.Header.from_dict(each.tags["header"]).sequence for each in heard] == [*range(14)]
    assert heard[-1].tags["carrier_offset"] > 52


def test_the_pilots_find_a_rate_that_is_too_small_for_the_prefixes():
    header, rate = support.header(1, total=27), 3 / LENGTH**2
    moving = doppler_rate.without_rate(support.at("synchronized").data, -rate, 0, 1)
    assert doppler_rate.rough_rate(moving, header) == 0
    assert doppler_rate.residual_rate(moving, header)[0] == pytest.approx(rate, rel=0.1)
