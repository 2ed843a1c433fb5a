import numpy as np
import pytest

from afdm_blocks.air.acquisition.blind.down_converter import DownConverter
from afdm_blocks.air.acquisition.blind.hypothesis import Hypothesis
from afdm_blocks.air.format.pulse import matched, pulse
from tests.air.bursts import noise

HYPOTHESES = [
    Hypothesis(1.55),
    Hypothesis(25 / 12, 0.1),
    Hypothesis(7.31, -0.37, mirrored=True),
    Hypothesis(100.7, 0.2),
]


@pytest.mark.parametrize("signal", HYPOTHESES)
def test_the_symbols_come_back_from_their_plain_sum_of_pulses(signal):
    symbols, times = noise(60), np.arange(round(80 * signal.period))
    sent = pulse(times[:, None] / signal.period - 10 - np.arange(60)) @ symbols
    sent = sent * np.exp(2j * np.pi * signal.frequency * times)
    recorded = (sent.conj() if signal.mirrored else sent) + (3 - 1j)
    centred = DownConverter(signal, 2, dc=3 - 1j).whole(recorded)
    assert np.abs(matched(centred, 2, 10, 0, 60) - symbols).max() < 0.015


def test_a_neighbour_that_would_fold_onto_the_signal_is_70_db_down():
    for cycles_a_symbol in (1.25, -1.4, 2.0, 3.3):
        tone = np.exp(2j * np.pi * cycles_a_symbol / 8 * np.arange(800))
        assert np.abs(DownConverter(Hypothesis(8.0), 2, dc=0).whole(tone)[20:-20]).max() < 10 ** (
            -70 / 20
        )


def test_it_learns_a_dc_offset_that_it_is_not_told():
    assert (
        np.abs(DownConverter(Hypothesis(3.0, 0.1), 2).whole(np.full(3000, 5 + 0j))[300:]).max()
        < 1e-4
    )


@pytest.mark.parametrize("signal", HYPOTHESES)
def test_cuts_change_nothing_and_an_invalid_sample_spoils_one(signal):
    samples, converter = noise(3000), DownConverter(signal, 2)
    samples[[700, 1999]] = np.nan, 1e35
    pieces = [converter.feed(each) for each in np.split(samples, [1, 2, 2, 256, 701, 2000, 2999])]
    joined = np.concatenate([*pieces, converter.finish()])
    np.testing.assert_allclose(joined, DownConverter(signal, 2).whole(samples), atol=1e-5)
    assert np.isnan(joined).sum() == 2


@pytest.mark.parametrize("glitch", [1e7, 1e29])
def test_a_huge_sample_does_not_stay_as_a_dc_offset(glitch):
    samples = np.random.default_rng(0).normal(0, 0.1, 40_000).astype(np.float32).view(np.complex64)
    clean = DownConverter(Hypothesis(2.4), 2, dc=0).whole(samples)
    samples[5000] = glitch
    after = DownConverter(Hypothesis(2.4), 2, dc=0).whole(samples)
    assert np.abs(after - clean)[5000:].max() < 1e-3
