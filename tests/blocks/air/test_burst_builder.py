from unittest.mock import Mock

import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from tests.air import bursts as support


def test_a_frame_is_a_pilot_a_guard_and_the_data():
    body = support.at("sent").data.reshape(-1)[PREAMBLE_LENGTH:]
    grid = support.LAYOUT.waveform(3).demodulate(body[: 32 * 272].reshape(32, 272))
    assert np.abs(grid[:, 0]) ** 2 == pytest.approx(25.6, rel=1e-4)
    assert np.abs(grid[:, [*range(1, 24), *range(233, 256)]]).max() < 1e-5
    np.testing.assert_allclose(grid[:27, 24:233], support.at("symbols").data, atol=1e-5)
    assert len(body[32 * 272 :]) >= 16 and not body[32 * 272 :].any()


def test_advice_may_come_and_go_at_any_burst():
    header, adviser = support.header(4), Mock(advice=Mock(side_effect=[None, 2, 7, None]))
    bursts = support.through(support.symbols_of(header), blocks.BurstBuilder(header, adviser))
    assert [burst.index for burst in bursts] == [0, 37, 74, 111]
    samples = support.on_air(bursts, snr=30)
    heard = support.through([support.Frames(0, samples)], blocks.Synchronizer())
    assert [frames.tags["c1"] * 512 for frames in heard] == [3, 2, 7, 3]
    assert support.receive(samples)["bit_errors"] == 0


def test_symbols_that_do_not_fit_the_header_are_refused():
    symbols = support.at("symbols")
    for frames, header, words in [
        (symbols.with_data(symbols.data[:, 1:]), support.header(total=27), "209 data symbols"),
        (symbols.with_tags(qam=16), support.header(total=27), "4-QAM"),
        (symbols, support.header(total=20), "past the last"),
    ]:
        with pytest.raises(ValueError, match=words):
            list(blocks.BurstBuilder(header).process(frames))
