"""The synchronizer on a station's short bursts."""

import numpy as np
import pytest

from afdm_blocks import air, blocks
from afdm_blocks.air.acquisition.timing import ClockTracker
from afdm_blocks.air.format.sequences import prbs, qpsk
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.runtime import Frames

SYMBOL_RATE, RATE = 500e3 / 1.2, 1e6


def received(count, clock_offset, tracking, stream=1):
    """What the synchronizer gives for each burst, when it has had 64 symbols more."""
    rates = {"symbol_rate": SYMBOL_RATE, "sample_rate": RATE}
    shaper = blocks.PulseShaper(**rates, rolloff=0.2, lead_out=64, clock_offset=clock_offset)
    synchronizer = BlindSynchronizer(
        symbol_rate=SYMBOL_RATE, offset=0, mirrored=False, tracking=tracking
    )
    rng = np.random.default_rng(0)
    for sequence in range(count):
        fields = {"code": "1/2", "codeword_bytes": 104, "length": 8, "rolloff": 0.2}
        header = air.HeaderV3(content="station", stream=stream, sequence=sequence, **fields)
        symbols = qpsk(prbs(977 * sequence, 8 * 418)).reshape(8, -1)
        iq = shaper.process(Frames(0, air.build_burst(header, symbols), {"burst_end": True}))
        noisy = iq.data + rng.normal(0, 0.15, 2 * len(iq)).astype(np.float32).view(np.complex64)
        yield list(synchronizer.process(iq.with_data(noisy)))


def test_a_burst_is_given_as_soon_as_it_is_in():
    def numbers(tracking):
        return [[f.tags["header"]["sequence"] for f in each] for each in received(4, 0, tracking)]

    assert numbers(tracking=True) == [[0], [1], [2], [3]]
    assert numbers(tracking=False) == [[], [0], [1], [2]]


@pytest.mark.parametrize("ppm", [10, 35, -220])
def test_the_clock_offset_is_tracked_more_closely_than_one_burst_shows_it(ppm):
    def error(tracking):
        found = [f.tags["clock_offset"] for each in received(30, ppm, tracking) for f in each]
        return np.sqrt(np.mean((np.array(found[20:]) - ppm) ** 2))

    assert error(tracking=True) < min(3, error(tracking=False) / 2)


def test_each_transmitter_has_a_clock_of_its_own_and_few_are_kept():
    def tones(drift):
        return np.exp(-2j * np.pi * drift * 256 * np.arange(13))[:, None]

    tracker = ClockTracker()
    found = [tracker.update(number % 2, tones((40e-6, -90e-6)[number % 2])) for number in range(4)]
    assert found == pytest.approx([40e-6, -90e-6] * 2)
    for other in range(2, 50):
        tracker.update(other, tones(0))
    assert tracker.update(0, tones(10e-6)) == pytest.approx(10e-6)
